import argparse

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._cli import values
from mi_copula._cli.main import main
from tests.rules.tables import smoking


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    table = smoking(rng, 200)
    table["pay"] = rng.lognormal(3, 0.5, 200).round(2)
    table["twice"] = 2 * table.pay
    table.loc[:19, ["pay", "twice"]] = np.nan
    crp = rng.lognormal(0, 1, 200).round(2)
    table["crp"] = np.where(crp < 0.5, "<0.5", crp.astype(str))
    table.to_csv("lab.csv", index=False)
    return table


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (values.expressions, "a=x == 1, b = pmax(x, y)", {"a": "x == 1", "b": "pmax(x, y)"}),
        (values.expressions, "`a,b`=g in ['x,y', 'z']", {"a,b": "g in ['x,y', 'z']"}),
        (
            values.expressions,
            "a=mother's age,b=father's age",
            {"a": "mother's age", "b": "father's age"},
        ),
        (values.bounds, 'a=0:,"b,c=-1:1e3"', {"a": [0, None], "b,c": [-1, 1000]}),
        (values.bounds, "a=observed,b=born + 18:", {"a": "observed", "b": ["born + 18", None]}),
        (values.bounds, "a=0:observed", {"a": [0, "observed"]}),
        (values.bounds, "a=:'2020-01-01 12:00'", {"a": [None, "'2020-01-01 12:00'"]}),
        (values.censored, "a,b=:0.65,c=lod:", {"a": None, "b": [None, 0.65], "c": ["lod", None]}),
    ],
)
def test_values(parse, text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize("text", ["a", "a == 1", "a >= 1", "=1", "a="])
def test_an_expression_needs_its_column(text):
    with pytest.raises(argparse.ArgumentTypeError, match="COLUMN=EXPRESSION"):
        values.expressions(text)


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [("0", [1.5], 0), ("0", ["a"], "0"), ("'a, b'", ["a"], "a, b"), ("FALSE", [True], False)],
)
def test_a_fixed_value_takes_its_column_s_type(text, column, expected):
    assert repr(values.constant(text, pd.Series(column))) == repr(expected)


@pytest.mark.slow
def test_the_flags_reach_the_fit(table):
    flags = ["--censored", "crp", "--applies", "daily=smoker == 1", "--otherwise", "daily=0"]
    flags += ["--derived", "twice=2 * pay", "--derived", "root=sqrt(pay)", "--rules", "declared"]
    flags += ["--bounds", "pay=observed", "--pool", "age ~ root", "--save-model", "model.nc"]
    assert main(["impute", "lab.csv", "-m3", "--seed", "1", "-o", "stack.nc", *flags]) == 0
    done = mic.complete(mic.load("stack.nc"))
    assert (done.crp[done.crp_high.notna()] <= 0.5).all()
    assert ((done.daily == 0) == (done.smoker == 0)).all()
    assert done.pay.between(table.pay.min(), table.pay.max()).all()
    np.testing.assert_allclose(done.root**2, done.twice / 2)
    again = ["impute", "lab.csv", "-m3", "--censored", "crp", "--model", "model.nc"]
    assert main([*again, "--pool", "age ~ root"]) == 0


def test_describe_shows_rules_and_skips(capsys):
    assert main(["describe", "lab.csv"]) == 2
    assert "`censored`" in capsys.readouterr().err
    assert main(["describe", "lab.csv", "--censored", "crp", "--bounds", "pay=observed"]) == 0
    printed = capsys.readouterr().out
    assert "Rule, found: derived={'twice': '2 * pay'}" in printed
    assert "applies={'daily': 'smoker == 1'}" in printed
