"""How far the dropouts must depart from the assumption before a trial's conclusion changes."""

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.errors import (
    DataError,
    ImputationWarning,
    listing,
    require_choice,
    require_level,
    suggestion,
    warn,
)
from mi_copula._base.p_values import format_p
from mi_copula._base.seeds import Seed, resolve_seed
from mi_copula._data.stacks.measures import Measures
from mi_copula._imputation.imputations import Request
from mi_copula._imputation.model import Model
from mi_copula._pooling.pool import Analysis, pool
from mi_copula._trials.crossings import find_crossings, nearest_crossings
from mi_copula._trials.effects import treatment_effects

_SHOWN = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
_MOST_POINTS = 2500


@dataclass(frozen=True)
class TippingPoint:
    """The result of `tipping_point`. `plots.tipping` draws it."""

    table: pd.DataFrame
    """The pooled term at each delta, or pair of deltas; the index levels are named by arm."""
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
    **options: Any,
) -> TippingPoint:
    """Repeat an analysis over a range of deltas, and find where its conclusion changes.

    The gaps are drawn once and only shifted, so results change smoothly with delta.

    Parameters
    ----------
    model
        A model with repeated measures and a `group`.
    deltas
        For one or two arms, the deltas to try. Each applies at every visit after dropout.
    analysis
        A formula or function, as for `pool`. By default, `treatment_effects` at the last visit.
    term
        The term to follow. It may be left out if the analysis has one term for the arms.
    m, seed, strategy, reference, events, delta_scale
        As for `Model.impute`.
    level
        The coverage of the intervals. The conclusion is whether the interval excludes 0.
    outcome
        Of several outcomes or quantities, the one to shift and analyse. For wide data it may
        also be the column to analyse.
    **options
        Further options of `treatment_effects` or, with an `analysis`, of `pool`.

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
    grid = _read_grid(deltas)
    for option in options:
        analyse = treatment_effects if analysis is None else pool
        require_choice(f"option of {analyse.__name__}", option, analyse.__kwdefaults__ or ())
    shifted = _shifted_outcome(model, outcome)
    imputations = model._imputations(
        None, Request(m, resolve_seed(seed), strategy, reference, events)
    )

    def stack_at(*point: float) -> Any:
        delta = dict(zip(grid.names, point, strict=True))
        return imputations.stack(delta if shifted is None else {shifted: delta}, delta_scale)

    def result_at(*point: float) -> pd.Series:
        stack = stack_at(*point)
        if analysis is not None:
            table = pool(stack, analysis, **options).to_frame(level)
            own = [t for t in table.index if str(model._fitted.settings.roles.group[0]) in str(t)]
        else:
            last = {"visits": Measures(stack, outcome, "outcome").visits[-1:]}
            table = treatment_effects(stack, outcome, **last | options).to_frame(level)
            table = table.loc[table.index[-1][0]]
            own = list(table.index[: len(table) // 2])
        return table.loc[_choose_term(term, own, list(table.index)), _SHOWN]

    with (
        warnings.catch_warnings(record=True) as caught,
        model._workers.bar("Trying deltas", len(grid), " deltas") as bar,
    ):
        warnings.simplefilter("always", ImputationWarning)
        rows = []
        for point in grid:
            rows.append(result_at(*point))
            bar.update()
        table = pd.DataFrame(rows).set_axis(grid if grid.nlevels > 1 else grid.levels[0])
        crossings = find_crossings(table, result_at)
        scale = stack_at(*grid[0]).attrs["delta_scale"]
    # Messages that differ only in their figures are given once.
    for message in {re.sub(r"[\d,.]", "", str(w.message)): str(w.message) for w in caught}.values():
        warn(message)
    value, table = (
        nearest_crossings(table, crossings),
        table.rename_axis(columns=f"delta in {scale}"),
    )
    return TippingPoint(table, value, rows[0].name, level, scale, crossings)


def _shifted_outcome(model: Model, outcome: Hashable | None) -> Hashable | None:
    """The key of `delta` for the outcome to analyse, if it takes one."""
    settings = model._fitted.settings
    quantities = settings.roles.quantities
    if (
        outcome is None
        and len(names := settings.panel.outcomes if settings.panel else quantities) > 1
    ):
        raise DataError(
            f"Name one of the outcomes {listing(names)} in `outcome`, or in --delta-outcome."
        )
    if settings.panel or outcome is None or outcome in quantities:
        return outcome
    return next((name for name, labels in quantities.items() if outcome in labels), None)


def _read_grid(deltas: Any) -> pd.MultiIndex:
    try:
        axes = {arm: np.unique(np.array(list(values), float)) for arm, values in deltas.items()}
    except (AttributeError, TypeError, ValueError):
        axes = {}
    if not 1 <= len(axes) <= 2 or not all(len(x) and np.isfinite(x).all() for x in axes.values()):
        raise DataError("deltas gives the values to try in one or two arms: {'drug': [0, 2, 4]}.")
    if np.prod([len(values) for values in axes.values()]) > _MOST_POINTS:
        raise DataError(f"The limit is {_MOST_POINTS:,} deltas or pairs. Use a coarser grid.")
    return pd.MultiIndex.from_product(list(axes.values()), names=list(axes))


def _choose_term(term: Any, of_arms: list[Any], known: list[Any]) -> Any:
    if term is None and len(of_arms) != 1:
        raise DataError(f"Name the `term` to follow: one of {listing(of_arms or known, 12)}.")
    if term is not None and term not in known:
        raise DataError(f"There is no term {term!r}. {suggestion(term, known)}")
    return of_arms[0] if term is None else term
