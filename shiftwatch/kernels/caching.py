"""Compiled kernels on disk, keyed on the text of all that went into them."""

import os
import pickle
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from hashlib import sha256
from typing import Any

from shiftwatch.errors import KernelWarning
from shiftwatch.kernels import numba_private

IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)  # a full disk, or a file that a power cut left short
NO_FOLDER = (
    "No folder for compiled kernels can be written, so every start spends about half a minute compiling "
    "them again. Set NUMBA_CACHE_DIR to a folder that can be written and is kept."
)


def keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """numba alone checks only a kernel's own file, so it would keep stale copies of the kernels it calls."""
    stamp = _stamp(function.__module__)
    if not numba_private.adopt_cache(compiled, _Cache(function, stamp)):
        function.__qualname__ += f"_{stamp[:16]}"  # this names the cache's files
        try:
            compiled.enable_caching()
        except RuntimeError:
            _warn_once()


class _Cache:
    """Reads each folder up to the first that can be written, so that a read-only image starts at once."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        self._function, self._stamp = function, stamp

    @cached_property
    def _stores(self) -> list[Any]:
        stores = []
        for store in numba_private.cache_stores(self._function, self._stamp):
            stores.append(store)
            if _is_writable(store.cache_path):
                break
        return stores

    @property
    def cache_path(self) -> str:
        return self._stores[-1].cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        for store in self._stores:
            try:
                if (found := store.load_overload(signature, context)) is not None:
                    return found
            except UNUSABLE:
                with suppress(OSError):
                    store.flush()
        if not _is_writable(self.cache_path):
            _warn_once()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._stores[-1].save_overload(signature, result)
        except UNUSABLE:
            _warn_once()
            self.flush()  # numba has already listed the file that it failed to write

    def flush(self) -> None:
        with suppress(OSError):
            self._stores[-1].flush()


@cache
def _is_writable(folder: str) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _warn_once() -> None:
    warnings.warn(NO_FOLDER, KernelWarning, stacklevel=1)


@cache
def _stamp(module: str) -> str:
    """Of the module and those of its package that it imports, directly or not, even for a constant."""
    digests, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read(name)
            waiting += imported
    return sha256(repr((sorted(digests.items()), numba_private.INTACT)).encode()).hexdigest()


@cache
def _read(name: str) -> tuple[str, list[str]]:
    module: Any = sys.modules[name]
    text = module.__loader__.get_data(module.__file__)
    imported: list[str] = []
    for home, names in IMPORT.findall(text):
        parts = re.findall(r"[\w.]+", names.decode())
        imported += [home.decode(), *(f"{home.decode()}.{part}" for part in parts)] if home else parts
    packages = (f"{__package__}.", name.partition(".")[0] + ".")
    return sha256(text).hexdigest(), [
        other
        for other in imported
        if other.startswith(packages) and getattr(sys.modules.get(other), "__file__", None)
    ]
