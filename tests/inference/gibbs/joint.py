"""What the joint tests share: a model of five rows, data from it, and the check of uniformity."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from mi_copula._copula.factors.factors import COX, FAMILY
from mi_copula._copula.latents.cells import OUTCOME
from mi_copula._copula.margins.categories import NominalMargin
from mi_copula._copula.margins.knots import positions_at
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.roles import read_roles
from mi_copula._inference.prior_arrays import FactorPriors
from mi_copula._inference.problem import Problem
from mi_copula._model import column_order
from mi_copula._model.margin_choice import read_margins
from mi_copula._model.settings import Analysis, Settings
from mi_copula._model.source_cells import SourceCells
from mi_copula._model.specify import specify
from mi_copula._model.vague_nominals import VagueNominals
from tests.inference.gibbs.factor_laws import simulate_factor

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
    monkeypatch.setattr(column_order, "choose_leading", lambda *_: options.get("leaders", []))
    monkeypatch.setattr(column_order, "find_vague", lambda *_: vague)


def small_problem(table, repeated, structure, analyses, strata, tied=(), dependence=None):
    roles = read_roles(table.columns, repeated, None, None, None, None)
    schema = describe(table, roles)
    numbers, margins = schema.encode(table), read_margins("auto", schema.columns)
    settings = Settings(roles, margins, structure, "gibbs", None, {}, 0, False, None)
    settings = replace(settings, analyses=tuple(Analysis(*pair) for pair in analyses))
    specification = replace(specify(schema, numbers, settings, dependence=dependence), tied=tied)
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


def simulate(rng, specification, problem, draws, numbers, table, law):
    """Fill `table` and the observed cells of `numbers` from the model, one column at a time.

    The `law` gives all latents, from the terms in a table and from white noise.
    """
    cells, factors, terms = problem.cells, specification.factors, specification.terms
    q, complete = len(table) - len(cells.segments), numbers.copy()
    white = rng.standard_normal(table[q:].shape)
    uses = terms.columns(len(numbers)) if terms else np.zeros((0, len(numbers)), bool)
    of_column = {each.columns[0]: f for f, each in enumerate(specification.factor_equations)}
    for response in specification.responses:
        j, own = response.first, slice(q + response.first, q + response.latents.stop)
        table[own] = law(table, white)[response.latents]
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


def shape_probabilities(problem, shape, shared):
    """The prior distribution function at the draws of each entry of the margins' shapes."""
    shapes, found = problem.shapes, {}
    for j in np.flatnonzero((problem.cells.rivals[:, 1] == 0) & (problem.cells.roles != OUTCOME)):
        for a in range(shapes.sizes[j]):
            law = stats.t(4) if shapes.heavy[j, a] else stats.norm()
            value = shape[:, j, a]
            if shapes.family[j] >= 0 and a >= 2:
                found[f"shared {a}"] = law.cdf(shared[:, 0, a] / np.sqrt(0.8))
                value = (value - shared[:, 0, a]) / np.sqrt(0.2)
            found[f"shape {j} {a}"] = law.cdf(value)
    return found


def require_uniform(uniform):
    limit = stats.t(BATCHES - 1).isf(0.001 / (4 * len(uniform)))
    for name, values in uniform.items():
        for moment, expected in (values, 1 / 2), ((values - 0.5) ** 2, 1 / 12):
            means = moment.reshape(BATCHES, -1).mean(axis=1)
            error = means.std(ddof=1) / np.sqrt(BATCHES)
            assert error < expected / 10, f"{name} mixes too slowly for the test to mean anything"
            assert abs(means.mean() - expected) < limit * error, name
