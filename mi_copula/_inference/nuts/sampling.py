"""Fit the model by NUTS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from mi_copula._base.arrays import Floats
from mi_copula._base.errors import DataError, listing
from mi_copula._base.parallel import Workers
from mi_copula._base.pymc_runs import default_options, hushed
from mi_copula._copula.dependence.structures import STRUCTURES, UNORDERED
from mi_copula._inference.convergence import Convergence
from mi_copula._inference.draws import Draws
from mi_copula._inference.normal_scores import residual_scores
from mi_copula._inference.nuts.laplace import preconditioned
from mi_copula._inference.nuts.likelihood import summed_rows
from mi_copula._inference.nuts.model import build_model
from mi_copula._inference.posterior import NutsPosterior
from mi_copula._inference.problem import Problem
from mi_copula._inference.structure_fits import compare_structures
from mi_copula._model.specification import Specification

MOST_CELLS, MOST_LATENTS = 50_000, 40
_MOST_DENSE = 1000
_OWN_STEP = {"step", "nuts_sampler", "init", "initvals", "nuts", "compile_kwargs", "backend"}


def nuts_posterior(
    specification: Specification,
    numbers: Floats,
    structure: str,
    rho: Any,
    sampler: Mapping[str, Any],
    rng: np.random.Generator,
    workers: Workers,
) -> NutsPosterior:
    """Build the model and sample it."""
    problem = Problem.build(specification, numbers)
    _require_small(specification, problem)
    if structure == "auto":
        structure = _best_structure(specification, numbers)
    names = [
        structure
        if code == STRUCTURES["auto"]
        else "unstructured"
        if code == UNORDERED
        else list(STRUCTURES)[code]
        for code in specification.structures
    ]
    with hushed():
        model = build_model(specification, problem, names, rho)
    return sample_model(model, specification, structure, sampler, rng, workers)


def _require_small(specification: Specification, problem: Problem) -> None:
    cells, columns = problem.cells, specification.schema.columns
    if len(cells.lower) > MOST_LATENTS:
        raise DataError(
            f"method='pymc' models at most {MOST_LATENTS} columns, and this table needs "
            f"{len(cells.lower)}. Use the default method."
        )
    free = np.count_nonzero((cells.lower != cells.upper)[:, ~summed_rows(problem)])
    if free > MOST_CELLS:
        discrete = np.flatnonzero(np.any(cells.lower < cells.upper, axis=1))
        labels = [columns[specification.responses[j].column].label for j in discrete]
        cause = f"the discrete column {listing(labels)}" if labels else "so many patterns of gaps"
        raise DataError(
            f"With {cause}, method='pymc' needs a parameter for each of {free:,} cells, and the "
            f"limit is {MOST_CELLS:,}. Use the default method."
        )


def _best_structure(specification: Specification, numbers: Floats) -> str:
    """The structure with the lowest AIC for the last block."""
    responses = specification.responses
    last = [r for r in responses if r.block == responses[-1].block]
    if len(last) < 3:
        return "unstructured"
    scores, _, sds = residual_scores(specification, numbers)
    scores = (scores / sds[:, None])[last[0].first :]
    table = compare_structures(scores, np.array([r.time for r in last]), ["ar1", "cs", "cs+ar1"])
    return str(table["aic"].idxmin())


def sample_model(
    model: Any,
    specification: Specification,
    structure: str,
    sampler: Mapping[str, Any],
    rng: np.random.Generator,
    workers: Workers,
) -> NutsPosterior:
    """Sample a model from `build_model`, which the user may have extended."""
    options = {"chains": 4, "draws": 300, "tune": 500, **default_options(workers, rng), **sampler}
    with hushed():
        size = sum(value.size for value in model.initial_point().values())
        smooth = "cells" not in model.named_vars and not model.discrete_value_vars
        if smooth and size <= _MOST_DENSE and not _OWN_STEP & set(sampler):
            tuning = {k: options.pop(k) for k in ("target_accept", "max_treedepth") if k in options}
            step, starts = preconditioned(model, options["chains"], rng, **tuning)
            options.update(step=step, initvals=starts, tune=sampler.get("tune", 100))
        trace = pm.sample(model=model, **options)
    draws = Draws(*(trace.posterior[k].values for k in ("coefficients", "covariance", "knots")))
    convergence = _judge(specification, draws)
    divergences = int(np.sum(getattr(trace.sample_stats, "diverging", 0)))
    notes = []
    if not convergence.converged:
        notes.append(
            f"NUTS did not converge: R-hat is {convergence.rhat:.2f}, and the effective sample "
            f"size {convergence.ess:.0f} for {convergence.slowest}. Ask for more with "
            "sampler={'draws': ..., 'tune': ...}, or use the default method."
        )
    if divergences:
        notes.append(
            f"NUTS diverged {divergences} times, so it may have missed part of the posterior. "
            "Try sampler={'target_accept': 0.95}."
        )
    statistics = {str(k): v.values for k, v in trace.sample_stats.data_vars.items() if v.ndim == 2}
    return NutsPosterior(
        draws, convergence, structure, (*notes,), model, statistics, (*model.named_vars,)
    )


def _judge(specification: Specification, draws: Draws) -> Convergence:
    chains, length = draws.knots.shape[:2]
    parts = draws.coefficients, draws.covariance, draws.knots
    traces = np.concatenate(parts, axis=3)
    labels = [specification.schema.columns[r.column].label for r in specification.by_latent]
    names = [f"the parameters of {label!r}" for label in labels for _ in range(traces.shape[3])]
    return Convergence.of(names, traces.reshape(chains, length, -1), length)[0]
