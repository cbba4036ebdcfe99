"""Its errors are hidden from the user, who would only wait longer."""

import numba
import pytest

from shiftwatch.cli.precompile import compile_later_kernels
from shiftwatch.kernels.live.replay import note_told, refill, rescore
from shiftwatch.kernels.live.variances import set_variances
from tests.stream.watching import levels, refined


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_it_compiles_the_forms_that_a_monitor_calls(rng):
    kernels = (rescore, set_variances, refill, note_told)
    compile_later_kernels()
    compiled = [kernel.signatures for kernel in kernels]
    assert refined(levels(rng, 0, 5))
    assert [kernel.signatures for kernel in kernels] == compiled
