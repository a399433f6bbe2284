import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mi_copula as mic
from mi_copula import formulas
from mi_copula._copula.dependence.structures import STRUCTURES, rho_range

FORMS = {
    "cs": formulas.conditional_cs,
    "ar1": formulas.conditional_ar1,
    "banded": formulas.conditional_banded,
}
histories = st.lists(st.floats(-4, 4), min_size=1, max_size=14)


@pytest.mark.parametrize("name", FORMS)
@given(histories, st.floats(0.01, 0.99))
def test_each_closed_form_equals_the_general_one(name, z, place):
    low, high = rho_range(STRUCTURES[name], len(z) + 1)
    rho = low + place * (high - low)
    general = formulas.conditional([z, z[::-1]], formulas.correlation_matrix(name, rho, len(z) + 1))
    assert FORMS[name](z, rho) == pytest.approx((general.mean[0], general.variance), abs=1e-9)
    assert FORMS[name]([z, z[::-1]], rho).mean == pytest.approx(general.mean, abs=1e-9)


@given(st.floats(-50, 50), st.floats(-0.99, 0.99), st.floats(0.1, 9), st.floats(0.1, 9))
def test_the_scaled_form_equals_the_general_one(last, rho, before, after):
    mean, variance = formulas.conditional([(last - 3) / before], [[1, rho], [rho, 1]])
    scaled = formulas.conditional_ar1_scaled(last, rho, means=(3, -7), sds=(before, after))
    assert scaled == pytest.approx((after * mean - 7, after**2 * variance), abs=1e-9)


@pytest.mark.parametrize("target", [0, 1, 2])
def test_the_general_formula_is_a_ratio_of_normal_densities(target):
    matrix, point = (
        np.array([[1, 0.7, 0.3], [0.7, 1, -0.2], [0.3, -0.2, 1]]),
        np.array([0.4, -1, 0.9]),
    )
    rest = np.delete(np.arange(3), target)
    mean, variance = formulas.conditional(point[rest], matrix, target)
    ratio = stats.multivariate_normal(cov=matrix).pdf(point)
    ratio /= stats.multivariate_normal(cov=matrix[np.ix_(rest, rest)]).pdf(point[rest])
    assert stats.norm(mean, variance**0.5).pdf(point[target]) == pytest.approx(ratio)


@pytest.mark.parametrize(
    ("name", "rho", "limits"),
    [
        ("cs", -0.2, "-0.2 < rho < 1"),
        ("ar1", 1.0, "-1 < rho < 1"),
        ("banded", 0.7, "-0.555 < rho < 0.555"),
    ],
)
def test_rho_outside_its_range_is_refused_with_the_range(name, rho, limits):
    with pytest.raises(mic.DataError, match=limits):
        FORMS[name](np.zeros(5), rho)


def test_a_matrix_that_is_no_correlation_is_refused():
    with pytest.raises(mic.DataError, match="not positive definite"):
        formulas.conditional([0, 0], [[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]])
