"""How far the gaps must depart from the assumption before a conclusion changes."""

import contextlib
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import (
    DataError,
    ImputationWarning,
    listing,
    require_level,
    suggestion,
    warn,
)
from mi_copula._base.p_values import format_p
from mi_copula._base.seeds import Seed, resolve_seed
from mi_copula._imputation.delta.by_column import split_delta
from mi_copula._imputation.model import Model
from mi_copula._pooling.exports.exhibit import Exhibit
from mi_copula._pooling.pool import Analysis
from mi_copula._trials.crossings import find_crossings, nearest_crossings
from mi_copula._trials.routes import Found, Route

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
_MOST_POINTS = 2500


@dataclass(frozen=True)
class TippingPoint:
    """The result of `tipping_point`. `plots.tipping` draws it."""

    table: pd.DataFrame
    """The pooled term at each delta, or pair of deltas; the index levels are named by arm.

    A delta by column adds the `mean_shift` that it brings about in that column.
    """
    value: Any
    """The first arm's delta nearest to 0 at which significance changes; NaN if none in range.

    With two arms, a Series of these by the second arm's delta.
    """
    term: Hashable
    level: float
    scale: str
    """What delta is measured in."""
    crossings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Every point at which an end of the interval meets 0.

    The columns are the delta of each arm, the `end` ("conf_low" or "conf_high"), and what the
    term `becomes` as the first arm's delta rises past that point.
    """

    def _conclusion(self) -> str:
        arm, *other = self.table.index.names
        if self.crossings.empty:
            return f"The conclusion does not tip within this range of delta, in {self.scale}."
        if other:
            points = self.crossings.to_string(float_format="{:.4g}".format, index=False)
            return f"The deltas at which the conclusion tips, in {self.scale}:\n{points}"
        return "\n".join(
            f"The conclusion tips at a delta of {delta:.4g} in {arm}, in {self.scale}: above it "
            f"the term is {becomes}."
            for delta, _, becomes in self.crossings.to_numpy()
        )

    def _exhibit(self) -> Exhibit:
        table = self.table.copy()
        table.attrs["level"] = self.level
        return Exhibit.of(table, self._conclusion())

    def __repr__(self) -> str:
        shown = self.table.rename_axis(columns=None)
        table = shown.to_string(float_format="{:.4g}".format, formatters={"p_value": format_p})
        return f"{self.term}, with delta in {self.scale}\n{table}\n{self._conclusion()}"


def tipping_point(
    model: Model,
    deltas: Mapping[Any, Iterable[float]],
    analysis: Analysis | None = None,
    *,
    term: Hashable | None = None,
    m: int = 100,
    seed: Seed = None,
    level: float = 0.95,
    strategy: str = "MAR",
    reference: Any = None,
    events: Any = None,
    delta_scale: str = "auto",
    outcome: Hashable | None = None,
    inference: str = "rubin",
    **options: Any,
) -> TippingPoint:
    """Repeat an analysis over a range of deltas, and find where its conclusion changes.

    The gaps are drawn once and only shifted, so results change smoothly with delta.

    Parameters
    ----------
    model
        A fitted model.
    deltas
        For one or two arms, the deltas to try. Each applies at every visit after dropout.
        Without visits: for one or two columns, as in `{"income": [0, -500]}`, or for one or two
        groups of one column, as in `{"income": {"men": [0, -500]}}`.
    analysis
        A formula or function, as for `pool`. By default, `treatment_effects` at the last visit;
        without visits, the model's own `analysis`.
    term
        The term to follow. It may be left out if there is one for the arms, or only one.
    m, seed, strategy, reference, events, delta_scale
        As for `Model.impute`.
    level
        The coverage of the intervals. The conclusion is whether the interval excludes 0.
    outcome
        Of several outcomes or quantities, the one to shift and analyse. For wide data it may
        also be the column to analyse.
    inference
        "rubin" for multiple imputation; "jackknife" or "bootstrap" for
        `conditional_mean_effects`.
    **options
        Further options of that, of `treatment_effects` or, with an `analysis`, of `pool`.

    Returns
    -------
    TippingPoint

    Examples
    --------
    >>> import mi_copula as mic
    >>> weeks = ["week4", "week8", "week12"]
    >>> model = mic.fit(mic.datasets.trial(), repeated=weeks, group="arm", seed=1)
    >>> found = mic.tipping_point(model, {"treated": [0, 10, 20]}, covariates="baseline", seed=1)
    >>> 0 < found.value < 20
    True
    """
    require_level(level)
    if isinstance(deltas, Mapping) and len(deltas) == 1:
        ((key, own),) = deltas.items()
        outcome, deltas = (key, own) if isinstance(own, Mapping) else (outcome, deltas)
    keys = list(_read_grid(deltas).names)
    if isinstance(model, Model) and not model._fitted.settings.roles.families:
        analysis = analysis or _own_analysis(model, outcome)
    route = Route(
        model, outcome, analysis, inference, m, resolve_seed(seed), delta_scale, level, options
    )
    with each_warning_once():
        shifted = shifting(model, outcome, keys, route.under(strategy, reference, events))
        return follow(model, shifted, deltas, term, level)


def shifting(
    model: Model, outcome: Hashable | None, keys: list[Any], found: Callable[[Any], Found]
) -> Callable[..., Found]:
    """The result as a function of the delta for each of `keys`."""
    name = _shifted_outcome(model, outcome, keys)

    def shifted(*point: float) -> Found:
        delta = dict(zip(keys, point, strict=True))
        return found(delta if name is None else {name: delta})

    return shifted


def follow(
    model: Model, shifted: Callable[..., Found], deltas: Any, term: Hashable | None, level: float
) -> TippingPoint:
    """One term over a grid of deltas, and the points between them at which it tips."""
    grid, each = _read_grid(deltas), []
    with model._workers.bar("Trying deltas", len(grid), " deltas") as bar:
        for point in grid:
            found = shifted(*point)
            term = _choose_term(term, found.terms, list(found.table.index))
            moves = {
                "mean_shift" + f"[{name}]" * (len(found.mean_shifts) > 1): move
                for name, move in found.mean_shifts.items()
            }
            each.append({**found.table.loc[term, _SHOWN], **moves})
            bar.update()
    table = pd.DataFrame(each).set_axis(grid if grid.nlevels > 1 else grid.levels[0])
    crossings = find_crossings(table, lambda *point: shifted(*point).table.loc[term])
    value, scale = nearest_crossings(table, crossings), str(found.result._delta_scale)
    table = table.rename_axis(columns=f"delta in {scale}")
    return TippingPoint(table, value, term, level, scale, crossings)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """The `distinct` warnings are given at the end."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ImputationWarning)
        yield
    for message in distinct(str(each.message) for each in caught):
        warn(message)


