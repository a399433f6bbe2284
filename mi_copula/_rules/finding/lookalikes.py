"""Columns that are, or look like, one quantity measured several times.

All who stayed in a study may have improved, and those who left need not have. So what holds among
such columns in every seen row is no rule.
"""

import re
from functools import cached_property

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._rules.finding.table import Table

_TIME_WORDS = (
    "baseline|base|bl|before|after|pre|post|initial|final|follow|followup|fu|up|endpoint|"
    "entry|exit|first|second|third|last|admission|discharge|previous|prev|prior|later|retest|"
    "screening|(?:visit|wave|time|day|week|month|year|wk|mo|yr|hour|round|period)s?|[dmtvwy]"
)
_TIME = re.compile(_TIME_WORDS)
_AFFIX = re.compile(r"^(?:baseline|base|pre|post)|(?:baseline|base|pre|post)$")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_CORRELATED, _STRONGLY = 0.4, 0.7
_SAME_SPREAD, _SAME_PLACE, _RETURNS, _FEWEST_LEAVING = 3.0, 4.0, 0.15, 5


class Lookalikes:
    """With `in_series`, all columns are repeated measures."""

    def __init__(self, table: Table, in_series: bool) -> None:
        self._table, self._in_series = table, in_series

    def is_repeated(self, j: int) -> bool:
        """Whether the caller said that the column is a repeated measure."""
        return self._in_series or self._table.columns[j].family is not None

    def are_declared(self, i: int, j: int) -> bool:
        """Whether they are visits of one quantity, or of two quantities at different visits."""
        a, b = self._table.columns[i], self._table.columns[j]
        both = a.family is not None and b.family is not None
        return self._in_series or (both and (a.family == b.family or a.visit != b.visit))

    def are_alike(self, i: int, j: int) -> bool:
        """Whether they may be the same quantity at two times."""
        if self.are_declared(i, j):
            return True
        if self.is_repeated(i) and self.is_repeated(j):
            return False
        if self.is_repeated(i) or self.is_repeated(j):
            return bool(self.on_one_scale[i, j]) and not (
                self._table.columns[i].is_group or self._table.columns[j].is_group
            )
        return self.stems[i] == self.stems[j] or self._are_in_a_series(i, j)

    @cached_property
    def on_one_scale(self) -> Bools:
        """For each pair, whether they have the same labels, or a like place and spread."""
        table, (mean, sd) = self._table, self._moments
        codings = [c.coding if table.is_label[j] else None for j, c in enumerate(table.columns)]
        numbered = {coding: k for k, coding in enumerate(codings)}
        sort = 4 * np.array([numbered[coding] for coding in codings]) + table.is_time
        sort += table.is_date
        alike = (sd[:, None] <= _SAME_SPREAD * sd) & (sd <= _SAME_SPREAD * sd[:, None])
        alike &= np.abs(mean[:, None] - mean) <= _SAME_PLACE * np.maximum(sd[:, None], sd)
        return (sort[:, None] == sort) & (alike | table.is_label)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        seen = self._table.seen
        values, count = np.where(seen, self._table.amounts, 0.0), np.maximum(seen.sum(axis=1), 1)
        mean = values.sum(axis=1) / count
        return mean, np.sqrt((((values - mean[:, None]) * seen) ** 2).sum(axis=1) / count)

    @cached_property
    def stems(self) -> list[tuple[str, ...]]:
        """What each column's name has in common with those of a numbered series."""
        return [_stem(str(column.label)) for column in self._table.columns]

    def _are_in_a_series(self, i: int, j: int) -> bool:
        return any(each[i, j] and (each[i] & each[j]).any() for each in self._links)

    @cached_property
    def _links(self) -> tuple[Bools, Bools]:
        """Two ways in which pairs may be linked, so that three linked columns are a series.

        They are on one scale and correlated, strongly or with the same gaps. Or they are of one
        kind, and one has the gaps of the other and more, as after dropout.
        """
        table = self._table
        seen, centred = table.seen.astype(float), np.where(table.seen, table.ranks - 0.5, 0.0)
        both, squares = seen @ seen.T, centred**2 @ seen.T
        alone = np.diag(both)[:, None] - both
        more = np.maximum(alone, alone.T)
        nested = np.minimum(alone, alone.T) <= _RETURNS * more
        correlation = centred @ centred.T / np.sqrt(squares * squares.T)
        close = self.on_one_scale & (correlation > np.where(nested, _CORRELATED, _STRONGLY))
        np.fill_diagonal(close, False)
        kinds = np.array([column.kind for column in table.columns])
        return close, nested & (kinds[:, None] == kinds) & (more >= _FEWEST_LEAVING) & (
            correlation > 0
        )


def _stem(name: str) -> tuple[str, ...]:
    """The words of a name, without digits and without those that tell the time."""
    words = [word.lower() for word in _WORDS.findall(name)]
    stem = tuple(_AFFIX.sub("", word) for word in words if not _TIME.fullmatch(word))
    # A lone "y" or "day" is the name itself.
    is_plain = len(words) == 1 and name.isalpha() and (len(name) == 1 or name.endswith("s"))
    return tuple(words) if is_plain else stem
