import os

import numpy as np
import pytest
from hypothesis import settings

import mi_copula as mic
from mi_copula._base.optional import require

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart():
    """Compile once, before the workers start and would each do it."""
    # Importing ArviZ 0.23 writes a file once a day, and workers that race for it fail.
    require("arviz", "Testing")
    mic.impute(mic.datasets.trial(), m=2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def trial_stack():
    return mic.impute(mic.datasets.trial(), m=10, seed=1)
