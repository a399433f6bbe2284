"""Rows that the model was not fitted to."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats, Ints
from mi_copula._base.errors import DataError, listing, warn
from mi_copula._base.parallel import Workers
from mi_copula._data.columns.coding import LabelCoding, NumberCoding, TimeCoding, cell_error
from mi_copula._data.columns.describing import as_listed
from mi_copula._data.columns.detect import MOST_RATING_LEVELS
from mi_copula._data.columns.profile import profile_of
from mi_copula._data.columns.schema import COMPUTED, Column
from mi_copula._data.tables.encoded import EncodedTable
from mi_copula._data.tables.frames import as_frame
from mi_copula._imputation.cluster_mates import fill_from_fitted
from mi_copula._imputation.fitted import Fitted, infer
from mi_copula._rules.columns import with_derived, with_helpers
from mi_copula._rules.kinds import Helper
from mi_copula._rules.preparing import answers, reduced
from mi_copula._rules.rulebook import Rulebook
from mi_copula._rules.solving.conditions import censored_cells


def read_table(fitted: Fitted, data: Any) -> EncodedTable:
    """New rows, checked against the model; or, for None, the table that it was fitted to."""
    if data is None and fitted.is_subsample:
        raise DataError("The model was fitted to a subsample. Give the table to work on.")
    if data is None:
        return fitted.table_for("work on the table that it was fitted to. Give it some rows")
    panel, rules, given = fitted.settings.panel, fitted.settings.rules, as_frame(data)
    schema = fitted.specification.schema
    fitted.settings.roles.design.require_known(given, is_whole=False)
    if panel:
        given = with_derived(given, rules.options, rules.added)
        frame = _with_model_dtypes(fitted, panel.widen(given))
    else:
        frame = given = with_derived(_with_model_dtypes(fitted, given), rules.options, rules.added)
    frame = with_helpers(frame, rules.members)
    numbers = schema.encode(frame)
    fill_from_fitted(fitted, frame, numbers)
    _bring_within(fitted, numbers)
    _check_values(fitted, frame, answers(rules, schema, numbers))
    return EncodedTable(frame, reduced(rules, schema, numbers, frame.index), panel, given)


def _with_model_dtypes(fitted: Fitted, data: pd.DataFrame) -> pd.DataFrame:
    """A copy with the model's columns in dtypes that can hold their draws."""
    frame, columns = data.copy(), fitted.specification.schema.columns
    rules = fitted.settings.rules
    made = {*rules.added, *(rule.column for rule in rules.of(Helper))}
    modelled = {column.label for column in columns if column.kind != "carried" or column.rule}
    absent = [c.label for c in columns if c.label in modelled - made and c.label not in frame]
    if absent:
        raise DataError(
            f"The new rows lack the column {listing(absent)}. To have a column imputed, add it "
            "with gaps."
        )
    unfilled = [k for k in frame if k not in modelled and k not in fitted.settings.roles.ignore]
    unfilled = [label for label in unfilled if frame[label].isna().any()]
    if unfilled:
        warn(f"The model does not cover column {listing(unfilled)}, so its gaps stay unfilled.")
    for column, seen in zip(columns, fitted.profile.columns, strict=True):
        if seen and column.label in frame:
            frame[column.label] = _conformed(frame[column.label], seen.dtype, column)
    return frame


def _conformed(series: pd.Series, dtype: Any, column: Column) -> pd.Series:
    if series.isna().all():
        return pd.Series([], dtype=dtype).reindex(range(len(series))).set_axis(series.index)
    if isinstance(column.coding, TimeCoding) and series.dtype.kind != dtype.kind:
        raise DataError(f"Column {column.label!r} held times at the fit, and now does not.")
    if isinstance(column.coding, LabelCoding):
        column.coding.encode(series)
        return series.astype(object).astype(dtype) if series.isna().any() else series
    keeps_integers = series.dtype.kind in "iu" and dtype.kind in "iu"
    if series.isna().any() and series.dtype.kind not in "fMm" and not keeps_integers:
        return pd.Series(column.coding.encode(series), series.index)
    return series


def _bring_within(fitted: Fitted, numbers: Floats) -> None:
    """A complete column takes any number, even where the choice of copula gave it a margin.

    One far beyond those that were seen is in no class, so it counts as just beyond them.
    """
    model = fitted.specification
    for response in model.responses:
        if response.column in model.dependence.added(model.schema):
            ends = response.margin.values(np.array([-1.0, len(response.margin.prior.base) + 1.0]))
            numbers[response.column] = np.clip(numbers[response.column], *ends)


