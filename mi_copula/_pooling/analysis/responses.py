"""The parts of a model that are no columns of its design: responses, offsets and strata."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._base.errors import DataError, listing
from mi_copula._data.stacks.complete import Frames
from mi_copula._expressions.categories import plain_values
from mi_copula._expressions.expression import Expression
from mi_copula._pooling.analysis.selection import columns_for

_MOST_CATEGORIES = 60


@dataclass(frozen=True)
class KeptRows:
    """Evaluates expressions in the analysed rows, one imputation after another."""

    frames: Frames
    kept: Bools

    def numbers(self, expression: Expression, what: str) -> Floats:
        """Finite numbers."""
        values = self._values(expression)
        if values.dtype.kind in "biuf":
            numbers = values.to_numpy(float, na_value=np.nan)
            if np.isfinite(numbers).all():
                return numbers
        raise DataError(f"The {what} {expression.text!r} is not a finite number in every row.")

    def categories(self, expression: Expression, ordered: bool) -> tuple[Ints, tuple[str, ...]]:
        """Each row's place among the categories that occur, and their names."""
        values = self._values(expression)
        if ordered and values.dtype.kind not in "biuf" and not getattr(values.dtype, "ordered", 0):
            raise DataError(
                f"The response {expression.text!r} has no order. Make it an ordered Categorical "
                "before `impute`, or use family='multinomial'."
            )
        places, levels = pd.factorize(values, sort=True)
        if (places < 0).any() or not 2 <= len(levels) <= _MOST_CATEGORIES:
            raise DataError(
                f"The response {expression.text!r} needs 2 to {_MOST_CATEGORIES} categories, and "
                f"one in every row. It has {len(levels):,}."
            )
        return places, tuple(map(_name, levels))

    def survival(self, parts: tuple[Expression, ...]) -> Floats:
        """Rows of entry, exit and event, from the arguments of Surv."""
        times, event = (parts[:-1], parts[-1]) if len(parts) > 1 else (parts, None)
        *entry, leaving = (self.numbers(each, "time") for each in times)
        if (leaving < 0).any() and not entry:
            raise DataError(f"The time {times[-1].text!r} is negative in some rows.")
        if entry and (entry[0] >= leaving).any():
            raise DataError(
                f"The time {times[1].text!r} must be later than {times[0].text!r} in every row. "
                "Leave the others out with `where`."
            )
        events = np.ones(len(leaving)) if event is None else self._events(event)
        return np.column_stack([*(entry or [np.full(len(leaving), -np.inf)]), leaving, events])

    def strata(self, expressions: tuple[Expression, ...]) -> Ints:
        """A number for each combination of values."""
        table = pd.DataFrame(dict(enumerate(map(self._values, expressions))))
        return table.groupby(list(table), observed=True, dropna=False).ngroup().to_numpy()

    def _events(self, event: Expression) -> Floats:
        """As in R, the codes may be 0 and 1, or 1 and 2."""
        values = self._values(event)
        codes = set(values.unique().tolist())
        if not (codes <= {0, 1} or codes <= {1, 2}):
            raise DataError(
                f"The event {event.text!r} has the values {listing(sorted(codes, key=str))}. Say "
                f"which one is the event, as in {event.text} == {max(codes, key=str)!r}."
            )
        return (values == (2 if 2 in codes else 1)).to_numpy(float)

    def _values(self, expression: Expression) -> pd.Series:
        values = plain_values(expression.evaluate(columns_for(expression, self.frames)))
        if not isinstance(values, pd.Series):
            raise DataError(f"{expression.text!r} must give one plain value for each row.")
        return values[self.kept.ravel()]


def _name(level: Any) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)
