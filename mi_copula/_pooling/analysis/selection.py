"""The rows of each completed dataset that `where` keeps, and to which the columns apply."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Bools
from mi_copula._base.errors import DataError, listing, suggestion, warn
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import fitted_labels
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


def skippable(stack: xr.Dataset, labels: Iterable[Hashable]) -> list[Hashable]:
    """Those of the columns whose empty cells are no gaps, because a rule in `applies` left them."""
    gated = fitted_labels(stack, "skippable")
    return [label for label in dict.fromkeys(labels) if label in gated]


def applicable(frames: Frames, labels: list[Hashable], kept: Bools) -> tuple[Bools, list[Hashable]]:
    """The `kept` rows to which these `skippable` columns apply, and those that cost some."""
    costly = []
    for label in labels:
        empty = (
            frames.rows(range(len(frames)), [label])[label].isna().to_numpy().reshape(kept.shape)
        )
        if (empty & kept).any():
            kept = kept & ~empty
            costly.append(label)
    if not kept.any(axis=1).all():
        raise DataError(f"No row is left in which {listing(costly)} all apply.")
    return kept, costly


def applicable_remark(labels: list[Hashable]) -> str:
    """For the heading of a result that left rows out."""
    verb = "applies" if len(labels) == 1 else "apply"
    return f"; in the rows where {listing(labels)} {verb}" if labels else ""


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
