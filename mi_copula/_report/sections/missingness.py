"""How much is missing: by column, and in a trial by arm and visit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Bools
from mi_copula._base.shares import percent
from mi_copula._diagnostics.plots import values as plots
from mi_copula._report.page import element, picture, table
from mi_copula._report.study import Study, Variable

_MOST_PICTURED = 30


def missingness(study: Study) -> Iterator[str]:
    """Counts, the kinds of dropout, and the patterns."""
    gappy = [v for v in study.variables if v.gaps.any()]
    if not gappy:
        yield element("p", "No value is missing.")
        return
    gaps, rows = sum(v.gaps.sum() for v in gappy), np.any([v.gaps for v in gappy], axis=0)
    cells = gaps + sum(v.observed.sum() for v in study.variables)
    imputed = sum(v.imputed.sum() for v in gappy)
    skipped = " A cell to which its column does not apply is not counted."
    yield element(
        "p",
        f"{gaps:,} of {cells:,} values are missing ({percent(gaps / cells, 1)}), in "
        f"{rows.sum():,} of {study.size:,} {study.unit} ({percent(rows.mean(), 1)})."
        + f" Of those values, {imputed:,} were imputed." * int(imputed < gaps)
        + skipped * any(v.may_be_empty for v in study.variables),
    )
    quantities = dict.fromkeys(v.quantity for v in study.variables if v.quantity is not None)
    by_arm = " and arm" * (len(study.groups) > 1)
    for name in quantities:
        visits = [v for v in study.variables if v.quantity == name]
        yield table(_counts(study, visits), f"Missing values of {name} by visit{by_arm}: n (%)")
        yield table(_dropout(study, visits), f"Subjects by their gaps in {name}: n (%)")
    if others := [v for v in gappy if v.quantity is None]:
        caption = f"Missing values by {'other ' * bool(quantities)}column{by_arm}: n (%)"
        yield table(_counts(study, others), caption)
    shown = [v for v in study.variables if v.gaps.any() or v.quantity is not None]
    description = "The commonest patterns of gaps"
    if len(shown) > _MOST_PICTURED:
        shown = sorted(gappy, key=lambda v: -v.gaps.sum())[:_MOST_PICTURED]
        description += f", in the {len(shown)} columns that have the most"
    data = pd.DataFrame({v.name: np.where(v.gaps, np.nan, 0.0) for v in shown})
    yield picture(description, partial(plots.missingness, data))


def _counts(study: Study, variables: list[Variable]) -> pd.DataFrame:
    names = [v.name + " (not imputed)" * bool((v.gaps & ~v.imputed).any()) for v in variables]
    return _by_group(study, names, [(v.gaps, v.gaps | v.observed) for v in variables])


def _dropout(study: Study, visits: list[Variable]) -> pd.DataFrame:
    gaps, seen = np.array([v.gaps for v in visits]), np.array([v.observed for v in visits])
    stays = np.logical_or.accumulate(seen[::-1])[::-1]
    left, skipped = np.any(gaps & ~stays, axis=0), np.any(gaps & stays, axis=0)
    kinds = {
        "No gap": ~left & ~skipped,
        "Dropped out": left & ~skipped,
        "Missed a visit, and returned": ~left & skipped,
        "Missed a visit, and later dropped out": left & skipped,
    }
    return _by_group(study, list(kinds), [(own, np.ones_like(own)) for own in kinds.values()])


def _by_group(study: Study, names: list[str], rows: list[tuple[Bools, Bools]]) -> pd.DataFrame:
    """Each row counts some subjects among others."""

    def cell(some: Bools, among: Bools) -> str:
        count = np.count_nonzero(some & among)
        return f"{count:,} ({percent(count / among.sum(), 1)})" if count else "0"

    cells = [[cell(some, among & g.members) for g in study.groups] for some, among in rows]
    return pd.DataFrame(cells, names, [group.heading for group in study.groups])
