import numba
import numpy as np
import pytest
from scipy import stats

from mi_copula._copula.latents.cells import Cells
from mi_copula._copula.latents.whole_rows import latent_steps, start_latents
from mi_copula._numerics.variates import truncated_normal
from tests.helpers import Z

R = np.array([[1, 0.7, 0.3], [0.7, 1, -0.2], [0.3, -0.2, 1]])
N = 20_000


def draw(rng, lower, upper, passes):
    """N copies of one row of standard normal latents, whose positions are the latents plus 1."""
    lower, upper = (np.tile(np.float32(end)[:, None] + 1, N) for end in (lower, upper))
    none = np.zeros((3, 2), np.int64)
    cells = Cells(lower, upper, lower[:, 0] < upper[:, 0], np.full(3, 2), none, none[:, 0].copy())
    knots, table = np.tile([-1.0, 0.0, 1.0], (3, 1)), np.zeros((3, N), np.float32)
    start_latents(cells, knots, table)
    for step, given in latent_steps(cells, knots, np.linalg.inv(R)[None].copy(), passes, table):
        step(rng, *given)
    return table


@pytest.mark.parametrize("row", [[1.5, -0.5, np.nan], [np.nan, 2.0, np.nan], [np.nan] * 3])
def test_gaps_follow_the_conditional_normal(rng, row):
    row = np.array(row)
    gaps, seen = np.isnan(row), ~np.isnan(row)
    weights = np.linalg.solve(R[seen][:, seen], R[seen][:, gaps]).T
    covariance = R[gaps][:, gaps] - weights @ R[seen][:, gaps]
    draws = draw(rng, row, row, passes=0)[gaps]
    assert draws.mean(axis=1) == pytest.approx(weights @ row[seen], abs=Z / np.sqrt(N))
    assert np.atleast_2d(np.cov(draws)) == pytest.approx(covariance, abs=Z * np.sqrt(2 / N))


def test_intervals_agree_with_rejection_sampling(rng):
    table = draw(rng, np.array([0.5, -np.inf, np.nan]), np.array([1.5, 0.0, np.nan]), passes=15)
    free = rng.multivariate_normal(np.zeros(3), R, 500_000)
    kept = free[(free[:, 0] > 0.5) & (free[:, 0] < 1.5) & (free[:, 1] < 0)]
    for ours, theirs in zip(table, kept.T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-4


@numba.njit
def truncated_draws(rng, low, high):
    return [truncated_normal(rng, low, high) for _ in range(N)]


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-np.inf, np.inf),
        (-np.inf, -1.0),
        (-0.3, 0.9),
        (-0.1, 4.0),
        (0.5, 1.0),
        (1.0, 3.0),
        (30.0, np.inf),
    ],
)
def test_truncated_normal(rng, low, high):
    draws = truncated_draws(rng, low, high)
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-4
