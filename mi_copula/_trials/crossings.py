"""The deltas at which an end of a confidence interval meets zero."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats

# For each end: the sign that makes it negative where the term is significant, and what that means.
_ENDS = {"conf_low": (-1, "significantly positive"), "conf_high": (1, "significantly negative")}
_TOLERANCE = 1e-4


def find_crossings(table: pd.DataFrame, result_at: Callable[..., pd.Series]) -> pd.DataFrame:
    """Every crossing along the first arm's delta, at each delta of any second arm."""
    lines = (
        [((), table)]
        if table.index.nlevels == 1
        else [((k,), v) for k, v in table.groupby(level=1)]
    )
    rows = []
    for fixed, line in lines:
        deltas, found = line.index.get_level_values(0).to_numpy(), []
        for end, (sign, meaning) in _ENDS.items():

            def margin(delta: float, end: str = end, sign: int = sign, at: Any = fixed) -> float:
                return float(sign * result_at(delta, *at)[end])

            found += [
                (root, *fixed, end, "not significant" if rises else meaning)
                for root, rises in _roots(margin, deltas, sign * line[end].to_numpy())
            ]
        rows += sorted(found)
    return pd.DataFrame(rows, columns=[*table.index.names, "end", "becomes"])


def nearest_crossings(table: pd.DataFrame, crossings: pd.DataFrame) -> Any:
    """The first arm's crossing that is nearest to 0; with two arms, by the second's delta."""

    def nearest(found: pd.DataFrame) -> float:
        return float(min(found.iloc[:, 0], key=abs, default=np.nan))

    if table.index.nlevels == 1:
        return nearest(crossings)
    second = table.index.unique(1)
    found = [nearest(crossings[crossings.iloc[:, 1] == fixed]) for fixed in second]
    return pd.Series(found, second, name=table.index.names[0])


def _roots(
    margin: Callable[[float], float], deltas: Floats, heights: Floats
) -> Iterator[tuple[float, bool]]:
    """Each root, and whether `margin` rises through it."""
    from scipy.optimize import brentq

    points = sorted([*zip(deltas, heights, strict=True), *_dip(margin, deltas, heights)])
    for (a, left), (b, right) in itertools.pairwise(points):
        if (left > 0) != (right > 0):
            yield brentq(margin, a, b, xtol=_TOLERANCE * (b - a)), bool(right > 0)


def _dip(
    margin: Callable[[float], float], deltas: Floats, heights: Floats
) -> Iterator[tuple[float, float]]:
    """The lowest point between the deltas.

    An interval widens with delta, so its end is convex, and may cross twice within one step.
    """
    from scipy.optimize import minimize_scalar

    k = int(heights.argmin())
    a, b = deltas[max(k - 1, 0)], deltas[min(k + 1, len(deltas) - 1)]
    if heights[k] <= 0 or a == b:
        return
    if deltas[k] in (a, b) and margin(deltas[k] + 0.01 * (a + b - 2 * deltas[k])) >= heights[k]:
        return
    found = minimize_scalar(margin, bounds=(a, b), options={"xatol": 0.01 * (b - a)})
    yield found.x, found.fun
