"""A specification's priors as the arrays that the compiled sampler reads."""

import itertools

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.latents.cells import OUTCOME, Cells
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._data.columns.schema import Column
from mi_copula._inference.prior_arrays import Regressions, Shapes
from mi_copula._model.predictors import MAIN, UNSHRUNK
from mi_copula._model.specification import Specification
from mi_copula._rules.kinds import Gate

# Residual scales: repeated measures are expected to have similar ones. Where a block has binary
# or nominal latents, whose scale means nothing, the common level is held near 1.
_SPREAD_ALIKE, _SPREAD_OTHER = 0.15, 0.5
_LEVEL_FREE, _LEVEL_HELD = 0.8, 0.15
RATE_SHAPES = np.inf, 3.0, 0.5, 0.5


def shape_priors(specification: Specification, cells: Cells) -> tuple[Shapes, Floats]:
    """The padded priors of all shapes, and the shapes that chains start near."""
    owners = specification.by_latent
    priors = [response.margin.prior for response in owners]
    sizes = np.array([len(prior.start) for prior in priors], np.int64)
    p, most_segments, d = len(priors), int(cells.segments.max()), int(sizes.max())
    shapes = Shapes(
        base=np.zeros((p, most_segments)),
        basis=np.zeros((p, most_segments, d)),
        heavy=np.zeros((p, d), bool),
        centre=np.zeros((p, most_segments)),
        sizes=sizes,
        family=np.array([response.family for response in owners], np.int64),
    )
    start = np.zeros((p, d))
    for j, prior in enumerate(priors):
        segments, size = prior.basis.shape
        shapes.base[j, :segments], shapes.basis[j, :segments, :size] = prior.base, prior.basis
        shapes.heavy[j, :size], start[j, :size] = prior.heavy, prior.start
        if cells.rivals[j, 1] > cells.rivals[j, 0]:
            shapes.centre[j, 0] = 1.0
        elif cells.roles[j] != OUTCOME:
            shapes.centre[j, :segments] = _shares_below(cells.lower[j], cells.upper[j], segments)
    return shapes, start


def _shares_below(lower: Floats, upper: Floats, segments: int) -> Floats:
    """For each segment, the mean share of it that lies below an observed cell."""
    seen = ~np.isnan(lower)
    middle = 0.5 * (np.clip(lower[seen], 0, segments) + np.clip(upper[seen], 0, segments))
    holder = np.minimum(middle.astype(int), segments - 1)
    beyond = len(middle) - np.cumsum(np.bincount(holder, minlength=segments))
    return np.asarray((beyond + np.bincount(holder, middle - holder, segments)) / len(middle))


def _differ_in_scale(block: list[Column]) -> bool:
    return block[0].family is None and any(c.kind not in ("binary", "nominal") for c in block)


def row_classes(specification: Specification) -> Ints:
    """The class of each term and latent in each block's regression, or -1 if it is left out.

    A block uses the terms and latents that come from earlier blocks; a copy, only terms; and an
    outcome, what its equation lists. A nominal column that leads is known only by its levels.
    """
    blocks = np.array([response.block for response in specification.by_latent])
    computed = specification.terms.members if specification.terms else ()
    given, q = specification.given_classes, specification.term_count
    latents = [
        -1 if r.has_factor or (r.leads and isinstance(r.margin, NominalMargin)) else MAIN
        for r in specification.by_latent
    ]
    usual = np.array([*given, *(term.prior for term in computed), *latents], np.int64)
    first = np.array([*[0] * len(given), *(term.first_block for term in computed), *blocks + 1])
    classes = np.where(first <= np.arange(blocks[-1] + 1)[:, None], usual, -1)
    for response in specification.responses:
        row = classes[response.block]
        row[0 if response.has_factor else q if response.is_copy else len(row) :] = -1
        for equation in specification.equations:
            if response.column in equation.columns and not equation.likelihood:
                if equation.others is not None:
                    row[1:] = -1
                    row[list(equation.others)] = [
                        MAIN if usual[k] < 0 else usual[k] for k in equation.others
                    ]
                row[list(equation.own)] = UNSHRUNK
    for block, row in enumerate(classes):
        row[_pinned(specification, block)] = -1
    return classes


def _pinned(specification: Specification, block: int) -> list[int]:
    """The terms and latents of the columns that have one value wherever the block applies."""
    columns, q = specification.schema.columns, specification.term_count
    gates = {rule.column: set(rule.pinned) for rule in specification.rules.of(Gate)}
    own = (columns[r.column].label for r in specification.responses if r.block == block)
    if not (labels := set.intersection(*(gates.get(label, set()) for label in own))):
        return []
    pinned, rows = np.array([column.label in labels for column in columns]), list[int]()
    for predictor in (p for p in specification.predictors if pinned[p.column]):
        rows += range(q)[specification.terms_of(predictor)]
    if specification.terms:
        uses = specification.terms.columns(len(columns))
        rows += (q - len(uses) + np.flatnonzero(~uses[:, ~pinned].any(axis=1))).tolist()
    return rows + [q + j for j, r in enumerate(specification.by_latent) if pinned[r.column]]


def regression_priors(specification: Specification) -> Regressions:
    """The priors of the blocks' coefficients and covariances."""
    owners, columns = specification.by_latent, specification.schema.columns
    blocks = np.array([response.block for response in owners])
    edges = np.searchsorted(blocks, np.arange(blocks[-1] + 2))
    members = [[columns[r.column] for r in owners[a:b]] for a, b in itertools.pairwise(edges)]
    unscaled = [any(c.kind in ("binary", "nominal") for c in block) for block in members]
    classes, clustering, q = (
        row_classes(specification),
        specification.clustering,
        specification.term_count,
    )
    classes[:, clustering.constant if clustering else []] = -1
    offsets = [(each.term, q + each.latent) for each in clustering.effects] if clustering else []
    return Regressions(
        edges=edges.astype(np.int64),
        structures=np.array(specification.structures, np.int64),
        level_scales=np.where(unscaled, _LEVEL_HELD, _LEVEL_FREE),
        spreads=np.array(
            [_SPREAD_OTHER if _differ_in_scale(block) else _SPREAD_ALIKE for block in members]
        ),
        times=np.array([response.time for response in owners], float),
        classes=classes,
        rate_means=rate_means(int(np.sum(classes == MAIN, axis=1).max())),
        rate_shapes=np.array(RATE_SHAPES),
        offsets=np.array(offsets, np.int64).reshape(-1, 2),
    )


def rate_means(main_terms: int) -> Floats:
    """By class. A coefficient's prior variance is about rate / 1.5 residual variances."""
    count = max(main_terms, 1)
    return np.array([10.0, min(3.0 / count + 24.0 / count**2, 8.0), 0.05, 0.1])
