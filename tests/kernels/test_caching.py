"""Each test runs a small package of kernels in new processes."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from typing import NamedTuple
import numpy as np
from shiftwatch.kernels.blocks import views_of
from shiftwatch.kernels.jit import brief_kernel
from own.constants import (
    SCALE,
)

class Parts(NamedTuple):
    record: np.ndarray
    table: np.ndarray

parts_of = views_of(Parts, [(np.dtype([("a", "i8"), ("b", "f8")]), (1,)), (np.dtype("i8"), (-1, 2))], 3)

@brief_kernel
def total(block):
    parts = parts_of(block)
    return SCALE * (parts.record[0]["a"] + parts.table[1, 0])
"""
MAIN = """
import numpy as np
from shiftwatch.cli.compiling import announce_compiling
with announce_compiling():
    from own.kernels import total
    from shiftwatch.kernels.numba_private import entry_point
    block = np.array([6, 1, 0, 8, 2, 2, 5, 0, 1, 2, 3, 4])
    print(entry_point(total, block)(block), "loaded" if total.stats.cache_hits else "compiled")
"""
# The tests may run as root, whom no permission stops.
READ_ONLY = """
import tempfile
def refuse(*args, **options):
    raise OSError(30, "Read-only file system")
tempfile.TemporaryFile = refuse
"""
CHANGED_NUMBA = """
import pkgutil
usual = pkgutil.resolve_name
pkgutil.resolve_name = lambda name: usual(name + "_gone" * name.startswith("numba."))
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "own").mkdir()
    for name, text in {"__init__": "", "kernels": KERNELS, "constants": "SCALE = 1\n"}.items():
        (tmp_path / "own" / f"{name}.py").write_text(text)
    return tmp_path / "own"


def run(package, before=""):
    folders = {
        "NUMBA_CACHE_DIR": str(package.parent / "cache"),
        "XDG_CACHE_HOME": str(package.parent / "user"),
    }
    done = subprocess.run(
        [sys.executable, "-B", "-c", before + MAIN],
        cwd=package.parent,
        env=os.environ | folders,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_the_cache_goes_by_content_needs_no_writing_and_outlives_damage(package):
    output, notes = run(package, READ_ONLY)
    assert output == "8 compiled"
    assert notes.count("\n") == notes.count("Set NUMBA_CACHE_DIR") == 1
    assert run(package)[0] == "8 compiled"

    for path in package.iterdir():
        os.utime(path, (0, 0))
    assert run(package, READ_ONLY) == ("8 loaded", "")

    (package / "constants.py").write_text("SCALE = 2\n")
    os.utime(package / "constants.py", (0, 0))
    assert run(package)[0] == "16 compiled"

    (index,) = package.parent.glob("cache/*/*.nbi")
    index.write_bytes(b"")
    assert run(package)[0] == "16 compiled"
    assert run(package) == ("16 loaded", "")


def test_without_numbas_private_parts_results_and_caching_hold(package):
    output, notes = run(package, CHANGED_NUMBA)
    assert (output, notes.count("upgrade shiftwatch")) == ("8 compiled", 4)
    assert run(package, CHANGED_NUMBA)[0] == "8 loaded"
    (package / "constants.py").write_text("SCALE = 2\n")
    assert run(package, CHANGED_NUMBA)[0] == "16 compiled"
    output, notes = run(package, CHANGED_NUMBA + READ_ONLY)
    assert (output, notes.count("Set NUMBA_CACHE_DIR")) == ("16 compiled", 1)
