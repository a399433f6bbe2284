"""The latents of every gap, drawn once for each imputation."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.parallel import ONE_BLAS_THREAD, Workers
from mi_copula._base.seeds import NOISE, generators
from mi_copula._imputation.drawing.incomplete_rows import IncompleteRows, incomplete_in_order
from mi_copula._imputation.drawing.pieces import Cohort, GapLatents
from mi_copula._imputation.drawing.second_tries import try_again
from mi_copula._inference.draws import Draws
from mi_copula._model.specification import Specification

# Rows are drawn in chunks of about this many cells, which stay in the processor's cache.
_CHUNK_CELLS = 100_000
# With many columns, the work for each of them in each chunk matters more.
_LOW_RANK_CELLS = 2_500_000
# A piece has up to so many draws. Threads that work on smaller ones mostly wait for each other.
_BATCH_DRAWS = 1_000_000


class _Block(NamedTuple):
    """By latent, the gaps of one chunk in some of the imputations."""

    rows: list[Ints]
    latents: list[Floats]


def draw_gaps(
    specification: Specification,
    numbers: Floats,
    cohorts: list[Cohort],
    passes: int,
    seed: int,
    workers: Workers,
) -> list[GapLatents]:
    """Draw all gaps. Each chunk of rows has its own noise in each imputation."""
    draw = partial(_draw_once, specification, passes, seed, workers)
    pieces = draw(numbers, cohorts)
    if specification.rules and pieces:
        try_again(specification, numbers, cohorts, pieces, draw)
    return pieces


def of_clusters(
    specification: Specification, numbers: Floats, cohort: Cohort
) -> Iterator[GapLatents]:
    """The gaps of the clusters' own columns, which were drawn with their effects."""
    if (clusters := cohort.draws.clusters) is None:
        return
    models, places = specification.level_models.values(), clusters.of(numbers[:, cohort.rows])
    draws = filter(None, (level.columns for level in cohort.draws.levels))
    for model, own, latents in zip(models, draws, clusters.latents, strict=True):
        for response in model.responses:
            if (gaps := np.isnan(numbers[response.column, cohort.rows])).any():
                found = latents[:, response.first : response.latents.stop, places[gaps]]
                yield GapLatents(response, cohort.rows[gaps], found.swapaxes(0, 1), own, [])


def _draw_once(
    specification: Specification,
    passes: int,
    seed: int,
    workers: Workers,
    numbers: Floats,
    cohorts: list[Cohort],
) -> list[GapLatents]:
    batches = [batch for cohort in cohorts for batch in _batches(specification, numbers, cohort)]
    shared = [piece for each in cohorts for piece in of_clusters(specification, numbers, each)]
    if not (chunks := [chunk for batch in batches for chunk in batch]):
        return shared
    m = len(chunks[0].draws.knots)
    if _is_quick(specification):
        workers = workers.for_size(m * numbers.size)
    step = math.ceil(m / workers.parts(len(chunks)))
    shares = [range(i, min(i + step, m)) for i in range(0, m, step)]
    total = m * sum(len(chunk.rows) for chunk in chunks)
    with ONE_BLAS_THREAD, workers.bar("Imputing", total, " rows") as bar:
        found = workers.map(
            lambda task: _draw(specification, numbers, *task, passes, seed, bar.update),
            itertools.product(chunks, shares),
        )[::-1]
    pieces = list[GapLatents]()
    for batch in batches:
        blocks = [[found.pop() for _ in shares] for _ in batch]
        pieces += _joined(specification, batch[0].draws, blocks)
    return [*pieces, *shared]


def _is_quick(specification: Specification) -> bool:
    """Whether a row takes one draw, so that small tables spend their time in Python."""
    kinds = {specification.schema.columns[r.column].kind for r in specification.responses}
    is_gaussian = specification.dependence.copula == "gaussian"
    return kinds == {"continuous"} and is_gaussian and not specification.draws_sources


def _batches(specification: Specification, numbers: Floats, cohort: Cohort) -> list[list[Cohort]]:
    """The cohort's incomplete rows in chunks; those of a batch make one piece for each column."""
    rows = incomplete_in_order(specification, numbers, cohort.rows)
    cells = _LOW_RANK_CELLS if specification.dependence.is_low_rank else _CHUNK_CELLS
    size = max(cells // (specification.term_count + len(specification.by_latent)), 100)
    chunks = [
        Cohort(rows[start : start + size], cohort.draws, (*cohort.key, start))
        for start in range(0, len(rows), size)
    ]
    count = max(_BATCH_DRAWS // (size * len(cohort.draws.knots)), 1)
    return [chunks[k : k + count] for k in range(0, len(chunks), count)]


def _draw(
    specification: Specification,
    numbers: Floats,
    chunk: Cohort,
    imputations: range,
    passes: int,
    seed: int,
    report: Callable[[int], object],
) -> _Block:
    incomplete = IncompleteRows(specification, numbers, chunk.rows)
    places = np.flatnonzero(incomplete.gaps)
    latents = np.empty((len(imputations), len(places)), np.float32)
    rngs = generators(seed, (NOISE, *chunk.key), imputations)
    for i, into, rng in zip(imputations, latents, rngs, strict=True):
        drawn = incomplete.draw(chunk.draws, i, passes, rng)
        incomplete.keep_inside(chunk.draws, i, drawn)
        into[:] = drawn.table[len(incomplete.design) :].ravel()[places]
        report(len(chunk.rows))
    ends = np.cumsum(incomplete.gaps.sum(axis=1))[:-1]
    return _Block(np.split(chunk.rows[places % len(chunk.rows)], ends), np.split(latents, ends, 1))


def _joined(
    specification: Specification, draws: Draws, blocks: list[list[_Block]]
) -> Iterator[GapLatents]:
    """The `blocks` go by chunk, and then by share of the imputations. No piece depends on those."""
    columns = specification.schema.columns
    single = [j for j, r in enumerate(specification.by_latent) if columns[r.column].family is None]
    for response in specification.responses:
        rows = np.concatenate([shares[0].rows[response.first] for shares in blocks])
        if len(rows):
            latents = [
                np.hstack([np.vstack([each.latents[j] for each in shares]) for shares in blocks])
                for j in response.latents
            ]
            is_visit = columns[response.column].family is not None
            earlier = single[: bisect.bisect_left(single, response.first) * is_visit]
            yield GapLatents(response, rows, np.array(latents), draws, earlier)
