import numpy as np
import pytest

from mi_copula._inference import convergence
from mi_copula._inference.gibbs import judging, schedule


@pytest.fixture
def impatient(monkeypatch):
    """No chain converges, and none runs on."""
    monkeypatch.setattr(convergence, "SMALLEST_ESS", np.inf)
    monkeypatch.setattr(judging, "SMALLEST_ESS", np.inf)
    monkeypatch.setattr(schedule, "_NEARLY", np.inf)
    monkeypatch.setattr(schedule, "_MOST_DOUBLINGS", 0)
    monkeypatch.setattr(schedule, "_FEWEST_DOUBLINGS", 0)
