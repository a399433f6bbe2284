import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mi_copula as mic

N = 120


def table():
    rng = np.random.default_rng(0)
    gaps = rng.random(N) < 0.2
    return pd.DataFrame(
        {
            "age": rng.integers(20, 90, N).astype("int8"),
            "female": rng.integers(0, 2, N).astype("uint8"),
            "x": rng.normal(size=N).round(1),
            "blood pressure": rng.integers(90, 180, N),
            "smokes": rng.random(N) < 0.4,
            "site": rng.choice(["north", "a & b", "it's"], N),
            "pain": pd.Categorical(
                rng.choice(["no", "mild", "bad"], N), ["no", "mild", "bad"], True
            ),
            "day": pd.date_range("2024-01-01", periods=N),
            "id": 2**60 + np.arange(N),
            "gappy": pd.Series(rng.integers(0, 3, N)).mask(gaps),
            "nullable": pd.Series(rng.integers(0, 3, N), dtype="Int64").mask(gaps),
        }
    )


DATA = table()
STACK = mic.impute(DATA, m=2, seed=1, ignore=list(DATA))
# In which pandas does not overflow.
WIDE = DATA.astype(dict.fromkeys(["age", "female", "blood pressure"], float))


def selected(where):
    rows = []
    try:
        mic.pool(STACK, lambda d: rows.append(d.index.tolist()) or (0, 1), where=where)
    except mic.DataError as error:
        if "leaves no row" not in str(error):
            raise
    return rows[0] if rows else []


def joined(*parts):
    parts = [st.just(p) if isinstance(p, str) else p for p in parts]
    return st.tuples(*parts).map(" ".join)


COLUMN = st.sampled_from(["age", "female", "x", "`blood pressure`", "gappy", "nullable"])
CONSTANT = st.sampled_from(["1", "2", "50", "0.5", "-1", "1e2"])
NUMBER = st.recursive(
    COLUMN,
    lambda inner: st.one_of(
        joined(inner, st.sampled_from("+-*"), inner | CONSTANT),
        joined(inner, st.sampled_from(["// 3", "% 7"])),
        joined(st.sampled_from(["(", "-(", "abs("]), inner, st.sampled_from([")", ") ** 2"])),
    ),
    max_leaves=3,
)
SIGN = st.sampled_from(["<", "<=", ">", ">=", "==", "!="])
CONDITION = st.recursive(
    st.one_of(
        joined(NUMBER, SIGN, NUMBER | CONSTANT),
        joined(CONSTANT, SIGN, COLUMN, SIGN, CONSTANT),
        joined("pain", SIGN, "'mild'"),
        joined("day", st.sampled_from(["<", ">="]), "'2024-02-11'"),
        joined("site", st.sampled_from(["in", "not in", "==", "!="]), "['a & b', \"it's\"]"),
        st.sampled_from(
            ["smokes", "~smokes", "age / 4 > 12", "site == 'north'", "age.between(30, 60)"]
        ),
    ),
    lambda inner: st.one_of(
        joined(inner, st.sampled_from(["&", "|", "and", "or"]), inner),
        joined(st.sampled_from(["(", "~(", "not ("]), inner, ")"),
    ),
    max_leaves=5,
)


@pytest.mark.slow
@settings(max_examples=120)
@given(CONDITION)
def test_a_condition_selects_the_rows_that_pandas_does(where):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*as pandas does and R does not")
        assert selected(where) == WIDE.query(where, engine="python").index.tolist()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("age >= 65 && female == 1 || x > 1", "age >= 65 and female == 1 or x > 1"),
        ("!age > 50 & smokes == TRUE", "age <= 50 and smokes"),
        ("!female & !(site %in% c('north'))", "female == 0 and site != 'north'"),
        ("female & age %% 2", "female == 1 and age % 2 == 1"),
        ("female in age // 60 - 1", "female == 0"),
        ("age %in% 30:40", "30 <= age <= 40"),
        ("2 * age %% 3 == 4", "age % 3 == 2"),
        ("age %/% 10 == 4L", "40 <= age < 50"),
        ("-x^2 < -1", "x * x > 1"),
        ("age > 2^3^2 / 8", "age > 64"),
        ("age^-1 < 0.02", "age > 50"),
        ("age * 2 > 100", "age > 50"),
        ("female - 1 < 0", "female == 0"),
        ("age^12 > 50^12", "age > 50"),
        ("np.square(age) > 2500", "age > 50"),
        ("id * 16 > 0 & id %% 2 == 1", "id % 2 == 1"),
        (f"id == {2**60 + 1}", "index == 1"),
        ("smokes + (age > 50) == 2", "smokes and age > 50"),
        ("xor(smokes, female)", "smokes != (female == 1)"),
        ("log(age, 2) >= 5.99", "age >= 64"),
        ("ifelse(smokes, age, pmin(age, 30)) > 40", "smokes and age > 40"),
        ("day == '2024-02-11' | day in ['2024-01-01']", "index in [0, 41]"),
        ("is.na(gappy)", "gappy.isna()"),
        ("gappy != 1 and not is.na(gappy)", "gappy in [0, 2]"),
        ("blood pressure > 140", "`blood pressure` > 140"),
        ("site == 'it\\'s'", 'site == "it\'s"'),
    ],
)
def test_a_condition_reads_as_r_means_it(ours, theirs):
    assert selected(ours) == WIDE.query(theirs, engine="python").index.tolist() != []


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("age = 50", "write '=='"),
        ("age == 50 | 60", "60 is not a condition"),
        ("age & female", "column 'age' is not a condition"),
        ("~age > 50", "not a condition"),
        ("age != '50'", "numbers in column 'age' with '50'"),
        ("site != 1", "text in column 'site'"),
        ("smokes ^ (age > 50)", "xor"),
        ("age + 1", "true or false"),
        ("age > @limit", "'@' has no meaning"),
        ("age >", "ends too early"),
        ("blood presure > 1", "Did you mean 'blood pressure'"),
        ("age > mean(age)", "center"),
        ("np.exp(x, x) > 1", "takes 1 value"),
        ("site * 10**9 == 'a'", "needs numbers"),
        ("age in 1:10**9", "100,000"),
        ("(" * 500 + "smokes" + ")" * 500, "nested"),
        (" + ".join(["x"] * 6000) + " > 0", "too long"),
        ("site == 'North'", "no row.*Did you mean 'north'"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_honoured_is_refused(where, message):
    with pytest.raises(mic.DataError, match=message):
        mic.pool(STACK, "x ~ 1", where=where)


@pytest.mark.parametrize(
    ("where", "message"),
    [("gappy != 1", "'gappy' has a gap"), ("site != 'North'", "Did you mean 'north'")],
)
def test_a_doubtful_condition_is_warned_of(where, message):
    with pytest.warns(mic.ImputationWarning, match=message):
        mic.pool(STACK, "x ~ 1", where=where)
