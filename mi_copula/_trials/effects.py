"""A trial's treatment effects and adjusted means, visit by visit."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing, recorded_warnings
from mi_copula._data.columns.coding import LabelCoding, choose_coding
from mi_copula._data.columns.design import Design
from mi_copula._data.columns.roles import column_list
from mi_copula._data.labels import find_label, from_json
from mi_copula._data.stacks.measures import Measures, fitted_labels
from mi_copula._data.stacks.stack import read_record
from mi_copula._imputation.dropout.events import common_reference
from mi_copula._pooling.analysis.congeniality.clusters import warn_of_design
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.families.family import Family, Sample
from mi_copula._pooling.analysis.families.names import read_family
from mi_copula._pooling.analysis.fits import Fit, term_df
from mi_copula._pooling.analysis.freedom import ByTerm
from mi_copula._pooling.analysis.running import require_poolable, run_all, run_once
from mi_copula._pooling.analysis.sampling.choice import Asked
from mi_copula._pooling.analysis.sampling.sampling import Sampling
from mi_copula._pooling.analysis.sampling.units import Units
from mi_copula._pooling.analysis.selection import applicable_remark, skippable
from mi_copula._pooling.origins.complete_rows import CompleteRows
from mi_copula._pooling.result import Pooled
from mi_copula._trials.effects_origin import OfEffects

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
    weights: Any = None,
    strata: Any = None,
    cluster: Any = None,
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
    weights, strata, cluster
        As for `pool`: by default the stack's, and False switches one off. Clusters, such as centres
        or randomised practices, give cluster-robust errors that hold for few of them too.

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
    asked = Asked(cluster, weights, strata)
    with recorded_warnings() as said:
        found = _effects(stack, outcome, reference, covariates, group, visits, family, asked)
    return found._of(found._origin, said)


def _effects(
    stack: xr.Dataset,
    outcome: Any,
    reference: Any,
    covariates: Any,
    group: Hashable | None,
    visits: Any,
    family: Any,
    asked: Asked,
) -> Pooled:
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
    reference = common_reference(reference)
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
    design, fits = asked.on(stack, measures.frames.labels), {}
    for k in places:
        sampling = Sampling.of(measures.frames_at(k), design)
        table, units = _analysed(tables[labels[k]], m, gated, sampling)
        if visits is not None or table.iloc[:, 0].nunique() > 1:
            fits[labels[k]] = _analyse(table, units, reference, chosen)
    if not fits:
        raise DataError("There is no visit at which the outcome varies.")
    terms = [(visit, term) for visit, each in fits.items() for term in each[0].terms]
    pooled = Pooled(
        pd.MultiIndex.from_tuples(terms, names=["visit", "term"]),
        np.hstack([[fit.estimates for fit in each] for each in fits.values()]),
        np.hstack([[fit.covariance for fit in each] for each in fits.values()]),
        [each[0].dfcom for each in fits.values()],
        freedom=ByTerm(np.hstack([term_df(each) for each in fits.values()])) if sampling else None,
    )
    if sampling:
        pooled._words = sampling.words(any(fit.freedom for each in fits.values() for fit in each))
        everyone = ImputedRows(measures.frames, np.ones((1, measures.frames.size), bool))
        warn_of_design(stack, design, [*measures.labels, *others], everyone)
    pooled._remark = f"; adjusted for {listing(others[1:], 12)}" if others[1:] else "; unadjusted"
    pooled._remark += applicable_remark(gated)
    first = tables[next(iter(fits))]
    reference = _reference_arm(_occurring(first.iloc[:, 1]), reference)
    pooled._origin = OfEffects(
        stack=stack.copy(),
        measures=measures,
        others=others,
        family=family,
        reference=reference,
        categories=_categories(first.iloc[:, 0]),
        visits={labels[k]: k for k in places if labels[k] in fits},
        fit_complete=partial(
            _fit_complete, measures, others, as_labels, gated, design, reference, chosen
        ),
    )
    return pooled._after(stack.attrs.get("delta_scale"))


def _analysed(
    table: pd.DataFrame, m: int, gated: list[Hashable], sampling: Sampling | None
) -> tuple[pd.DataFrame, list[Units | None]]:
    """The sampled rows to which the `gated` columns apply, indexed by their imputation."""
    applies = table[[label for label in gated if label in table]].notna().all(axis=1)
    kept = applies.to_numpy().reshape(m, -1)
    kept = sampling.sampled(kept) if sampling else kept
    units = [sampling.units[i][rows] if sampling else None for i, rows in enumerate(kept)]
    return table[kept.ravel()].set_axis(np.nonzero(kept)[0]), units


def _fit_complete(
    measures: Measures,
    others: list[Hashable],
    as_labels: dict[Hashable, str],
    gated: list[Hashable],
    design: Design,
    reference: Any,
    family: Family,
    place: int,
    complete: CompleteRows,
) -> Fit:
    """One visit's analysis, of the subjects for whom none of it was imputed."""
    table = measures.at(place, others, 1).astype(as_labels)
    sampling = Sampling.of(measures.frames_at(place), design)
    kept = table[[label for label in gated if label in table]].notna().all(axis=1).to_numpy()
    kept = kept & (sampling.units[0].weights > 0 if sampling else True)
    rows = complete.of([*table.columns, *design.labels], kept)
    if table.iloc[rows, 0].nunique() < 2 or table.iloc[rows, 1].nunique() < 2:
        raise DataError("They have fewer than two arms, or than two values of the outcome.")
    units = sampling.units[0][rows] if sampling else None
    analysis, response, matrix = _regression(table[rows], reference, family)
    return run_once(analysis, response, matrix, units)._replace(rows=int(rows.sum()))


