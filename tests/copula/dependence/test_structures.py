import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mi_copula as mic
from mi_copula import formulas
from mi_copula._copula.dependence.structures import STRUCTURES, correlation, rho_range
from tests.helpers import Z

cubes = st.lists(st.floats(0.02, 0.98), min_size=8, max_size=8).map(np.array)


@given(st.sampled_from(list(STRUCTURES)), cubes, st.integers(1, 9))
def test_every_point_of_the_cube_is_positive_definite(name, cube, k):
    matrix = correlation(STRUCTURES[name], cube, np.arange(k))
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert np.diag(matrix) == pytest.approx(1)


@given(cubes)
def test_toeplitz_has_the_partial_correlations_it_was_given(cube):
    matrix = correlation(STRUCTURES["toeplitz"], cube, np.arange(6))
    for lag in range(1, 6):
        precision = np.linalg.inv(matrix[: lag + 1, : lag + 1])
        odds = cube[lag - 1] / (1 - cube[lag - 1])
        expected = np.tanh(0.5 * np.log(odds) / np.sqrt(lag))
        assert -precision[0, -1] / precision[0, 0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", ["cs", "ar1", "banded"])
@pytest.mark.parametrize("k", [2, 3, 7])
def test_the_range_of_rho_ends_where_the_matrix_is_singular(name, k):
    low, high = rho_range(STRUCTURES[name], k)
    for rho in low + 1e-9, high - 1e-9:
        assert np.linalg.eigvalsh(formulas.correlation_matrix(name, rho, k))[0] < 1e-7


TRUE = {"cs": 0.5, "ar1": -0.6, "banded": 0.4, "toeplitz": [0.2, 0.6, 0.1], "cs+ar1": (0.3, 0.5)}
TRUE["unstructured"] = [[1, 0.8, 0, 0], [0.8, 1, 0.3, 0], [0, 0.3, 1, -0.4], [0, 0, -0.4, 1]]


@pytest.mark.parametrize("name", TRUE)
@pytest.mark.parametrize("told", [True, False])
def test_a_fit_recovers_the_correlation(name, told):
    data, _ = mic.datasets.simulate(1500, 4, structure=name, rho=TRUE[name], margin=np.exp, seed=1)
    model = mic.fit(data, repeated=list(data), structure=name if told else "auto", seed=1)
    draws = model._fitted.posterior.draws.correlation.reshape(-1, 4, 4)
    error = np.abs(draws.mean(axis=0) - formulas.correlation_matrix(name, TRUE[name], 4))
    assert (error <= Z * draws.std(axis=0) + 1e-9).all()
    if told and name != "unstructured":
        assert draws[:, 0, 1] == pytest.approx(draws[:, 2, 3])
