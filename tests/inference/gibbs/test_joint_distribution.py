"""Geweke's (2004) joint test.

Alternate one sweep with a fresh simulation of the data from the current parameters. If every
update is right, the parameters follow their prior, whose distribution functions are known, and the
latents follow the model. `python -m benchmarks.faults` checks that a fault in any step is caught.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mi_copula._copula.latents.value_terms import read_terms
from scipy import stats

from mi_copula._copula.dependence.structures import UNSTRUCTURED, is_exact, parameter_count
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_at
from mi_copula._data.columns.roles import read_roles
from mi_copula._data.columns.schema import describe
from mi_copula._inference.draws import Draws
from mi_copula._inference.gibbs.chain import Chain
from mi_copula._inference.problem import Problem
from mi_copula._model import specification as specification_module
from mi_copula._model.margin_choice import read_margins
from mi_copula._model.specification import specify

ROWS, SWEEPS, BATCHES = 5, 12_000, 30


def pilot_table(rng):
    """Data that only serve to place the knots, which the test then treats as given."""
    z = rng.standard_normal((9, 40))
    table = pd.DataFrame(
        {
            "positive": np.exp(0.4 * z[0]),
            "rating": np.digitize(z[1], [-1, 0, 1]),
            "binary": z[2] > 0,
            "nominal": np.array(list("abc"))[np.digitize(z[3], [-0.4, 0.4])],
            "zeros": np.maximum(z[4] + 0.3, 0),
            **{f"count{k}": np.rint(8 * np.exp(0.5 * z[5 + k])) for k in range(3)},
        }
    )
    return table.mask(np.eye(*table.shape, dtype=bool)).assign(x=z[8])


def small_problem(table, repeated, structure, strata):
    schema = describe(table, read_roles(table.columns, repeated, None, None, None, None))
    numbers = schema.encode(table)
    specification = specify(schema, numbers, structure, read_margins("auto", schema.columns))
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
    return (
        specification,
        numbers,
        replace(problem, design=design, cells=cells, strata=np.array(strata), regressions=narrow),
    )


def simulate(rng, specification, problem, draws, numbers, table):
    """Fill `table` and the observed cells of `numbers` from the model."""
    cells = problem.cells
    q = len(table) - len(cells.segments)
    white = rng.standard_normal(table[q:].shape)

    def fill_latents():
        for g, rows in enumerate(map(slice, problem.strata, problem.strata[1:])):
            own = draws.stratum(g)
            noise = np.linalg.cholesky(own.covariance) @ white[:, rows]
            table[q:, rows] = own.coefficients @ table[:q, rows] + noise

    fill_latents()
    for response in specification.responses:
        j = response.first
        knots = draws.knots[j, : cells.segments[j] + 1]
        positions = positions_at(knots, table[q:][response.latents])
        nominal = isinstance(response.margin, NominalMargin)
        values = response.margin.values(positions if nominal else positions[0])
        numbers[response.column] = np.where(np.isnan(numbers[response.column]), np.nan, values)
        if response.terms:
            for i in range(ROWS):
                read_terms(cells, j, positions[0, i], table[cells.terms[j, 0] :, i])
            fill_latents()


def whitened(problem, draws, table):
    """Each row's residuals, which should be independent and standard normal."""
    q, parts = len(problem.design), []
    for g, rows in enumerate(map(slice, problem.strata, problem.strata[1:])):
        own = draws.stratum(g)
        residuals = table[q:, rows] - own.coefficients @ table[:q, rows]
        parts.append(np.linalg.solve(np.linalg.cholesky(own.covariance), residuals))
    return np.hstack(parts)


def prior_probabilities(problem, history):
    """Each parameter's prior distribution function at its draws: uniform, if all is well."""
    shape, shared, cubes, deviations, rates = (
        np.array(part) for part in zip(*history, strict=True)
    )
    shapes, prior = problem.shapes, problem.regressions
    found = {}
    for j in np.flatnonzero(problem.cells.rivals[:, 1] == 0):
        for a in range(shapes.sizes[j]):
            law = stats.t(4) if shapes.heavy[j, a] else stats.norm()
            value = shape[:, j, a]
            if shapes.family[j] >= 0 and a >= 2:
                found[f"shared {a}"] = law.cdf(shared[:, 0, a] / np.sqrt(0.8))
                value = (value - shared[:, 0, a]) / np.sqrt(0.2)
            found[f"shape {j} {a}"] = law.cdf(value)
    for b, code in enumerate(prior.structures):
        for k in range(2 + parameter_count(code, int(prior.times[prior.edges[b + 1] - 1]) + 1)):
            if k != 1 or not (is_exact(code) or code == UNSTRUCTURED):
                found[f"cube {b} {k}"] = cubes[:, b, k]
        for c in range(4):
            found[f"rate {b} {c}"] = stats.gamma(4.0, scale=0.2 / 4.0).cdf(rates[:, b, c])
    for j in range(deviations.shape[1]):
        found[f"deviation {j}"] = stats.t(4).cdf(deviations[:, j] / 0.15)
    return found


COUNTS = ["count0", "count1", "count2"]


@pytest.mark.parametrize(
    ("columns", "repeated", "structure", "leaders"),
    [
        (["positive", "rating", "binary", "nominal", "zeros", "x"], None, "auto", []),
        (["positive", "rating", "zeros", "binary"], None, "auto", [0, 1]),
        ([*COUNTS, "binary", "x"], COUNTS, "cs+ar1", []),
        (["positive", "rating", "zeros"], None, "unstructured", []),
    ],
)
@pytest.mark.slow
def test_sweeps_leave_the_prior_unchanged(rng, monkeypatch, columns, repeated, structure, leaders):
    monkeypatch.setattr(specification_module, "choose_leading", lambda *_: leaders)
    # The repeated measures are tested with two arms that have a covariance each.
    table, strata = pilot_table(rng)[columns], [0, 2, ROWS] if repeated else [0, ROWS]
    specification, numbers, problem = small_problem(table, repeated, structure, strata)
    chain, history, correlations, intercepts = Chain(problem, rng), [], [], []
    state, hyper = chain.state, chain.state.hyper
    # Some rows move their gaps only one at a time, as most do in a large table.
    state.tangled[1::2] = bool(leaders)
    residuals = []
    for _ in range(SWEEPS):
        trace = chain.sample(problem, draws=1, thin=2)
        draws = Draws.from_quadratic(trace.quadratic[0], trace.knots[0])
        residuals.append(whitened(problem, draws, state.table))
        simulate(rng, specification, problem, draws, numbers, state.table)
        problem = replace(problem, cells=specification.cells(numbers))
        kept = state.shape, state.shared, hyper.cubes[-1], hyper.deviations[-1], hyper.rates[-1]
        history.append([part.copy() for part in kept])
        correlations.append(draws.correlation[0, 1])
        intercepts.append(draws.coefficients[:, 0] / np.sqrt(np.diag(draws.covariance)))

    uniform = prior_probabilities(problem, history)
    if structure == "unstructured":
        uniform["correlation"] = (np.array(correlations) + 1) / 2
    for j, values in enumerate(np.transpose(intercepts)):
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
