"""The imputed values beside the observed ones, and those that lie outside their range."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.shares import percent
from mi_copula._data.stacks.measures import fitted_outcomes
from mi_copula._diagnostics.plots.values import distributions, trajectories
from mi_copula._pooling.exports.cells import number
from mi_copula._report.page import element, gallery, picture, table
from mi_copula._report.privacy import WITHHELD
from mi_copula._report.sections.cells import Cells, mean_and_sd, moments
from mi_copula._report.study import Study, Variable

_MOST_PICTURES, _MOST_BOXES = 12, 25


def values(study: Study) -> Iterator[str]:
    """A table of the numeric columns, then pictures."""
    imputed = [v for v in study.variables if v.imputed.any()]
    if not imputed:
        yield element("p", "Nothing was imputed.")
        return
    yield element("p", "They should differ where the gaps depend on other values, but plausibly.")
    rows = [(v.name, row) for v in imputed if (row := _row(study, v))]
    if rows:
        frame = pd.DataFrame([row for _, row in rows], [name for name, _ in rows]).fillna("")
        yield table(frame, "Mean (SD), and the draws outside the observed range")
        yield element(
            "p",
            f"Draws are counted over all {study.m} datasets. How far the furthest lies beyond the "
            "range is in observed SDs. Some lie outside by chance, since a sample seldom holds the "
            "most extreme values; where such values cannot be, limit them with `bounds`.",
            "note",
        )
    if study.privacy.individuals:
        yield from _pictures(study, imputed)
    else:
        yield element(
            "p", "The pictures are left out, since they show individuals' values.", "note"
        )


def _row(study: Study, variable: Variable) -> dict[str, str]:
    numbers, levels, is_time = Cells.of(study, variable)
    if levels is not None:
        return {}
    seen, drawn = numbers[0, variable.observed], numbers[:, variable.imputed]
    drawn, (mean, variance) = drawn[~np.isnan(drawn)], moments(seen[None])
    sd, row = float(np.sqrt(variance)), {"Observed": "", "Imputed": ""}
    if not study.privacy.allows(variable.observed):
        return dict.fromkeys(row, WITHHELD)
    if not is_time:
        # A rule may have deduced a gap, which is then the individual's true value.
        is_shown = study.privacy.allows(variable.imputed)
        row["Observed"] = mean_and_sd(mean, variance, sd)
        row["Imputed"] = mean_and_sd(*moments(drawn[None]), sd) if is_shown else WITHHELD
    if not (len(seen) and len(drawn)):
        return row
    if study.privacy.individuals and not is_time:
        row |= {"Observed range": _range(seen, sd), "Imputed range": _range(drawn, sd)}
    for side, beyond in ("below", seen.min() - drawn), ("above", drawn - seen.max()):
        count = np.count_nonzero(beyond > 0)
        far = f", by {number(beyond.max() / sd, 10 * beyond.max() / sd)} SD" if sd > 0 else ""
        row[f"Draws {side}"] = (
            f"{count:,} ({percent(count / len(drawn), 1)}){far}" if count else "0"
        )
    return row


def _range(numbers: Floats, sd: float) -> str:
    unit = max(sd, 100.0) if np.all(numbers % 1 == 0) else sd
    return f"{number(numbers.min(), unit)} to {number(numbers.max(), unit)}"


def _plot(study: Study, labels: list[Hashable]) -> Any:
    """Reading a column takes longer the more others there are, so a wide stack is cut down."""
    stack = study.stack if study.is_long else study.frames.only(labels, mask=True)
    return distributions(stack, labels)


def _pictures(study: Study, imputed: list[Variable]) -> Iterator[str]:
    counts = pd.Series([v.imputed.sum() for v in imputed], dtype=int)
    labels = list(dict.fromkeys(v.label for v in imputed))
    if len(labels) > _MOST_PICTURES:
        for start in range(0, len(labels), _MOST_BOXES):
            some = labels[start : start + _MOST_BOXES]
            yield picture("Imputed columns as box plots", partial(_plot, study, some))
        most = dict.fromkeys(imputed[k].label for k in counts.sort_values(ascending=False).index)
        labels = list(most)[:_MOST_PICTURES]
        yield element("p", f"The {_MOST_PICTURES} columns with the most gaps:")
    yield gallery(picture(f"Observed and imputed {k}", partial(_plot, study, [k])) for k in labels)
    for outcome in fitted_outcomes(study.stack) if study.has_visits else ():
        yield picture("Some subjects over time", partial(trajectories, study.stack, outcome))
