"""The two routes from an assumption to a result: multiple imputation, and conditional means."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from mi_copula._base.errors import DataError, require_choice
from mi_copula._data.stacks.measures import Measures
from mi_copula._imputation.delta.mean_shifts import mean_shifts
from mi_copula._imputation.imputations import Request
from mi_copula._imputation.model import Model
from mi_copula._pooling.pool import Analysis, pool
from mi_copula._pooling.result import Pooled
from mi_copula._trials.conditional.estimator import INFERENCES, Estimator
from mi_copula._trials.effects import treatment_effects


class Found(NamedTuple):
    """The result under one assumption."""

    result: Pooled
    terms: list[Hashable]
    """Those that compare the arms; without arms, all but an intercept."""
    table: pd.DataFrame
    mean_shifts: Mapping[Hashable, float]


@dataclass
class Route:
    """One analysis of one model. Without an `analysis`, the treatment effects at one visit."""

    model: Model
    outcome: Hashable | None
    analysis: Analysis | None
    inference: str
    m: int
    seed: int
    delta_scale: str
    level: float
    options: dict[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise DataError(f"Give the model from `fit`, not a {type(self.model).__name__}.")
        require_choice("inference", self.inference, ("rubin", *INFERENCES))
        analyse: Callable[..., Any] = treatment_effects if self.analysis is None else pool
        name = analyse.__name__
        if self.inference != "rubin":
            if self.analysis is not None or self.delta_scale == "latent":
                raise DataError(
                    "Conditional means give treatment effects, with delta in the outcome's units. "
                    "For a formula or delta_scale='latent', use inference='rubin'."
                )
            analyse, name = Estimator.__init__, "conditional_mean_effects"
        for option in self.options:
            require_choice(f"option of {name}", option, analyse.__kwdefaults__ or ())

    def under(self, strategy: str, reference: Any, events: Any) -> Callable[[Any], Found]:
        """The result as a function of delta. The gaps are drawn, or the resamples fitted, once."""
        if self.inference != "rubin":
            estimate = self._estimator.under(strategy, reference, events)
            return lambda delta: self._found(estimate(delta), {})
        request = Request(self.m, self.seed, strategy, reference, events)
        imputations = self.model._imputations(None, request)

        def found(delta: Any) -> Found:
            stack = imputations.stack(delta, self.delta_scale, judged=True)
            if self.analysis is not None:
                return self._found(pool(stack, self.analysis, **self.options), mean_shifts(stack))
            last = {"visits": Measures(stack, self.outcome, "outcome").visits[-1:]}
            result = treatment_effects(stack, self.outcome, **last | self.options)
            return self._found(result, mean_shifts(stack))

        return found

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self.model, self.outcome, self.inference, self.seed, **self.options)

    def _found(self, result: Pooled, shifts: Mapping[Hashable, float]) -> Found:
        table, group = result.to_frame(self.level), self.model._fitted.settings.roles.group
        if self.analysis is None:
            table = table.loc[table.index[-1][0]]
            return Found(result, list(table.index[: len(table) // 2]), table, shifts)
        terms = [t for t in table.index if t != "Intercept"] or list(table.index)
        own = [t for t in terms if group and str(group[0]) in str(t)]
        return Found(result, own or terms, table, shifts)
