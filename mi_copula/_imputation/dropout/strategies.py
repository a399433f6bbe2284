"""Reference-based strategies (Carpenter, Roger and Kenward, 2013), on the latent scale.

A strategy changes the regression of the outcomes' latents on all else in the row: the predictor
terms, and the latents of covariates with gaps. The result is again a set of `Draws`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mi_copula._base.arrays import Floats, Ints
from mi_copula._data.columns.profile import Profile
from mi_copula._imputation.drawing.pieces import latents_of
from mi_copula._imputation.dropout.events import CIR, CR, LMCF
from mi_copula._imputation.dropout.other_arm import require_outcomes_last, terms_in_arm
from mi_copula._inference.draws import Draws
from mi_copula._model.specification import Specification


class _Regression(NamedTuple):
    """Of the outcomes on the terms and then the other latents, by draw."""

    weights: Floats
    covariance: Floats


class Strategies:
    """The strategies for one model and one set of its draws."""

    def __init__(
        self,
        specification: Specification,
        draws: Draws,
        columns: Ints,
        profile: Profile,
        numbers: Floats,
    ) -> None:
        """`columns` has shape (outcomes, visits). `numbers` holds the rows that are imputed."""
        self._specification, self._draws, self._numbers = specification, draws, numbers
        require_outcomes_last(specification, columns)
        self._moves: dict[int, Floats] = {}
        responses = [r for r in specification.responses if r.column in columns]
        self._own = np.array([r.first for r in responses], int)
        self._rest = np.setdiff1d(np.arange(draws.knots.shape[1]), self._own)
        places = np.array([np.argwhere(columns == r.column)[0] for r in responses])
        self._outcome, self._visit = places.T
        self._fits = [self._regression(draws.stratum(g)) for g in range(specification.strata)]
        self._origin, self._unit = np.empty((2, len(draws.knots), len(responses)))
        for outcome in np.unique(self._outcome):
            at = np.flatnonzero(self._outcome == outcome)
            probes = profile[responses[at[0]].column].quantiles
            scores = np.stack([latents_of(probes, responses[k], draws) for k in at], axis=1)
            self._origin[:, at], self._unit[:, at] = self._common_scale(scores, at)

    def can_carry_forward(self, start: Ints) -> bool:
        """Whether every outcome has a mean before its visit in `start`."""
        return set(self._outcome[self._visit < start[self._outcome]]) == set(self._outcome)

    def draws(self, strategy: int, start: Ints, arm: int, reference: int) -> Draws:
        """The parameters for the subjects of `arm` whose outcomes are affected from `start` on."""
        separate = self._specification.separate
        own, other = self._fits[arm * separate], self._as_if_in(reference)
        before = self._visit < start[self._outcome]
        if strategy == CR or not before.any():
            return self._joined(self._draws.stratum(arm * separate), other)
        weights = np.where(before[:, None], own.weights, other.weights)
        for j in np.flatnonzero(~before) if strategy in (CIR, LMCF) else ():
            for t in np.flatnonzero(before & (self._outcome == self._outcome[j]))[-1:]:
                ratio = self._unit[:, j] / self._unit[:, t]
                if strategy == CIR:
                    weights[:, j] += ratio[:, None] * (own.weights - other.weights)[:, t]
                else:
                    weights[:, j] = ratio[:, None] * own.weights[:, t]
                    weights[:, j, 0] += self._origin[:, j] - ratio * self._origin[:, t]
        covariance = own.covariance
        if strategy != LMCF:
            # Up to the event the arm's own; given those visits, the reference's.
            known = other.covariance[:, before][:, :, before]
            slopes = np.linalg.solve(known, other.covariance[:, before])
            change = own.covariance[:, before][:, :, before] - known
            covariance = other.covariance + slopes.mT @ change @ slopes
        return self._joined(self._draws.stratum(arm * separate), _Regression(weights, covariance))

    def _regression(self, draws: Draws) -> _Regression:
        own, rest, covariance = self._own, self._rest, draws.covariance
        links = covariance[:, rest][:, :, own]
        slopes = np.linalg.solve(covariance[:, rest][:, :, rest], links).mT
        direct = draws.coefficients[:, own] - slopes @ draws.coefficients[:, rest]
        residual = covariance[:, own][:, :, own] - slopes @ links
        return _Regression(np.concatenate([direct, slopes], axis=2), residual)

    def _joined(self, draws: Draws, outcomes: _Regression) -> Draws:
        """Undo `_regression`, with the other latents as in `draws`."""
        own, rest, q = self._own, self._rest, draws.coefficients.shape[2]
        coefficients, covariance = draws.coefficients.copy(), draws.covariance.copy()
        direct, slopes = outcomes.weights[..., :q], outcomes.weights[..., q:]
        links = slopes @ covariance[:, rest][:, :, rest]
        coefficients[:, own] = direct + slopes @ coefficients[:, rest]
        covariance[:, own[:, None], rest], covariance[:, rest[:, None], own] = links, links.mT
        covariance[:, own[:, None], own] = outcomes.covariance + links @ slopes.mT
        return replace(draws, coefficients=coefficients, covariance=covariance, others=())

    def _as_if_in(self, arm: int) -> _Regression:
        """The regression for a row with the same covariates in `arm`, whatever its own arm."""
        specification = self._specification
        weights, covariance = self._fits[arm * specification.separate]
        if specification.has_arms:
            if arm not in self._moves:
                self._moves[arm] = terms_in_arm(specification, self._numbers, arm)
            weights, q = weights.copy(), specification.term_count
            weights[..., :q] = weights[..., :q] @ self._moves[arm]
        return _Regression(weights, covariance)

    def _common_scale(self, scores: Floats, at: Ints) -> tuple[Floats, Floats]:
        """Each visit's latent as origin + unit × a scale that all the visits share.

        `scores` (draws, visits, probes) holds the latents of the same values at every visit.
        A single cutpoint fixes no unit, so a binary outcome gets the residual sd, as in a probit.
        """
        origin = scores.mean(axis=2)
        centred = scores - origin[..., None]
        common = centred.mean(axis=1, keepdims=True)
        if np.abs(centred).max(axis=2).min() > 1e-9:
            return origin, np.sum(centred * common, axis=2) / np.sum(common**2, axis=2)
        variances = np.mean([np.diagonal(fit.covariance, 0, 1, 2) for fit in self._fits], axis=0)
        return origin, np.sqrt(variances[:, at])