def distinct(messages: Iterable[str]) -> list[str]:
    """Of those that differ only in their figures, the last."""
    return list({re.sub(r"[\d,.]", "", text): text for text in messages}.values())


def _shifted_outcome(model: Model, outcome: Hashable | None, keys: list[Any]) -> Hashable | None:
    """The key of `delta` for the outcome or column to shift, if it takes one."""
    settings = model._fitted.settings
    roles, names = (
        settings.roles,
        settings.panel.outcomes if settings.panel else settings.roles.quantities,
    )
    if not roles.families:
        return None if outcome in keys else outcome
    if split_delta(model._fitted, dict.fromkeys(keys))[1] is None:
        return None
    if outcome is None and len(names) > 1:
        raise DataError(
            f"Name one of the outcomes {listing(names)} in `outcome`, or in --delta-outcome."
        )
    if settings.panel or outcome is None or outcome in names:
        return outcome
    return next((name for name, labels in roles.quantities.items() if outcome in labels), None)


def _own_analysis(model: Model, outcome: Hashable | None) -> Analysis | None:
    """Without visits: the model's one formula or, with arms, none for their difference."""
    settings = model._fitted.settings
    if len(settings.analyses) == 1:
        return settings.analyses[0].formula
    if outcome is None or not settings.roles.group:
        raise DataError(
            "This model has no visits, so give the `analysis` to follow, such as 'income ~ age'."
        )
    return None


def _read_grid(deltas: Any) -> pd.MultiIndex:
    try:
        axes = {arm: np.unique(np.array(list(values), float)) for arm, values in deltas.items()}
    except (AttributeError, TypeError, ValueError):
        axes = {}
    if not 1 <= len(axes) <= 2 or not all(len(x) and np.isfinite(x).all() for x in axes.values()):
        raise DataError(
            "deltas gives the values to try in one or two arms or columns: {'drug': [0, 2, 4]}."
        )
    if np.prod([len(values) for values in axes.values()]) > _MOST_POINTS:
        raise DataError(f"The limit is {_MOST_POINTS:,} deltas or pairs. Use a coarser grid.")
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes))


def _choose_term(term: Any, of_arms: list[Any], known: list[Any]) -> Any:
    if term is None and len(of_arms) != 1:
        raise DataError(f"Name the `term` to follow: one of {listing(of_arms or known, 12)}.")
    if term is not None and term not in known:
        raise DataError(f"There is no term {term!r}. {suggestion(term, known)}")
    return of_arms[0] if term is None else term
