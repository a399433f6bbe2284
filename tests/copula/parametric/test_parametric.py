"""The t and Frank copulas against their textbook forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mi_copula._copula.parametric.copula import move_intervals
from mi_copula._copula.parametric.frank import Frank
from mi_copula._copula.parametric.student import Student

R = np.array([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]])
N = 20_000


def frank_cdf(theta, *u):
    return (
        -np.log1p(np.prod(np.expm1(-theta * np.array(u)), 0) / np.expm1(-theta) ** (len(u) - 1))
        / theta
    )


def derivative(function, point, among, step=1e-3):
    """The mixed derivative in these arguments, by central differences."""
    if not among:
        return function(*point)
    nudge = step * (np.arange(len(point)) == among[0])
    up, down = (derivative(function, point + sign * nudge, among[1:]) for sign in (1, -1))
    return (up - down) / (2 * step)


def filled(copula, row, rng):
    scores = np.tile(np.array(row, float)[:, None], N)
    copula.fill(scores, rng)
    return scores


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("nu", [2.0, 4.5, 200.0])
def test_the_t_density_is_that_of_scipy(rng, nu):
    scores = 1.5 * rng.standard_normal((3, 50))
    w = stats.t.ppf(stats.norm.cdf(scores), nu)
    for seen in [0, 1, 2], [0, 2]:
        joint = stats.multivariate_t(shape=R[np.ix_(seen, seen)], df=nu).logpdf(w[seen].T)
        holed = np.where(np.isin(range(3), seen)[:, None], scores, np.nan)
        expected = joint - stats.t.logpdf(w[seen], nu).sum(axis=0)
        np.testing.assert_allclose(Student(nu, R).heights(holed), expected, atol=3e-3)


def test_a_t_gap_has_the_conditional_t(rng):
    nu, known = 4.0, np.array([1.8, -0.4])
    w = stats.t.ppf(stats.norm.cdf(known), nu)
    slopes = np.linalg.solve(R[:2, :2], R[:2, 2])
    spread = (1 - slopes @ R[:2, 2]) * (nu + w @ np.linalg.solve(R[:2, :2], w)) / (nu + 2)
    drawn = stats.t.ppf(stats.norm.cdf(filled(Student(nu, R), [*known, np.nan], rng)[2]), nu)
    assert is_uniform(stats.t.cdf(drawn, nu + 2, slopes @ w, np.sqrt(spread)))


@pytest.mark.parametrize(("theta", "p"), [(-4.0, 2), (0.3, 2), (6.0, 2), (3.0, 3), (5.0, 4)])
def test_the_frank_density_is_the_derivative_of_its_distribution(rng, theta, p):
    for u in rng.uniform(0.15, 0.85, (5, p)):
        expected = derivative(lambda *x: frank_cdf(theta, *x), u, list(range(p)))
        found = np.exp(Frank(theta).heights(stats.norm.ppf(u)[:, None]))
        assert found == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(("theta", "known"), [(-5.0, [0.2]), (4.0, [0.9]), (6.0, [0.3, 0.6])])
def test_a_frank_gap_has_the_conditional_distribution(rng, theta, known):
    drawn = stats.norm.cdf(filled(Frank(theta), [*stats.norm.ppf(known), np.nan], rng)[-1])

    def share_below(v):
        among = list(range(len(known)))
        return derivative(lambda *x: frank_cdf(theta, *x, v), np.array(known), among)

    for v in 0.1, 0.4, 0.7, 0.95:
        chance = share_below(v) / share_below(1.0)
        assert abs(np.mean(drawn < v) - chance) < 4 * np.sqrt(chance * (1 - chance) / N)


def test_blank_frank_rows_have_its_rank_correlation(rng):
    scores = filled(Frank(5.0), [np.nan] * 3, rng)
    assert all(is_uniform(stats.norm.cdf(own)) for own in scores)
    assert stats.spearmanr(*scores[[0, 2]])[0] == pytest.approx(Frank(5.0).spearman, abs=4 / N**0.5)


@pytest.mark.parametrize("copula", [Student(3.0, R), Frank(5.0)], ids=["t", "frank"])
def test_intervals_end_up_as_a_rejection_sampler_has_them(rng, copula):
    whole = filled(copula, [-0.5, np.nan, np.nan], rng)
    kept = whole[:, (whole[1] > 0) & (np.abs(whole[2]) < 1)]
    low, high = (np.tile([[-0.5], [a], [b]], 3000) for a, b in ((0, -1), (np.inf, 1)))
    scores = np.clip(0.0, low, high)
    for _ in range(8):
        move_intervals(copula, scores, low, high, rng)
    assert all(stats.ks_2samp(scores[j], kept[j]).pvalue > 1e-4 for j in (1, 2))


@given(st.floats(1e-3, 300), st.lists(st.floats(-40, 40), min_size=2, max_size=6))
def test_frank_stays_finite_far_out(theta, row):
    assert np.isfinite(Frank(theta).heights(np.array(row)[:, None])).all()
