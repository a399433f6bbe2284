"""The result of an analysis that imputes no datasets."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError
from mi_copula._pooling.analysis.freedom import Freedom
from mi_copula._pooling.origins.origin import Contrasted, Origin
from mi_copula._pooling.result import Pooled
from mi_copula._pooling.rules.contrasts import find_terms
from mi_copula._pooling.rules.joint_tests import JointTest, wald
from mi_copula._pooling.rules.rubin import Combined


@dataclass(frozen=True, eq=False, kw_only=True)
class Stated(Origin):
    """An analysis in words."""

    name: str
    heading: str
    sentence: str
    lines: dict[str, str]

    def __reduce__(self) -> Any:
        return partial(Stated, **vars(self)), ()

    @property
    def title(self) -> str:
        """With the outcome."""
        return self.name

    def facts(self) -> dict[str, str]:
        """The model, the outcome, the direction and the strategy."""
        return dict(self.lines)

    def method(self) -> str:
        """With its references."""
        return self.sentence


class Estimated(Pooled):
    """Estimates with their covariance. It has the methods of `Pooled`, and `m` is 0."""

    converged: bool = True
    """Whether the REML fit converged."""
    log_likelihood: float = np.nan
    """The restricted log-likelihood of that fit."""
    residual_covariance: pd.DataFrame | None = None
    """Its covariance of the visits; with `separate`, by arm."""

    _freedom: Freedom

    def __init__(
        self,
        terms: pd.Index,
        estimates: Floats,
        covariance: Floats,
        freedom: Freedom,
        stated: Stated,
    ) -> None:
        self._terms, self._estimates, self._covariances = terms, estimates[None], covariance[None]
        self._freedom, self._fits, self._model, self._title = freedom, (), None, ""
        self._origin = self._stated = stated

    @property
    def m(self) -> int:
        """There are no imputations."""
        return 0

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(self._covariances[0], self._terms, self._terms)

    def test(self, terms: Any) -> JointTest:
        """The Wald test that all of some terms are zero, with the df of Fai and Cornelius (1996).

        Parameters
        ----------
        terms
            One or several.
        """
        estimates, covariances = self._block(terms)
        chosen = np.eye(len(self._terms))[find_terms(terms, self._terms)]
        each = self._freedom(np.linalg.eigh(covariances[0])[1].T @ chosen)
        df = each.min() if each.min() <= 2 else 2 + 1 / np.mean(1 / (each - 2))
        return wald(estimates[0], covariances[0], float(df))

    def imputations_needed(
        self, mc_error: float | None = None, *, share: float = 0.05
    ) -> pd.Series:
        """Refused, since nothing was imputed at random."""
        raise DataError("This result uses no random imputations, so it needs no number of them.")

    def _weighted(self, names: list[Hashable], matrix: Floats) -> "Estimated":
        index = pd.Index(names, name="term", tupleize_cols=False)
        moments = matrix @ self._estimates[0], matrix @ self._covariances[0] @ matrix.T
        combined = Estimated(
            index, *moments, self._freedom_of(matrix) or self._freedom, self._stated
        )
        weights = pd.DataFrame(matrix, index, self._terms)
        combined._of(Contrasted(parent=self._origin, weights=weights), self._warnings)
        combined.converged, combined._delta_scale = self.converged, self._delta_scale
        return combined

    def _combined(self) -> Combined:
        variances, none = self._variances()[0], np.full(len(self._terms), np.nan)
        variances = variances if self.converged else np.where(variances > 0, variances, np.nan)
        df = np.broadcast_to(self._df(), len(none))
        return Combined(self._estimates[0], variances, none, variances, df, none, none, none)

    def _heading(self) -> str:
        delta = f"; after a delta in {self._delta_scale}" if self._delta_scale else ""
        failed = "" if self.converged else "; the fit did NOT converge"
        return f"{self._stated.heading}{delta}{failed}"

    def _shown(self, exponentiate: bool = False) -> pd.DataFrame:
        return super()._shown(exponentiate).drop(columns=["fmi", "mc_error"])
