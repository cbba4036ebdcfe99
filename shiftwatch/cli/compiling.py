"""Tells the user why the first run is slow, and has a second core help with it."""

import gc
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from shiftwatch.cli.output import note
from shiftwatch.errors import KernelWarning
from shiftwatch.parallel import cores

KERNELS = "shiftwatch.kernels.jit"
FIRST_LIVE_KERNEL = "advance"
# In new objects. numba makes millions, and collecting them often takes a tenth of its time.
COLLECT_AFTER = 50_000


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
            notice.told, notice.has_cache = True, False  # what it promises of later runs may not hold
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
        self._helper: subprocess.Popen[bytes] | None = None
        self.told, self.has_cache = False, True
        self.thresholds: list[tuple[int, int, int]] = []  # the collector's, before each compile under way

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name == KERNELS and self._listener is None:
            self.listen()

    def listen(self) -> None:
        from numba.core import event

        notice = self

        class Listener(event.Listener):
            def on_start(self, started: Any) -> None:
                notice.thresholds.append(gc.get_threshold())
                gc.set_threshold(COLLECT_AFTER)
                if started.data["dispatcher"].py_func.__name__.startswith(FIRST_LIVE_KERNEL):
                    notice.start_helper()
                if not notice.told:
                    notice.told = True
                    note("Compiling kernels for this machine. They are cached, so later runs start at once.")

            def on_end(self, _: Any) -> None:
                gc.set_threshold(*notice.thresholds.pop())

        self._listener = Listener()
        event.register("numba:compile", self._listener)

    def start_helper(self) -> None:
        if self._helper is None and self.has_cache and cores() > 1:
            command, nowhere = [sys.executable, "-P", "-m", "shiftwatch.cli.precompile"], subprocess.DEVNULL
            with suppress(OSError):
                self._helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def stop(self) -> None:
        if self._helper is not None:
            self._helper.kill()  # numba renames each file into place, so none is left half written
            self._helper.wait()
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        if self._listener is not None:
            from numba.core import event

            event.unregister("numba:compile", self._listener)