def _check_values(fitted: Fitted, frame: pd.DataFrame, numbers: Floats) -> None:
    """Refuse values that the model gives no chance."""
    schema = fitted.specification.schema
    responses = {response.column for response in fitted.specification.all_responses}
    responses -= fitted.specification.dependence.added(schema)
    required = {k for each in fitted.specification.equations for k in each.required}
    for index, (column, values) in enumerate(zip(schema.columns, numbers, strict=True)):
        series = frame.get(column.label)
        if column.is_group and np.isnan(values).any():
            raise cell_error(series, np.isnan(values), "but a group must be known")
        if index in required and np.isnan(values).any():
            raise cell_error(
                series,
                np.isnan(values),
                "but `analysis` cannot impute a survival time or event",
                "Leave that row out",
            )
        if not column.varies:
            continue
        learned = fitted.settings.margins[column.label] == "auto"
        ranked = column.kind in ("binary", "ordinal") and not column.is_group
        numeric = ranked and index not in responses and not isinstance(column.coding, LabelCoding)
        if learned and column.kind in ("binary", "ordinal", "nominal") and not numeric:
            levels = fitted.levels_of(column)
            # Among many numbers, a new one counts as its neighbour.
            many = ranked and column.coding == NumberCoding() and len(levels) > MOST_RATING_LEVELS
            unseen = ~np.isin(values, levels) & ~np.isnan(values) & (column.declared or not many)
            if unseen.any():
                raise cell_error(series, unseen, "a category that the model has not seen")
        outside = (values < column.support.low) | (values > column.support.high)
        if learned and index in responses and outside.any():
            limits = f"{column.support.low:g} to {column.support.high:g}"
            raise cell_error(series, outside, f"outside the fitted range {limits} (see `bounds`)")


def by_model(fitted: Fitted, numbers: Floats, workers: Workers) -> Iterator[tuple[Fitted, Ints]]:
    """The fits that impute the rows of `numbers`, each with its rows.

    A column that was complete is conditioned on and has no distribution of its own. Rows with a
    gap in one go to a companion: the same model, fitted again with those columns in the copula.
    """
    predictors = np.array([p.column for p in fitted.specification.predictors], int)
    gaps = np.isnan(numbers[predictors])
    lacking = np.any(gaps, axis=0)
    # The rows of a cluster cannot be parted.
    lacking |= bool(fitted.specification.clustering) and lacking.any()
    if not np.all(lacking):
        yield fitted, np.flatnonzero(~lacking)
    if np.any(lacking):
        # The companion chooses its own copula, which may condition on what this one models.
        added = fitted.specification.dependence.added(fitted.specification.schema)
        promoted = frozenset(
            k for k in (*predictors.tolist(), *added) if np.isnan(numbers[k]).any()
        )
        if promoted not in fitted.companions:
            fitted.companions[promoted] = _companion(fitted, promoted, workers)
        posterior = fitted.companions[promoted].posterior
        for note in posterior.notes if posterior else ():
            warn(note)
        yield fitted.companions[promoted], np.flatnonzero(lacking)


def _companion(fitted: Fitted, promoted: frozenset[int], workers: Workers) -> Fitted:
    schema = fitted.specification.schema
    table = fitted.table_for(
        f"impute {listing(schema.columns[k].label for k in promoted)}, which had no gap when it "
        "was fitted. Fill that in first, or have the model fitted to a table with a gap there"
    )
    book = Rulebook(fitted.settings.rules, schema)
    columns = [replace(c, gaps=c.gaps + (k in promoted)) for k, c in enumerate(schema.columns)]
    for k in (k for k in book.derived if promoted & book.upstream(columns[k].label)):
        columns[k] = replace(columns[k], rule=COMPUTED)
    schema = replace(schema, columns=tuple(as_listed(c, table.frame[c.label]) for c in columns))
    specification, posterior = infer(
        table.numbers, schema, fitted.settings, workers, fitted.left_out
    )
    return replace(
        fitted,
        profile=profile_of(schema, table, censored_cells(book.rules, schema, table.numbers)),
        specification=specification,
        posterior=posterior,
        companions={},
    )
