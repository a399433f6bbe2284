"""A trial's effect under every assumption, in one table."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import DataError, recorded_warnings, require_level, warn
from mi_copula._base.seeds import Seed, resolve_seed
from mi_copula._imputation.delta.shifts import has_units
from mi_copula._imputation.dropout.events import (
    STRATEGIES,
    common_reference,
    names_strategies,
    read_strategy,
)
from mi_copula._imputation.dropout.trial import Trial
from mi_copula._imputation.model import Model
from mi_copula._trials.conditional.study import Study, whole_table
from mi_copula._trials.mmrm import mmrm_of
from mi_copula._trials.reml.fit import Shape
from mi_copula._trials.reml.roles import adjusted_for, choose_outcome
from mi_copula._trials.routes import Found, Route
from mi_copula._trials.sensitivity_table import COLUMNS, Sensitivity
from mi_copula._trials.tipping import TippingPoint, distinct, each_warning_once, follow, shifting

_MOST_DOUBLINGS, _POINTS, _ROUNDING = 6, 7, 1e-3


def sensitivity(
    model: Model,
    strategies: str | Iterable[str] | None = None,
    *,
    reference: Any = None,
    outcome: Hashable | None = None,
    visit: Any = None,
    events: Any = None,
    deltas: Iterable[float] | None = None,
    delta_scale: str = "auto",
    inference: str = "rubin",
    m: int = 100,
    seed: Seed = None,
    level: float = 0.95,
    **options: Any,
) -> Sensitivity:
    """The treatment effect in complete cases, by the MMRM, under each strategy, and where it tips.

    Parameters
    ----------
    model
        A model with repeated measures and a `group`.
    strategies
        By default "MAR" and, given a `reference`, "J2R", "CR" and "CIR".
    reference, events, m, seed
        As for `Model.impute`. The arms are compared with the `reference`, or else the first.
    outcome
        Of several outcomes or quantities, the one to analyse.
    visit
        By default the last.
    deltas
        Those to try, under MAR, in each arm that is compared with the reference. By default a
        range is sought that holds the tipping point. An empty list leaves that row out.
    delta_scale
        As for `Model.impute`, but "auto" is the outcome's own units for scores and counts too.
    inference
        "rubin" for multiple imputation; "jackknife" or "bootstrap" for
        `conditional_mean_effects`.
    level
        The coverage of the intervals.
    **options
        Further options of `treatment_effects`, such as `covariates` and `family`, or of
        `conditional_mean_effects`.

    Returns
    -------
    Sensitivity
        A DataFrame with a row for each analysis and comparison. `plots.sensitivity` draws it.

    Examples
    --------
    >>> import mi_copula as mic
    >>> weeks = ["week4", "week8", "week12"]
    >>> model = mic.fit(mic.datasets.trial(), repeated=weeks, group="arm", seed=1)
    >>> table = mic.sensitivity(model, ["MAR", "J2R"], reference="control", m=20, seed=1)
    >>> table.index.tolist()
    ['complete cases', 'MMRM', 'MAR', 'J2R', 'tipping point']
    """
    require_level(level)
    if strategies is None:
        strategies = STRATEGIES[: 1 if reference is None else 4]
    listed = [strategies] if isinstance(strategies, str) else strategies
    names = list(dict.fromkeys(STRATEGIES[read_strategy(name)] for name in listed))
    visit = options.pop("visits", visit)
    if visit is not None:
        if pd.api.types.is_list_like(visit) and len(visit) != 1:
            raise DataError("sensitivity compares analyses at one `visit`.")
        options["visits"] = visit
    seed = resolve_seed(seed)
    route = Route(model, outcome, None, inference, m, seed, delta_scale, level, options)
    if "group" in options:
        raise DataError("sensitivity compares the arms of the model's own `group`.")
    trial = Trial(model._fitted, whole_table(model, "sensitivity"), "sensitivity")
    arms = (
        trial.table.frame[model._fitted.settings.roles.group[0]].unique().tolist()
        if trial.arms
        else []
    )
    if delta_scale == "auto":
        route.delta_scale = _natural_scale(trial, outcome)
    if isinstance(reference, Mapping) and len(set(reference.values())) > 1:
        raise DataError("sensitivity compares all arms with one `reference`.")
    with recorded_warnings() as said, each_warning_once():
        at_random = route.under("MAR", reference, None)
        plain = at_random(None)
        visit = plain.result._terms[-1][0]
        tables = dict(_observed(route, plain, reference, visit))
        is_mixed = names_strategies(events)
        for name in names:
            if name == "MAR":
                tables[name] = plain.table
            if name != "MAR" or is_mixed:
                label = f"events, else {name}" if is_mixed else name
                tables[label] = route.under(name, reference, events)(None).table
        rows = [(name, t, table.loc[t]) for name, table in tables.items() for t in plain.terms]
        grid = None if deltas is None else list(deltas)
        tipped = {}
        for term in plain.terms if grid != [] else ():
            arm = next(a for a in arms for b in arms if f"{a} - {b}" == term)
            shifted = shifting(model, outcome, [arm], at_random)
            tried = grid or _range(shifted, term, plain.table.loc[term])
            tipped[term] = follow(model, shifted, {arm: tried}, term, level)
            rows.append(("tipping point", term, _at_tip(shifted, tipped[term])))
    table = pd.DataFrame([row for *_, row in rows]).reindex(columns=COLUMNS)
    table.insert(0, "term", [term for _, term, _ in rows])
    table.index = pd.Index([name for name, *_ in rows], name="analysis")
    summary = Sensitivity._of(table, route, plain.result, names, tipped, events is not None)
    summary._warnings = distinct(said)
    return summary


def _natural_scale(trial: Trial, outcome: Hashable | None) -> str:
    """That of the effects, unless the outcome has categories."""
    fitted = trial.fitted
    own = trial.columns[choose_outcome(fitted.settings.roles, fitted.settings.panel, outcome)]
    last = fitted.specification.schema.columns[own[own >= 0][-1]]
    return "outcome" if has_units(fitted, last, "", "auto") else "auto"


def _observed(
    route: Route, plain: Found, reference: Any, visit: Any
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The analyses that impute nothing. One that cannot be made is left out, with the reason."""
    reference = common_reference(reference)
    for name, analyse in ("complete cases", _complete_cases), ("MMRM", _mmrm):
        try:
            if (result := analyse(route, plain, reference, visit)) is not None:
                yield name, result.to_frame(route.level).loc[visit]
        except DataError as error:
            warn(f"The row {name!r} is left out. {error}")


