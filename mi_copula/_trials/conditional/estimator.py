"""Fit, complete and analyse: once for the trial, and again for each resample."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mi_copula._base.arrays import Bools, Floats
from mi_copula._base.errors import DataError, listing, require_choice, require_count, warn
from mi_copula._base.memory import check_memory
from mi_copula._base.seeds import Seed, resolve_seed
from mi_copula._imputation.delta.by_visit import amounts_by_outcome
from mi_copula._imputation.delta.shifts import OWN_UNITS
from mi_copula._imputation.dropout.events import Events, common_reference
from mi_copula._imputation.model import Model
from mi_copula._pooling.analysis.freedom import ByTerm
from mi_copula._trials.conditional.completing import Completer
from mi_copula._trials.conditional.resampling import Bootstrap, Jackknife, require_two_units
from mi_copula._trials.conditional.study import Study
from mi_copula._trials.estimated import Estimated, Stated
from mi_copula._trials.mmrm import adjustment, by_visit, shown_visits
from mi_copula._trials.reml.fit import Parameters, Reml, Shape
from mi_copula._trials.reml.likelihood import RIDGE
from mi_copula._trials.reml.measurements import Measurements, rank, require_arms_apart
from mi_copula._trials.reml.roles import adjusted_for

INFERENCES = ("jackknife", "bootstrap")
# Resamples are taken in batches of about this many numbers.
_BATCH = 2_000_000
_FEWEST_SAMPLES, _MOST_JACKKNIFED = 20, 20_000


class _Fits(NamedTuple):
    """The fit to the trial, and those to each batch of resamples."""

    whole: Reml
    batch: int
    resampled: list[Parameters]


class Estimator:
    """Strategies that leave the same outcomes out of the fit share their fits."""

    def __init__(
        self,
        model: Model,
        outcome: Hashable | None,
        inference: str,
        seed: Seed,
        *,
        visits: Any = None,
        covariates: Any = None,
        structure: str | None = None,
        samples: int = 1000,
    ) -> None:
        require_choice("inference", inference, INFERENCES)
        require_count("samples", samples, _FEWEST_SAMPLES)
        study = self._study = Study(model, outcome, "Conditional-mean imputation")
        table, settings = study.table, study.settings
        self._shape = Shape.read(structure or settings.structure, settings.separate)
        self._units, self._unit = study.units()
        if inference == "bootstrap" and self._unit == "cluster":
            raise DataError("With `cluster`, use inference='jackknife', which leaves each one out.")
        if inference == "jackknife" and self._units.max() >= _MOST_JACKKNIFED:
            raise DataError(
                f"The jackknife's limit is {_MOST_JACKKNIFED:,} {self._unit}s. Use "
                "inference='bootstrap'."
            )
        data = Measurements.of(table.frame, study.modelled())
        self._centre = np.nanmean(data.outcomes)
        self._data = replace(data, outcomes=data.outcomes - self._centre)
        self._read_covariates(covariates)
        self._bootstrap = (samples, resolve_seed(seed)) if inference == "bootstrap" else None
        is_a_visit = not table.panel and outcome not in settings.roles.quantities
        visits = [outcome] if visits is None and outcome is not None and is_a_visit else visits
        self._visits, self._workers = visits, model._workers
        self._fits: dict[bytes, _Fits] = {}

    def under(self, strategy: str, reference: Any, events: Any) -> Callable[[Any], Estimated]:
        """The result as a function of delta."""
        study, data = self._study, self._data
        read, assumed = study.assumed(strategy, reference, events)
        contrasts = data.contrasts(common_reference(reference))
        hidden = read.affected(len(study.taken))[study.outcome, study.taken].T & data.seen
        completer = Completer(data, assumed, self._terms)
        fits = self._fitted(hidden, completer.cohorts.size + completer.width**2)
        plan = self._plan(fits.whole.data)
        check_memory(8 * plan.count * completer.width**2, "Resampling", "Use fewer samples.")
        products = [completer.products(fits.whole.parameters, np.ones((1, len(data.arm))))]
        products += map(completer.products, fits.resampled, plan.weights(fits.batch))
        words = self._words(read, reference, plan.words)
        return partial(self._result, fits.whole, plan, np.concatenate(products), contrasts, words)

    def _read_covariates(self, covariates: Any) -> None:
        """Those of the analysis. A visit among them is used as it was completed."""
        table, own = self._study.table, self._study.columns
        frame, columns = adjusted_for(table.frame, own, covariates, table.given, table.panel)
        self._covariates = columns.covariates
        self._given_visits = [t for t, k in enumerate(own.outcomes) if k in columns.covariates]
        fixed = [k for k in columns.covariates if k not in own.outcomes]
        if gaps := [k for k in fixed if frame[k].isna().any()]:
            raise DataError(f"The covariate {listing(gaps)} has gaps. Use multiple imputation.")
        self._terms = Measurements.of(frame, columns._replace(covariates=fixed)).terms
        require_arms_apart(self._terms, len(self._data.arms), fixed)

    def _plan(self, data: Measurements) -> Jackknife | Bootstrap:
        if self._bootstrap:
            return Bootstrap(data, *self._bootstrap)
        return Jackknife(self._units, self._unit)

    def _fitted(self, hidden: Bools, size: int) -> _Fits:
        if (key := hidden.tobytes()) in self._fits:
            return self._fits[key]
        data = replace(self._data, outcomes=np.where(hidden, np.nan, self._data.outcomes))
        require_two_units(data, self._units, self._unit)
        whole, plan = Reml(data, self._shape), self._plan(data)
        if not whole.converged:
            raise DataError(whole.failure())
        shown_visits(whole, self._visits, self._given_visits)
        batch, resampled, failed = max(_BATCH // (whole.size + size + len(hidden)), 1), [], 0
        with self._workers.bar("Resampling", plan.count, " fits") as bar:
            for weights in plan.weights(batch):
                parameters, settled = whole.refits(weights)
                resampled.append(parameters)
                failed += int(np.sum(~settled))
                bar.update(len(weights))
        for note in (*data.notes(), *whole.notes()):
            warn(note)
        if failed:
            warn(
                f"The fit of {data.name!r} did not converge in {failed:,} of {plan.count:,} "
                "resamples, so its errors may be wrong. Choose a simpler `structure`."
            )
        return self._fits.setdefault(key, _Fits(whole, batch, resampled))

    def _result(
        self,
        fit: Reml,
        plan: Jackknife | Bootstrap,
        products: Floats,
        contrasts: tuple[list[str], Floats],
        stated: Stated,
        delta: Any,
    ) -> Estimated:
        study, (names, weights) = self._study, contrasts
        amounts = np.zeros((len(self._data.arms), len(study.taken)))
        if delta is not None:
            given = amounts_by_outcome(study.trial, delta, study.outcome)[study.outcome]
            amounts[:, : given.shape[1]] = given
        places = shown_visits(fit, self._visits, self._given_visits)
        means = self._adjusted_means(products, amounts[:, study.taken], places)
        estimates = (weights @ means).mT.reshape(len(means), -1)
        df = self._units.max()
        if self._unit == "subject":
            df += 1 - rank(self._terms) - len(self._given_visits)
        freedom = ByTerm(np.full(estimates.shape[1], float(df)))
        found = estimates[0], plan.covariance(estimates[1:]), freedom
        if delta is not None:
            shifted = f" Values imputed after dropout were shifted by {delta}, in {OWN_UNITS}."
            lines = stated.lines | {"Strategy": stated.lines["Strategy"] + shifted}
            stated = replace(stated, sentence=stated.sentence + shifted, lines=lines)
        result = by_visit(fit, places, names, found, stated)
        result._remark = f"; {adjustment(self._covariates)}"
        result._delta_scale = None if delta is None else OWN_UNITS
        return result

    def _adjusted_means(self, products: Floats, amounts: Floats, places: list[int]) -> Floats:
        """At each sample's own mean covariates; shape (samples, arms, visits)."""
        (arms, visits), k = amounts.shape, self._terms.shape[1]
        shifted = np.eye(k + visits, products.shape[1])
        shifted[k:, k + visits :] = np.hstack([np.diag(each) for each in amounts])
        given = shifted[np.r_[:k, k + np.array(self._given_visits, int)]]
        squares, links = (given @ products @ x.T for x in (given, shifted[k + np.array(places)]))
        ridge = RIDGE * np.diag(np.diagonal(squares[0])) / len(self._terms)
        coefficients = np.linalg.solve(squares + ridge, links)
        totals = squares[:, :arms].sum(axis=1, keepdims=True)
        centres = totals[..., arms:] / totals[..., :arms].sum(axis=2, keepdims=True)
        return np.asarray(self._centre + coefficients[:, :arms] + centres @ coefficients[:, arms:])

    def _words(self, read: Events, reference: Any, errors: str) -> Stated:
        name, adjusted = self._data.name, adjustment(self._covariates)
        listed = [f"{strategy} after {count} event(s)" for strategy, count in read.listed.items()]
        assumed = ", ".join([*listed, f"{'otherwise ' * bool(listed)}{read.others}"])
        if {read.others, *read.listed} - {"MAR", "LMCF"}:
            assumed += f", with reference {reference}"
        model = f"Conditional means from {self._shape}; then a regression at each visit, {adjusted}"
        return Stated(
            name=f"Conditional-mean imputation of {name}",
            lines={"Model": model, "Strategy": f"{assumed[0].upper()}{assumed[1:]}."},
            heading=f"Conditional-mean imputation of {name!r} under {assumed}; 95% confidence "
            f"intervals from {errors}; {adjusted}",
            sentence=f"Missing values of {name} were replaced by their conditional means under "
            f"{assumed}, in a normal model with {self._shape}, fitted by restricted maximum "
            f"likelihood. Each visit was analysed by linear regression ({adjusted}), with "
            f"standard errors from {errors} (Wolbers and others, 2022).",
        )
