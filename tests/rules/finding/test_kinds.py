"""Each kind of relation is found, and is written as a person would write it."""

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from benchmarks.rule_tables import WITH_A_RULE, contradictions, with_a_rule
from tests.helpers import hide

N = 400


@pytest.fixture(scope="module")
def base():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 2000, N), "D")
    return pd.DataFrame(
        {
            "x": rng.normal(50, 10, N).round(1),
            "u": rng.normal(size=N),
            "pay": rng.lognormal(3, 0.6, N).round(2),
            "k": rng.poisson(9, N),
            "age": rng.integers(18, 90, N),
            "q": rng.integers(1, 6, N),
            "a": rng.integers(0, 2, N),
            "b": rng.integers(0, 2, N),
            "region": rng.choice(["north", "south", "east", "west"], N),
            "start": start,
            "born": start - pd.to_timedelta(rng.integers(7000, 30000, N), "D"),
        }
    )


def found_for(base, column, rng):
    """With gaps in every column, and most in the new one."""
    data = hide(base, rng, 0.05).assign(new=hide(pd.Series(column), rng, 0.2))
    return mic.checks.rules(data)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda d: d.x, "x"),
        (lambda d: d.region, "region"),
        (lambda d: 6 - d.q, "6 - q"),
        (lambda d: d.age + 1, "age + 1"),
        (lambda d: (d.age / 2.54).round(), "round(age / 2.54)"),
        (lambda d: d.x + d.u, "x + u"),
        (lambda d: d.x - d.pay, "x - pay"),
        (lambda d: np.ceil((d.age + d.k) / 2), "ceiling((k + age) / 2)"),
        (lambda d: d.pay * d.k, "pay * k"),
        (lambda d: d.x * d.a, "a * x"),
        (lambda d: (100 * d.pay / d.x).round(1), "100 * pay / x"),
        (lambda d: d.u**2, "u**2"),
        (lambda d: np.sqrt(d.k).round(3), "sqrt(k)"),
        (lambda d: np.log10(d.pay).round(2), "log10(pay)"),
        (lambda d: d.age // 10, "floor(age / 10)"),
        (lambda d: (d.x >= 60) * 1, "x >= 60"),
        (lambda d: (d.q == 3) * 1, "q == 3"),
        (lambda d: (d.region == "east") * 1, "region == 'east'"),
        (lambda d: d.a * d.b, "a == 1 & b == 1"),
        (lambda d: d.a | d.b, "a == 1 | b == 1"),
        (lambda d: d.start + pd.Timedelta(days=280), "start + 280"),
        (
            lambda d: (d.start - d.born).dt.days // 365.25,
            "floor(as.numeric(start - born) / 365.25)",
        ),
        (
            lambda d: pd.cut(d.age, [0, 30, 65, 100]),
            "cut(age, [-Inf, 30, 65, Inf], labels=['(0, 30]', '(30, 65]', '(65, 100]'])",
        ),
        (
            lambda d: d.region.str[-2:],
            "lookup(region, ['east', 'north', 'south', 'west'], ['st', 'th', 'th', 'st'])",
        ),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_a_formula(base, rng, make, text):
    assert found_for(base, make(base), rng) == {"derived": {"new": text}}


@pytest.mark.parametrize(
    ("condition", "value"),
    [("a == 1", 0), ("age >= 65", 0), ("region in ['east', 'west']", 0), ("region != 'east'", -1)],
)
def test_a_value_that_a_gate_fixes(base, rng, condition, value):
    answers = rng.choice([0, 1, 2, 3], N, p=[0.1, 0.6, 0.2, 0.1])
    found = found_for(base, np.where(base.eval(condition), answers, value), rng)
    assert found == {"applies": {"new": condition}, "otherwise": {"new": value}}


@pytest.mark.parametrize(
    ("make", "ends"),
    [
        (lambda d, r: d.start + pd.to_timedelta(r.gamma(4, 20, N).round(), "D"), ("start", None)),
        (lambda d, r: (d.age * r.beta(4, 1.2, N)).round(), (None, "age")),
        (lambda d, r: r.binomial(d.k, 0.85), (None, "k")),
    ],
)
def test_an_order(base, rng, make, ends):
    assert found_for(base, make(base, rng), rng) == {"bounds": {"new": ends}}


def test_nothing_is_found_among_unrelated_columns(base, rng):
    assert mic.checks.rules(hide(base, rng)) == {}


@pytest.mark.parametrize("kind", WITH_A_RULE)
def test_what_is_found_holds_in_the_hidden_cells(kind):
    whole = with_a_rule(np.random.default_rng(1), kind, 600, hidden=0)
    judged = list(
        contradictions(mic.checks.rules(hide(whole, np.random.default_rng(2), 0.1)), whole)
    )
    assert judged
    # A cut is known only to lie between the nearest values that were seen.
    assert all(wrong.sum() <= 2 * (kind in ("bands", "flag")) for *_, wrong in judged)


@pytest.mark.parametrize("levels", [(0, 1), (False, True), ("no", "yes")])
def test_indicators_of_one_category_leave_room_for_one(base, rng, levels):
    whole = pd.get_dummies(base.region).map(lambda holds: levels[holds])
    found = mic.checks.rules(hide(whole, rng, 0.1))
    assert (len(found["derived"]), len(found["applies"])) == (1, 2)
    assert not any(wrong.any() for *_, wrong in contradictions(found, whole))


def test_a_total_is_derived_and_not_one_of_its_reversed_items(rng):
    items = pd.DataFrame(rng.integers(1, 6, (N, 4)), columns=list("abcd"))
    found = mic.checks.rules(hide(items.eval("total = a + b + 12 - c - d"), rng, 0.1))
    assert found == {"derived": {"total": "a + b - c - d + 12"}}


def test_a_total_of_more_items_than_there_are_complete_rows(rng):
    items = pd.DataFrame(rng.integers(1, 6, (200, 30))).add_prefix("q")
    data = hide(items, rng, 0.08).assign(total=items.sum(axis=1))
    assert len(data.dropna()) < 30
    assert mic.checks.rules(data) == {"derived": {"total": " + ".join(items)}}
    assert mic.checks.rules(data.assign(total=data[list(items)].sum(axis=1))) == {}


def test_a_total_of_the_available_parts_is_set_aside(base, rng):
    parts = hide(base[["x", "pay", "k"]], rng, 0.1).assign(id=range(N))
    with pytest.warns(mic.ImputationWarning, match="'total' was computed from those of"):
        found = mic.checks.rules(parts.assign(total=parts.iloc[:, :3].sum(axis=1)), ignore="id")
    assert found == {"ignore": ["id", "total"]}


def test_a_logarithm_beside_zeros_is_not_turned_round(base, rng):
    pay = base.pay * base.a
    data = pd.DataFrame({"pay": pay, "log": np.log(pay.where(pay > 0))})
    with pytest.warns(mic.ImputationWarning, match="no value unless pay > 0"):
        found = mic.checks.rules(hide(data, rng))
    assert found == {"derived": {"log": "log(pay)"}, "applies": {"log": "pay > 0"}}
    found = mic.checks.rules(hide(data.fillna(0), rng))
    assert found == {"derived": {"log": "ifelse(pay > 0, log(pay), 0)"}}


def test_awkward_names_are_quoted(base, rng):
    data = pd.DataFrame({"pay (€)": base.pay, 7: base.k, "all": base.pay * base.k})
    assert mic.checks.rules(hide(data, rng)) == {"derived": {"all": "`pay (€)` * `7`"}}
