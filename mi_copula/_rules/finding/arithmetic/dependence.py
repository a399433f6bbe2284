"""Sets of columns that are linearly dependent in the rows where many columns are complete."""

from collections.abc import Iterator

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._rules.finding.arithmetic.fitting import regress
from mi_copula._rules.finding.arithmetic.scales import FROM_SOURCES, Scale

SPARE_ROWS = 8
"""The rows that a regression needs beyond its number of terms."""
COARSEST = 0.02
"""The largest share of a column's variance that its rounding is allowed to explain."""
# The t statistic at which a term is needed, and the least standardised weight.
_NEEDED, _LEAST = 5.0, 1e-7


def nested_sets(scale: Scale) -> list[Ints]:
    """The most columns that have enough complete rows, and fewer that have far more."""
    order = np.argsort(-scale.seen.sum(axis=1), kind="stable")
    rows = np.logical_and.accumulate(scale.seen[order], axis=0).sum(axis=1)
    size = np.count_nonzero(rows >= np.arange(1, len(order) + 1) + SPARE_ROWS)
    sets = []
    while size >= 3:
        sets.append(np.sort(order[:size]))
        size = np.count_nonzero(rows > 3 * rows[size - 1])
    return sets


def dependent_sets(scale: Scale, which: Ints) -> Iterator[list[int]]:
    """Each column that those before it give, or that all give up to its rounding; and these."""
    values = scale.values[which][:, scale.seen[which].all(axis=0)]
    values = values - values.mean(axis=1, keepdims=True)
    spare = values.shape[1] - len(which)
    gram = values @ values.T / spare
    gram[np.diag_indices_from(gram)] += 1e-11 * max(gram.max(), 1.0)
    dependent = np.diag(np.linalg.cholesky(gram)) ** 2 <= FROM_SOURCES
    basis = np.flatnonzero(~dependent)
    precision = np.linalg.inv(gram[np.ix_(basis, basis)])
    own = np.diag(precision)
    for k in np.flatnonzero(dependent):
        slopes = precision @ gram[basis, k]
        left = max(gram[k, k] - slopes @ gram[basis, k], 0.0)
        yield which[[k, *basis[_matter(slopes, left * own / spare)]]].tolist()
    for k in np.flatnonzero(own * scale.unexplained(COARSEST)[which[basis]] >= 1):
        slopes = precision[k] / own[k] * (np.arange(len(basis)) != k)
        yield which[[basis[k], *basis[_matter(slopes, own / own[k] / spare)]]].tolist()


def _matter(slopes: Floats, variances: Floats) -> Floats:
    return np.abs(slopes) > np.maximum(3 * np.sqrt(np.abs(variances)), _LEAST)


def pruned(scale: Scale, members: list[int]) -> tuple[list[int], Floats] | None:
    """The members that the first one needs, with weights that sum them to a constant."""
    target, sources = members[0], members[1:]
    while len(sources) >= 2:
        values = scale.values[[target, *sources]][:, scale.seen[[target, *sources]].all(axis=0)]
        if values.shape[1] < len(sources) + SPARE_ROWS - 2:
            return None
        slopes, errors, residuals = regress(values[0], values[1:])
        if residuals.var() > scale.unexplained(COARSEST)[target]:
            return None
        strength = np.abs(slopes) / (errors + _LEAST)
        if strength.min() >= _NEEDED:
            return [target, *sources], np.r_[-1.0, slopes]
        del sources[strength.argmin()]
    return None
