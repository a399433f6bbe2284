"""Geweke's (2004) joint test.

Alternate one sweep with a fresh simulation of the data from the current parameters. If every
update is right, the parameters follow their prior, whose distribution functions are known, and the
latents follow the model. `python -m benchmarks.faults` checks that a fault in any step is caught.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mi_copula._copula.dependence.structures import FACTOR, UNSTRUCTURED, is_exact, parameter_count
from mi_copula._copula.factors.factors import COX, FAMILY
from mi_copula._copula.latents.cells import OUTCOME
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_at
from mi_copula._data.columns.roles import read_roles
from mi_copula._data.columns.schema import describe
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.prior_arrays import FactorPriors
from mi_copula._inference.problem import Problem
from mi_copula._model import specify as specify_module
from mi_copula._model.margin_choice import read_margins
from mi_copula._model.settings import Analysis, Settings
from mi_copula._model.source_cells import SourceCells
from mi_copula._model.vague_nominals import VagueNominals
from mi_copula._numerics.in_turn import in_turn
from tests.inference.gibbs.factor_laws import factor_probabilities, simulate_factor

ROWS, SWEEPS, BATCHES = 5, 12_000, 30


def pilot_table(rng):
    """Data that only serve to place the knots, which the test then treats as given."""
    z = rng.standard_normal((12, 40))
    table = pd.DataFrame(
        {
            "positive": np.exp(0.4 * z[0]),
            "rating": np.digitize(z[1], [-1, 0, 1]),
            "binary": z[2] > 0,
            "nominal": np.array(list("abc"))[np.digitize(z[3], [-0.4, 0.4])],
            "zeros": np.maximum(z[4] + 0.3, 0),
            **{f"count{k}": np.rint(8 * np.exp(0.5 * z[5 + k])) for k in range(3)},
            "plain": z[9],
            "y": z[10],
            "events": rng.poisson(2, 40) * 6 * (z[11] > 0.8) + rng.poisson(2, 40),
        }
    )
    table["other"] = np.array(list("uvw"))[np.digitize(z[11], [-0.4, 0.4])]
    time = np.minimum(rng.exponential(size=40), 2.0)
    complete = {"x": z[8], "entry": time * rng.random(40) / 2, "time": time, "died": time < 2}
    return table.mask(np.eye(*table.shape, dtype=bool)).assign(**complete)


def force_order(monkeypatch, options):
    """Put the case's own choice in the place of the screens'."""
    vague = VagueNominals(options.get("by levels", []), options.get("late", []))
    monkeypatch.setattr(specify_module, "choose_leading", lambda *_: options.get("leaders", []))
    monkeypatch.setattr(specify_module, "find_vague", lambda *_: vague)


def small_problem(table, repeated, structure, analyses, strata, tied=()):
    roles = read_roles(table.columns, repeated, None, None, None, None)
    schema = describe(table, roles)
    numbers, margins = schema.encode(table), read_margins("auto", schema.columns)
    settings = Settings(roles, margins, structure, "gibbs", None, {}, 0, False, None)
    settings = replace(settings, analyses=tuple(Analysis(*pair) for pair in analyses))
    specification = replace(specify_module.specify(schema, numbers, settings), tied=tied)
    problem = Problem.build(specification, numbers)
    prior = problem.regressions
    # Narrower priors than the real ones let the chain cross them in a short run.
    narrow = prior._replace(
        rate_means=np.full(4, 0.2),
        rate_shapes=np.full(4, 4.0),
        level_scales=np.full(len(prior.structures), 0.15),
        spreads=np.full(len(prior.structures), 0.15),
    )
    # Rows with one gap, with none, and with several, whose joint draw has a correlation to keep.
    numbers = numbers[:, -ROWS:].copy()
    for k, response in enumerate(specification.responses):
        numbers[response.column, [0] * (k == 0) + [1] * (k % 2) + [2] * (k < 3) + [4] * (k > 0)] = (
            np.nan
        )
    design, cells = specification.design(numbers), specification.cells(numbers)
    changes = {"design": design, "cells": cells, "strata": np.array(strata), "regressions": narrow}
    changes["sources"] = SourceCells.of(specification, numbers)
    changes["factor_priors"] = FactorPriors(0.6, 0.3, 0.2, 0.05, 5.0)
    return specification, numbers, replace(problem, **changes)


def simulate(rng, specification, problem, draws, numbers, table):
    """Fill `table` and the observed cells of `numbers` from the model, one column at a time."""
    cells, factors, terms = problem.cells, specification.factors, specification.terms
    q, complete = len(table) - len(cells.segments), numbers.copy()
    white = rng.standard_normal(table[q:].shape)
    uses = terms.columns(len(numbers)) if terms else np.zeros((0, len(numbers)), bool)
    of_column = {each.columns[0]: f for f, each in enumerate(specification.factor_equations)}
    for response in specification.responses:
        j, own = response.first, slice(q + response.first, q + response.latents.stop)
        for g, rows in enumerate(map(slice, problem.strata, problem.strata[1:])):
            stratum = draws.stratum(g)
            noise = np.linalg.cholesky(stratum.covariance) @ white[:, rows]
            table[own, rows] = (stratum.coefficients @ table[:q, rows] + noise)[response.latents]
        if response.has_factor:
            simulate_factor(rng, factors, of_column[response.column], draws.factors, table)
        positions = positions_at(draws.knots[j, : cells.segments[j] + 1], table[own].astype(float))
        nominal = isinstance(response.margin, NominalMargin)
        complete[response.column] = response.margin.values(positions if nominal else positions[0])
        if (fed := uses[:, response.column]).any():
            table[q - len(fed) : q][fed] = np.nan_to_num(terms.values(complete))[fed]
    for f in np.flatnonzero(factors.places[:, FAMILY] == COX):
        simulate_factor(rng, factors, f, draws.factors, table)
    numbers[:] = np.where(np.isnan(numbers), np.nan, complete)


def whitened(problem, draws, table):
    """Each row's residuals, which should be independent and standard normal."""
    q, parts = len(problem.design), []
    for g, rows in enumerate(map(slice, problem.strata, problem.strata[1:])):
        own = draws.stratum(g)
        residuals = table[q:, rows] - own.coefficients @ table[:q, rows]
        parts.append(np.linalg.solve(np.linalg.cholesky(own.covariance), residuals))
    return np.hstack(parts)[problem.cells.roles != OUTCOME]


