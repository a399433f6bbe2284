"""Fit the model again without the outcomes that were observed after an event."""

from dataclasses import replace

import numpy as np

from mi_copula._base.arrays import Bools, Ints
from mi_copula._base.errors import DataError, warn
from mi_copula._base.parallel import Workers
from mi_copula._base.seeds import MATCHING, generator
from mi_copula._data.columns.coding import label_index
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._data.tables.row_kinds import numbered_kinds, row_kinds
from mi_copula._imputation.dropout.events import Events
from mi_copula._imputation.dropout.trial import Trial
from mi_copula._imputation.fitted import Fitted, estimate
from mi_copula._rules.rulebook import Rulebook

# With this share of agreeing or of distinct rows, a match is no accident.
_CONVINCING = 0.8


def without_affected(trial: Trial, events: Events, workers: Workers) -> Fitted:
    """The model for these events: the fitted one itself, unless it saw outcomes after them."""
    fitted, affected = trial.fitted, events.affected(trial.columns.shape[1])
    if fitted.table is None or not affected.any():
        return fitted
    # Each table numbers its clusters anew.
    columns = enumerate(fitted.specification.schema.columns)
    compared = [k for k, column in columns if column.kind != "carried" or column.rule]
    own, theirs = _same_subjects(
        fitted.table, trial.table, compared, affected, fitted.settings.seed
    )
    seen = trial.seen(fitted.table.numbers)
    hidden = np.zeros(seen.shape, bool)
    hidden[..., own] = affected[..., theirs] & seen[..., own]
    if not hidden.any():
        return fitted
    for outcome, visit in np.argwhere(hidden.any(axis=2) & (hidden == seen).all(axis=2)):
        raise DataError(
            f"Every outcome at visit {trial.visits[outcome][visit]!r} follows an event, so none "
            "is left to fit the model to."
        )
    key = hidden.tobytes()
    if key not in fitted.companions:
        left_out, taken = np.zeros(fitted.table.numbers.shape, bool), trial.columns >= 0
        left_out[trial.columns[taken]] = hidden[taken]
        left_out = Rulebook(fitted.settings.rules, fitted.specification.schema).revealing(left_out)
        numbers = np.where(left_out, np.nan, fitted.table.numbers)
        posterior = estimate(fitted.specification, numbers, fitted.settings, workers)
        notes = posterior.notes if posterior else ()
        for note in notes:
            warn(note)
        notes = tuple(dict.fromkeys((*fitted.notes, *notes)))
        fitted.companions[key] = replace(
            fitted, posterior=posterior, notes=notes, companions={}, left_out=left_out
        )
    return fitted.companions[key]


def _same_subjects(
    fitted: EncodedTable, table: EncodedTable, compared: list[int], affected: Bools, seed: int
) -> tuple[Ints, Ints]:
    """The rows of the fitted table that are in the table to impute, and their rows there.

    Labels may be renumbered, so the values decide where they can: if one table holds all the
    rows of the other. Failing that the labels do, if the values bear them out, and then values
    that are too distinct to agree by chance.
    """
    old, new = fitted.numbers[compared], table.numbers[compared]
    kinds = row_kinds(np.hstack([old, new]))
    ours, theirs = np.split(kinds, [len(fitted.frame)])
    # Rows with equal values are interchangeable, so they are paired at random, in an order that
    # does not depend on the table's.
    order = np.lexsort([*affected.reshape(-1, len(theirs)), theirs])
    order = generator(seed, MATCHING).permutation(order)
    found = numbered_kinds(theirs[order]).get_indexer(numbered_kinds(ours))
    by_values = np.flatnonzero(found >= 0), order[found[found >= 0]]
    if len(by_values[0]) == min(len(ours), len(theirs)):
        return by_values
    if table.frame.index.is_unique:
        found = label_index(list(table.frame.index)).get_indexer(
            label_index(list(fitted.frame.index))
        )
        own, rows = np.flatnonzero(found >= 0), found[found >= 0]
        # A value that only one table has, such as a visit that was left out, is no conflict.
        conflicts = np.any(np.abs(old[:, own] - new[:, rows]) > 0, axis=0)
        if len(own) and np.mean(~conflicts) >= _CONVINCING:
            return own, rows
    distinct = len(np.unique(ours)) >= _CONVINCING * len(ours)
    return by_values if distinct else (np.zeros(0, int), np.zeros(0, int))
