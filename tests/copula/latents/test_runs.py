import numpy as np
import pytest
from scipy import stats

from mi_copula._copula.latents.cells import ORDINARY, SOURCE, Cells
from mi_copula._copula.latents.one_latent import LatentChunk
from mi_copula._copula.latents.runs import Runs, draw_positions, place, runs_of
from tests.helpers import Z

KNOTS = np.array([-2.0, -1.0, 0.5, 1.0])
# Exact, also on a knot and beyond the ends; within one segment; across several; and a gap.
KINDS = [(0.3, 0.3), (2, 2), (-1, -1), (3.5, 3.5), (1, 2), (2, np.inf), (0.5, 2.5), (-np.inf, 1.5)]
COPIES, MEAN, SD = 1500, 0.4, 0.8


def latent_of(position):
    s = np.floor(np.clip(position, 0, 2)).astype(int)
    return KNOTS[s] + (position - s) * np.diff(KNOTS)[s]


@pytest.mark.parametrize("role", [ORDINARY, SOURCE])
def test_cells_of_every_kind_are_drawn_placed_and_summed(rng, role):
    kinds = rng.permutation(np.repeat(np.arange(len(KINDS) + 1), COPIES))
    lower, upper = np.float32([*KINDS, (np.nan, np.nan)])[kinds].T[:, None]
    cells = Cells(lower, upper, np.array([True]), np.array([3]), np.zeros((1, 2), int), [role])
    runs, n = Runs.of(cells, np.array([0, 5000, len(kinds)])), len(kinds)
    before = rng.normal(MEAN, SD, n).astype(np.float32)
    latent, room, work = before.copy(), np.empty(n, np.float32), np.empty((3, n), np.float32)
    sums = np.zeros((3, 6))
    with np.errstate(over="ignore"):
        for c, (start, stop, _) in enumerate(runs.spans):
            chunk = LatentChunk(0, start, np.full(stop - start, MEAN, np.float32), np.float32(SD))
            draw_positions(rng, KNOTS, chunk, runs_of(cells, runs, 0, c, room), latent, work, sums)
            place(rng, KNOTS, chunk, runs_of(cells, runs, 0, c, room), latent, work)

    for k, ends in enumerate([*KINDS, (-np.inf, np.inf)]):
        own, (low, high) = latent[kinds == k], latent_of(np.array(ends, float))
        assert own.min() >= low - 1e-5
        assert own.max() <= high + 1e-5
        if low < high:
            truth = stats.truncnorm((low - MEAN) / SD, (high - MEAN) / SD, MEAN, SD)
            assert abs(own.mean() - truth.mean()) < Z * truth.std() / np.sqrt(COPIES)
    gaps = kinds == len(KINDS)
    assert np.allclose(latent[gaps], before[gaps], atol=1e-5) == (role == SOURCE)
    counted = latent[~gaps | (role == SOURCE)]
    segments = np.searchsorted(KNOTS[1:-1], counted, side="right")
    fractions = (counted - KNOTS[segments]) / np.diff(KNOTS)[segments]
    terms = 1 + 0 * fractions, fractions, fractions**2, MEAN + 0 * fractions, MEAN * fractions
    assert np.array_equal(sums[:, 5], np.bincount(segments))
    assert np.allclose(sums[:, :5].T, [np.bincount(segments, t) / SD**2 for t in terms], rtol=1e-4)
