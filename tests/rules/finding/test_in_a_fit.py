"""`checks.rules` gives the options that a fit uses by itself."""

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import hide
from tests.rules.tables import body, completed

LONG = {"id": "id", "time": "visit", "outcome": "y"}


@pytest.fixture
def long(rng):
    rows = [(i, t) for i in range(80) for t in range(3 if i % 3 else 2)]
    long = pd.DataFrame(rows, columns=["id", "visit"])
    long["y"] = (rng.normal(10, 3, 80)[long.id] + rng.normal(size=len(long))).round(1)
    long["age"] = rng.integers(50, 70, 80)[long.id] + long.visit
    long["base"] = long.groupby("id").y.transform("first")
    long["height"] = rng.normal(1.7, 0.1, 80).round(2)[long.id]
    long["weight"] = (rng.normal(80, 10, 80)[long.id] + rng.normal(size=len(long))).round(1)
    return long.assign(change=long.y - long.base, bmi=(long.weight / long.height**2).round(1))


@pytest.mark.parametrize(
    ("covariates", "derived"),
    [
        (["age"], {"age[1]": "age[0] + 1", "age[2]": "age[0] + 2"}),
        (
            ["base", "change"],
            {"y[0]": "base", "change[1]": "y[1] - base", "change[2]": "y[2] - base"},
        ),
        (["height", "weight", "bmi"], {f"bmi[{t}]": f"weight[{t}] / height**2" for t in range(3)}),
    ],
)
def test_covariates_that_follow_from_the_visit(long, covariates, derived):
    assert mic.checks.rules(long, covariates=covariates, **LONG) == {"derived": derived}


def test_the_options_of_long_data_can_be_declared(long):
    layout = LONG | {"covariates": ["age"]}
    done = completed(
        long[["id", "visit", "y", "age"]], **layout, **mic.checks.rules(long, **layout)
    )
    assert (done.age - done.visit).groupby(done.id).nunique().eq(1).all()


@pytest.mark.slow
def test_declaring_what_is_found_gives_the_same_draws(rng):
    data = hide(body(rng), rng, 0.1)
    found = mic.checks.rules(data)
    assert found == {"derived": {"bmi": "weight / height**2"}}
    pd.testing.assert_frame_equal(completed(data, rules="auto"), completed(data, **found))
    assert "Rule, found: derived={'bmi'" in mic.fit(data, seed=1).summary()


def test_the_intervals_of_pandas_cut_come_back(rng):
    age = pd.Series(rng.integers(18, 90, 300))
    data = hide(pd.DataFrame({"age": age, "band": pd.cut(age, [0, 30, 65, 200])}), rng)
    done = completed(data.assign(x=rng.normal(size=300)), rules="auto")
    assert done.band.dtype == data.band.dtype
    assert (done.band == pd.cut(done.age, [0, 30, 65, 200])).all()


@pytest.mark.slow
def test_a_logarithm_stays_empty_beside_zeros(rng):
    pay = pd.Series(rng.lognormal(3, 0.5, 300) * (rng.random(300) < 0.7))
    data = hide(pd.DataFrame({"pay": pay, "log": np.log(pay.where(pay > 0))}), rng)
    with pytest.warns(mic.ImputationWarning, match="Elsewhere it stays empty"):
        done = completed(data.assign(x=rng.normal(size=300)), rules="auto")
    np.testing.assert_allclose(done.log, np.log(done.pay.where(done.pay > 0)))


def test_only_options_that_name_columns_are_taken():
    with pytest.raises(mic.DataError, match="Did you mean 'repeated'"):
        mic.checks.rules(mic.datasets.trial(), repeats=["week4", "week8"])


@pytest.mark.slow
def test_no_rule_puts_a_response_among_its_terms(rng):
    pressure = rng.normal(135, 15, 400).round()
    data = pd.DataFrame({"pressure": pressure, "high": 1.0 * (pressure >= 140)})
    data = hide(data.assign(age=rng.normal(size=400)), rng, 0.1)
    assert "high" in mic.checks.rules(data)["derived"]
    assert "Rule" in mic.fit(data, analysis="age ~ high", seed=1).summary()
    assert "Rule" not in mic.fit(data, analysis="pressure ~ high + age", seed=1).summary()


def test_a_gate_is_found_beside_a_column_that_goes_with_it(rng):
    status = rng.choice(["work", "school", "retired"], 300)
    hours = np.where(status == "work", rng.normal(35, 8, 300).round(), 0)
    data = pd.DataFrame({"status": status, "hours": hours, "pay": hours + rng.normal(0, 15, 300)})
    assert mic.checks.rules(hide(data, rng, 0.15))["applies"] == {"hours": "status == 'work'"}


@pytest.mark.slow
def test_an_analysed_total_is_not_solved_for_an_item(rng):
    items = np.clip(np.rint(3.5 + rng.normal(size=(400, 1)) + rng.normal(size=(400, 4))), 1, 5)
    data = hide(pd.DataFrame(items, columns=list("abcd")), rng, 0.1)
    data = data.assign(total=data.sum(axis=1, skipna=False), x=rng.normal(size=400))
    done = completed(data, rules="auto", analysis="total ~ x")
    assert done[list("abcd")].isin(range(1, 6)).all(axis=None)
    assert (done.total == done.a + done.b + done.c + done.d).all()


@pytest.mark.parametrize("outcomes", [["y", "change"], ["change", "y"]])
def test_of_a_score_and_its_change_the_change_is_computed(rng, outcomes):
    data = pd.DataFrame({"id": np.repeat(range(100), 3), "visit": [1, 2, 3] * 100})
    data["base"] = np.repeat(rng.integers(8, 30, 100), 3)
    data["y"] = np.rint(0.7 * data.base + rng.normal(0, 4, 300)).clip(0)
    data = data.assign(change=data.y - data.base).sample(frac=0.8, random_state=0)
    found = mic.checks.rules(data, id="id", time="visit", outcome=outcomes, covariates=["base"])
    assert all(label.startswith("change") for label in found["derived"])


def test_a_percentage_change(rng):
    data = pd.DataFrame(rng.normal(50, 8, (200, 2)).round(1), columns=["weight", "later"])
    data["loss"] = (100 * (data.later - data.weight) / data.weight).round(1)
    found = mic.checks.rules(hide(data, rng, 0.1))
    assert found == {"derived": {"loss": "100 * later / weight - 100"}}


def test_copies_that_contradict_each_other_are_not_both_kept(rng):
    first = pd.Series(rng.normal(5, 1, 40).round(2))
    corrected = first.mask(first.index == 2, 9.0)
    data = pd.DataFrame({"first": first, "corrected": corrected, "late": first[first.index > 5]})
    done = completed(data, rules="auto")
    for label, text in mic.checks.rules(data)["derived"].items():
        assert (done[label] == done[text]).all()
