"""Which shears a chain makes, and what it learns about them while it warms up."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._copula.dependence.structures import is_exact
from mi_copula._copula.latents.cells import ORDINARY
from mi_copula._inference.problem import Problem

# Rows are read in spans that stay in the cache. Fewer gaps than this are not worth a break.
SPAN, _SHORTEST_BREAK = 1024, 48
_FIRST_STRIDE = 0.4


class Shears(NamedTuple):
    """M shears, in the order of their strata."""

    moves: Ints  # (M, 4) the first latent that moves, their end, their block, and the stratum
    users: Bools  # (M, b) that block, and the later ones that are regressed on those latents
    free: Bools  # (M, q + p) the entries of δ
    edges: Ints  # (M + 1,) each shear's range of `spans`
    spans: Ints  # (spans, 2) rows that cover all the cells that are not integrated out
    loose: Bools  # (p, n) the gaps that are
    information: Floats  # (M, k, k) of the likelihood, for standardised latents
    strides: Floats  # (M,) the length of a leapfrog step
    warmed: Ints  # (1,) the sweeps that have gone into those two

    @classmethod
    def of(cls, problem: Problem, latents: Sequence[int]) -> "Shears":
        """For the columns whose first latents these are."""
        prior, moves, parts = problem.regressions, [], []
        for g, (start, stop) in enumerate(itertools.pairwise(problem.strata)):
            for first, end in _directions(problem, latents):
                block = int(np.searchsorted(prior.edges, first, side="right")) - 1
                kept = ~loose_gaps(problem, first)[start:stop]
                moves.append((first, end, block, g))
                parts.append((*free_places(problem, first, end, block), start + _spans(kept)))
        users, free, spans = zip(*parts, strict=True)
        most = int(np.sum(free, axis=1).max())
        return cls(
            np.array(moves, np.int64),
            np.array(users),
            np.array(free),
            np.cumsum([0, *map(len, spans)]),
            np.concatenate(spans),
            np.array([loose_gaps(problem, j) for j in range(len(problem.start))]),
            np.zeros((len(moves), most, most)),
            np.full(len(moves), _FIRST_STRIDE),
            np.zeros(1, np.int64),
        )


def loose_gaps(problem: Problem, j: int) -> Bools:
    """The gaps of latent `j` that neither feed a term nor are tied by a rule in their row."""
    gaps, sources = np.isnan(problem.cells.lower[j]), problem.sources
    if sources is None or problem.cells.roles[j] == ORDINARY:
        return gaps
    response, starts = sources.specification.by_latent[j], sources.limits.starts
    if response.has_factor or response.column in sources.specification.fed:
        return np.zeros_like(gaps)
    return gaps & (np.diff(starts) == 0) if len(starts) else gaps


def _directions(problem: Problem, latents: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Each latent alone; and those of a nominal column together, for its first category."""
    for first in latents:
        end = max(int(problem.cells.rivals[first, 1]), first + 1)
        yield from ((j, j + 1) for j in range(first, end))
        if end > first + 1:
            yield first, end


def free_places(problem: Problem, first: int, end: int, block: int) -> tuple[Bools, Bools]:
    """The blocks that a shear changes, and the entries of δ that none of them holds at zero."""
    prior, q = problem.regressions, len(problem.design)
    used = prior.classes >= 0
    users = np.asarray(used[:, q + first : q + end].any(axis=1))
    users[block] = True
    # A shear on a latent of the block would have to be one on its cluster effect too.
    if not (is_exact(prior.structures[block]) or len(prior.offsets)):
        used[block, q + prior.edges[block] : q + prior.edges[block + 1]] = True
    return users, np.asarray(used[users].all(axis=0))


def _spans(kept: Bools) -> Ints:
    rows = np.flatnonzero(kept)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > _SHORTEST_BREAK) + 1) if len(rows) else []
    spans = [
        (a, min(a + SPAN, run[-1] + 1)) for run in runs for a in range(run[0], run[-1] + 1, SPAN)
    ]
    return np.array(spans, np.int64).reshape(-1, 2)
