"""Conditions that are no ties, as tables of the values that they allow."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._expressions.tree import Constant, walk
from mi_copula._rules.kinds import Domain, Rule
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.conditions import Condition

_MOST_CELLS, _CELLS_AT_ONCE = 5000, 1_000_000
_HALVINGS, _MOST_PIECES = 52, 8


class Choices(NamedTuple):
    """For some rows with the same gaps, which combinations of the gaps' *classes* are allowed.

    A class is a level, or a range of numbers on which the condition is the same.
    """

    rule: Rule
    rows: Ints
    roots: tuple[int, ...]
    classes: tuple[Floats, ...]
    """Of each root, their lowest and highest values, of shape (2, 1 or rows, classes)."""
    allowed: Bools
    """Of shape (rows, classes of the first root, classes of the second, ...)."""
    is_shared: bool = True
    """Whether all rows have the same classes."""
    otherwise: float = 0.0
    """The weight of the combinations that are not allowed."""

    def among(self, chosen: Any) -> "Choices":
        """For some of its rows."""
        classes = (
            self.classes if self.is_shared else tuple(each[:, chosen] for each in self.classes)
        )
        return self._replace(rows=self.rows[chosen], classes=classes, allowed=self.allowed[chosen])

    def unbroken(self) -> "Choices":
        """For one root, the rows in which the allowed classes lie side by side."""
        starts = np.diff(self.allowed.astype(int), prepend=0) > 0
        return self.among(starts.sum(axis=1) <= 1)

    def possible(self, place: int) -> Bools:
        """The classes of one root that some choice of the others allows."""
        return np.asarray(
            self.allowed.any(axis=tuple(set(range(1, self.allowed.ndim)) - {place + 1}))
        )


def as_choices(sheet: Sheet, condition: Condition) -> Iterator[Choices | Condition]:
    """For each pattern of gaps its choices or, if they cannot be listed, the condition."""
    if not len(condition.rows):
        return
    pattern = np.unique(np.array(list(condition.lacks.values())) > 0, False, True, axis=1)[
        1
    ].ravel()
    for each in range(pattern.max() + 1):
        rows = np.flatnonzero(pattern == each)
        for start in range(0, len(rows), size := _CELLS_AT_ONCE // 200):
            some = condition.among(rows[start : start + size])
            yield _by_classes(sheet, some) or _along_a_line(sheet, some) or some


def _by_classes(sheet: Sheet, condition: Condition) -> Choices | None:
    """A number's classes lie between the constants in the rules, if the condition agrees."""
    book, roots = sheet.book, tuple(condition.lacks)
    domains = [book.domains[k] for k in roots]
    cuts = (
        _constants(sheet, condition.rule)
        if not all(len(d.levels) for d in domains)
        else np.zeros(0)
    )
    classes = [_classes(domain, cuts) for domain in domains]
    shape = tuple(each.shape[1] for each in classes)
    if math.prod(shape) > min(_MOST_CELLS, 5 * _CELLS_AT_ONCE // len(condition.rows)):
        return None
    tables, places = [], np.indices(shape).reshape(len(roots), 1, -1)
    for share in (0.0, 0.37, 1.0)[
        : 3 if any(np.ptp(each, axis=0).any() for each in classes) else 1
    ]:
        points = (
            _inside(domain, each, share) for domain, each in zip(domains, classes, strict=True)
        )
        found = condition.at(
            sheet, {k: next(points)[at] for k, at in zip(roots, places, strict=True)}
        )
        tables.append(condition.holds(found))
    # A formula's value is seldom met by trying some, so finding nothing proves nothing.
    if np.any(tables != tables[0]) or (len(tables) > 1 and not tables[0].any(axis=1).all()):
        return None
    lined = tuple(each[:, None] for each in classes)
    return Choices(condition.rule, condition.rows, roots, lined, tables[0].reshape(-1, *shape))


def _constants(sheet: Sheet, rule: Rule) -> Floats:
    book = sheet.book
    used = book.upstream(rule.column, *rule.sources)
    rules = [rule, *(each[k] for each in (book.derived, book.gates) for k in used if k in each)]
    nodes = (node for each in rules for part in each.expressions for node in walk(part.tree))
    found = [n.value for n in nodes if isinstance(n, Constant) and isinstance(n.value, int | float)]
    cuts = np.array([*found, *(book.otherwise(k) for k in used if k in book.gates)], float)
    return np.unique([cuts[np.isfinite(cuts)], -cuts[np.isfinite(cuts)]])


def _classes(domain: Domain, cuts: Floats) -> Floats:
    """Each cut, and each stretch between them; of shape (2, classes)."""
    if len(domain.levels):
        return np.array([domain.levels, domain.levels])
    tiny = 1e-9 * (domain.spread + np.abs(cuts))
    low = np.append(-np.inf, np.column_stack([cuts, cuts + tiny]))
    high = np.append(np.column_stack([cuts - tiny, cuts]), np.inf)
    low, high = np.maximum(low, domain.low), np.minimum(high, domain.high)
    ends = np.array([np.ceil(low), np.floor(high)] if domain.whole else [low, high])
    return ends[:, ends[0] <= ends[1]]


def _inside(domain: Domain, classes: Floats, share: float) -> Floats:
    reach = 10.0 * domain.spread
    low = np.where(np.isinf(classes[0]), np.minimum(classes[1], domain.centre) - reach, classes[0])
    high = np.where(np.isinf(classes[1]), np.maximum(classes[0], domain.centre) + reach, classes[1])
    points = high if share == 1 else low + share * (high - low)
    return np.rint(points) if domain.whole else points


def _along_a_line(sheet: Sheet, condition: Condition) -> Choices | None:
    """For one gap, the pieces between the values at which the function passes an end."""
    if len(condition.lacks) > 1:
        return None
    (k,), count = condition.lacks, len(condition.rows)
    domain, far = sheet.book.domains[k], np.geomspace(6.0, 1000.0, 12)
    steps = np.concatenate([-far, np.linspace(-5.0, 5.0, 81), far])
    near_zero = domain.spread * np.append(0.0, np.geomspace(1e-9, 0.1, 17))
    grid = np.append(domain.centre + domain.spread * steps, near_zero)
    grid = np.unique(np.clip(np.rint(grid) if domain.whole else grid, domain.low, domain.high))

    def sides(some: Condition, points: Floats) -> Bools:
        found = some.at(sheet, {k: points})
        return np.array([found >= some.low[:, None], found <= some.high[:, None]])

    on_grid = sides(condition, grid[None])
    row, cell, side = np.nonzero(np.moveaxis(np.diff(on_grid), 0, -1))
    crossings = np.bincount(row, minlength=count)
    if crossings.max() > 2 * _MOST_PIECES:
        return None
    left, right, some = grid[cell], grid[cell + 1], condition.among(row)
    for _ in range(_HALVINGS * bool(len(row))):
        middle = 0.5 * (left + right)
        same = (
            sides(some, middle[:, None])[side, np.arange(len(row)), 0] == on_grid[side, row, cell]
        )
        left, right = np.where(same, middle, left), np.where(same, right, middle)
    # Each edge is taken on the side where its end is kept.
    edges = np.full((count, crossings.max() + 2), grid[-1])
    edges[:, 0] = grid[0]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    edges[row, rank + 1] = np.where(on_grid[side, row, cell], left, right)
    edges.sort(axis=1)
    pieces = np.array([edges[:, :-1], edges[:, 1:]])
    allowed = np.asarray(sides(condition, pieces.mean(axis=0)).all(axis=0))
    if domain.whole:
        whole = np.array([np.ceil(pieces[0]), np.floor(pieces[1])])
        pieces = np.where(allowed & (whole[0] <= whole[1]), whole, pieces)
    pieces[0][pieces[0] == grid[0]], pieces[1][pieces[1] == grid[-1]] = domain.low, domain.high
    return Choices(condition.rule, condition.rows, (k,), (pieces,), allowed, is_shared=False)
