"""What must be known of all the blocks of a partitioned table before any is imputed."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError
from mi_copula._base.optional import require
from mi_copula._base.parallel import Workers
from mi_copula._data.tables.partitions import Partitions
from mi_copula._imputation.dropout.events import read_strategy
from mi_copula._imputation.dropout.trial import Trial
from mi_copula._imputation.fitted import Fitted
from mi_copula._imputation.imputations import Request, for_strategies, stated_events
from mi_copula._imputation.new_rows import read_table


class Survey(NamedTuple):
    """Of one block."""

    subjects: pd.Index
    """Those of long data, in the stack's order."""
    listed: int
    """How many of its subjects the events name."""
    affected: pd.DataFrame
    """The rows of those with an outcome after their event, who may have been in the fit."""


def survey_blocks(
    fitted: Fitted, table: Partitions, blocks: list[Any], request: Request
) -> list[Survey]:
    """Wide data without events need no such pass."""
    if not fitted.settings.panel and request.events is None:
        return []
    shared = require("dask", "A lazy stack", "dask").delayed((fitted, request), traverse=False)
    return table.compute([table.task(_survey, shared, block) for block in blocks])


def _survey(shared: tuple[Fitted, Request], frame: pd.DataFrame) -> Survey:
    (fitted, request), panel = shared, shared[0].settings.panel
    subjects, source = (
        panel.locate(frame) if panel else (frame.index, np.arange(len(frame))[:, None])
    )
    if request.events is None:
        return Survey(subjects, 0, frame.iloc[:0])
    table = read_table(fitted, frame)
    events, trial = stated_events(fitted, table, request), Trial(fitted, table, "A strategy")
    assert events
    seen_after = events.affected(trial.columns.shape[1]) & trial.seen(table.numbers)
    rows = source[seen_after.any(axis=(0, 1))].ravel()
    return Survey(subjects, int(events.is_listed.sum()), frame.iloc[np.sort(rows[rows >= 0])])


def for_all_events(
    fitted: Fitted, table: Partitions, surveys: list[Survey], request: Request, workers: Workers
) -> Fitted:
    """The model that every block uses, fitted again once if the events ask for that."""
    if request.events is None and not read_strategy(request.strategy):
        return fitted
    if request.events is not None and (
        (listed := sum(each.listed for each in surveys)) != len(request.events)
    ):
        raise DataError(
            f"events has {len(request.events):,} rows, which name {listed:,} subjects of the "
            "table. Each must name one, by an id column that both have."
        )
    rows = pd.concat([table.witnesses, *(each.affected for each in surveys if len(each.affected))])
    some = read_table(fitted, rows[~rows.index.duplicated()])
    events = stated_events(fitted, some, request)
    assert events
    return for_strategies(fitted, some, events, workers)[0]
