"""All that we use of numba beyond its documented interface.

Each part is checked when this module loads. One that has changed is left unused, with a warning, and its
caller falls back on documented calls.
"""

import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from shiftwatch.errors import KernelWarning

CONFIG: Any = numba.config
JIT_IS_OFF = bool(CONFIG.DISABLE_JIT)
LOCATORS = ("UserProvidedCacheLocator", "InTreeCacheLocator", "UserWideCacheLocator")
# For each part: what its loss costs, and the names that it needs, with the arguments that we give them.
PARTS: dict[str, tuple[str, dict[str, int | None]]] = {
    "options": (
        "rows take longer",
        {f"core.cpu:CPUTargetOptions.{name}": None for name in ("_nrt", "forceinline", "no_cfunc_wrapper")},
    ),
    "views": (
        "rows take longer",
        {
            "core.base:BaseContext.make_array": 2,
            "core.cgutils:gep_inbounds": 3,
            "np.arrayobj:populate_array": 6,
        },
    ),
    "entry": ("single rows take longer", {"core.dispatcher:Dispatcher.compile": 2}),
    "cache": (
        "a cache that cannot be written is not read either",
        {
            "core.caching:CompileResultCacheImpl._locator_classes": None,
            "core.caching:FunctionCache._impl_class": None,
            "core.caching:FunctionCache.load_overload": 3,
            "core.caching:FunctionCache.save_overload": 3,
        }
        | {f"core.caching:{name}": 2 for name in LOCATORS}
        | {f"core.caching:{name}.get_source_stamp": 1 for name in LOCATORS},
    ),
}


def _is_intact(part: str) -> bool:
    cost, names = PARTS[part]
    for name, arguments in names.items():
        try:
            found = resolve_name(f"numba.{name}")
            if arguments is not None:
                inspect.signature(found).bind(*range(arguments))
        except (AttributeError, ImportError, TypeError):
            message = f"numba {numba.__version__} has changed {name}, so {cost}: upgrade shiftwatch"
            warnings.warn(message, KernelWarning, stacklevel=1)
            return False
    return True


INTACT = tuple(part for part in PARTS if _is_intact(part))


def speed_options(*, inline: bool = False, counts_references: bool = True) -> dict[str, bool]:
    """Options of `njit` that change only its speed. The documented views need their references counted."""
    if "options" not in INTACT:
        return {}
    uncounted = not counts_references and "views" in INTACT
    return (
        {"no_cfunc_wrapper": True}
        | ({"forceinline": True} if inline else {})
        | ({"_nrt": False} if uncounted else {})
    )


def entry_point(compiled: Any, *examples: Any) -> Callable[..., Any]:
    """The machine code for arguments of exactly these types. It checks nothing, which saves 100 ns a call."""
    if "entry" not in INTACT or JIT_IS_OFF:
        return compiled
    entry = compiled.compile(tuple(map(numba.typeof, examples)))
    return entry if callable(entry) else compiled


def cache_stores(function: Callable[..., Any], stamp: str) -> list[Any]:
    """numba's caches of a function in each folder that it knows, best first, stale unless `stamp` matches."""
    locators = LOCATORS if CONFIG.CACHE_DIR else LOCATORS[1:]
    function.cache_stamp = stamp  # type: ignore[attr-defined]
    return [_store_class(name)(function) for name in locators]


def adopt_cache(compiled: Any, own: Any) -> bool:
    """Have a dispatcher load and save through `own`. False if it cannot."""
    if "cache" not in INTACT or vars(CONFIG).get("CACHE_LOCATOR_CLASSES") or not hasattr(compiled, "_cache"):
        return False
    compiled._cache = own
    return True


@cache
def _store_class(locator: str) -> type:
    from numba.core import caching

    class Locator(getattr(caching, locator)):  # type: ignore[misc]
        stamp = ""

        @classmethod
        def from_function(cls, function: Any, path: str) -> Any:
            """numba's own passes over a folder that it cannot write to, however full it is."""
            made = cls(function, path)
            made.stamp = function.cache_stamp
            return made

        def get_source_stamp(self) -> str:
            return self.stamp

    impl = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [Locator]})
    return type("Store", (caching.FunctionCache,), {"_impl_class": impl})


def uncounted_views(result: Any, elements: Sequence[tuple[Any, tuple[int, ...]]], entry: int) -> Any:
    """See `blocks.views_of`. These views are not reference-counted, so they must not outlive the block."""
    from numba.core import cgutils
    from numba.np.arrayobj import populate_array

    kinds = [types.Array(numba.from_dtype(dtype), len(shape), "C") for dtype, shape in elements]
    returned = types.NamedTuple(kinds, result)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        views = []
        for index, (kind, (dtype, fixed)) in enumerate(zip(kinds, elements, strict=True)):
            words = range(index * entry, index * entry + 1 + kind.ndim)
            offset, *shape = (builder.load(cgutils.gep_inbounds(builder, start, word)) for word in words)
            # The mask changes nothing, but lets LLVM drop its checks for negative indices.
            shape = [
                builder.and_(length, length.type(2**40 - 1)) if known < 0 else length.type(known)
                for length, known in zip(shape, fixed, strict=True)
            ]
            strides = [context.get_constant(types.intp, dtype.itemsize)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            view = context.make_array(kind)(context, builder)
            data = builder.bitcast(builder.gep(start, [offset]), view.data.type)
            populate_array(view, data, shape, strides, strides[-1], None)
            views.append(view._getvalue())
        return context.make_tuple(builder, returned, views)

    def views_of(_: Any, block: Any) -> Any:
        return returned(block), generate

    return intrinsic(views_of)
