"""The terms that a subject would have had in another arm."""

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_at
from mi_copula._model.specification import Specification

_PROBED_ROWS = 5000


def require_outcomes_last(specification: Specification, outcomes: Ints) -> None:
    """Refuse a model in which the trial's outcomes are covariates of something else."""
    columns = specification.schema.columns
    if used := [r.column for r in specification.source_responses if r.column in outcomes]:
        raise DataError(
            f"A strategy cannot change {listing(columns[k].label for k in used)}, which `analysis` "
            "uses as covariates. Impute without `analysis`, or under MAR."
        )


def terms_in_arm(specification: Specification, numbers: Floats, arm: int) -> Floats:
    """The (q, q) matrix that takes a row's terms to those of the same row in `arm`."""
    group, q = specification.arm, specification.term_count
    matrix, own = np.eye(q), specification.terms_of(group)
    matrix[own] = 0.0
    matrix[own, 0] = group.terms(group.seen[[arm]])[:, 0]
    if (terms := specification.terms) is None:
        return matrix
    changing = np.flatnonzero(terms.columns(len(numbers))[:, group.column])
    if not len(changing):
        return matrix
    effects = specification.clustering.effects if specification.clustering else ()
    if any(effect.term - (q - len(terms.members)) in changing for effect in effects):
        raise DataError(
            "A strategy cannot be used with a random slope of the arm. In `analysis`, keep only "
            "the clusters' intercepts, as in (1 | centre)."
        )
    # With the arm fixed, its product with a covariate is a multiple of that covariate's own term.
    probe = _any_rows(specification, numbers)
    before = terms.values(probe)
    probe[group.column] = group.seen[arm]
    after = terms.values(probe)[changing]
    defined = ~np.isnan(np.vstack([before, after])).any(axis=0)
    design = np.vstack([np.ones(defined.sum()), before[:, defined]])
    weights = np.linalg.lstsq(design.T, after[:, defined].T, rcond=1e-10)[0].T
    if (errors := np.abs(weights @ design - after[:, defined]).max(axis=1)).max() > 1e-5:
        raise DataError(
            f"A strategy needs the term {terms.members[changing[errors.argmax()]].name} in the "
            "reference arm. Write it in `analysis` as a product with both main effects: arm * x."
        )
    first = q - len(terms.members)
    matrix[first + changing] = 0.0
    matrix[np.ix_(first + changing, np.array([0, *range(first, q)]))] = weights
    return matrix


def _any_rows(specification: Specification, numbers: Floats) -> Floats:
    """Rows like those of `numbers`, in any arm, and with any values in the modelled columns."""
    rng, group = np.random.default_rng(0), specification.arm
    probe = numbers[:, np.resize(np.arange(numbers.shape[1]), max(_PROBED_ROWS, numbers.shape[1]))]
    probe[group.column] = rng.choice(group.seen, probe.shape[1])
    for response in specification.source_responses:
        margin, scores = response.margin, rng.standard_normal(len(probe.T))
        if isinstance(margin, NominalMargin):
            probe[response.column] = rng.choice(margin.levels, len(scores))
        else:
            probe[response.column] = margin.values(
                positions_at(margin.prior.observed, 1.5 * scores)
            )
    return probe
