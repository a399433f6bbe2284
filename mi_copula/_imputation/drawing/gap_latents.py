"""The latents of every gap, drawn once for each imputation."""

import bisect
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._base.parallel import ONE_BLAS_THREAD, Workers
from mi_copula._base.seeds import NOISE, generators
from mi_copula._imputation.drawing.incomplete_rows import IncompleteRows, incomplete_in_order
from mi_copula._imputation.drawing.pieces import Cohort, GapLatents
from mi_copula._imputation.drawing.second_tries import try_again
from mi_copula._model.specification import Specification

# Rows are drawn in chunks of about this many cells, which stay in the processor's cache.
_CHUNK_CELLS = 100_000
# With many columns, the work for each of them in each chunk matters more.
_LOW_RANK_CELLS = 2_500_000
_FEWEST_TASKS = 4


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
                everywhere = slice(0, len(latents))
                yield GapLatents(
                    response, cohort.rows[gaps], everywhere, found.swapaxes(0, 1), own, []
                )


def _draw_once(
    specification: Specification,
    passes: int,
    seed: int,
    workers: Workers,
    numbers: Floats,
    cohorts: list[Cohort],
) -> list[GapLatents]:
    chunks = [chunk for cohort in cohorts for chunk in _chunks(specification, numbers, cohort)]
    shared = [piece for each in cohorts for piece in of_clusters(specification, numbers, each)]
    if not chunks:
        return shared
    m = len(chunks[0].draws.knots)
    if _is_quick(specification):
        workers = workers.for_size(m * numbers.size)
    step = -(-m // -(-_FEWEST_TASKS // len(chunks))) if workers.count != 1 else m
    tasks = [(chunk, slice(i, min(i + step, m))) for chunk in chunks for i in range(0, m, step)]
    total = m * sum(len(chunk.rows) for chunk in chunks)
    with ONE_BLAS_THREAD, workers.bar("Imputing", total, " rows") as bar:
        found = workers.map(
            lambda task: _draw(specification, numbers, *task, passes, seed, bar.update), tasks
        )
    return [*(piece for pieces in found for piece in pieces), *shared]


def _is_quick(specification: Specification) -> bool:
    """Whether a row takes one draw, so that small tables spend their time in Python."""
    kinds = {specification.schema.columns[r.column].kind for r in specification.responses}
    is_gaussian = specification.dependence.copula == "gaussian"
    return kinds == {"continuous"} and is_gaussian and not specification.draws_sources


def _chunks(specification: Specification, numbers: Floats, cohort: Cohort) -> Iterator[Cohort]:
    rows = incomplete_in_order(specification, numbers, cohort.rows)
    cells = _LOW_RANK_CELLS if specification.dependence.is_low_rank else _CHUNK_CELLS
    size = max(cells // (specification.term_count + len(specification.by_latent)), 100)
    for start in range(0, len(rows), size):
        yield Cohort(rows[start : start + size], cohort.draws, (*cohort.key, start))


def _draw(
    specification: Specification,
    numbers: Floats,
    chunk: Cohort,
    imputations: slice,
    passes: int,
    seed: int,
    report: Callable[[int], object],
) -> list[GapLatents]:
    incomplete, pieces = IncompleteRows(specification, numbers, chunk.rows), []
    places = np.flatnonzero(incomplete.gaps)
    latents = np.empty((imputations.stop - imputations.start, len(places)), np.float32)
    numbered = range(imputations.start, imputations.stop)
    rngs = generators(seed, (NOISE, *chunk.key), numbered)
    for i, into, rng in zip(numbered, latents, rngs, strict=True):
        drawn = incomplete.draw(chunk.draws, i, passes, rng)
        incomplete.keep_inside(chunk.draws, i, drawn)
        into[:] = drawn.table[len(incomplete.design) :].ravel()[places]
        report(len(chunk.rows))
    by_latent = np.split(latents, np.cumsum(incomplete.gaps.sum(axis=1))[:-1], axis=1)
    columns = specification.schema.columns
    single = [j for j, r in enumerate(specification.by_latent) if columns[r.column].family is None]
    for response in specification.responses:
        rows = chunk.rows[incomplete.gaps[response.first]]
        if len(rows):
            own = np.array([by_latent[j] for j in response.latents])
            is_visit = columns[response.column].family is not None
            earlier = single[: bisect.bisect_left(single, response.first) * is_visit]
            pieces.append(GapLatents(response, rows, imputations, own, chunk.draws, earlier))
    return pieces