def _complete_cases(route: Route, plain: Found, reference: Any, visit: Any) -> Any:
    """The result of any stack knows which of its cells were imputed."""
    if route.inference != "rubin":
        options = {"covariates": route.options.get("covariates"), "visits": [visit]}
        with recorded_warnings(quiet=True):
            plain = replace(route, inference="rubin", m=2, options=options).under(
                "MAR", reference, None
            )(None)
    return plain.result._origin.complete_cases()


def _mmrm(route: Route, plain: Found, reference: Any, visit: Any) -> Any:
    settings, options = route.model._fitted.settings, route.options
    if options.get("family") not in (None, "gaussian"):
        return None
    study = Study(route.model, route.outcome, "The MMRM")
    for option, labels in settings.roles.design._asdict().items():
        if options.get(option, labels):
            raise DataError(f"The MMRM cannot use `{option}`.")
    table = study.table
    frame, columns = adjusted_for(
        table.frame, study.columns, options.get("covariates"), table.given, table.panel
    )
    shape = Shape.read(options.get("structure") or settings.structure, settings.separate)
    result = mmrm_of(frame, columns, shape, reference, [visit])
    if not result.converged:
        raise DataError("Its fit did not converge.")
    return result


def _range(shifted: Callable[..., Found], term: Hashable, start: pd.Series) -> Any:
    """From 0 to just past the nearest delta at which the conclusion changes."""
    probe = shifted(1.0).table.loc[term]
    slope = probe["estimate"] - start["estimate"]
    end = min(("conf_low", "conf_high"), key=lambda name: abs(start[name]))
    far = -1.25 * start[end] / slope if abs(slope) > 1e-9 * start["std_error"] else 1.0
    for _ in range(_MOST_DOUBLINGS):
        if shifted(far).table.loc[term, end] * start[end] <= 0:
            break
        far *= 2
    return np.linspace(0.0, far, _POINTS)


def _at_tip(shifted: Callable[..., Found], tipping: TippingPoint) -> pd.Series:
    if np.isnan(tipping.value):
        return pd.Series(np.nan, COLUMNS)
    row = shifted(tipping.value).table.loc[tipping.term].copy()
    row["delta"] = tipping.value
    # The search stops within rounding of the point, which is where this end is 0.
    end = row[["conf_low", "conf_high"]].abs().idxmin()
    if abs(row[end]) < _ROUNDING * row["std_error"]:
        row[end] = 0.0
    return row
