"""A formula's response and design matrix in each completed dataset."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.storage import to_array
from mi_copula._expressions.factors import Factor
from mi_copula._expressions.formula import Formula
from mi_copula._expressions.logic import SCALE
from mi_copula._expressions.tree import columns_of

_ROWS_AT_ONCE = 500_000
_MOST_TERMS = 2000
_KEEP_ALL = patsy.NAAction(NA_types=[])

_Columns = dict[Hashable, pd.Series]


class Design:
    """A formula on a stack. Categories and spline bases are fixed once, from all imputations."""

    def __init__(
        self, frames: Frames, formula: Formula, kept: Bools, numeric: bool, intercept: bool
    ) -> None:
        """Use the rows where `kept`, of shape (m, rows), is true.

        A response that is not `numeric` is left to the caller. Without an `intercept`, categories
        are still coded as if there were one.
        """
        self._frames, self.formula, self.kept = frames, formula, kept
        self._levels, self._first = self._find_levels(), int(not intercept)
        terms = formula.terms if intercept else ((), *filter(None, formula.terms))
        factors = {each: Factor(each) for term in terms for each in term}
        sides = [
            [patsy.Term([Factor(formula.response)] if numeric else [])],
            [patsy.Term([factors[each] for each in term]) for term in terms],
        ]
        with self._explained():
            self._sides = patsy.design_matrix_builders(
                sides,
                lambda: (self._plain(columns) for _, columns in self._batches()),
                patsy.EvalEnvironment([]),
                _KEEP_ALL,
            )
        self.responses, self.terms = (side.column_names for side in self._sides)
        self.terms = self.terms[self._first :]
        if len(self.terms) > _MOST_TERMS:
            raise DataError(
                f"The formula {formula.text!r} has {len(self.terms):,} terms, and the limit is "
                f"{_MOST_TERMS:,}. Is an identifier being used as a category?"
            )
        if any(len(info.categories or ()) == 1 for info in self._sides[0].factor_infos.values()):
            raise DataError(
                f"The response of {formula.text!r} has one category in these rows. Write it as a "
                "condition, such as I(y == 'yes'), to say what counts as 1."
            )
        if len(self.responses) > 2:
            raise DataError(
                f"The response of {formula.text!r} must be a number or have two categories. For "
                "more, give family='ordinal' or 'multinomial'."
            )

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        """Each imputation's response and design. Of two categories, the second counts as 1."""
        for imputations, columns in self._batches():
            sides = self._build(self._sides, columns)
            ends = np.cumsum(self.kept[imputations].sum(axis=1))[:-1]
            parts = (np.split(side, ends) for side in sides)
            for i, response, design in zip(imputations, *parts, strict=True):
                wrong = np.any(~np.isfinite(np.hstack([response, design])), axis=0)
                if wrong.any():
                    names = np.array(self.responses + self.terms)[wrong].tolist()
                    raise DataError(f"The term {listing(names)} is not finite in imputation {i}.")
                yield response[:, -1], design

    @property
    def references(self) -> dict[str, Any]:
        """By categorical factor, the one level that has no term [T.level]."""
        found, text = {}, "\n".join(self.terms)
        for factor, info in self._sides[1].factor_infos.items():
            name, levels = factor.name(), info.categories or ()
            absent = [level for level in levels if f"{name}[T.{level}]" not in text]
            if len(absent) == 1 and len(levels) > 1:
                found[name] = pd.Series(absent).tolist()[0]
        return found

    def at(self, frame: pd.DataFrame) -> Floats:
        """The design of other rows."""
        needed = columns_of(*(factor.tree for term in self.formula.terms for factor in term))
        for label in needed:
            if label not in frame.columns or frame[label].isna().any():
                raise DataError(f"Prediction needs the column {label!r}, without gaps.")
            known = self._levels[label].categories if label in self._levels else frame[label]
            if unknown := set(frame[label]) - set(known):
                raise DataError(f"The model has not seen {listing(unknown)} in column {label!r}.")
        return self._build(self._sides[1:], {label: frame[label] for label in needed}, len(frame))[
            0
        ]

    def _build(self, sides: list[Any], columns: _Columns, rows: int = 0) -> list[Floats]:
        rows, plain = max([rows, *map(len, columns.values())]), self._plain(columns)
        with self._explained():
            built = [
                np.asarray(patsy.build_design_matrices([side], plain, _KEEP_ALL)[0])
                if side.factor_infos
                else np.ones((rows, 1))
                for side in sides
            ]
        return [*built[:-1], built[-1][:, self._first :]]

    def _batches(self) -> Iterator[tuple[range, _Columns]]:
        m, labels = len(self._frames), replace(self.formula, random=()).columns
        step = max(1, _ROWS_AT_ONCE // self._frames.size)
        for start in range(0, m, step):
            imputations = range(start, min(start + step, m))
            frame = self._frames.rows(imputations, labels)[self.kept[imputations].ravel()]
            yield imputations, dict(frame.items())

    def _find_levels(self) -> dict[Hashable, pd.CategoricalDtype]:
        """The labels that occur in each categorical column, in their declared or sorted order."""
        found: dict[Hashable, set[Any]] = {}
        dtypes: dict[Hashable, Any] = {}
        for _, columns in self._batches():
            for label, series in columns.items():
                if series.isna().any():
                    raise DataError(
                        f"Column {label!r} still has gaps, because it was not imputed. "
                        "Have it modelled, or leave those rows out with `where`."
                    )
                if hasattr(series, "cat") or pd.api.types.is_string_dtype(series):
                    dtypes[label] = series.dtype
                    found.setdefault(label, set()).update(series.unique())
        self._scales = {k: dtype for k, dtype in dtypes.items() if getattr(dtype, "ordered", False)}
        return {
            label: pd.CategoricalDtype(
                [k for k in old.categories if k in found[label]], old.ordered
            )
            if isinstance(old, pd.CategoricalDtype)
            else pd.CategoricalDtype(sorted(found[label], key=str))
            for label, old in dtypes.items()
        }

    def _plain(self, columns: _Columns) -> _Columns:
        """The columns in NumPy's dtypes or as the categories that occur, with rows from 0."""
        plain = {}
        for label, series in columns.items():
            values = series.array if series.dtype.kind == "M" else to_array(series)
            if label in self._levels:
                values = pd.Categorical(series.astype(object), dtype=self._levels[label])
            plain[label] = pd.Series(values, name=label).infer_objects()
            if label in self._scales:
                plain[label].attrs[SCALE] = self._scales[label]
        return plain

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (patsy.PatsyError, IndexError, AttributeError) as error:
            text, cause = self.formula.text, getattr(error, "message", error)
            raise DataError(f"Cannot evaluate the formula {text!r}: {cause}") from error
