"""The joint test for rows in clusters: sweeps and fresh data in turn leave the prior unchanged."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mi_copula._copula.clusters import shifts
from mi_copula._copula.terms.program import COLUMN
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.roles import read_roles
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.gibbs.clusters import priors
from mi_copula._inference.prior_arrays import FactorPriors
from mi_copula._inference.problem import Problem
from mi_copula._model.clusters.clustering import USUAL_EFFECT
from mi_copula._model.margin_choice import read_margins
from mi_copula._model.settings import Analysis, Settings
from mi_copula._model.source_cells import SourceCells
from mi_copula._model.specify import specify
from tests.inference.gibbs.joint import (
    SWEEPS,
    force_order,
    pilot_table,
    require_uniform,
    shape_probabilities,
    simulate,
)

SCALE, RATE = 0.3, 0.05
CASES = {
    "two levels": ("positive binary nominal x", ["room"], ()),
    "shears": ("positive binary nominal x", ["room"], ()),
    "three levels": ("rating plain x by_room by_school", ["school", "room"], ()),
    "slopes": ("plain y zeros x by_room", ["room"], ["y ~ plain + x + (1 + plain | room)"]),
    "hazards": ("plain x entry time died", ["room"], ["Surv(entry, time, died) ~ plain + x"]),
}
# Of four rooms in two schools, the first has three of these rows and the last has one.
CHOSEN = [12, 13, 14, 16, 17, 24, 25, 28]


def specified(rng, columns, cluster, formulas):
    table = pilot_table(rng)
    room, school = np.arange(40) // 4, np.arange(40) // 12 + (np.arange(40) < 12) * 9
    school[12:20], school[20:24] = 1, 5
    table = table.assign(room=room, school=school, by_room=rng.normal(size=10)[room])
    table["by_school"] = rng.normal(size=10)[school]
    table.loc[room == 0, "by_room"] = table.loc[school == 5, "by_school"] = np.nan
    table = table[[*columns.split(), *cluster]]
    roles = read_roles(table.columns, *[None] * 5, cluster=cluster)
    schema = describe(table, roles)
    margins, numbers = read_margins("auto", schema.columns), schema.encode(table)
    analyses = tuple(Analysis(text, "cox" if "Surv" in text else "gaussian") for text in formulas)
    settings = Settings(roles, margins, "auto", "gibbs", None, {}, 0, False, None, (), analyses)
    model, numbers = specify(schema, numbers, settings), numbers[:, CHOSEN]
    # The first column is missing for a whole room, and the others here and there.
    for k, response in enumerate(model.responses):
        numbers[response.column, [[0, 1, 2, 5], [1, 3], [0, 6]][k % 3]] = np.nan
    return model, numbers


def narrowed(problem):
    """Narrower priors than the real ones let the chain cross them in a short run."""
    prior, blocks = problem.regressions, len(problem.regressions.structures)
    narrow = prior._replace(
        rate_means=np.full(4, 0.2),
        rate_shapes=np.full(4, 4.0),
        level_scales=np.full(blocks, 0.15),
        spreads=np.full(blocks, 0.15),
    )
    levels = {k: narrowed(each) for k, each in problem.levels.items()}
    factors = FactorPriors(0.6, 0.3, 0.2, 0.05, 5.0)
    return replace(problem, regressions=narrow, levels=levels, factor_priors=factors)


def effect_residuals(tier):
    own = tier.effects - tier.outer[tier.parents]
    return (own - np.hstack([tier.predictors, own]) @ tier.coefficients.T) / tier.sds


def simulate_effects(rng, tier):
    own = np.zeros_like(tier.effects)
    for k, (coefficients, sd) in enumerate(zip(tier.coefficients, tier.sds, strict=True)):
        own[:, k] = np.hstack([tier.predictors, own]) @ coefficients + rng.normal(0, sd, len(own))
    tier.effects[:] = own + tier.outer[tier.parents]


def observe(name, problem, chain, trace, seen):
    """Note what should be uniform, or have a known law, after a sweep."""
    draws = Draws.from_quadratic(trace.quadratic[0], trace.knots[0])
    q, table = len(problem.design), chain.state.table
    residuals = table[q:] - draws.coefficients @ table[:q]
    white = {"row": np.linalg.solve(np.linalg.cholesky(draws.covariance), residuals)}
    found = {"deviation": stats.t.cdf(chain.state.hyper.deviations / 0.15, 4)}
    for k, tier in enumerate(chain.effects.tiers if chain.effects else ()):
        prior, shrinkage, _ = chain.learning[k][1]
        white[f"effect {k}"] = effect_residuals(tier)
        white[f"slope {k}"] = (tier.coefficients * shrinkage.precisions**0.5)[prior.classes >= 0]
        found[f"sd {k}"] = 2 * stats.t.cdf(tier.sds / SCALE, 4) - 1
        found[f"rate {k}"] = stats.gamma.cdf(shrinkage.rates * 4 / RATE, 4)
    found |= {key: stats.norm.cdf(values) for key, values in white.items()}
    for key, values in (found | {"shape": chain.state.shape.copy()}).items():
        seen.setdefault((name, key), []).append(values)
    for k, own in problem.levels.items():
        observe(f"level {k}", own, chain.levels[k], trace.levels[k].columns, seen)


def afresh(rng, problem, chain, trace):
    """The problem with effects and data that are drawn from the model."""
    model, numbers, table = (
        problem.sources.specification,
        problem.sources.numbers,
        chain.state.table,
    )
    draws = Draws.from_quadratic(trace.quadratic[0], trace.knots[0], trace.factors[0])
    effects = model.clustering.effects if model.clustering else ()
    for tier in chain.effects.tiers if effects else ():
        simulate_effects(rng, tier)
    values = chain.effects.tiers[-1].effects[chain.effects.members.clusters].T if effects else ()

    def law(table, white):
        for effect, own in zip(effects, values, strict=True):
            table[effect.term] = own * table[effect.carrier]
        means = draws.coefficients @ table[: model.term_count]
        return means + np.linalg.cholesky(draws.covariance) @ white

    simulate(rng, model, problem, draws, numbers, table, law)
    sources, levels = SourceCells.of(model, numbers), {}
    if effects:
        nodes, inputs = model.sources.inputs, chain.effects.sources.inputs
        read = model.sources.program.nodes[nodes, 0] == COLUMN
        inputs[:, read] = sources.inputs[:, read]
        for effect, own in zip(effects, values, strict=True):
            inputs[:, nodes == effect.node] = own[:, None]
    for k, own in problem.levels.items():
        totals = chain.effects.tiers[k].effects[own.rows].T
        chain.levels[k].state.table[1 : 1 + len(totals)] = totals / USUAL_EFFECT
        levels[k] = afresh(rng, own, chain.levels[k], trace.levels[k].columns)
    return replace(problem, cells=model.cells(numbers), sources=sources, levels=levels)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_sweeps_leave_the_prior_unchanged(rng, monkeypatch, case):
    real = priors.level_priors

    def narrow(model):
        return [
            each._replace(
                rate_means=np.full(each.rate_means.shape, RATE),
                rate_shapes=np.full(5, 4.0),
                scale=SCALE,
            )
            for each in real(model)
        ]

    monkeypatch.setattr(priors, "level_priors", narrow)
    monkeypatch.setattr(shifts, "_SLOWED", 1.0)
    force_order(monkeypatch, {})
    problem = narrowed(Problem.build(*specified(rng, *CASES[case])))
    assert len(problem.levels) == CASES[case][0].count("by_")
    chain, seen = Chain(problem, rng), {}
    if case == "shears":
        chain.shear(problem, [response.first for response in problem.nest.specification.responses])
    for _ in range(SWEEPS):
        trace = chain.sample(problem, draws=1, thin=2)
        observe("rows", problem, chain, trace, seen)
        problem = afresh(rng, problem, chain, trace)

    owners = {"rows": problem} | {f"level {k}": own for k, own in problem.levels.items()}
    uniform = {}
    for (name, key), values in seen.items():
        if key == "shape":
            found = shape_probabilities(owners[name], np.array(values), None)
        else:
            found = dict(enumerate(np.reshape(values, (SWEEPS, -1)).T))
        uniform |= {f"{name}: {key} {place}": own for place, own in found.items()}
    require_uniform(uniform)
