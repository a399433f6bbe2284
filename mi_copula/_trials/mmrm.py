"""The mixed model for repeated measures."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing, recorded_warnings, warn
from mi_copula._data.columns.coding import label_index
from mi_copula._data.labels import find_label
from mi_copula._data.tables.frames import as_frame
from mi_copula._data.tables.layout import read_layout
from mi_copula._pooling.analysis.freedom import Freedom
from mi_copula._pooling.result import Pooled
from mi_copula._trials.estimated import Estimated, Stated
from mi_copula._trials.reml.fit import Reml, Shape
from mi_copula._trials.reml.measurements import Columns, Measurements, category_error
from mi_copula._trials.reml.roles import adjusted_for, trial_columns


def mmrm(
    data: Any,
    *,
    id: Any = None,
    time: Hashable | None = None,
    outcome: Hashable | None = None,
    repeated: Iterable[Hashable] | None = None,
    group: Hashable | None = None,
    covariates: Any = None,
    reference: Any = None,
    visits: Any = None,
    structure: str = "unstructured",
    separate: bool = False,
    equal_variances: bool = False,
    types: Mapping[Any, str] | None = None,
) -> Pooled:
    """A trial's treatment effects and adjusted means from the observed outcomes, by REML.

    The arm and each covariate have their own effect at every visit. Gaps are taken to be missing
    at random, and nothing is imputed.

    Parameters
    ----------
    data
        A table, as for `fit`.
    id, time, outcome
        For long data: the subject, the visit and what was measured.
    repeated
        For wide data: the outcome's columns, in time order.
    group
        The column of arms.
    covariates
        The columns to adjust for. In long data they may vary in time. An outcome whose covariate
        has a gap is left out, with a warning.
    reference
        The arm that the others are compared with; by default the first.
    visits
        Those to show; by default all at which the outcome varies. The fit always uses all.
    structure
        The correlation of the visits: "unstructured", "cs", "ar1", "banded", "toeplitz" or
        "cs+ar1".
    separate
        Give each arm its own covariance.
    equal_variances
        With a structure, give all visits one variance.
    types
        `{"site": "nominal"}` makes categories of a covariate's numbers.

    Returns
    -------
    Pooled
        As from `treatment_effects`, with Satterthwaite's degrees of freedom. It also has
        `converged`, the restricted `log_likelihood`, and the `residual_covariance` of the visits.

    Examples
    --------
    >>> import mi_copula as mic
    >>> weeks = ["week4", "week8", "week12"]
    >>> result = mic.mmrm(mic.datasets.trial(), repeated=weeks, group="arm", covariates="baseline")
    >>> result.converged, result.residual_covariance.shape
    (True, (3, 3))
    """
    shape, given = Shape.read(structure, separate, equal_variances), as_frame(data)
    long = {"id": id, "time": time, "outcome": outcome}
    if any(value is not None for value in long.values()):
        long["covariates"] = covariates
    frame, roles, panel, notes = read_layout(
        given, repeated=repeated, group=group, types=types, **long
    )
    if not roles.families or roles.outcomes > 1:
        raise DataError("mmrm needs one outcome: give id, time and outcome, or `repeated`.")
    columns = trial_columns(roles, panel, 0)
    if not panel:
        frame, columns = adjusted_for(frame, columns, covariates, given, None)
    with recorded_warnings() as said:
        for note in notes:
            warn(note)
        result = mmrm_of(frame, columns, shape, reference, visits)
    return result._of(result._origin, said)


def mmrm_of(
    frame: pd.DataFrame, columns: Columns, shape: Shape, reference: Any, visits: Any
) -> Estimated:
    """The analysis of a table with one row per subject."""
    data = Measurements.of(_usable(frame, columns), columns)
    if len(np.unique(data.outcomes[data.seen])) == 2:
        raise category_error(data.name)
    names, weights = data.contrasts(reference)
    fit = Reml(data, shape)
    for note in (*data.notes(), *fit.notes()):
        warn(note)
    places = shown_visits(fit, visits)
    weights = np.pad(weights, [(0, 0), (0, data.terms.shape[1] - len(data.arms))])
    contrasts = np.einsum("st,kq->sktq", np.eye(len(data.visits))[places], weights)
    contrasts = contrasts.reshape(-1, *data.used.shape)
    covariance, changes = fit.spread(contrasts)
    estimates = np.tensordot(contrasts, fit.parameters.coefficients[0], 2)
    adjusted = adjustment([*columns.covariates, *columns.varying])
    count = int(data.seen.any(axis=1).sum())
    heading = (
        f"MMRM of {data.name!r} in {count:,} subjects, with 95% confidence intervals; {adjusted}; "
        f"{shape}"
    )
    method = (
        f"The observed values of {data.name} were analysed by a mixed model for repeated measures "
        f"({adjusted}), with effects at each visit and {shape}. It was fitted by restricted "
        "maximum likelihood, with the degrees of freedom of Satterthwaite (1946)."
    )
    lines = {
        "Model": f"A mixed model for repeated measures, {adjusted}, with {shape}",
        "Strategy": "Values were assumed to be missing at random, and none was imputed.",
    }
    stated = Stated(name=f"MMRM of {data.name}", heading=heading, sentence=method, lines=lines)
    found = estimates, covariance, _Satterthwaite(covariance, changes)
    return by_visit(fit, places, names, found, stated)


def shown_visits(fit: Reml, visits: Any, left_out: Sequence[int] = ()) -> list[int]:
    """The places of the visits that were asked for."""
    usable = [t for t in np.flatnonzero(fit.varies).tolist() if t not in left_out]
    if visits is None:
        return usable
    listed = visits if pd.api.types.is_list_like(visits) else [visits]
    places = list(dict.fromkeys(find_label("visit", v, fit.data.visits) for v in listed))
    for t in set(places) - set(usable):
        raise DataError(f"At visit {fit.data.visits[t]!r} the outcome follows from the covariates.")
    if not places:
        raise DataError("`visits` names no visit.")
    return places


def adjustment(covariates: Sequence[Hashable]) -> str:
    """In words."""
    return f"adjusted for {listing(covariates, 12)}" if covariates else "unadjusted"


def by_visit(
    fit: Reml,
    places: list[int],
    names: list[str],
    found: tuple[Floats, Floats, Freedom],
    stated: Stated,
) -> Estimated:
    """The result for these visits and terms, with what it tells of the fit."""
    data, at = fit.data, np.flatnonzero(fit.varies)
    terms = [(data.visits[t], name) for t in places for name in names]
    base = next(a for a in data.arms if any(f"{b} - {a}" == names[0] for b in data.arms))
    direction = f"A difference is an arm's adjusted mean minus that of {base}."
    lines = {"Outcome": str(data.name), "Direction": direction}
    stated = replace(stated, lines={"Model": "", **lines} | stated.lines)
    result = Estimated(pd.MultiIndex.from_tuples(terms, names=["visit", "term"]), *found, stated)
    labels = label_index([data.visits[t] for t in at]).infer_objects().rename("visit")
    each = [pd.DataFrame(x[at[:, None], at], labels, labels) for x in fit.parameters.covariances[0]]
    result.converged, result.log_likelihood = fit.converged, fit.log_likelihood
    result.residual_covariance = (
        pd.concat(each, keys=data.arms, names=["arm"]) if fit.shape.separate else each[0]
    )
    return result


@dataclass(frozen=True)
class _Satterthwaite:
    covariance: Floats
    changes: Floats

    def __call__(self, contrasts: Floats) -> Floats:
        variances = np.sum(contrasts @ self.covariance * contrasts, axis=-1)
        changes = np.sum(contrasts @ self.changes * contrasts, axis=-1)
        return np.asarray(2 * variances**2 / np.sum(changes**2, axis=0))


def _usable(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """The subjects whose arm and covariates are known. Outcomes that are lost bring a warning."""
    seen = frame[list(columns.outcomes)].notna().to_numpy()
    gaps = {k: frame[[k]].isna().to_numpy() for k in (columns.group, *columns.covariates)}
    unknown = np.hstack(list(gaps.values())).any(axis=1)
    gaps |= {k: frame[list(each)].isna().to_numpy() for k, each in columns.varying.items()}
    if lost := {k: seen & own for k, own in gaps.items() if np.any(seen & own)}:
        warn(
            f"The MMRM leaves out {np.any(list(lost.values()), axis=0).sum():,} of the "
            f"{seen.sum():,} observed values of {columns.name!r}, for gaps in {listing(lost)}. "
            "Leave that out of `covariates`, or use multiple imputation, which fills it."
        )
    return frame[~unknown]
