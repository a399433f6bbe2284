"""Geweke's test of the factor structure: new data after each sweep must leave the prior intact."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from mi_copula._copula.low_rank.network import Graph
from mi_copula._inference.gibbs.low_rank import chain as module
from mi_copula._inference.gibbs.low_rank.regressions import LINK_VARIANCE, VARIANCE_SHAPE
from mi_copula._model.dependence import Dependence
from tests.inference.gibbs.joint import (
    ROWS,
    SWEEPS,
    pilot_table,
    require_uniform,
    shape_probabilities,
    simulate,
    small_problem,
)

pytestmark = pytest.mark.slow
# Narrower than the real priors, so that the chain crosses them in a short run.
NARROW = {"WIDE_VARIANCE": 0.3, "SCALE_SHAPE": 5.0, "SCALE_RATE": 1.0, "TERM_DF": 6.0}
NARROW |= {"FREE_SHAPE": 3.0, "_LINKS": 3.0, "REVISITS": 2}


def test_the_factor_structure_keeps_its_prior(rng, monkeypatch):
    for name, value in NARROW.items():
        monkeypatch.setattr(module, name, value)
    table = pilot_table(rng)[["positive", "rating", "binary", "nominal", "plain", "x"]]
    specification, numbers, problem = small_problem(
        table, None, "factor", [], [0, ROWS], dependence=Dependence(is_low_rank=True)
    )
    p, q = len(problem.start), len(problem.design)
    graph = Graph.of([5, 0, 1, 2, 3, 4], [0, 1, 1, 2, 4], [5, 5, 0, 1, 0])
    certain = np.arange(5) == 2
    chain = module.LowRankChain(problem, rng, graph, certain, rng.standard_normal((2, ROWS)))
    chain.revisited[[0, 1]] = True
    whole, kept = np.vstack([problem.design, np.zeros((p, ROWS))]), []

    def law(_, white):
        weights, variances, links = chain.network
        chain.rows.residuals[:] = white * np.sqrt(variances)[:, None]
        paths = np.eye(p)
        paths[graph.children, graph.parents] = -links
        return np.linalg.solve(paths, weights @ chain.rows.regressors + chain.rows.residuals)

    for sweep in range(SWEEPS + 200):
        chain.factors[:] = rng.standard_normal(chain.factors.shape)
        simulate(
            rng,
            specification,
            problem,
            SimpleNamespace(knots=chain.margins.knots),
            numbers,
            whole,
            law,
        )
        chain.rows.latents[:] = whole[q:]
        chain.problem = replace(problem, cells=specification.cells(numbers))
        chain.sweep(adapt=sweep < 200)
        residuals = chain.rows.residuals / np.sqrt(chain.network.variances)[:, None]
        own = *chain.network, chain.scales, chain.margins.shape, chain.factors, residuals
        kept.append([each.copy() for each in own])

    weights, variances, links, scales, shape, factors, residuals = map(
        np.array, zip(*kept[200:], strict=True)
    )
    uniform = shape_probabilities(problem, shape, None)
    for a in range(weights.shape[2]):
        law = stats.t(NARROW["TERM_DF"]) if 0 < a < q else stats.norm()
        uniform |= {
            f"weight {j} {a}": law.cdf(weights[:, j, a] / scales[:, a] ** 0.5) for j in range(p)
        }
        if a:
            uniform[f"scale {a}"] = stats.invgamma(NARROW["SCALE_SHAPE"], scale=1.0).cdf(
                scales[:, a]
            )
    for j, own in enumerate(chain._shapes):
        uniform[f"variance {j}"] = stats.betaprime(own, VARIANCE_SHAPE).cdf(own * variances[:, j])
    for k, link in enumerate(links.T):
        absent = 0.0 if certain[k] else 1 / (1 + np.exp(module.link_log_odds(p)))
        slab = absent + (1 - absent) * stats.norm.cdf(link / LINK_VARIANCE**0.5)
        uniform[f"link {k}"] = np.where(link == 0, absent * rng.random(len(link)), slab)
    for name, values in ("factor", factors), ("residual", residuals):
        uniform |= {
            f"{name} {at}": stats.norm.cdf(values[:, *at]) for at in np.ndindex(values.shape[1:])
        }
    require_uniform(uniform)
