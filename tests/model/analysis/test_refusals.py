import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import correlated, hide, imputed


@pytest.fixture
def data(rng):
    table = hide(correlated(rng, 120, "yabc"), rng, 0.1)
    return table.assign(
        time=rng.exponential(size=120),
        status=rng.integers(0, 3, 120),
        arm=rng.choice(["x", "y"], 120),
        job=rng.choice(list("pqr"), 120),
    )


@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        (None, {"family": "binomial"}, "family describes the formula in `analysis`"),
        (len, {}, "analysis is a formula"),
        ("y ~ a + d", {}, "no column 'd'"),
        (["y ~ a", "b ~ a"], {"family": ["gaussian"]}, "one for each of the 2"),
        (["y ~ a", "y ~ b"], {}, "not nested"),
        (["y ~ a", "a ~ b", "b ~ y"], {}, "circle"),
        ("y ~ a + log(abs(y))", {}, "among its own terms"),
        ("y ~ a", {"method": "plugin"}, "method='plugin' cannot"),
        ("y ~ a", {"method": "pymc"}, "method='pymc' cannot"),
        ("y ~ a", {"structure": "ar1"}, "structure='ar1'"),
        ("y ~ a", {"ignore": "a"}, "'a', which is not modelled"),
        ("y ~ a", {"family": "quasipoisson"}, "Impute with family='poisson'"),
        ("y ~ a", {"family": "gaussian:log"}, "no family 'gaussian:log'"),
        ("y ~ a", {"family": "binomial"}, "two categories, or 0 and 1"),
        ("y ~ a", {"family": "poisson"}, "whole numbers"),
        ("y ~ a", {"family": "gamma"}, "positive numbers"),
        ("log(y) ~ a", {}, "a finite value in every row"),
        ("job ~ a", {}, "Give family='ordinal' or 'multinomial'"),
        ("job ~ a", {"family": "ordinal"}, "needs an order"),
        ("arm ~ a", {"family": "binomial", "group": "arm"}, "also be the `group`"),
        ("status ~ a", {"family": "ordinal", "group": "arm", "separate": True}, "separate=True"),
        ("y ~ log(a)", {}, r"'log\(a\)' cannot be evaluated where 'a' is -"),
        ("y ~ a + strata(arm)", {}, "go with a Cox model"),
        ("Surv(time, status) ~ a", {}, "Say which of its values is the event"),
        ("Surv(time, status == 5) ~ a", {}, "has no event"),
        ("Surv(time - 1, status == 1) ~ a", {}, "negative"),
        ("Surv(time, time / 2, status == 1) ~ a", {}, "later than the entry"),
        ("Surv(exp(b), status == 1) ~ a", {}, "Column 'b' has gaps"),
        ("Surv(time, b > 0) ~ a", {}, "Column 'b' has gaps"),
        ("c ~ a * arm", {"repeated": ["a", "b", "c"]}, "'a'.*varies by visit"),
        (["c ~ y", "time ~ y"], {"repeated": ["a", "b", "c"]}, "every response is a repeated"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(data, analysis, options, message):
    with pytest.raises(mic.DataError, match=message):
        mic.fit(data, analysis=analysis, **options)


@pytest.mark.slow
def test_new_rows_need_their_survival_times(data):
    model = mic.fit(data, analysis="Surv(time, status == 1) ~ a", seed=1)
    with pytest.raises(mic.DataError, match=r"'time'.*cannot impute a survival time"):
        model.impute(data.assign(time=np.nan))
    with pytest.raises(mic.DataError, match=r"cannot be evaluated where.*'time' is -1"):
        model.impute(data.assign(time=-1.0))


@pytest.mark.slow
def test_a_gap_is_drawn_where_its_term_is_defined_or_refused(rng):
    low = rng.standard_normal(200)
    data = pd.DataFrame({"low": low, "high": low + rng.exponential(0.3, 200)})
    data["y"] = np.log(data["high"] - low) + rng.standard_normal(200)
    data.loc[:59, "high"] = np.nan
    options = {"analysis": "y ~ log(high - low)", "bounds": {"high": (None, 10)}, "seed": 1}
    model = mic.fit(data, **options)
    assert np.all(imputed(model.impute(m=20, seed=1), "high") > low[:60])
    data.loc[0, "low"] = 11.0
    for call in model.impute, lambda rows: mic.fit(rows, **options):
        with pytest.raises(mic.DataError, match=r"'low' is 11\.0 and 'high' is a gap, whatever"):
            call(data)


@pytest.mark.slow
def test_long_tailed_residuals_bring_a_warning(rng):
    data = correlated(rng, 500, "xy").assign(y=lambda d: np.exp(2 * d["y"]))
    data.loc[:99, "x"] = np.nan
    with pytest.warns(mic.ImputationWarning, match=r"residuals of 'y'.*logarithm"):
        mic.fit(data, analysis="y ~ x", seed=1)
    assert mic.fit(data, analysis="log(y) ~ x", seed=1).summary().notes == ()
