"""A trial's treatment effects and adjusted means, visit by visit."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._data.columns.coding import LabelCoding, choose_coding
from mi_copula._data.columns.roles import column_list
from mi_copula._data.labels import find_label, from_json
from mi_copula._data.stacks.measures import Measures, fitted_labels
from mi_copula._data.stacks.stack import read_record
from mi_copula._pooling.analysis.families.family import Family, Sample
from mi_copula._pooling.analysis.families.names import read_family
from mi_copula._pooling.analysis.fits import Fit
from mi_copula._pooling.analysis.running import require_poolable, run_all
from mi_copula._pooling.analysis.selection import applicable_remark, skippable
from mi_copula._pooling.result import Pooled

_MOST_LEVELS = 500


def treatment_effects(
    stack: xr.Dataset,
    outcome: Any = None,
    *,
    reference: Any = None,
    covariates: Any = None,
    group: Hashable | None = None,
    visits: Any = None,
    family: Any = None,
) -> Pooled:
    """The arms' adjusted means and their differences at each visit, pooled.

    At each visit the outcome is regressed on the arm and the covariates. An arm's adjusted mean
    is the average prediction with every subject put in that arm.

    Parameters
    ----------
    stack
        A stack with at least two imputations.
    outcome
        For long data one column, for wide data one per visit or the name of a quantity; by default
        those of the fit. Of two categories, the second counts as 1.
    reference
        The arm that the others are compared with; by default that of `impute`, or the first.
    covariates
        The columns to adjust for. By default, the fit's `covariates` that have one value per
        subject; so for wide data none.
    group
        The column of arms; by default that of the fit.
    visits
        One or several; by default all at which the outcome varies.
    family
        As for `pool`. Means and differences stay on the outcome's scale, so with "binomial"
        they are risks and risk differences.

    Returns
    -------
    Pooled
        By `visit` and `term`: first the differences, such as "treated - control", then the arms.

    Examples
    --------
    >>> import mi_copula as mic
    >>> weeks = ["week4", "week8", "week12"]
    >>> stack = mic.impute(mic.datasets.trial(), repeated=weeks, group="arm", seed=1)
    >>> mic.treatment_effects(stack, covariates="baseline").to_frame().loc["week12"].index.tolist()
    ['treated - control', 'control', 'treated']
    """
    measures = Measures(stack, outcome, "outcome")
    require_poolable(measures.frames)
    arm = list(column_list("group", group, measures.known)) or fitted_labels(stack, "group")
    if len(arm) != 1:
        raise DataError("Name the one column that holds the arms in `group`.")
    if covariates is None:
        covariates = fitted_labels(stack, "subject_covariates")
    others = [*arm, *column_list("covariates", covariates, measures.known)]
    if reference is None:
        reference = from_json(read_record(stack)["provenance"].get("reference"))
    if isinstance(reference, dict):
        references = set(reference.values())
        reference = references.pop() if len(references) == 1 else None
    declared = read_record(stack)["provenance"].get("options", {}).get("types", [])
    nominal = [from_json(label) for label, kind in declared if kind == "nominal"]
    as_labels = {label: "category" for label in nominal if label in others}
    labels, m, chosen = measures.visits.tolist(), len(measures.frames), read_family(family)
    if chosen.response != "number":
        raise DataError(
            f"treatment_effects compares means, which family={family!r} lacks. Use `pool`."
        )
    places = [k for k, v in enumerate(labels) if measures.is_long or v not in others]
    if visits is not None:
        listed = visits if pd.api.types.is_list_like(visits) else [visits]
        places = [find_label("visit", visit, labels) for visit in listed]
    tables = {labels[k]: measures.at(k, others, m).astype(as_labels) for k in places}
    gated = skippable(stack, (k for t in tables.values() for k in t.columns[t.isna().any()]))
    tables = {visit: _applicable(table, m, gated) for visit, table in tables.items()}
    fits = {
        visit: _analyse(table, m, reference, chosen)
        for visit, table in tables.items()
        if visits is not None or table.iloc[:, 0].nunique() > 1
    }
    if not fits:
        raise DataError("There is no visit at which the outcome varies.")
    terms = [(visit, term) for visit, each in fits.items() for term in each[0].terms]
    pooled = Pooled(
        pd.MultiIndex.from_tuples(terms, names=["visit", "term"]),
        np.hstack([[fit.estimates for fit in each] for each in fits.values()]),
        np.hstack([[fit.covariance for fit in each] for each in fits.values()]),
        [each[0].dfcom for each in fits.values()],
    )
    pooled._remark = f"; adjusted for {listing(others[1:], 12)}" if others[1:] else "; unadjusted"
    pooled._remark += applicable_remark(gated)
    return pooled._after(stack.attrs.get("delta_scale"))


def _applicable(table: pd.DataFrame, m: int, gated: list[Hashable]) -> pd.DataFrame:
    """The rows to which the `gated` columns apply, indexed by their imputation."""
    table = table.set_axis(np.repeat(np.arange(m), len(table) // m))
    return table.dropna(subset=[label for label in gated if label in table])


def _levels(series: pd.Series) -> tuple[list[Any], Floats]:
    """The levels that occur, and an indicator of each; shape (rows, levels)."""
    codes, levels = pd.factorize(series, sort=True)
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"Column {series.name!r} has {len(levels):,} levels: too many to adjust for."
        )
    return levels.tolist(), np.eye(len(levels))[codes]


def _terms(series: pd.Series) -> Floats:
    """A number as it is, and a category as indicators of all levels but the first."""
    coding = choose_coding(series)
    if coding is None or isinstance(coding, LabelCoding):
        return _levels(series)[1][:, 1:]
    return coding.encode(series)[:, None]


def _analyse(table: pd.DataFrame, m: int, reference: Any, family: Family) -> list[Fit]:
    """One visit's differences and means in each imputation. The columns: outcome, arm, others."""
    for label in table.columns[table.isna().any()]:
        raise DataError(f"Column {label!r} still has gaps, because it was not imputed.")
    response, _, *covariates = (_terms(series) for _, series in table.items())
    if response.shape[1] != 1:
        raise DataError(
            f"The outcome {table.columns[0]!r} must be a number or have two categories. Add a "
            "score to the stack and name that."
        )
    arms, indicators = _levels(table.iloc[:, 1])
    base = 0 if reference is None else find_label("arm", reference, arms)
    rest = [k for k in range(len(arms)) if k != base]
    combine = np.vstack([np.eye(len(arms))[rest] - np.eye(len(arms))[base], np.eye(len(arms))])
    names: list[Any] = [f"{arms[k]} - {arms[base]}" for k in rest] + [str(arm) for arm in arms]
    terms = [str(arm) for arm in arms]
    for label, columns in zip(table.columns[2:], covariates, strict=True):
        terms += [str(label)] * columns.shape[1]

    def standardised(y: Floats, design: Floats) -> Fit:
        fit = family.fit(Sample(y, design, np.zeros(len(y)), terms))
        others = design[:, len(arms) :]
        linear = fit.estimates[: len(arms), None] + others @ fit.estimates[len(arms) :]
        slopes = family.slope(linear)
        gradient = combine @ np.hstack([np.diag(slopes.mean(axis=1)), slopes @ others / len(y)])
        variances = np.sum(gradient @ fit.covariance * gradient, axis=1)
        estimates = combine @ family.mean(linear).mean(axis=1)
        return fit._replace(terms=names, estimates=estimates, covariance=variances)

    design, ends = np.hstack([indicators, *covariates]), table.index.searchsorted(np.arange(1, m))
    samples = zip(np.split(response[:, 0], ends), np.split(design, ends), strict=True)
    return run_all(standardised, samples)
