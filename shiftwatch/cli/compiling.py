"""Tells the user why the first run is slow."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from shiftwatch.cli.output import note
from shiftwatch.errors import KernelWarning

KERNELS = "shiftwatch.kernels.jit"


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Say so, once, if numba has to compile. numba itself is left unloaded until a command needs it."""
    notice = _Notice()
    if KERNELS in sys.modules:
        notice.listen()
    else:
        sys.meta_path.insert(0, notice)
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, KernelWarning):
            notice.told = True  # what it promises of later runs may not hold
            note(str(message))
        else:
            usual(message, category, *place, **more)

    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = usual
        notice.stop()


class _Notice:
    """An import hook that waits for the kernels, and then listens for numba's compile event."""

    def __init__(self) -> None:
        self._listener: Any = None
        self.told = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name == KERNELS and self._listener is None:
            self.listen()

    def listen(self) -> None:
        from numba.core import event

        notice = self

        class Listener(event.Listener):
            def on_start(self, _: Any) -> None:
                if not notice.told:
                    notice.told = True
                    note("Compiling kernels for this machine. They are cached, so later runs start at once.")

            def on_end(self, _: Any) -> None:
                pass

        self._listener = Listener()
        event.register("numba:compile", self._listener)

    def stop(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        if self._listener is not None:
            from numba.core import event

            event.unregister("numba:compile", self._listener)
