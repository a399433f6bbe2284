import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mi_copula as mic
from tests.helpers import LONG, correlated, long_trial, with_analysis


def table(n=300):
    rng = np.random.default_rng(0)
    data = correlated(rng, n, "yabcz").assign(
        w=rng.lognormal(size=n),
        h=rng.uniform(1, 2, n),
        g=rng.choice(list("pqr"), n),
        arm=rng.integers(0, 2, n),
        site=rng.choice(["east", "west"], n),
        rating=rng.integers(1, 6, n),
        count=rng.poisson(3, n),
        time=rng.exponential(size=n),
        status=rng.integers(0, 3, n),
    )
    for name, gaps in {"y": 60, "a": 60, "w": 60, "count": 60, "c": 9}.items():
        data[name] = data[name].mask(rng.permutation(n) < gaps)
    return data


@pytest.fixture(scope="module")
def stack():
    return mic.impute(table(), m=2, seed=1, group=["arm", "site"])


def said(function, *args, **options):
    """The warnings of lacked terms."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mic.ImputationWarning)
        function(*args, **options)
    return [str(each.message) for each in caught if "imputed without" in str(each.message)]


def lacked(stack, formula, **options):
    found = said(mic.pool, stack, formula, **options)
    assert len(found) <= 1
    return re.search(r"without (?:the terms? )?(.*?), so", found[0])[1] if found else None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("y ~ a * b", "'a:b'"),
        ("y ~ b * z", "'b:z'"),
        ("z ~ a * g + b * h", "'a:g'"),
        ("y ~ arm * b", "'arm:b'"),
        ("y ~ I(a * b)", "'I(a * b)'"),
        ("y ~ I(w / h^2)", "'I(w / h ^ 2)'"),
        ("y ~ ifelse(b > 0, a, 0)", "'ifelse(b > 0, a, 0)'"),
        ("y ~ pmax(a, b)", "'pmax(a, b)'"),
        ("y ~ bs(a, df=4)", "'bs(a, df=4)'"),
        ("y ~ abs(a)", "'abs(a)'"),
        ("y ~ I(b + a**2)", "'I(b + a ** 2)'"),
        ("y ~ I(a > -1 & a < 1)", "'I(a > -1 & a < 1)'"),
        ("y ~ w + log(w)", "'log(w)'"),
        ("y ~ w + I(w**2)", "'I(w ** 2)'"),
        ("y ~ a + b + g", None),
        ("y ~ I(a - b) + I((b + z) / 2) + scale(w)", None),
        ("log(w) ~ sqrt(h) + I(a > 0) + C(rating) + exp(b)", None),
        ("y ~ log(w) + I(1 / h) + I(a**3) + C(count > 2)", None),
        ("y ~ I(w**2) + I((a + 9)**2)", None),
        ("y ~ log(w / h**2)", None),
        ("y ~ I(g == 'q') + I(g == 'r')", None),
        ("y ~ arm * site", None),
        ("y ~ rating + I(rating**2)", None),
        ("z ~ b * h", None),
        ("z ~ b * c", None),
    ],
)
def test_without_an_analysis(stack, formula, term):
    assert lacked(stack, formula) == term


@pytest.mark.slow
@pytest.mark.parametrize(
    ("told", "formula", "term"),
    [
        ("y ~ a * b", "y ~ b * a + z", None),
        ("y ~ a * b", "y ~ I(2 * a * b)", None),
        ("y ~ a * b", "y ~ center(a) * scale(b)", None),
        ("y ~ a * b", "I(y - b) ~ a * b", None),
        ("y ~ a * b", "y ~ a * b + a:z", "'a:z'"),
        ("y ~ a * b", "z ~ a * b", "'a:b'"),
        ("y ~ a * b", "y ~ a * b + log(w)", None),
        ("y ~ a + I(a^2)", "y ~ a + I(a**2)", None),
        ("y ~ a + I(a * a)", "y ~ np.square(a)", None),
        ("y ~ a + I(a^2)", "y ~ a + I(a**2) + I(a**3)", "'I(a ** 3)'"),
        ("y ~ bs(a, df=5)", "y ~ a + I(a**2)", None),
        ("y ~ bs(a, df=5)", "y ~ bs(a, df = 5)", None),
        ("y ~ a * C(g, Sum)", "y ~ g * a", None),
        ("y ~ a * g", "y ~ a * I(g == 'q')", None),
        ("y ~ a * I(g == 'q')", "y ~ a * g", "'a:g'"),
        ("y ~ a * C(arm)", "y ~ a + ifelse(arm == 1, a, 0)", None),
        ("y ~ w + np.log(w)", "y ~ w + log10(w)", None),
        ("y ~ I(w / h^2)", "y ~ w:I(h**-2)", None),
        ("y ~ w", "y ~ log(w)", "'log(w)'"),
        ("y ~ rating", "y ~ C(rating)", "'C(rating)'"),
        ("y ~ C(rating)", "y ~ rating + log(rating)", None),
    ],
)
def test_with_an_analysis(stack, told, formula, term):
    assert lacked(with_analysis(stack, (told, "gaussian")), formula) == term


@pytest.mark.parametrize(
    ("options", "call"),
    [
        ({}, "'count ~ a * b')"),
        ({"family": "poisson", "offset": "log(h)"}, "'count ~ a * b + offset(log(h))', family='po"),
        ({"family": "quasipoisson"}, "'count ~ a * b', family='negative_binomial')"),
        ({"family": sm.families.Poisson()}, "'count ~ a * b', family='poisson')"),
    ],
)
def test_the_warning_gives_the_call(stack, options, call):
    (message,) = said(mic.pool, stack, "count ~ a * b", **options)
    assert f"impute(data, analysis={call}" in message
    assert "Column 'a', 'count' was" in message


def test_only_the_analysed_rows_count(stack):
    stack = stack.assign(seen=~mic.missing(stack)["a"], ab=stack["a"] + stack["b"])
    assert lacked(stack, "z ~ a * b", where="seen") is None
    assert "Write out 'ab'" in said(mic.pool, stack, "z ~ ab * h")[0]


def test_compare_and_tipping_point_warn_once(stack):
    assert len(said(mic.compare, stack, "y ~ a * b * z", "y ~ a * b")) == 1
    model = mic.fit(mic.datasets.trial(), repeated=["week8", "week12"], group="arm", seed=1)
    options = {"analysis": "week12 ~ arm * age", "term": "arm[T.treated]", "m": 2, "seed": 1}
    assert len(said(mic.tipping_point, model, {"treated": [0, 1, 2]}, **options)) == 1
    told = with_analysis(model.impute(m=2, seed=1), ("week12 ~ arm * age", "gaussian"))
    assert lacked(told, "week8 ~ arm * age") is None


def test_hazards(stack):
    formula = "Surv(time, status == 2) ~ a + b + strata(g)"
    assert f"impute(data, analysis={formula!r})" in said(mic.pool, stack, formula)[0]
    assert lacked(stack, "Surv(time, status == 2) ~ b * c") is None
    told = with_analysis(stack, (formula, "cox"))
    assert lacked(told, None) is None
    assert lacked(told, "Surv(time, status > 1) ~ a") is None
    assert lacked(told, "Surv(time, status == 1) ~ a") == "a model of the hazard"
    assert lacked(told, "Surv(time, status == 2) ~ a + w") == "'w' in the hazard"


def test_separate_arms_have_their_own_lines():
    stack = mic.impute(table()[[*"yabw", "arm"]], m=2, seed=1, group="arm", separate=True)
    assert lacked(stack, "y ~ arm * (a + b + log(w))") is None
    assert lacked(stack, "y ~ arm:a:b") == "'arm:a:b'"
    assert lacked(stack, "y ~ arm:abs(a)") == "'arm:abs(a)'"


def test_visits_have_their_own_means_and_slopes(rng):
    stack = mic.impute(long_trial(rng).eval("month = 3 * visit"), m=2, seed=1, **LONG)
    for terms in "C(visit) * (arm + age)", "arm * (month + I(month^2))", "bs(visit, df=3)":
        assert lacked(stack, f"y ~ {terms}") is None
    assert lacked(stack, "y ~ arm * age", where="visit == 4") == "'arm:age'"
    assert lacked(with_analysis(stack, ("y ~ arm * age", "gaussian")), "y ~ visit*arm*age") is None


def test_nothing_is_known_of_another_programs_model(stack):
    assert lacked(mic.from_long(mic.complete(stack, include=True)), "y ~ a * b") is None


def test_a_lazy_or_renamed_stack(stack):
    pytest.importorskip("dask")
    assert lacked(stack.chunk(), "y ~ a * b") == "'a:b'"
    renamed = with_analysis(stack, ("y ~ a * b", "gaussian")).rename(a="x")
    assert "was renamed" in said(mic.pool, renamed, "y ~ x * b")[0]


def test_a_column_that_was_carried_as_text_is_warned_of():
    data = table()[["y", "b"]].assign(clinic=pd.Series(range(300)).floordiv(3).map("c{}".format))
    with pytest.warns(mic.ImputationWarning, match="carried along|cluster='clinic'"):
        stack = mic.impute(data, m=2, seed=1)
    with pytest.warns(mic.ImputationWarning, match="'clinic' was not in the model.*identifier"):
        mic.pool(stack, "y ~ b + clinic")
