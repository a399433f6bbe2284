"""Questions that may not apply, draws far from the data, and blank rows."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mi_copula as mic
from benchmarks.found_rules import encoded
from mi_copula._data.columns.schema import Column, Schema
from mi_copula._rules.far_draws import far_notes
from mi_copula._rules.finding.search import find_rules
from mi_copula._rules.skips import skip_notes
from tests.helpers import correlated, hide


def notes(data, **options):
    table = encoded(data, **options)
    return list(skip_notes(*table, find_rules(*table), ()))


@pytest.fixture
def people(rng):
    n = 600
    return pd.DataFrame(
        {
            "age": rng.integers(0, 90, n),
            "job": rng.choice(["none", "part", "full"], n),
            "wave": rng.integers(1, 5, n),
            "pay": hide(pd.Series(rng.lognormal(3, 0.5, n)), rng, 0.1),
        }
    )


@pytest.mark.parametrize(
    "condition",
    [
        "age >= 15",
        "age >= 20 & age < 65",
        "age < 30 | age >= 50",
        "job != 'none'",
        "wave != 2",
        "wave == 4",
    ],
)
def test_the_condition_is_suggested(people, condition):
    (note,) = notes(people.assign(pay=people.pay.where(people.eval(condition))))
    assert f"applies={ {'pay': condition}!r}" in note


def test_it_is_noticed_where_few_answer_just_past_the_cut(people, rng):
    asked = (people.age >= 16) & (rng.random(len(people)) < np.clip(people.age / 40, 0, 0.8))
    (note,) = notes(people.assign(pay=people.pay.where(asked)))
    assert re.search(r"observed only where age >=? 1[56]", note)


def test_columns_with_one_condition_share_a_note_and_keep_their_formulas(people, rng):
    pay = people.pay.where(people.job != "none")
    hours = pay * 0 + rng.normal(30, 5, len(pay))
    (note,) = notes(people.assign(pay=pay, hours=hours, log=np.log(pay)))
    assert """applies={'pay': "job != 'none'", 'hours': "job != 'none'"}""" in note
    assert "derived={'log': 'log(pay)'}" in note


@pytest.mark.parametrize("rows", [100, 1000, 30_000])
@pytest.mark.parametrize("slope", [0, 1, 3, 6])
def test_a_logistic_selection_is_ordinary(rng, rows, slope):
    data = correlated(rng, rows)
    data["b"] = data.b.mask(rng.random(rows) < expit(slope * (data.a - 0.5)))
    assert notes(data) == []


def test_so_is_withdrawal_at_a_threshold_of_the_last_visit(rng):
    data = correlated(rng, 300)
    data["c"] = data.c.mask(data.b > 0.5)
    assert notes(data)
    assert notes(data, repeated=list("abc")) == []


def test_the_gaps_are_filled_until_the_advice_is_taken(people):
    data = people.assign(pay=people.pay.where(people.age >= 15))
    with pytest.warns(mic.ImputationWarning, match="applies={'pay': 'age >= 15'}"):
        assert mic.complete(mic.impute(data, m=2, seed=1)).pay.notna().all()
    done = mic.complete(mic.impute(data, m=2, seed=1, applies={"pay": "age >= 15"}))
    assert (done.pay.notna() == (done.age >= 15)).all()


def test_far_draws_are_warned_of_until_they_are_bounded(rng):
    x = np.r_[rng.normal(size=200), rng.normal(12, 1, 9)]
    data = pd.DataFrame({"x": x, "y": np.where(x < 6, x + rng.normal(0, 0.5, len(x)), np.nan)})
    with pytest.warns(mic.ImputationWarning, match="column 'y' .* bounds={'y': 'observed'}"):
        stack = mic.impute(data, m=5, seed=1)
    assert "far outside" in stack.attrs["mi_copula"]
    bounded = mic.impute(data, m=5, seed=1, bounds={"y": "observed"})
    assert bounded["y"].max() <= data.y.max()


def test_blank_rows_are_counted(rng):
    data = correlated(rng).assign(id=range(100))
    assert "blank" not in mic.fit(hide(data, rng, 0.05).fillna({"a": 0}), seed=1).summary()
    data.loc[:2, list("abc")] = np.nan
    assert "Wholly blank rows: 3." in mic.fit(data, ignore="id", seed=1).summary()


def test_one_far_draw_for_a_cluster_counts_once_however_many_rows_it_has():
    ward = np.repeat(np.arange(40.0), 30)
    frame = pd.DataFrame({"ward": ward, "beds": np.where(ward < 4, np.nan, ward / 40)})
    columns = Column("ward", "carried", 0), Column("beds", "continuous", 120, level=1)
    schema, drawn = Schema(columns, (), ((0,),)), np.tile(frame.beds.fillna(0.5), (5, 1))

    def notes():
        return list(far_notes(schema, frame.to_numpy().T, frame, {"beds": drawn}, (), {}))

    drawn[0, ward == 0] = 9.0
    assert not notes()
    drawn[:, ward < 2] = 9.0
    assert notes()[0].startswith("50% of the draws for column 'beds'")
