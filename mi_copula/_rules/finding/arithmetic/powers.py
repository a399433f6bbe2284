"""Find the powers with which the product of some columns gives another."""

from collections.abc import Sequence

import numpy as np

from mi_copula._rules.finding.arithmetic.fitting import Formula, fit_formula, regress
from mi_copula._rules.finding.arithmetic.terms import plain, product
from mi_copula._rules.finding.round_numbers import Ratio, simplest
from mi_copula._rules.finding.table import Table


def fit_product(
    table: Table, target: int, sources: Sequence[int], switches: Sequence[int] = ()
) -> Formula | None:
    """The formula, if one holds. `switches` are further factors, which are 0 or 1."""
    logs = np.log(np.abs(table.amounts[[target, *sources]]))
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    if logs.shape[1] < len(sources) + 6:
        return None
    # Rounding distorts the logarithms of the smallest values most.
    if table.halves[target] and logs.shape[1] >= 40:
        logs = logs[:, logs[0] >= np.partition(logs[0], logs.shape[1] // 3)[logs.shape[1] // 3]]
    slopes, errors, _ = regress(logs[0], logs[1:])
    if not np.isfinite(slopes + errors).all() or np.abs(slopes).max() > 10:
        return None
    halves = [Ratio(float(np.rint(2 * slope) / 2)) for slope in slopes]
    fitted = list(map(simplest, slopes.tolist(), (4 * errors + 1e-6).tolist()))
    is_whole = table.halves[target] == 0.5
    factors = [plain(table, j, is_whole) for j in (*switches, *sources)]
    for powers in [halves] if halves == fitted else [halves, fitted]:
        near = np.abs([power.value for power in powers] - slopes) <= 0.05 + 4 * errors
        if near.all() and all(0 < power.cost <= 4 for power in powers):
            term = product(factors, [Ratio(1.0)] * len(switches) + powers)
            if found := fit_formula(table, target, [term], has_constant=False):
                return found
    return None
