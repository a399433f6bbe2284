"""Clusters, weights, strata and random slopes of an analysis that the imputation lacked."""

from collections.abc import Hashable, Sequence

import xarray as xr

from mi_copula._base.errors import listing, warn
from mi_copula._data.columns.design import Design
from mi_copula._data.stacks.complete import Frames
from mi_copula._data.stacks.measures import fitted_labels
from mi_copula._data.stacks.stack import read_record
from mi_copula._expressions.formula import Formula, Term
from mi_copula._expressions.tree import Node
from mi_copula._pooling.analysis.congeniality.advice import ENOUGH_ROWS, mending_call
from mi_copula._pooling.analysis.congeniality.imputed_rows import ImputedRows
from mi_copula._pooling.analysis.congeniality.lacked import response_labels
from mi_copula._pooling.analysis.congeniality.monomials import respelled
from mi_copula._pooling.analysis.own_analysis import own_formulas

_HARMS = {
    "cluster": "the clusters look more alike than they are",
    "weights": "a weighted estimate may be biased",
    "strata": "the strata look more alike than they are",
}


def warn_of_design(
    stack: xr.Dataset, design: Design, labels: Sequence[Hashable], imputed: ImputedRows
) -> None:
    """Warn if enough of these columns' cells were imputed without some part of the design."""
    if not design.labels or "options" not in read_record(stack)["provenance"]:
        return
    had = _modelled(stack)
    lacked = {
        option: columns
        for option, columns in design._asdict().items()
        if any(label not in had[option] and _matters(stack, label, imputed) for label in columns)
    }
    if lacked and imputed.share(labels) >= ENOUGH_ROWS:
        given = {k: list(each) if len(each) > 1 else each[0] for k, each in lacked.items()}
        options = ", ".join(f"{option}={value!r}" for option, value in given.items())
        warn(
            f"Column {listing(imputed.among(labels))} was imputed without {options}, so "
            f"{' and '.join(_HARMS[option] for option in lacked)}, and intervals may cover too "
            f"seldom. To mend it, use impute(data, {options}) with your other options."
        )


def warn_of_random(
    stack: xr.Dataset, formula: Formula, imputed: ImputedRows, family: object, offset: str | None
) -> None:
    """Warn of random slopes that the stack's own analysis lacked, or else of their clusters."""
    if "options" not in read_record(stack)["provenance"]:
        return
    response, subject = response_labels(formula), fitted_labels(stack, "id")
    told = {
        (effects.group[-1], _spelling(term))
        for own, _ in own_formulas(stack)
        if set(response_labels(own)) & set(response)
        for effects in own.random
        for term in effects.terms
    }
    slopes, touched = [], list(response)
    # A subject's visits have a covariance of their own, which stands for any slope.
    for effects in (each for each in formula.random if each.group[-1] not in subject):
        for term in filter(None, effects.terms):
            columns = [label for factor in term for label in factor.columns]
            is_lacked = (effects.group[-1], _spelling(term)) not in told
            if is_lacked and imputed.share([*response, *columns]) >= ENOUGH_ROWS:
                slopes.append(":".join(factor.text for factor in term))
                touched += columns
    if slopes:
        warn(
            f"Column {listing(imputed.among(touched))} was imputed without the random slope of "
            f"{listing(slopes)}, so that slope's variance and standard error may be too small. To "
            f"mend it, use {mending_call(formula, family, offset)} with your other options."
        )
    else:
        groups = dict.fromkeys(label for each in formula.random for label in each.group)
        warn_of_design(stack, Design(cluster=tuple(groups)), formula.columns, imputed)


def _spelling(term: Term) -> frozenset[Node]:
    return frozenset(respelled(factor.tree) for factor in term)


def _modelled(stack: xr.Dataset) -> dict[str, set[Hashable]]:
    """By option, the columns that the imputation allowed for in that role."""
    options = "cluster", "strata", "group", "id", "time"
    levels = {label for option in options for label in fitted_labels(stack, option)}
    levels |= {k for own, _ in own_formulas(stack) for each in own.random for k in each.group}
    treatment = read_record(stack)["provenance"].get("treatment", ())
    categories = {label for label, kind, *_ in treatment if kind in ("nominal", "binary")}
    weights = set(fitted_labels(stack, "weights"))
    return {"cluster": levels, "weights": weights, "strata": levels | categories}


def _matters(stack: xr.Dataset, label: Hashable, imputed: ImputedRows) -> bool:
    """Not if it is constant, nor if it was made later, as merged strata or trimmed weights are."""
    return label not in imputed.derived and Frames(stack).rows([0], [label])[label].nunique() > 1