def prior_probabilities(problem, history):
    """Each parameter's prior distribution function at its draws: uniform, if all is well."""
    shape, shared, cubes, deviations, rates = (
        np.array(part) for part in zip(*history, strict=True)
    )
    shapes, prior = problem.shapes, problem.regressions
    found = {}
    for j in np.flatnonzero((problem.cells.rivals[:, 1] == 0) & (problem.cells.roles != OUTCOME)):
        for a in range(shapes.sizes[j]):
            law = stats.t(4) if shapes.heavy[j, a] else stats.norm()
            value = shape[:, j, a]
            if shapes.family[j] >= 0 and a >= 2:
                found[f"shared {a}"] = law.cdf(shared[:, 0, a] / np.sqrt(0.8))
                value = (value - shared[:, 0, a]) / np.sqrt(0.2)
            found[f"shape {j} {a}"] = law.cdf(value)
    for b, code in enumerate(prior.structures):
        if code == FACTOR:
            continue
        for k in range(2 + parameter_count(code, int(prior.times[prior.edges[b + 1] - 1]) + 1)):
            if k != 1 or not (is_exact(code) or code == UNSTRUCTURED):
                found[f"cube {b} {k}"] = cubes[:, b, k]
        for c in range(4):
            found[f"rate {b} {c}"] = stats.gamma(4.0, scale=0.2 / 4.0).cdf(rates[:, b, c])
    for j in np.flatnonzero(problem.cells.roles != OUTCOME):
        found[f"deviation {j}"] = stats.t(4).cdf(deviations[:, j] / 0.15)
    return found


