"""Read a `datetime` where it lies, as CPython's C API does. Python's arithmetic takes longer than a row."""

import ctypes
import platform
from datetime import datetime

from shiftwatch.kernels.addresses import pointer_to
from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.numba_private import JIT_IS_OFF

FIELDS = 25  # bytes before them: the object's head, its hash, and whether it has a zone
DAYS_TO_1970 = 719_468  # from 1 March of the year 0
_SAMPLE = datetime(0x0102, 3, 4, 5, 6, 7, 0x08090A)
IS_READABLE = (
    not JIT_IS_OFF
    and platform.python_implementation() == "CPython"
    and datetime.__basicsize__ >= FIELDS + 10
    and ctypes.c_int64.from_address(id(_SAMPLE) + FIELDS - 1).value >> 8 == 0x07060504030201
    and ctypes.string_at(id(_SAMPLE) + FIELDS + 7, 3) == b"\x08\x09\x0a"
)


@row_subkernel
def microseconds_at(address: int) -> int:
    """Since 1970 on its own clock, of the datetime with this `id`. Only if `IS_READABLE`."""
    words = pointer_to(address + FIELDS - 1)
    year, month, day = _byte(words[0], 1) << 8 | _byte(words[0], 2), _byte(words[0], 3), _byte(words[0], 4)
    # Years that begin in March have their leap day last.
    year, month = (year - 1, month + 9) if month < 3 else (year, month - 3)
    days = (
        365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 1 - DAYS_TO_1970
    )
    seconds = ((24 * days + _byte(words[0], 5)) * 60 + _byte(words[0], 6)) * 60 + _byte(words[0], 7)
    return 1_000_000 * seconds + (_byte(words[1], 0) << 16 | _byte(words[1], 1) << 8 | _byte(words[1], 2))


@row_subkernel
def _byte(word: int, place: int) -> int:
    return word >> 8 * place & 0xFF
