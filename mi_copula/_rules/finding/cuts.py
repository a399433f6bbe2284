"""Where to cut a number, between the nearest values that were seen on either side."""

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._rules.finding.round_numbers import digits, roundest
from mi_copula._rules.finding.table import Table


def cutpoints(table: Table, j: int, below: Floats, above: Floats) -> tuple[list[str], bool] | None:
    """The roundest cuts of column `j`, and whether a value on a cut belongs to the band below."""
    if table.is_time[j]:
        spelled = table.spelled(j, above)
        return None if spelled is None else (spelled, False)
    pairs = list(zip(below.tolist(), above.tolist(), strict=True))
    # A cut has no more decimals than the column.
    unit = 2 * (1 - 1e-9) * table.halves[j]
    upward = [roundest(min(np.nextafter(a + unit, b), b), b) for a, b in pairs]
    downward = [roundest(a, max(np.nextafter(b - unit, a), a)) for a, b in pairs]
    right = sum(map(_cost, downward)) < sum(map(_cost, upward))
    spelled = table.spelled(j, downward if right else upward)
    return None if spelled is None else (spelled, right)


def _cost(cut: float) -> float:
    return digits(cut) - 0.5 * (digits(2 * cut) < digits(cut))
