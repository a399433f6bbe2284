"""Warn of a column that is kept above zero, though it may be positive only by being censored."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from mi_copula._base.arrays import Floats
from mi_copula._data.columns.roles import Roles
from mi_copula._data.columns.schema import Schema
from mi_copula._rules.kinds import Rules
from mi_copula._rules.solving.conditions import censored_ranges

_FEWEST_VALUES, _MANY_BELOW = 30, 0.05
# A normal law must leave this much less misfit than that of the square roots.
_CLEARLY = 0.5


def sign_notes(rules: Rules, schema: Schema, numbers: Floats, roles: Roles) -> Iterator[str]:
    """A note for each column whose values look like the upper part of a normal that passes zero."""
    for k, limits in censored_ranges(rules, schema, numbers).items():
        column, seen = schema.columns[k], np.sort(numbers[k][~np.isnan(numbers[k])])
        is_inferred = column.support.low == 0 and roles.bounds.get(column.label, (None,))[0] is None
        below = np.count_nonzero(np.isneginf(limits[:, 0]))
        if (
            not (is_inferred and below and column.kind == "continuous")
            or len(seen) < _FEWEST_VALUES
        ):
            continue
        scores = ndtri((below + np.arange(len(seen)) + 0.5) / (len(limits) + len(seen)))
        misfit, of_roots = (1 - np.corrcoef(scores, each)[0, 1] for each in (seen, np.sqrt(seen)))
        sd, mean = np.polyfit(scores, seen, 1)
        if misfit < _CLEARLY * of_roots and ndtr(-mean / sd) > _MANY_BELOW:
            yield (
                f"The censored values of {column.label!r} are kept above 0, but the others look "
                "like the upper part of a normal distribution that passes it. If it can be "
                f"negative, pass bounds={{{column.label!r}: (-np.inf, None)}}; if not, (0, None)."
            )
