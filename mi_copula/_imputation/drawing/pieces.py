"""Rows that are drawn together, and the latents that were drawn for them."""

from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_by_draw, segment_of
from mi_copula._inference.draws import Draws
from mi_copula._model.specification import Response


class Cohort(NamedTuple):
    """Rows that are drawn with the same parameters."""

    rows: Ints
    draws: Draws
    key: tuple[int, ...]
    """Names their noise, which is then the same whatever other cohorts there are."""


class GapLatents(NamedTuple):
    """Some gaps of one column, in every imputation."""

    response: Response
    rows: Ints
    latents: Floats  # (latents, imputations, rows)
    draws: Draws
    covariates: list[int]
    """For a repeated measure, the latents before its own that are not such."""

    def residual_sds(self) -> Floats:
        """The latent's sd given the covariates, by imputation."""
        places = [*self.covariates, self.response.first]
        covariance = self.draws.covariance_of(places)
        return np.linalg.cholesky(covariance)[:, -1, -1]

    def positions(self, pushed: Floats | float = 0.0) -> Floats:
        """Where the latents, once `pushed` by so much, lie on the margin's grid."""
        response = self.response
        knots = self.draws.knots[:, response.first, : len(response.margin.prior.base) + 1].copy()
        return np.array([positions_by_draw(knots, z) for z in self.latents.astype(float) + pushed])

    def values(self) -> Floats:
        """The numbers that the latents stand for; shape (imputations, rows)."""
        margin, positions = self.response.margin, self.positions()
        return margin.values(positions if isinstance(margin, NominalMargin) else positions[0])


def latents_of(values: Floats, response: Response, draws: Draws) -> Floats:
    """The latent of each value, or a finite end of its interval; shape (draws, values)."""
    margin, knots = response.margin, draws.knots[:, response.first]
    lower, upper = margin.intervals(
        np.minimum(values, max(getattr(margin, "levels", ()), default=np.inf))
    )
    positions = np.where(np.isfinite(upper), upper, lower)
    s = np.array([segment_of(position, len(margin.prior.base)) for position in positions])
    return knots[:, s] + (positions - s) * (knots[:, s + 1] - knots[:, s])
