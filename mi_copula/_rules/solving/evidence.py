"""All that the rules say about the gaps of some rows."""

import numpy as np

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._rules.kinds import Derived, Rule
from mi_copula._rules.sheet import Sheet
from mi_copula._rules.solving.choices import Choices, as_choices
from mi_copula._rules.solving.conditions import Condition, blanks, conditions
from mi_copula._rules.solving.ties import Ties, as_ties, eliminated

# A gap counts as solved if rounding leaves it this share of its column's spread, and of its size.
_SOLVED = 0.05
_TINY = 1e-7


class Evidence:
    """A range for each gap, and the ties and choices that those ranges do not capture."""

    def __init__(self, sheet: Sheet, with_bounds: bool) -> None:
        """Without bounds, it is the data's evidence, which belongs in the likelihood."""
        self.sheet, book = sheet, sheet.book
        self.roots, self._domains = book.roots, [book.domains[k] for k in book.roots]
        self.conditions = list(conditions(sheet, with_bounds))
        self.low: dict[int, Floats] = {}
        self.high: dict[int, Floats] = {}
        self.choices: list[Choices] = []
        self.impossible: list[tuple[Rule, Ints]] = []
        """Rows in which no value of the gaps can keep a rule."""
        self._by_formula: dict[int, Bools] = {}
        ties, tables = list[Ties](), list[Choices]()
        for condition in self.conditions:
            if condition.plain is not None:
                self._narrow(
                    condition.rule, condition.plain, condition.rows, condition.low, condition.high
                )
                continue
            found, rest = as_ties(sheet, condition)
            ties += found
            tables += [each for each in as_choices(sheet, rest) if not isinstance(each, Condition)]
        for table in tables:
            # The sampler keeps only ranges of these. As data, x² = 4 must not pass for |x| < 2.
            self._add_choices(table if with_bounds or table.is_shared else table.unbroken())
        self.leanings = [
            table._replace(otherwise=weight)
            for condition, weight in blanks(sheet)
            for table in as_choices(sheet, condition)
            if not isinstance(table, Condition) and table.is_shared
        ]
        """Choices that are only more likely than the others."""
        self.ties = self._add_ties(eliminated(Ties.joined(ties, len(self.roots))))

    def ends(self, rows: Ints) -> tuple[Floats, Floats]:
        """The range of every root in these rows, of shape (rows, roots)."""
        low, high = np.empty((2, len(rows), len(self.roots)))
        for place, (k, domain) in enumerate(zip(self.roots, self._domains, strict=True)):
            low[:, place] = (
                np.maximum(self.low[k][rows], domain.low) if k in self.low else domain.low
            )
            high[:, place] = (
                np.minimum(self.high[k][rows], domain.high) if k in self.low else domain.high
            )
        return low, high

    @property
    def tied(self) -> set[int]:
        """The roots whose gaps a range does not describe, and that can be drawn all the same."""
        in_ties = np.array(self.roots)[self.ties.weights.any(axis=0)].tolist()
        return {*in_ties, *(k for each in self.tables for k in each.roots)}

    @property
    def tables(self) -> list[Choices]:
        """The choices that the sampler can take up."""
        return [*(each for each in self.choices if each.is_shared), *self.leanings]

    @property
    def rows(self) -> Ints:
        """Those of which anything is known; some of them more than once."""
        return np.concatenate(
            [np.zeros(0, int), *(c.rows for c in self.conditions), *(c.rows for c in self.leanings)]
        )

    def solved(self, k: int) -> Floats:
        """A root's value where the evidence leaves only one, and otherwise NaN."""
        domain, low, high = self.sheet.book.domains[k], self.low[k], self.high[k]
        with np.errstate(invalid="ignore"):
            low, high = np.maximum(low, domain.low), np.minimum(high, domain.high)
            centre, width, size = 0.5 * (low + high), high - low, domain.spread + abs(domain.centre)
            centre = np.round(centre, 11 - int(np.log10(size)))
            exact = width <= _TINY * domain.spread
            narrow = self._by_formula[k] & (
                width < _SOLVED * np.minimum(domain.spread, np.abs(centre))
            )
            if not domain.whole:
                return np.where(exact | narrow, np.clip(centre, low, np.maximum(low, high)), np.nan)
            first, last = np.ceil(low - _TINY), np.floor(high + _TINY)
        # Where rounding of the other columns has left no whole number, the nearest is taken.
        nearest = np.where(exact, centre, np.rint(centre))
        return (
            np.where(first == last, first, np.where((first > last) | narrow, nearest, np.nan)) + 0.0
        )

    def nearest(self, k: int, values: Floats) -> Floats:
        """The allowed values that are nearest to these."""
        if k not in self.low:
            return values
        domain, low, high = self.sheet.book.domains[k], self.low[k], self.high[k]
        low, high = (np.ceil(low - _TINY), np.floor(high + _TINY)) if domain.whole else (low, high)
        values = np.clip(values, low, high)
        for table in (each for each in self.choices if k in each.roots):
            place, own = table.roots.index(k), values[table.rows, None]
            options = np.clip(own, *table.classes[place])
            options = np.rint(options) if domain.whole else options
            distance = np.where(table.possible(place), np.abs(options - own), np.inf)
            values[table.rows] = options[np.arange(len(own)), distance.argmin(axis=1)]
        solved = self.solved(k)
        return np.where(np.isnan(solved), values, solved)

    def _narrow(self, rule: Rule, k: int, rows: Ints, low: Floats, high: Floats) -> None:
        """A range that would leave nothing is not taken up."""
        domain, size = self.sheet.book.domains[k], self.sheet.size
        if k not in self.low:
            self.low[k], self.high[k] = np.full(size, -np.inf), np.full(size, np.inf)
            self._by_formula[k] = np.zeros(size, bool)
        old = np.maximum(self.low[k][rows], domain.low), np.minimum(self.high[k][rows], domain.high)
        # Rounding in the other columns of a formula may overshoot a little.
        allowed = domain.spread * (
            _SOLVED * (rule.slack > 0) + _TINY if isinstance(rule, Derived) else _TINY
        )
        fits = (low <= old[1] + allowed) & (high >= old[0] - allowed) & (low <= high)
        if not fits.all():
            self.impossible.append((rule, rows[~fits]))
        rows, low, high, old = rows[fits], low[fits], high[fits], (old[0][fits], old[1][fits])
        np.maximum.at(
            self.low[k], rows, np.where(low > domain.low, np.minimum(low, old[1]), -np.inf)
        )
        np.minimum.at(
            self.high[k], rows, np.where(high < domain.high, np.maximum(high, old[0]), np.inf)
        )
        self._by_formula[k][rows] |= isinstance(rule, Derived)

    def _add_choices(self, table: Choices) -> None:
        """Only where it says more than the ranges of its roots do is the table itself kept."""
        empty = ~table.allowed.any(axis=tuple(range(1, table.allowed.ndim)))
        if empty.any():
            self.impossible += [(table.rule, table.rows[empty])] * table.is_shared
            table = table.among(~empty)
        box = np.ones(table.allowed.shape, bool)
        for place, (k, classes) in enumerate(zip(table.roots, table.classes, strict=True)):
            possible = table.possible(place)
            low, high = (np.where(possible, each, np.nan) for each in classes)
            low, high = np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)
            inside = (classes[0] >= low[:, None]) & (classes[1] <= high[:, None])
            if not self.sheet.book.domains[k].is_ordered:
                several = low < high
                low[several], high[several], inside[several] = -np.inf, np.inf, True
            self._narrow(table.rule, k, table.rows, low, high)
            box &= np.expand_dims(inside, [a + 1 for a in range(len(table.roots)) if a != place])
        if (more := (box != table.allowed).any(axis=tuple(range(1, box.ndim)))).any():
            self.choices.append(table.among(more))

    def _add_ties(self, ties: Ties) -> Ties:
        """Narrow the ranges, and return the ties of several gaps that can be kept or broken."""
        if not len(ties.rows):
            return ties
        members, counts = self.sheet.book.rules.members, np.count_nonzero(ties.weights, axis=1)
        for some in ties.among(counts == 1), ties.among(counts > 1):
            low, high = some.ranges(*self.ends(some.rows))
            tie, places = np.nonzero(some.weights)
            for rule, place in np.unique([some.rules[tie], places], axis=1).T:
                own = (some.rules == rule) & (some.weights[:, place] != 0)
                self._narrow(
                    members[rule],
                    self.roots[place],
                    some.rows[own],
                    low[own, place],
                    high[own, place],
                )
        with np.errstate(invalid="ignore"):
            least, most = (each.sum(axis=1) for each in ties.terms(*self.ends(ties.rows)))
        binds = ~((least >= ties.low) & (most <= ties.high))
        return ties.among((counts > 1) & binds & ~(least > ties.high) & ~(most < ties.low))
