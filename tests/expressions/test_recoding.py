import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mi_copula as mic
from mi_copula._expressions.expression import Expression
from mi_copula._expressions.spelling import literal, quoted
from mi_copula._expressions.tree import Column

DATA = pd.DataFrame(
    {
        "x": [0, 1, 10, 10.5, 2000, np.nan],
        "k": pd.array([1, 2, 3, 1, 2, None], "Int64"),
        "code": pd.Categorical(["a", "b", "it's", "a", "z", None]),
        "flag": [True, False, True, True, False, False],
        "small": np.array([0.1, 0.2, 0.1, 0.3, 0.2, 0.1], np.float32),
        "day": pd.to_datetime(["2024-02-27"] * 3 + ["2025-01-01"] * 2 + [None]),
    }
)


def values(text, data=DATA):
    found = Expression.parse(text, list(data)).evaluate(data)
    return [None if pd.isna(value) else value for value in found]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cut(x, [0, 10, Inf])", [None, "(0,10]", "(0,10]", "(10,Inf]", "(10,Inf]", None]),
        ("cut(x, c(1, 0, 2000), right=FALSE)", ["[0,1)", *["[1,2e+03)"] * 3, None, None]),
        ("cut(x, [0, 10], include.lowest=TRUE)", [*["[0,10]"] * 3, None, None, None]),
        ("cut(x, [-Inf, 1, 10, Inf], labels=FALSE)", [1, 1, 2, 3, 3, None]),
        ("cut(x, [-1, 0, 10, 11], [TRUE, FALSE, TRUE])", [True, False, False, True, None, None]),
        ("cut(k, 0:3, labels=[0.5, 2, 0.5]) * 2", [1, 4, 1, 1, 4, None]),
        ("cut(day, [-Inf, '2024-12-31', Inf], [2024, 2025])", [*[2024] * 3, 2025, 2025, None]),
        ("lookup(code, ['a', 'b', \"it's\"], [1, 1, -2])", [1, 1, -2, 1, None, None]),
        ("lookup(k, [1.0, 2], ['u', 'v']) == 'u'", [True, False, None, True, False, None]),
        ("lookup(flag, [TRUE, FALSE], ['y', 'n'])", list("ynyynn")),
        ("lookup(small, [0.1, 0.2], [1, 2])", [1, 2, 1, None, 2, 1]),
        ("lookup(day, '2025-01-01', 7)", [None, None, None, 7, 7, None]),
        ("as.numeric((day + k) - day)", [1, 2, 3, 1, 2, None]),
        ("as.numeric(day - (0.5 + day) - 1)", [*[-1.5] * 5, None]),
        ("day + 3 == '2024-03-01'", [True, True, True, False, False, None]),
        ("as.numeric(day)", [*[19780] * 3, 20089, 20089, None]),
    ],
)
def test_values(text, expected):
    assert values(text) == expected


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("cut(x, 3)", "list of breaks"),
        ("cut(x, [0, 0, 1])", "differ"),
        ("cut(x, [0, 1, 2], ['a'])", "need 2 label"),
        ("cut(code, [0, 1])", "not numeric"),
        ("cut(x, [0, 1], dig.lab=2)", "no option"),
        ("lookup(k, [1, 2], [1])", "2 key"),
        ("lookup(k, [1, 1], [1, 2])", "differ"),
        ("lookup(k, ['1'], [1])", "Only text takes quotes"),
        ("day + 1e30", "too many days"),
        ("1 - day", "Cannot evaluate"),
    ],
)
def test_refusals(text, why):
    with pytest.raises(mic.DataError, match=why):
        values(text)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.text("ab +.1[]`", min_size=1, max_size=5), min_size=2, max_size=5, unique=True))
def test_a_quoted_column_parses_back(names):
    labels = [*names, 7, ("a", 2), "in", "TRUE", "a + b"]
    for label in labels:
        tree = Expression.parse(
            f"{quoted(label, labels)} + {quoted(names[0], labels)}", labels
        ).tree
        assert tree.arguments == (Column(label), Column(names[0]))


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.one_of(st.text(), st.floats(allow_nan=False), st.integers(-(2**62), 2**62), st.booleans())
)
def test_a_literal_parses_back(value):
    assert Expression.parse(literal(value), []).evaluate({}) == value


def test_spellings():
    labels = ["age[2]", "age", "bdi.2m", "blood pressure"]
    assert [quoted(k, labels) for k in labels] == [*labels[:3], "`blood pressure`"]
    assert [literal(v) for v in (2.0, np.datetime64("2024-03-01"))] == ["2", "'2024-03-01'"]
    assert {literal(v) for v in (np.nan, None, pd.NA, pd.NaT, b"a", pd.Interval(0, 1))} == {None}
