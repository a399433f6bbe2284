import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mi_copula as mic
from mi_copula._copula.terms.curves import along, tabulate
from mi_copula._copula.terms.program import COLUMN, compute, run_rows
from mi_copula._data.columns.describing import describe
from mi_copula._data.columns.roles import read_roles
from mi_copula._model.analysis.formula_terms import formula_terms
from mi_copula._model.analysis.models import ordered_models
from mi_copula._model.settings import Analysis
from mi_copula._model.terms.builder import Builder

RNG, N = np.random.default_rng(0), 300
TABLE = pd.DataFrame(
    {
        "y": RNG.standard_normal(N),
        "a": RNG.standard_normal(N),
        "b": RNG.lognormal(size=N),
        "year": RNG.normal(2000, 5, N),
        "n": RNG.poisson(20, N),
        "g": RNG.choice(["u", "v", "w"], N),
        "h": RNG.choice(["v", "w", "x"], N),
        "flag": RNG.random(N) < 0.4,
        "grade": pd.Categorical(
            RNG.choice(["low", "high", "mid"], N), ["low", "mid", "high"], True
        ),
        "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(0, 700, N), "D"),
    }
)
SCHEMA = describe(TABLE, read_roles(TABLE.columns, None, None, None, None, None))
NUMBERS = SCHEMA.encode(TABLE)
STACK = mic.from_long(pd.concat([TABLE.assign(**{".imp": k, ".id": range(N)}) for k in (1, 2)]))


def terms_of(right):
    builder = Builder(SCHEMA, NUMBERS)
    formula_terms(builder, ordered_models([Analysis(f"y ~ {right}", "gaussian")], SCHEMA, None)[0])
    return builder.finish({})


@numba.njit
def one_row(program, row):
    values = np.zeros(len(program.nodes))
    for k in range(len(values)):
        if program.nodes[k, 0] == COLUMN:
            values[k] = row[program.nodes[k, 1]]
        values[k] = compute(program, k, values)
    return values


@pytest.mark.parametrize(
    "right",
    [
        "a * b * g",
        "g:a + h:flag",
        "g / a",
        "year + I(year^2) + I(year^3)",
        "log(b) * sqrt(b) + exp(a / 2) + log10(b + 1) + I(1 / b) + I(2^a)",
        "bs(a, df=5) * flag",
        "cr(log(b), df=4, constraints='center') + cc(year, df=3, constraints='center')",
        "bs(a + b, df=4)",
        "te(cr(a, df=3), cr(b, df=3), constraints='center')",
        "center(a):standardize(b) + I(center(year)^2)",
        "I(a > 0 & b <= 1) + I(a >= b | !flag) + xor(a < 0, flag) + I(n != 20)",
        "ifelse(g == 'u', a, -b) + pmin(a, b) + pmax(a, 0) + abs(a - 1)",
        "ifelse(a > 0, 'up', 'down') * b",
        "I(g == h) + I(grade > 'low'):a + I(g %in% c('u', 'w')):b",
        "C(n > 20):C(g, Sum) + relevel(h, 'x') + grade",
        "I(n %in% c(18, 22)) + I(n %% 2) + floor(b) + round(a) + np.clip(year, 1995, 2003)",
        "I(day > '2024-09-01') * a + a.between(0, 1) + sin(3 * a)",
    ],
)
def test_the_terms_span_what_pool_fits(right):
    terms = terms_of(right)
    ours = np.vstack([np.ones(N), terms.values(NUMBERS)]).T
    theirs = next(iter(mic.pool(STACK, f"y ~ {right}")._model.design))[1]
    errors = theirs - ours @ np.linalg.lstsq(ours, theirs)[0]
    assert np.all(errors.std(axis=0) <= 1e-3 * theirs.std(axis=0) + 1e-9)
    assert ours.shape[1] <= theirs.shape[1] + 3
    by_rows = np.array(run_rows(terms.program, NUMBERS))
    for i in range(5):
        np.testing.assert_allclose(one_row(terms.program, NUMBERS[:, i]), by_rows[:, i], 1e-9, 1e-5)


def test_powers_of_a_year_are_made_distinct():
    values = terms_of("year * b + I(year^2) + I(year^3)").values(NUMBERS)
    assert np.linalg.cond(np.corrcoef(values)) < 30


def test_a_term_that_cannot_be_computed_is_refused():
    with pytest.raises(mic.DataError, match=r"cannot compute 'np.arctan2\(a, b\)'"):
        terms_of("np.arctan2(a, b)")


@given(st.floats(-3, 3), st.floats(0.2, 4), st.floats(-2, 2))
def test_a_curve_finds_bends_steps_and_the_end_of_its_domain(step, rate, end):
    def function(x):
        return np.where(x > end, np.sin(rate * x) + (x > step), np.nan)[None]

    curve = tabulate(function, np.linspace(-4, 4, 65), np.ones(1))[0]
    x = np.linspace(-4, 4, 1001)
    x = x[(np.abs(x - step) > 1e-5) & (np.abs(x - end) > 1e-5)]
    np.testing.assert_allclose(along(curve, x), function(x)[0], atol=2e-3)
