"""Find the simplest weights with which some terms give a column in every row."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats
from mi_copula._rules.finding.arithmetic.sums import Sum
from mi_copula._rules.finding.arithmetic.terms import DOUBLE, SINGLE, Term
from mi_copula._rules.finding.evidence import AGAINST_CHANCE, AGAINST_CORRELATION, BLUR, spread
from mi_copula._rules.finding.round_numbers import Ratio, digits, roundest, simplest
from mi_copula._rules.finding.table import Table

# The most that is allowed for the sources' rounding, in sds of the target.
LOOSEST = 0.02
_FITTED_ROWS = 5000
_SHORT, _VALUES_PER_DIGIT, _CLEAR = 3, 10, 4
_ROUNDINGS = (("round", np.rint, 0.0), ("floor", np.floor, 0.5), ("ceiling", np.ceil, -0.5))


class Formula(NamedTuple):
    """A formula that holds."""

    text: str
    sum: Sum
    is_strict: bool
    """Whether the target's own rounding explains all that is left."""
    condition: str | None = None
    """Where it has a value, if not everywhere."""

    @property
    def is_rounded(self) -> bool:
        """Whether it is rounded to a whole number."""
        return self.text.startswith(tuple(f"{name}(" for name, _, _ in _ROUNDINGS))

    @property
    def cost(self) -> float:
        """About how many digits it takes."""
        weights = sum(weight.cost for weight in self.sum.weights if abs(weight.value) != 1)
        return weights + digits(self.sum.constant) + self.is_rounded

    @property
    def is_plain(self) -> bool:
        """Whether it is strict, and its weights are short."""
        return self.is_strict and all(weight.cost <= _SHORT for weight in self.sum.weights)


class _Rows(NamedTuple):
    """The rows in which the target and all the sources are seen."""

    y: Floats
    x: Floats
    own: Floats
    """How far storage may have moved the target."""
    storage: Floats
    rounding: Floats


def regress(y: Floats, x: Floats, centred: bool = True) -> tuple[Floats, Floats, Floats]:
    """Least squares of `y` on the rows of `x`: slopes, their standard errors, and residuals."""
    if centred:
        y, x = y - y.mean(), x - x.mean(axis=1, keepdims=True)
    scale = np.sqrt((x * x).sum(axis=1)) + 1e-300
    x = x / scale[:, None]
    inverse = np.linalg.inv(x @ x.T + 1e-14 * np.eye(len(x)))
    slopes = inverse @ (x @ y)
    slopes += inverse @ (x @ (y - slopes @ x))
    residuals = y - slopes @ x
    variance = residuals @ residuals / max(len(y) - len(x) - 1, 1)
    return slopes / scale, np.sqrt(variance * np.abs(np.diag(inverse))) / scale, residuals


