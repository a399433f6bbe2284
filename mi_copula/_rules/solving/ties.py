"""Conditions that are linear in a row's gaps, or in their logarithms: sums, products and powers.

Which are is found by trying some values, so that it does not matter how a rule was written.
"""

from typing import Any, NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.coding import LabelCoding
from mi_copula._rules.kinds import Derived, Domain
from mi_copula._rules.sheet import ROUGH, SMOOTH, Sheet
from mi_copula._rules.solving.conditions import Condition

_CHECKS, _STRAIGHT = 4, 1e-8


class Ties(NamedTuple):
    """T statements that a weighted sum of a row's R roots lies in a range."""

    rows: Ints  # (T,)
    weights: Floats  # (T, R)
    low: Floats
    high: Floats
    in_logs: Bools
    is_formula: Bools
    """Whether it is the observed value of a derived column, and so a narrow range."""
    rules: Ints
    """The place of each one's rule among the members."""

    def among(self, chosen: Any) -> "Ties":
        """Some of them."""
        return Ties(*(part[chosen] for part in self))

    @classmethod
    def joined(cls, parts: list["Ties"], roots: int) -> "Ties":
        """All of these."""
        whole, real, truths = np.zeros(0, int), np.zeros(0), np.zeros(0, bool)
        none = cls(whole, np.zeros((0, roots)), real, real, truths, truths, whole)
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def terms(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each root adds, given their ranges of shape (T, R)."""
        with np.errstate(all="ignore"):
            logs = (
                np.where(self.in_logs[:, None], np.log(np.maximum(x, 0)), x) for x in (low, high)
            )
            first, second = (np.where(self.weights != 0, self.weights * x, 0.0) for x in logs)
        return np.minimum(first, second), np.maximum(first, second)

    def ranges(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The range that each tie leaves each root, when the others may lie anywhere in theirs."""
        least, most = (
            _of_others(each, end)
            for each, end in zip(self.terms(low, high), (-np.inf, np.inf), strict=True)
        )
        with np.errstate(all="ignore"):
            ends = np.sort(
                [self.low[:, None] - most, self.high[:, None] - least] / self.weights, axis=0
            )
            ends = np.where(self.in_logs[:, None], np.exp(ends), ends)
        free = (self.weights == 0) | np.isnan(ends).any(axis=0)
        return np.where(free, -np.inf, ends[0]), np.where(free, np.inf, ends[1])


def _of_others(terms: Floats, infinity: float) -> Floats:
    is_open = np.isinf(terms)
    finite = np.where(is_open, 0.0, terms)
    others_open = is_open.sum(axis=1, keepdims=True) > is_open
    return np.where(others_open, infinity, finite.sum(axis=1, keepdims=True) - finite)


def as_ties(sheet: Sheet, condition: Condition) -> tuple[list[Ties], Condition]:
    """The ties of the rows in which the condition is one, and the condition in the rest."""
    book, found = sheet.book, []
    for in_logs, of_log in (False, False), (True, True), (True, False), (False, True):
        usable = np.ones(len(condition.rows), bool)
        for k, lacks in condition.lacks.items():
            is_label = isinstance(book.schema.columns[k].coding, LabelCoding)
            is_unfit = is_label or (in_logs and not book.domains[k].is_positive)
            usable &= lacks < (SMOOTH if is_unfit else ROUGH)
        if not usable.any():
            continue
        some = condition.among(usable)
        ties, fits = _fitted(sheet, some, in_logs, of_log)
        found.append(ties.among(fits))
        usable[usable] = fits
        condition = condition.among(~usable)
    return found, condition


def _fitted(sheet: Sheet, condition: Condition, in_logs: bool, of_log: bool) -> tuple[Ties, Bools]:
    """From a base point and a step in each root. Further points show where that is right."""
    book, roots = sheet.book, list(condition.lacks)
    shares = np.random.default_rng(0).uniform(-1.0, 2.0, (len(roots), _CHECKS))
    shares = np.hstack([np.zeros((len(roots), 1)), np.eye(len(roots)), shares])
    points = np.array(
        [_points(book.domains[k], each, in_logs) for k, each in zip(roots, shares, strict=True)]
    )
    found = condition.at(sheet, {k: each[None] for k, each in zip(roots, points, strict=True)})
    low, high = condition.low, condition.high
    with np.errstate(all="ignore"):
        if of_log:
            sign = np.sign(found[:, :1])
            low, high = np.log(np.maximum(np.sort([low, high] * sign.T, axis=0), 0.0))
            found = np.log(found * sign)
        points = np.log(points) if in_logs else points
        moves = points - points[:, :1]
        weights = (found[:, 1 : 1 + len(roots)] - found[:, :1]) / np.diag(moves[:, 1:])
        # Sums of whole numbers must stay whole.
        weights = np.where(
            np.abs(weights - np.rint(weights)) < 1e-9 * np.abs(weights), np.rint(weights), weights
        )
        error = np.abs(found - found[:, :1] - weights @ moves).max(axis=1)
        fits = error <= _STRAIGHT * np.ptp(found, axis=1) + 1e-13 * np.abs(found[:, 0])
        offset = found[:, 0] - weights @ points[:, 0]
        fits &= np.isfinite(offset + error) & (high > -np.inf)
        # Any factor that can be 0 may be the one that makes a product so.
        if in_logs and any(book.domains[k].low == 0 for k in roots):
            fits &= low > -np.inf
        low, high = low - offset, high - offset
    spread = np.zeros((len(found), len(book.roots)))
    spread[:, [book.roots.index(k) for k in roots]] = weights
    rule = condition.rule
    marks = (
        np.full(len(found), x)
        for x in (in_logs, isinstance(rule, Derived), book.rules.members.index(rule))
    )
    return Ties(condition.rows, spread, low, high, *marks), fits


def _points(domain: Domain, shares: Floats, in_logs: bool) -> Floats:
    if in_logs:
        return np.asarray((domain.centre or domain.spread) * 2.0**shares)
    steps = shares * max(domain.spread, 3.0 * domain.whole)
    return domain.centre + (np.rint(steps) if domain.whole else steps)


def eliminated(ties: Ties) -> Ties:
    """The same statements, such that each formula of a row has a last root of its own.

    This is Gauss-Jordan elimination, in all rows at once. A gap that two totals fix between them
    ends up alone in a tie.
    """
    closed = np.flatnonzero(ties.is_formula & np.isfinite(ties.high - ties.low))
    _, group, counts = np.unique(2 * ties.rows[closed] + ties.in_logs[closed], False, True, True)
    closed = closed[counts[group] > 1][np.argsort(group[counts[group] > 1], kind="stable")]
    if not len(closed):
        return ties
    counts = counts[counts > 1]
    present = np.arange(counts.max()) < counts[:, None]
    system, reach = np.zeros((*present.shape, ties.weights.shape[1] + 1)), np.zeros(present.shape)
    system[present] = np.column_stack([ties.weights[closed], 0.5 * (ties.low + ties.high)[closed]])
    reach[present] = 0.5 * (ties.high - ties.low)[closed]
    unused, each = present.copy(), np.arange(len(counts))
    for k in np.flatnonzero(system[..., :-1].any(axis=(0, 1)))[::-1]:
        # The tightest statement about a root is used, so that a loose one does not blur it.
        sharpness = np.abs(system[..., k]) * unused / np.maximum(reach, 1e-200)
        best, has = sharpness.argmax(axis=1), sharpness.any(axis=1)
        pivot = system[each, best]
        factor = system[..., k] * (has / np.where(has, pivot[:, k], 1.0))[:, None]
        factor[each, best], unused[each[has], best[has]] = 0.0, False
        change = factor[..., None] * pivot[:, None]
        system = np.where(np.abs(system - change) <= 1e-9 * np.abs(change), 0.0, system - change)
        reach += np.abs(factor) * reach[each, best][:, None]
    weights, low, high = ties.weights.copy(), ties.low.copy(), ties.high.copy()
    weights[closed] = system[present][:, :-1]
    low[closed], high[closed] = (system[present][:, -1] + sign * reach[present] for sign in (-1, 1))
    return ties._replace(weights=weights, low=low, high=high)
