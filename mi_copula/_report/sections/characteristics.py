"""A paper's first table, pooled; and the complete rows beside the incomplete ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.shares import percent
from mi_copula._report.page import element, table
from mi_copula._report.privacy import FEWEST, WITHHELD
from mi_copula._report.sections.cells import Cells, level_name, mean_and_sd, moments
from mi_copula._report.study import Group, Study, Variable

_MOST_LEVELS = 12


class _Line(NamedTuple):
    """A number, or the indicator of a level."""

    name: str
    numbers: Floats
    is_share: bool
    variable: Variable


def characteristics(study: Study) -> Iterator[str]:
    """Of the columns that are measured once, and of each outcome's first visit."""
    aside = [*study.identifiers, *study.option("weights"), *study.option("strata")]
    firsts = {v.quantity: v for v in reversed(study.variables) if v.quantity is not None}
    once = [v for v in study.variables if v.name == str(v.label) and v.quantity is None]
    variables = [v for v in (*once, *reversed(firsts.values())) if v.label not in aside]
    pooled, compared, omitted = [], [], []
    halves = [Group("Complete", ~study.incomplete), Group("Incomplete", study.incomplete)]
    for variable in variables:
        lines = list(_lines(study, variable))
        omitted += [variable.name] * (not lines)
        if variable.label not in study.option("group") or len(study.groups) == 1:
            pooled += [(line.name, _pooled(study, line)) for line in lines]
        compared += [(line.name, _compared(study, line, halves)) for line in lines]
    kinds = "mean (SD), or n (%)"
    if study.weights is not None:
        kinds = f"mean (SD), or %, weighted by {study.option('weights')[0]}"
    if pooled:
        caption = f"Averaged over the {study.m} completed datasets: {kinds}"
        yield table(_frame(pooled, [group.heading for group in study.groups]), caption)
    if compared and all(half.members.any() for half in halves):
        caption = f"Observed values of the {study.unit} without and with an imputed value: {kinds}"
        headings = [*(half.heading for half in halves), "Standardised difference"]
        yield table(_frame(compared, headings), caption)
        yield element(
            "p",
            "The difference is incomplete minus complete, in their common SD. A large one speaks "
            "against values missing completely at random, and so against the complete cases.",
            "note",
        )
    if study.incomplete.all():
        yield element("p", f"None of the {study.unit} is complete, to compare the others with.")
    if omitted:
        why = f"as times, or as having no values or over {_MOST_LEVELS} levels"
        yield element("p", f"Left out, {why}: {', '.join(omitted)}.", "note")


def _frame(rows: list[tuple[str, list[str]]], headings: list[str]) -> pd.DataFrame:
    return pd.DataFrame([cells for _, cells in rows], [name for name, _ in rows], headings)


def _lines(study: Study, variable: Variable) -> Iterator[_Line]:
    numbers, levels, is_time = Cells.of(study, variable)
    if levels is None and not is_time:
        yield _Line(variable.name, numbers, False, variable)
    if levels is None or len(levels) > _MOST_LEVELS:
        return
    places: dict[str, list[int]] = {}
    for k, level in enumerate(levels):
        is_shown = study.privacy.allows(numbers[0, variable.observed] == k)
        name = level_name(level) if is_shown else f"levels of under {FEWEST}"
        places.setdefault(name, []).append(k)
    for name, own in places.items():
        has_it = np.where(np.isnan(numbers), np.nan, np.isin(numbers, own))
        yield _Line(f"{variable.name}: {name}", has_it, True, variable)


def _pooled(study: Study, line: _Line) -> list[str]:
    return [_summary(study, line, line.numbers, group.members)[0] for group in study.groups]


def _compared(study: Study, line: _Line, halves: list[Group]) -> list[str]:
    parts = [
        _summary(study, line, line.numbers[:1], g.members & line.variable.observed) for g in halves
    ]
    texts, means, variances = zip(*parts, strict=True)
    sd = np.sqrt(np.mean(variances))
    return [*texts, f"{(means[1] - means[0]) / sd:z.2f}" if sd > 0 else ""]


def _summary(study: Study, line: _Line, numbers: Floats, rows: Bools) -> tuple[str, float, float]:
    """The text, the mean and the variance of some rows."""
    weights = None if study.weights is None else study.weights[rows]
    mean, variance = moments(numbers[:, rows], weights)
    if np.isnan(mean):
        return "", mean, variance
    if not study.privacy.allows(rows & line.variable.observed):
        return WITHHELD, np.nan, np.nan
    if not line.is_share:
        return mean_and_sd(mean, variance, np.sqrt(moments(line.numbers[:1])[1])), mean, variance
    count, share = np.nansum(numbers[:, rows]) / len(numbers), percent(round(mean, 12), 1)
    text = f"{count:,.{int(count % 1 > 0)}f} ({share})" if count else "0"
    return share if weights is not None and mean else text, mean, mean * (1 - mean)
