"""Geweke's joint test of a mixture's sweep, and its draws of many rows at fixed parameters."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from mi_copula._copula.classes.classes import CLASSES
from mi_copula._copula.classes.rows import UNPLACED
from mi_copula._copula.latents.cells import OUTCOME
from mi_copula._imputation.drawing.incomplete_rows import IncompleteRows
from mi_copula._inference.draws import ClassDraws, Draws
from mi_copula._inference.gibbs.mixture.chain import MixtureChain
from mi_copula._inference.gibbs.mixture.priors import ClassPriors
from mi_copula._inference.gibbs.mixture.regressions import CENTRE_MEAN
from mi_copula._inference.prior_arrays import LOCAL_SHAPE
from mi_copula._model.dependence import Dependence, Product
from mi_copula._model.source_cells import SourceCells
from tests.inference.gibbs.factor_laws import factor_probabilities
from tests.inference.gibbs.joint import (
    ROWS,
    SWEEPS,
    force_order,
    pilot_table,
    require_uniform,
    shape_probabilities,
    simulate,
    small_problem,
)

pytestmark = pytest.mark.slow
COUNTS = ["count0", "count1", "count2"]
CASES = {
    "every margin": ["positive rating binary nominal zeros x", {}],
    "repeated": [f"{' '.join(COUNTS)} binary", {"repeated": COUNTS}],
    "a complete category": ["other positive binary", {"informants": (0,)}],
    "a product": ["plain rating y binary", {"products": (Product(0, 1, 2, False),)}],
    "an analysis": [
        "plain binary nominal y zeros",
        {"analyses": [("y ~ plain + nominal", "gaussian"), ("binary ~ y", "binomial")]},
    ],
}
# Narrower than the real ones, but for the shares: the five rows should often part and join.
NARROW = {
    "concentration": 2.0,
    "own_shape": 6.0,
    "intercept_rate": 1.5,
    "slope_rate": 0.2,
    "spread_shape": 6.0,
    "spread_rate": 0.6,
    "narrowest": 0.35,
    "widest": 1.2,
}


def start(rng, monkeypatch, case):
    columns, options = CASES[case]
    force_order(monkeypatch, options)
    dependence = Dependence("mixture", options.get("products", ()), options.get("informants", ()))
    table = pilot_table(rng).fillna({"other": "u"})
    model = options.get("repeated"), "auto", options.get("analyses", ()), [0, ROWS], (), dependence
    specification, numbers, problem = small_problem(table[columns.split()], *model)
    priors = ClassPriors.of(specification, problem.regressions)
    priors = priors._replace(centre_sds=np.full(len(priors.kinds), 0.2), **NARROW)
    return specification, numbers, problem, MixtureChain.afresh(problem, priors, rng)


def by_class(roots, labels):
    """The law of the latents, for `simulate`."""
    own, p = np.moveaxis(roots[..., labels], -1, 0).astype(float), len(roots)
    inverses = np.linalg.inv(own[..., -p:] + np.eye(p) * (own[..., -p:] == 0))

    def law(table, white):
        shifted = white - np.einsum("ijk,ki->ji", own[..., :-p], table[:-p])
        return np.einsum("ijk,ki->ji", inverses, shifted)

    return law


def simulate_category(rng, specification, chain, labels, numbers, table):
    """Draw a complete category, if one tells of the class. Returns its levels' chances by row."""
    if not specification.dependence.informants:
        return None
    (predictor,) = specification.predictors
    terms = np.vstack([np.ones(3), predictor.terms(predictor.levels)])
    chances = np.exp(terms.T @ chain.classes.tilts[:, labels])
    levels = np.sum(rng.random(len(labels)) > np.cumsum(chances, axis=0)[:-1], axis=0)
    numbers[predictor.column], table[: len(terms)] = predictor.levels[levels], terms[:, levels]
    return chances


def probabilities(rng, chain, normal):
    """The prior distribution function at each of the parameters, given those above it."""
    now, priors, labels, found = chain.mixture, chain.priors, chain.labels, {}
    for j in normal:
        for k in np.flatnonzero(priors.kinds[j] >= 0)[[0, -1]]:
            rate = now.rates[j, priors.kinds[j, k]]
            found[f"common {j} {k}"] = "norm", now.common[j, k] * np.sqrt(now.precisions[j, k])
            found[f"precision {j} {k}"] = LOCAL_SHAPE, now.precisions[j, k] * rate
            found[f"rate {j} {k}"] = 4.0, rate * 4.0 / 0.2
            if priors.varies[j, k]:
                variance = now.variances[j, k]
                found[f"own {j} {k}"] = "norm", now.own[j, k, labels[0]] / np.sqrt(variance)
                found[f"variance {j} {k}"] = priors.own_shape, now.own_rates[int(k > 0)] / variance
        centre, variance = now.levels[j] if priors.varies[j, 0] else (CENTRE_MEAN, 0.2**2)
        found[f"sd {j}"] = "norm", (now.log_sds[j, labels[0]] - centre) / np.sqrt(variance)
        if priors.varies[j, 0]:
            found[f"centre {j}"] = "norm", (centre - CENTRE_MEAN) / 0.2
            found[f"spread {j}"] = priors.spread_shape, priors.spread_rate / variance
        for i, label in enumerate(labels):
            residual = chain.classes.roots[j, :, label] @ chain.state.table[:, i]
            found[f"residual {j} in row {i}"] = "norm", residual
    found["intercepts' rate"] = 1.0, now.own_rates[0] / priors.intercept_rate
    shares = np.exp(chain.classes.log_shares)
    # A row's class is picked by its size, so it has one more than the prior's parameter.
    each = priors.concentration / CLASSES
    found["share"] = "uniform", stats.beta.cdf(shares[labels[0]], 1 + each, each * (CLASSES - 1))
    for i, label in enumerate(labels):
        larger = shares[shares > shares[label]].sum()
        found[f"class of row {i}"] = "uniform", larger + rng.random() * shares[label]
    return found


