"""Where to cut a number, between the nearest values seen on either side, and how to say so."""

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


def spell_bands(table: Table, source: int, target: int, x: Floats, y: Floats) -> str | None:
    """The expression that gives `y` from the sorted `x`."""
    starts, name = np.flatnonzero(y[1:] != y[:-1]) + 1, table.name(source)
    labels = table.results(target, y[np.r_[0, starts]])
    found = cutpoints(table, source, x[starts - 1], x[starts])
    if labels is None or found is None:
        return None
    cuts, right = found
    if is_indicator(labels):
        rises = labels[1] in ("1", "TRUE")
        if len(cuts) == 1:
            sign = (">" if right else ">=") if rises else ("<=" if right else "<")
            return f"{name} {sign} {cuts[0]}"
        is_spike = len(cuts) == 2 and x[starts[0]] == x[starts[1] - 1]
        if is_spike and (value := table.spelled(source, x[starts[:1]])):
            return f"{name} {'==' if rises else '!='} {value[0]}"
    breaks, closed = ", ".join(["-Inf", *cuts, "Inf"]), "" if right else ", right=FALSE"
    return f"cut({name}, [{breaks}], labels=[{', '.join(labels)}]{closed})"


def is_indicator(constants: list[str]) -> bool:
    """Whether a condition gives these values by itself."""
    return set(constants) in ({"0", "1"}, {"FALSE", "TRUE"})


def _cost(cut: float) -> float:
    return digits(cut) - 0.5 * (digits(2 * cut) < digits(cut))