COUNTS = ["count0", "count1", "count2"]
CASES = {
    "every margin": ["positive rating binary nominal zeros x", {}],
    "leading": ["positive rating zeros binary", {"leaders": [0, 1]}],
    "repeated": [f"{' '.join(COUNTS)} binary x", {"repeated": COUNTS, "structure": "cs+ar1"}],
    "unstructured": ["positive rating zeros", {"structure": "unstructured"}],
    "shears of every margin": ["positive rating binary nominal zeros x", {"shears": True}],
    "shears beside leaders": ["positive rating zeros binary", {"leaders": [0, 1], "shears": True}],
    "shears of visits": [f"{' '.join(COUNTS)} binary x", {"repeated": COUNTS, "shears": True}],
    "shears of tied columns": [
        "positive nominal binary x",
        {"tied": (0, 1), "late": [1], "shears": True},
    ],
    "nominal leaders": [
        "nominal other binary positive rating",
        {"by levels": [0, 1], "shears": True},
    ],
    "shears in an analysis": [
        "plain binary nominal y zeros x",
        {"analyses": [("y ~ plain + x", "gaussian"), ("binary ~ y", "binomial")], "shears": True},
    ],
    "linear": [
        "plain binary nominal y zeros",
        {"analyses": [("y ~ plain * binary + sin(2 * plain) + nominal", "gaussian")]},
    ],
    "binary and count": [
        "plain binary events zeros x",
        {
            "analyses": [
                ("binary ~ plain", "binomial:cloglog"),
                ("events ~ binary * plain", "poisson"),
            ]
        },
    ],
    "levels and amounts": [
        "plain rating nominal positive",
        {
            "analyses": [
                ("rating ~ plain", "ordinal"),
                ("nominal ~ plain", "multinomial"),
                ("positive ~ rating", "gamma:log"),
            ]
        },
    ],
    "hazards": [
        "plain binary x entry time died",
        {"analyses": [("Surv(entry, time, died) ~ sin(plain) + x + strata(binary)", "cox")]},
    ],
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_sweeps_leave_the_prior_unchanged(rng, monkeypatch, case):
    columns, options = CASES[case]
    repeated, structure = options.get("repeated"), options.get("structure", "auto")
    force_order(monkeypatch, options)
    # The repeated measures are tested with two arms that have a covariance each.
    table, strata = pilot_table(rng)[columns.split()], [0, 2, ROWS] if repeated else [0, ROWS]
    model = repeated, structure, options.get("analyses", ()), strata, options.get("tied", ())
    specification, numbers, problem = small_problem(table, *model)
    chain, history, correlations, intercepts = Chain(problem, rng), [], [], []
    state, hyper = chain.state, chain.state.hyper
    if options.get("shears"):
        chain.shear(problem, [r.first for r in specification.responses if not r.has_factor])
    # Some rows move their gaps only one at a time, as most do in a large table.
    state.tangled[1::2] = False
    residuals, parameters = [], []
    for _ in range(SWEEPS):
        trace = chain.sample(problem, draws=1, thin=2)
        draws = Draws.from_quadratic(trace.quadratic[0], trace.knots[0], trace.factors[0])
        parameters.append(trace.factors[0])
        residuals.append(whitened(problem, draws, state.table))
        simulate(rng, specification, problem, draws, numbers, state.table)
        sources = SourceCells.of(specification, numbers)
        problem = replace(problem, cells=specification.cells(numbers), sources=sources)
        kept = state.shape, state.shared, hyper.cubes[-1], hyper.deviations[-1], hyper.rates[-1]
        history.append([part.copy() for part in kept])
        correlations.append(draws.correlation[0, 1])
        intercepts.append(draws.coefficients[:, 0] / np.sqrt(np.diag(draws.covariance)))

    uniform = prior_probabilities(problem, history)
    priors = problem.factor_priors
    uniform |= factor_probabilities(rng, specification.factors, priors, np.array(parameters))
    if structure == "unstructured":
        uniform["correlation"] = (np.array(correlations) + 1) / 2
    for j, values in enumerate(np.transpose(intercepts)[problem.cells.roles != OUTCOME]):
        # The prior is symmetric, so the ranks of the draws among their mirror images are uniform.
        uniform[f"intercept {j}"] = stats.rankdata([*values, *-values])[:SWEEPS] / (2 * SWEEPS)
    for (j, i), _ in np.ndenumerate(residuals[0]):
        uniform[f"residual {j} in row {i}"] = stats.norm.cdf([each[j, i] for each in residuals])
    limit = stats.t(BATCHES - 1).isf(0.001 / (4 * len(uniform)))
    for name, values in uniform.items():
        for moment, expected in (values, 1 / 2), ((values - 0.5) ** 2, 1 / 12):
            means = moment.reshape(BATCHES, -1).mean(axis=1)
            error = means.std(ddof=1) / np.sqrt(BATCHES)
            assert error < expected / 10, f"{name} mixes too slowly for the test to mean anything"
            assert abs(means.mean() - expected) < limit * error, name


@pytest.mark.parametrize(
    "case", ["leading", "nominal leaders", "linear", "binary and count", "levels and amounts"]
)
@pytest.mark.slow
def test_the_sources_step_leaves_many_rows_as_the_model_made_them(rng, monkeypatch, case):
    """At fixed parameters, which shows faults that five rows hide among the other steps."""
    columns, options = CASES[case]
    force_order(monkeypatch, options)
    table, analyses, copies = pilot_table(rng)[columns.split()], options.get("analyses", ()), 8000
    specification, numbers, problem = small_problem(table, None, "auto", analyses, [0, ROWS])
    chain = Chain(problem, rng)
    trace, state = chain.sample(problem, draws=1, thin=5), chain.state
    draws = Draws.from_quadratic(trace.quadratic[0], trace.knots[0], trace.factors[0])
    numbers, rows = (np.repeat(each, copies, axis=1) for each in (numbers, state.table))
    problem = replace(problem, strata=problem.strata * copies)
    simulate(rng, specification, problem, draws, numbers, rows)
    before, sources = rows.copy(), SourceCells.of(specification, numbers)
    given = sources.arguments(state.knots, state.factors[0], state.forms, problem.labels, rows)
    in_turn(rng, 20, sources.steps(specification.cells(numbers), given))
    squares = whitened(problem, draws, rows) ** 2 - whitened(problem, draws, before) ** 2
    for (j, i), _ in np.ndenumerate(squares[:, ::copies]):
        change = squares[j].reshape(ROWS, -1)[i]
        limit = 4.5 * change.std() / np.sqrt(copies) + 1e-5
        assert abs(change.mean()) <= limit, f"residual {j} in row {i}"
    for (j, i), lacks in np.ndenumerate(sources.gaps[::copies].T):
        if lacks and sources.lacking[i * copies]:
            old, new = (
                each[len(problem.design) + j].reshape(ROWS, -1)[i] for each in (before, rows)
            )
            assert np.mean(old != new) > 0.05
            for cut in np.quantile(old, [0.1, 0.5, 0.9]):
                change = 1.0 * (new <= cut) - (old <= cut)
                assert abs(change.mean()) <= 4.5 * change.std() / np.sqrt(copies), (
                    f"gap {j} in row {i}"
                )
