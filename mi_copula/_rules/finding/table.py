"""The columns that are searched, and a sample of their rows for the screens."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError
from mi_copula._data.columns.coding import LabelCoding, TimeCoding
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._expressions.spelling import literal, quoted

_SAMPLE_CELLS, _FEWEST_SAMPLED, _MOST_SAMPLED = 400_000, 800, 2000
_CELLS_AT_ONCE = 2_000_000
_MOST_SEARCHED, _NEIGHBOURS = 400, 100
_MOST_DECIMALS = 7
_DAY = 86_400.0


class Table:
    """Columns are known by their place among those that vary."""

    def __init__(self, schema: Schema, numbers: Floats) -> None:
        self._labels = [column.label for column in schema.columns]
        places = [k for k, column in enumerate(schema.columns) if _is_searched(column, schema)]
        self.columns = [schema.columns[k] for k in places]
        self.values: list[Floats] = [numbers[k] for k in places]
        """The encoded values in all rows."""
        self.size = numbers.shape[1]
        wanted = min(max(_SAMPLE_CELLS // max(len(places), 1), _FEWEST_SAMPLED), _MOST_SAMPLED)
        # Not every k-th row, which could keep in step with the visits of a sorted table.
        self.sample: Floats = (
            numbers[places]
            if self.size <= wanted
            else numbers.take(np.random.default_rng(0).choice(self.size, wanted, False), 1)[places]
        )
        self.seen: Bools = ~np.isnan(self.sample)
        self.gaps: Ints = np.array([column.gaps for column in self.columns], int)
        self.is_label = self._flags([isinstance(c.coding, LabelCoding) for c in self.columns])
        self.is_time = self._flags([isinstance(c.coding, TimeCoding) for c in self.columns])
        self.is_date = self._flags([_is_date(column) for column in self.columns])
        self.is_measured = self._flags([c.kind in ("continuous", "count") for c in self.columns])
        """Whether a draw can be a value that was never seen."""
        self.has_order = self._flags([column.kind != "nominal" for column in self.columns])

    @staticmethod
    def _flags(flags: list[bool]) -> Bools:
        return np.array(flags, bool)

    def is_confined(self, j: int) -> bool:
        """Whether a column has levels, or a pile at an end of its range."""
        ends = self.counts[j, [0, self.levels[j] - 1]]
        return bool(not self.is_measured[j] or ends.max() >= max(3, 0.01 * self.seen[j].sum()))

    @cached_property
    def order(self) -> Ints:
        """For each column, the sampled rows from its smallest value to its gaps."""
        return np.argsort(np.where(self.seen, self.sample, np.inf), axis=1)

    @cached_property
    def codes(self) -> Ints:
        """The sample as places among each column's distinct values, and -1 in the gaps."""
        each = np.arange(len(self.columns))[:, None]
        ordered, codes = self.sample[each, self.order], np.zeros(self.sample.shape, np.int16)
        codes[each, self.order[:, 1:]] = np.cumsum(ordered[:, 1:] > ordered[:, :-1], axis=1)
        codes[~self.seen] = -1
        return codes

    @cached_property
    def levels(self) -> Ints:
        """How many distinct values each column has in the sample."""
        return self.codes.max(axis=1).astype(int) + 1

    @cached_property
    def counts(self) -> Ints:
        """How often each code is sampled, as (columns, codes)."""
        width, count = int(self.levels.max()) + 1, len(self.columns)
        cells = self.codes + (1 + width * np.arange(count))[:, None]
        return np.bincount(cells.ravel(), minlength=width * count).reshape(count, width)[:, 1:]

    @cached_property
    def ranks(self) -> Floats:
        """The sample as the share of smaller values, with half of the ties; NaN in the gaps."""
        below = np.cumsum(self.counts, axis=1)
        middle = (below - self.counts / 2) / np.maximum(below[:, -1:], 1)
        return np.where(self.seen, middle[np.arange(len(middle))[:, None], self.codes], np.nan)

    @cached_property
    def amounts(self) -> Floats:
        """The sample in the caller's units, with times in days."""
        amounts = self.sample.copy()
        for j in np.flatnonzero(self.is_time).tolist():
            amounts[j] = self.in_units(j, amounts[j])
        return amounts

    @cached_property
    def halves(self) -> Floats:
        """Half the last decimal of each column, or 0 if it was not rounded."""
        halves, left = np.zeros(len(self.columns)), np.flatnonzero(~self.is_time)
        values = np.where(self.seen, self.sample, 0.0)[left]
        for decimals in range(_MOST_DECIMALS):
            scaled = values * 10.0**decimals
            # Single precision holds a decimal only to about seven digits.
            near = np.abs(scaled - np.rint(scaled)) <= np.minimum(2e-7 * np.abs(scaled), 0.01)
            fits = near.all(axis=1)
            halves[left[fits]] = 0.5 * 10.0**-decimals
            left, values = left[~fits], values[~fits]
            if not len(left):
                break
        return halves

    def in_units(self, j: int, values: Floats) -> Floats:
        """Encoded values of column `j` as numbers; times as days, or days since 1970."""
        coding = self.columns[j].coding
        return coding.seconds(values, False) / _DAY if isinstance(coding, TimeCoding) else values

    def together(self, members: Sequence[int]) -> Floats:
        """The encoded values of some columns, in all the rows where they are all seen."""
        values = np.array([self.values[j] for j in members])
        return values[:, ~np.isnan(values).any(axis=0)]

    def distinct(self, j: int) -> Floats:
        """The sorted values that column `j` shows in any row."""
        return np.unique(self.values[j][~np.isnan(self.values[j])])

    def name(self, j: int) -> str:
        """The column in an expression."""
        return quoted(self.columns[j].label, self._labels)

    def value(self, j: int, number: float) -> object:
        """What an encoded number of column `j` stands for."""
        coding = self.columns[j].coding
        if isinstance(coding, TimeCoding):
            return coding.origin + np.timedelta64(round(number), coding.step)
        if isinstance(coding, LabelCoding):
            label = coding.labels[int(number)]
            return label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label
        return int(number) if number % 1 == 0 and abs(number) < 2**53 else float(number)

    def spelled(self, j: int, numbers: Floats | Sequence[float]) -> list[str] | None:
        """Encoded numbers of column `j` as constants, or None if one has no spelling."""
        values = [self.value(j, number) for number in numbers]
        texts = [text for text in map(literal, values) if text is not None]
        # Text stands for a local time, and the time zone is not known here.
        in_doubt = self.is_date[j] and any(":" in text for text in texts)
        mixed = len({isinstance(value, str) for value in values}) > 1
        return None if len(texts) < len(values) or in_doubt or mixed else texts

    def both_levels(self, j: int) -> list[str]:
        """The constants of a column that has two values in the sample; or none."""
        ends = self.order[j, [0, self.counts[j, 0]]]
        return self.spelled(j, self.sample[j, ends]) or []

    def results(self, j: int, numbers: Floats) -> list[str] | None:
        """The same for what a formula gives, where an interval of `pandas.cut` goes by its text."""
        values = [self.value(j, number) for number in numbers]
        if all(isinstance(value, pd.Interval) for value in values):
            return [str(literal(str(value))) for value in values]
        return self.spelled(j, numbers)


def batches(members: Ints, cells_each: int) -> Iterator[Ints]:
    """`members` in parts that are small enough to be worked on at once."""
    step = max(_CELLS_AT_ONCE // max(cells_each, 1), 1)
    return (members[start : start + step] for start in range(0, len(members), step))


def _is_date(column: Column) -> bool:
    return isinstance(column.coding, TimeCoding) and isinstance(column.coding.origin, np.datetime64)


def _is_searched(column: Column, schema: Schema) -> bool:
    if not column.varies or (isinstance(column.label, str) and "`" not in column.label):
        return column.varies
    with suppress(DataError):
        return bool(quoted(column.label, [each.label for each in schema.columns]))
    return False


def neighbourhoods(schema: Schema, numbers: Floats) -> Iterator[tuple[Schema, Floats]]:
    """The whole table or, where a search of that would take too long, runs of adjacent columns."""
    count = len(schema.columns)
    size = (
        _NEIGHBOURS if sum(column.varies for column in schema.columns) > _MOST_SEARCHED else count
    )
    for start in range(0, count, size):
        yield Schema(schema.columns[start : start + size], ()), numbers[start : start + size]