def _levels(series: pd.Series) -> tuple[list[Any], Floats]:
    """The levels that occur, and an indicator of each; shape (rows, levels)."""
    codes, levels = pd.factorize(series, sort=True)
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"Column {series.name!r} has {len(levels):,} levels: too many to adjust for."
        )
    return levels.tolist(), np.eye(len(levels))[codes]


def _occurring(series: pd.Series) -> list[Any]:
    return _levels(series.dropna().drop_duplicates())[0]


def _reference_arm(arms: list[Any], reference: Any) -> Any:
    return arms[0 if reference is None else find_label("arm", reference, arms)]


def _categories(series: pd.Series) -> list[Any]:
    """Its labels, unless it holds numbers."""
    return [] if series.dtype.kind in "iufMm" else _occurring(series)


def _terms(series: pd.Series) -> Floats:
    """A number as it is, and a category as indicators of all levels but the first."""
    coding = choose_coding(series)
    if coding is None or isinstance(coding, LabelCoding):
        return _levels(series)[1][:, 1:]
    return coding.encode(series)[:, None]


def _analyse(
    table: pd.DataFrame, units: list[Units | None], reference: Any, family: Family
) -> list[Fit]:
    """One visit's differences and means in each imputation. The columns: outcome, arm, others."""
    analysis, response, design = _regression(table, reference, family)
    ends = table.index.searchsorted(np.arange(1, len(units)))
    samples = zip(np.split(response, ends), np.split(design, ends), units, strict=True)
    return run_all(analysis, samples)


def _regression(
    table: pd.DataFrame, reference: Any, family: Family
) -> tuple[Callable[[Floats, Floats, Units | None], Fit], Floats, Floats]:
    """The analysis of any one dataset, then the response and design of all the table's rows."""
    for label in table.columns[table.isna().any()]:
        raise DataError(f"Column {label!r} still has gaps, because it was not imputed.")
    response, _, *covariates = (_terms(series) for _, series in table.items())
    if response.shape[1] != 1:
        raise DataError(
            f"The outcome {table.columns[0]!r} must be a number or have two categories. Add a "
            "score to the stack and name that."
        )
    arms, indicators = _levels(table.iloc[:, 1])
    base = arms.index(_reference_arm(arms, reference))
    rest = [k for k in range(len(arms)) if k != base]
    combine = np.vstack([np.eye(len(arms))[rest] - np.eye(len(arms))[base], np.eye(len(arms))])
    names: list[Any] = [f"{arms[k]} - {arms[base]}" for k in rest] + [str(arm) for arm in arms]
    terms = [str(arm) for arm in arms]
    for label, columns in zip(table.columns[2:], covariates, strict=True):
        terms += [str(label)] * columns.shape[1]

    def standardised(y: Floats, design: Floats, units: Units | None) -> Fit:
        sample = Sample(
            y, design, np.zeros(len(y)), terms, weights=units.weights if units else None
        )
        fit, shares = family.fit(sample, robust=bool(units)), sample.row_weights / len(y)
        others = design[:, len(arms) :]
        linear = fit.estimates[: len(arms), None] + others @ fit.estimates[len(arms) :]
        slopes, predictions = family.slope(linear) * shares, combine @ family.mean(linear)
        gradient = combine @ np.hstack([np.diag(slopes.sum(axis=1)), slopes @ others])
        found = fit._replace(terms=names, estimates=predictions @ shares, influence=None)
        if not (units and fit.influence):
            return found._replace(covariance=np.sum(gradient @ fit.covariance * gradient, axis=1))
        for arm, members in zip(arms, design.T, strict=False):
            if not np.ptp(units.of_row[members > 0]):
                raise DataError(
                    f"The arm {arm!r} has one cluster, whose effect cannot be told from the arm's."
                )
        # Other clusters would have had other covariates to average over, too.
        direct = (predictions.T - found.estimates) * shares[:, None]
        covariance, dfcom, freedom = units.spread(fit.influence, gradient, direct)
        freedom = ByTerm(freedom(gradient)) if freedom else None
        return found._replace(covariance=np.diag(covariance), dfcom=dfcom, freedom=freedom)

    return standardised, response[:, 0], np.hstack([indicators, *covariates])