def fit_formula(
    table: Table, target: int, terms: Sequence[Term], has_constant: bool = True
) -> Formula | None:
    """The formula, if one holds and neither chance nor a strong correlation explains that."""
    rows = _gather(table, target, terms)
    if rows is None:
        return None
    thin = slice(None, None, -(-len(rows.y) // _FITTED_ROWS))
    slopes, errors, residuals = regress(rows.y[thin], rows.x[:, thin], has_constant)
    scale = spread(rows.y[thin])
    exact, half = rows.own + np.abs(slopes) @ rows.storage, table.halves[target]
    strict = exact + half * (1 + 1e-7)
    loose = strict + np.abs(slopes) @ rows.rounding
    tolerances = [exact, strict] if half else [exact]
    tolerances += [loose] if 0 < (loose - strict).mean() < LOOSEST * scale else []
    for tolerance in tolerances:
        each = tolerance[thin]
        if (np.abs(residuals) > 1.5 * each + each.mean()).any():
            continue
        if not _is_beyond_doubt(table, rows.y, len(terms), 2 * tolerance.mean(), scale):
            continue
        may_be_a_tangent = tolerance is not exact and _is_near_a_term(rows, 2 * tolerance.mean())
        for weights in _weights(rows, tolerance, slopes, errors, has_constant):
            found = _complete(table, target, rows, Sum(terms, weights), tolerance, has_constant)
            if found and (found[1].common or not may_be_a_tangent):
                return Formula(*found, is_strict=tolerance is not loose)
    return None


def _gather(table: Table, target: int, terms: Sequence[Term]) -> _Rows | None:
    known = np.all([term.known for term in terms], axis=0)
    y = table.in_units(target, table.values[target])
    rows = known & ~np.isnan(y)
    # Where the formula has no value, as at log(0), it could not fill the gap.
    if rows.sum() < len(terms) + 6 or not all(np.isfinite(t.values[known]).all() for t in terms):
        return None
    y, half = y[rows], table.halves[target]
    stored = DOUBLE if half == 0.5 or table.is_time[target] else SINGLE
    return _Rows(
        y,
        np.array([term.values[rows] for term in terms]),
        stored * np.abs(y) + DOUBLE * np.abs(y).mean(),
        np.nan_to_num([term.storage[rows] for term in terms]),
        np.nan_to_num([np.broadcast_to(term.rounding, rows.shape)[rows] for term in terms]),
    )


def _is_beyond_doubt(table: Table, y: Floats, terms: int, width: float, scale: float) -> bool:
    """Each row had to fall in a window of this `width`. The commonest value counts only once."""
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < 2 + (terms == 1):
        return False
    free = len(y) - counts.max() - terms
    sharpness = scale / max(width, np.diff(levels).min() * (len(levels) < len(y) / 2))
    chance = free * math.log1p(2.5 * sharpness) - (terms - 1) * math.log(len(table.columns))
    correlation = free * math.log1p(1.5 * BLUR * sharpness) * min(terms, 3)
    return chance >= AGAINST_CHANCE and correlation >= AGAINST_CORRELATION


def _is_near_a_term(rows: _Rows, width: float) -> bool:
    """Whether one of several terms all but gives the target. Small changes look linear always."""
    left = (regress(rows.y, each[None])[2].std() for each in rows.x)
    return len(rows.x) > 2 and bool(min(left) < _CLEAR * width)


def _weights(
    rows: _Rows, tolerance: Floats, slopes: Floats, errors: Floats, has_constant: bool
) -> Iterator[list[Ratio]]:
    """From the simplest to the most exact."""
    x = rows.x - has_constant * rows.x.mean(axis=1, keepdims=True)
    # Tied rows share their error of rounding, so the standard errors may be far too small.
    tried, widest = [], 0.5 * tolerance.mean() / np.sqrt((x * x).mean(axis=1))
    for margins in widest, *(k * (errors + 1e-7 * np.abs(slopes)) for k in (8.0, 3.0, 1.0, 0.1)):
        weights = list(map(simplest, slopes.tolist(), margins.tolist()))
        if weights not in tried:
            tried.append(weights)
            yield weights
    # Least squares misses the narrow range of weights that round to the target in every row.
    x = np.vstack([x, np.ones(len(rows.y))]) if has_constant else x
    left = rows.y - slopes @ rows.x
    left -= has_constant * left.mean()
    worst = np.argsort(-np.abs(left) / tolerance)[: 100 + 10 * len(x)]
    shift = _least_maximum(left[worst] / tolerance[worst], x[:, worst] / tolerance[worst])
    if shift is not None:
        best = (slopes + shift[: len(slopes)]).tolist()
        for reach in 0.1, 1e-3:
            yield list(map(simplest, best, (reach * errors).tolist()))


def _least_maximum(y: Floats, x: Floats) -> Floats | None:
    """The slopes that leave the smallest largest residual, if that is at most 1."""
    from scipy.optimize import linprog

    scale = np.abs(x).max(axis=1) + 1e-300
    sides = np.vstack([x.T / scale, -x.T / scale])
    limits = np.column_stack([sides, -np.ones(len(sides))])
    found = linprog(np.eye(len(x) + 1)[-1], limits, np.r_[y, -y], bounds=(None, None))
    return found.x[:-1] / scale if found.success and found.fun <= 1 else None


def _complete(
    table: Table, target: int, rows: _Rows, total: Sum, tolerance: Floats, has_constant: bool
) -> tuple[str, Sum] | None:
    """Add the roundest constant that fits, and the rounding that whole numbers need."""
    left = rows.y - total.evaluate(rows.x)
    low, high = float((left - tolerance).max()), float((left + tolerance).min())
    if low > high:
        return None
    is_whole = table.halves[target] == 0.5
    options = []
    for name, function, shift in _ROUNDINGS if is_whole else _ROUNDINGS[:1]:
        constant = roundest(low + shift, high + shift)
        if has_constant or constant == 0 or (name, constant) == ("floor", 0.5):
            options.append((name, function, total._replace(constant=constant)))
    # Where no rounding is needed, it is not to be traded for a rounder constant.
    exact = np.ptp(left) <= 1e-9 * np.abs(rows.y).max()
    if exact and has_constant and is_whole:
        nearly = 1e-9 * np.abs(rows.y).max()
        options = [
            (
                *_ROUNDINGS[0][:2],
                total._replace(constant=roundest(left[0] - nearly, left[0] + nearly)),
            )
        ]
    for name, function, found in sorted(options, key=lambda each: digits(each[2].constant)):
        text = found.as_time(table.is_date[target]) if table.is_time[target] else found.as_number()
        values = found.evaluate(rows.x)
        if text is None:
            return None
        if not is_whole or (values == rows.y).all():
            return text, found
        is_loose = name == "round" and (tolerance > 0.501).any()
        if (is_loose or (function(values) == rows.y).all()) and not _is_lucky(
            found, values, rows.y
        ):
            return f"{name}({text})", found
    return None


def _is_lucky(total: Sum, values: Floats, y: Floats) -> bool:
    """With enough digits, some formula rounds to a few trending values, such as years."""
    cost = sum(weight.cost for weight in total.weights) + digits(total.constant) - _SHORT
    distinct = len(np.unique(np.round(values, 2)))
    return bool(np.ptp(values - y) > 0.02 and distinct < _VALUES_PER_DIGIT * cost)
