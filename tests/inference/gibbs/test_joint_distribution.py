"""Geweke's (2004) joint test.

Alternate one sweep with a fresh simulation of the data from the current parameters. If every
update is right, the parameters follow their prior, whose distribution functions are known, and the
latents follow the model. `python -m benchmarks.faults` checks that a fault in any step is caught.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mi_copula._copula.dependence.structures import FACTOR, UNSTRUCTURED, is_exact, parameter_count
from mi_copula._copula.latents.cells import OUTCOME
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._model.source_cells import SourceCells
from mi_copula._numerics.in_turn import in_turn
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


def by_stratum(problem, draws):
    """The law of the latents, for `simulate`."""

    def law(table, white):
        q, parts = len(problem.design), []
        for g, rows in enumerate(map(slice, problem.strata, problem.strata[1:])):
            own = draws.stratum(g)
            parts.append(
                own.coefficients @ table[:q, rows]
                + np.linalg.cholesky(own.covariance) @ white[:, rows]
            )
        return np.hstack(parts)

    return law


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
    prior, found = problem.regressions, shape_probabilities(problem, shape, shared)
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
        simulate(
            rng, specification, problem, draws, numbers, state.table, by_stratum(problem, draws)
        )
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
    require_uniform(uniform)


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
    simulate(rng, specification, problem, draws, numbers, rows, by_stratum(problem, draws))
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