@pytest.mark.parametrize("case", CASES)
def test_sweeps_leave_the_prior_unchanged(rng, monkeypatch, case):
    specification, numbers, problem, chain = start(rng, monkeypatch, case)
    state, normal = chain.state, np.flatnonzero(problem.cells.roles != OUTCOME)
    history, margins, factors = [], [], []

    def run_on():
        nonlocal problem
        for _ in range(SWEEPS):
            chain.sample(problem, draws=1, thin=3)
            history.append(probabilities(rng, chain, normal))
            margins.append((state.shape.copy(), state.shared.copy()))
            factors.append(state.factors[0].copy())
            chances = simulate_category(
                rng, specification, chain, chain.labels, numbers, state.table
            )
            for level, own in enumerate(() if chances is None else chances):
                history[-1][f"chance of level {level}"] = "uniform", stats.beta.cdf(own[0], 1, 2)
            draws = SimpleNamespace(knots=state.knots, factors=state.factors[0])
            law = by_class(chain.classes.roots, chain.labels)
            simulate(rng, specification, problem, draws, numbers, state.table, law)
            sources = SourceCells.of(specification, numbers)
            problem = replace(problem, cells=specification.cells(numbers), sources=sources)
        uniform = shape_probabilities(problem, *map(np.array, zip(*margins, strict=True)))
        priors = problem.factor_priors
        uniform |= factor_probabilities(rng, specification.factors, priors, np.array(factors))
        for name, (law, _) in history[0].items():
            law = getattr(stats, law) if isinstance(law, str) else stats.gamma(law)
            uniform[name] = law.cdf([each[name][1] for each in history])
        return uniform

    try:
        require_uniform(run_on())
    except AssertionError:
        # A fault stands out more in a record twice as long, and a long excursion less.
        require_uniform(run_on())


@pytest.mark.parametrize("case", CASES)
def test_new_rows_get_the_classes_and_gaps_that_the_model_made(rng, monkeypatch, case):
    """Rows are simulated, and then drawn afresh from their observed cells alone."""
    specification, numbers, problem, chain = start(rng, monkeypatch, case)
    chain.sample(problem, draws=1, thin=5)
    state, roots, copies = chain.state, chain.classes.roots.copy(), 6000
    # Three classes that differ in their means and in their sds.
    shares = np.array([0.5, 0.3, 0.2, *[1e-30] * (CLASSES - 3)])
    roots[..., 1] *= 2.0
    roots[problem.cells.roles != OUTCOME, 0, 2] += 1.0
    numbers, table = (np.repeat(each, copies, axis=1) for each in (numbers, state.table))
    labels = rng.choice(CLASSES, ROWS * copies, p=shares)
    simulate_category(rng, specification, chain, labels, numbers, table)
    given = SimpleNamespace(knots=state.knots, factors=state.factors[0])
    simulate(rng, specification, problem, given, numbers, table, by_class(roots, labels))
    classes = ClassDraws(np.log(shares)[None], chain.classes.tilts[None], roots[None])
    draws = Draws(None, None, state.knots[None], factors=state.factors[:1], classes=classes)
    drawn = IncompleteRows(specification, numbers, np.arange(len(labels))).draw(draws, 0, 20, rng)
    assert UNPLACED not in drawn.labels

    def features(labels, table):
        latents = np.tanh(table[len(problem.design) :])
        yield from (labels == c for c in range(3))
        yield from (own * (labels == 1) for own in latents)
        yield from (a * b for k, a in enumerate(latents) for b in latents[: k + 1])

    changes = np.subtract([*features(drawn.labels, drawn.table)], [*features(labels, table)])
    changes = changes.reshape(len(changes), ROWS, copies)
    limit = stats.norm.isf(0.001 / (2 * changes[..., 0].size)) * changes.std(axis=2)
    assert np.all(np.abs(changes.mean(axis=2)) <= limit / np.sqrt(copies) + 1e-5), "many rows"
