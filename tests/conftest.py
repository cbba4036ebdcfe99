import os

import numpy as np
import pytest

# The workers already fill the cores. Processes that the tests start inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
