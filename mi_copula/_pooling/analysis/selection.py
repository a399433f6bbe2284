"""The rows that `where` keeps in each completed dataset."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools
from mi_copula._base.errors import DataError, listing, suggestion, warn
from mi_copula._data.stacks.complete import Frames
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.tree import Call, Column, Constant, walk


def columns_for(expression: Expression, frames: Frames) -> dict[Hashable, pd.Series]:
    """The columns that an expression uses, one imputation after another."""
    if not expression.columns:
        raise DataError(f"{expression.text!r} uses no column.")
    return dict(frames.rows(range(len(frames)), expression.columns).items())


def select_rows(frames: Frames, where: str | None) -> Bools:
    """A mask of shape (m, rows). It varies between imputations if `where` uses imputed values."""
    shape = len(frames), frames.size
    if where is None:
        return np.broadcast_to(True, shape)
    condition = Expression.parse(where, frames.labels)
    columns = columns_for(condition, frames)
    kept = _truth(condition.evaluate(columns, as_pandas=True), condition).reshape(shape)
    doubts = _misspelt_labels(condition, columns)
    empty = ~np.any(kept, axis=1)
    if empty.any():
        raise DataError(
            " ".join([f"where={where!r} leaves no row in imputation {empty.argmax()}.", *doubts])
        )
    for doubt in doubts:
        warn(doubt)
    incomplete = [label for label, series in columns.items() if series.hasnans]
    if incomplete and (kept.ravel() & ~_truth(condition.evaluate(columns), condition)).any():
        warn(
            f"where={where!r} keeps rows in which {listing(incomplete)} has a gap, as pandas does "
            f"and R does not. Add 'and not is.na({incomplete[0]})' or 'or is.na({incomplete[0]})' "
            "to choose."
        )
    return kept


def _truth(found: Any, condition: Expression) -> Bools:
    if isinstance(found, pd.Series) and hasattr(found, "cat"):
        found = found.astype(object)
    joined = isinstance(condition.tree, Call) and condition.tree.function in ("&", "|")
    if not isinstance(found, pd.Series) or not (
        joined or pd.api.types.infer_dtype(found) == "boolean"
    ):
        raise DataError(
            f"where={condition.text!r} must be true or false in each row, as in 'visit == 7'."
        )
    return found.to_numpy(bool, na_value=False)


def _misspelt_labels(condition: Expression, columns: dict[Hashable, pd.Series]) -> list[str]:
    """Text that a column is compared with and does not hold, though it holds something close."""
    doubts = []
    for node in walk(condition.tree):
        match node:
            case Call("==" | "!=" | "in" | "not in", (Column(label), other)):
                texts = [n.value for n in walk(other) if isinstance(n, Constant)]
                texts = [text for text in texts if isinstance(text, str)]
                known = columns[label].dropna().unique() if texts else []
                known = [value for value in known if isinstance(value, str)]
                doubts += [
                    f"Column {label!r} never holds {text!r}, which `where` names. {near}"
                    for text in texts
                    if text not in known and (near := suggestion(text, known, 0.8, ""))
                ]
    return doubts
