"""How PyMC is run, for the imputation model and for an analysis alike."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from mi_copula._base.parallel import Workers


@contextlib.contextmanager
def hushed() -> Iterator[None]:
    """Keep PyMC's running commentary and the overflows of rejected proposals to itself."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            # The matrices here are too small for a missing BLAS to matter.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield
    finally:
        logger.setLevel(level)


def default_options(workers: Workers, rng: np.random.Generator) -> dict[str, Any]:
    """Options of `pymc.sample`. It starts processes only if workers were asked for."""
    return {
        "cores": workers.count or 1,
        "random_seed": int(rng.integers(2**31)),
        "progressbar": workers.shows_progress,
        "compute_convergence_checks": False,
    }
