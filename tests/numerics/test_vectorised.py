import numba
import numpy as np
import pytest
from scipy import special, stats

from mi_copula._copula.latents.one_latent import draw_between
from mi_copula._numerics.vectorised import draw_beyond, normal_quantile, normal_tail


def test_the_polynomials_match_scipy():
    distances = np.linspace(0, 8, 2001, dtype=np.float32)
    tails = special.ndtr(-distances.astype(float))
    np.testing.assert_allclose([normal_tail(x) for x in distances], tails, rtol=1e-5)
    np.testing.assert_allclose(
        [normal_quantile(np.float32(p)) for p in tails], -distances, rtol=2e-6, atol=5e-6
    )


@pytest.mark.parametrize("end", [-4.0, -0.3, 0.0, 2.5])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_draw_beyond_one_end_is_the_quantile_from_the_open_side(end, side):
    low, high = np.float32(sorted([end, side * np.inf]))
    law = stats.truncnorm(low, high)
    for share in np.float32([0.01, 0.5, 0.99]):
        expected = (law.ppf if side < 0 else law.isf)(share), special.ndtr(-side * end)
        assert draw_beyond(low, high, share) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@numba.njit
def compiled_draws(rng, low, high, draws):
    draw_between(rng, low, high, draws)


@pytest.mark.parametrize(
    "limits", [(-np.inf, np.inf), (-0.3, 2), (1, 1.01), (4.5, np.inf), (-31, -30)]
)
def test_draws_follow_the_truncated_normal_independently(rng, limits):
    low, high, first, second = np.repeat(np.float32([[*limits, 0, 0]]).T, 100_000, axis=1)
    for draws in first, second:
        compiled_draws(rng, low, high, draws)
    shares = stats.truncnorm(*limits).cdf([first, second])
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 1e-4
    for a, b in shares, (shares[0, 1:], shares[0, :-1]):
        assert stats.pearsonr(a, b).pvalue > 1e-4
