"""The fitted rows that share a cluster with new ones, and so tell of its effects."""

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats, Ints
from mi_copula._data.columns.coding import cell_error, label_index
from mi_copula._data.columns.design import cluster_codes
from mi_copula._data.columns.levels import first_rows, shared_values
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._data.tables.row_kinds import numbered_kinds, row_kinds
from mi_copula._imputation.fitted import Fitted


def _matched(old: pd.DataFrame, new: pd.DataFrame, labels: list[object]) -> tuple[Ints, Ints]:
    """The cluster of each row of the two tables, by the labels of these columns."""
    both = pd.concat([frame[labels].astype(object) for frame in (new, old)])
    codes = cluster_codes(both, labels)
    return codes[len(new) :], codes[: len(new)]


def fill_from_fitted(fitted: Fitted, frame: pd.DataFrame, numbers: Floats) -> None:
    """Give new rows what the fitted table knows of their clusters' own columns."""
    schema, table = fitted.specification.schema, fitted.table
    for k, column in enumerate(schema.columns):
        if not (table and column.level):
            continue
        key = [schema.columns[j].label for j in schema.levels[column.level - 1]]
        old, new = _matched(table.frame, frame, [*key])
        codes = np.append(old, new)
        shared, differs = shared_values(np.append(table.numbers[k], numbers[k]), codes)
        if (differs := differs[len(old) :] & frame[column.label].notna().to_numpy()).any():
            raise cell_error(
                frame[column.label],
                differs,
                f"but that {key[-1]!r} had another value at the fit",
                "If it is a new cluster, give it a new label",
            )
        numbers[k] = shared[new]


def with_mates(fitted: Fitted, table: EncodedTable, hidden: Bools | None = None) -> Floats:
    """The encoded rows, less any `hidden` cells; then the other fitted rows of their clusters."""
    schema, old = fitted.specification.schema, fitted.table
    numbers = table.numbers if hidden is None else np.where(hidden, np.nan, table.numbers)
    if old is None or old is table or not schema.levels:
        return numbers
    labels = [column.label for column in schema.columns]
    outer = _matched(old.frame, table.frame, [labels[k] for k in schema.levels[0]])
    mates = np.flatnonzero(np.isin(*outer))
    theirs = old.numbers[:, mates]
    for k in (k for k in schema.levels[-1] if schema.columns[k].kind == "carried"):
        if not schema.columns[k].rule:
            # Each table numbered its own labels, and the new one's come first here.
            theirs[k] = _matched(old.frame, table.frame, [labels[k]])[0][mates]
    others = ~_are_among(theirs, old.frame.index[mates], table)
    if fitted.left_out is not None:
        theirs[fitted.left_out[:, mates]] = np.nan
    return np.hstack([numbers, theirs[:, others]])


def _are_among(numbers: Floats, index: pd.Index, table: EncodedTable) -> Bools:
    """The rows that the table has too: with the same values, or the same label and no other."""
    ours, theirs = np.split(row_kinds(np.hstack([numbers, table.numbers])), [len(index)])
    equal = numbered_kinds(theirs).get_indexer(numbered_kinds(ours)) >= 0
    labels = label_index(list(table.frame.index))
    firsts = first_rows(pd.factorize(labels)[0])
    found = labels[firsts].get_indexer(label_index(list(index)))
    conflicts = np.any(np.abs(numbers - table.numbers[:, firsts[found]]) > 0, axis=0)
    return np.asarray(equal | ((found >= 0) & ~conflicts))
