import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import mi_copula as mic
from tests.helpers import hide
from tests.rules.tables import assert_observed_kept, body, completed, parts

BMI = {"bmi": "weight / height**2"}


@pytest.mark.slow
def test_it_holds_whichever_cells_are_gaps(rng):
    data = hide(body(rng), rng, 0.3)
    before, done = data.copy(), completed(data, derived=BMI)
    np.testing.assert_allclose(done.bmi, done.weight / done.height**2, rtol=1e-9)
    assert_observed_kept(data, done)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.slow
def test_a_new_column_is_imputed_only_where_its_sources_are(rng):
    data = hide(body(rng).drop(columns="bmi"), rng)
    new = {"obese": "bmi >= 30", "band": "cut(bmi, c(0, 25, 30, Inf))", **BMI}
    stack = mic.impute(data, m=4, seed=1, derived=new)
    done = mic.complete(stack, 0)
    assert list(done.columns) == [*data.columns, *new]
    assert list(done.obese) == list(done.weight / done.height**2 >= 30)
    assert list(done.band == "(0,25]") == list(done.bmi <= 25)
    assert list(mic.missing(stack)["bmi"].values) == list(data.weight.isna() | data.height.isna())


@pytest.mark.slow
def test_parts_of_a_seen_total_follow_the_closed_form(rng):
    """Selection on the total would bias a fit that left it out of these rows."""
    a, b = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 4]], 3000).T
    lost = a + b > 1
    data = pd.DataFrame({"a": a, "b": b}).mask(np.c_[lost, lost]).assign(total=a + b)
    data.loc[len(data)] = np.nan
    model = mic.fit(data, seed=1, derived={"total": "a + b"}, margins="normal")
    drawn = model.impute(m=10, seed=1)["a"].values[:, :-1][:, lost]
    residuals = drawn - (a + b)[lost] * 1.6 / 6.2
    # The slope is learned from the 2,000 other rows, which puts an se of 0.05 on this mean.
    assert abs(residuals.mean()) < 0.15
    assert residuals.var() == pytest.approx(1 - 1.6**2 / 6.2, rel=0.1)
    blank = model.predict(data.tail(1)).sel(column="total").isel(row=-1)
    assert float(blank["mean"]) == pytest.approx(0, abs=3 * np.sqrt(6.2 / 400 + 6.2 / 3000))


@pytest.mark.slow
def test_factors_of_a_seen_product_follow_the_closed_form(rng):
    logs = rng.multivariate_normal([0, 1], [[0.25, 0.05], [0.05, 0.09]], 3000)
    lost = rng.random(3000) < 0.3
    data = pd.DataFrame(np.exp(logs), columns=["a", "b"]).mask(np.c_[lost, lost])
    stack = mic.impute(
        data.assign(ab=np.exp(logs.sum(axis=1))), m=10, seed=1, derived={"ab": "a * b"}
    )
    residuals = np.log(stack["a"].values[:, lost]) - (logs.sum(axis=1)[lost] - 1) * 0.3 / 0.44
    assert abs(residuals.mean()) < 0.02
    assert residuals.var() == pytest.approx(0.25 - 0.3**2 / 0.44, rel=0.1)


@pytest.mark.slow
def test_counts_stay_whole_and_positive_within_their_total(rng):
    data = hide(parts(rng), rng, 0.3).astype("Int64")
    done = completed(data, derived={"total": "a + b + c"})
    assert (done.a + done.b + done.c == done.total).all()
    assert (done[list("abc")] >= 0).all(axis=None)
    assert set(done[list(data)].dtypes) == {pd.Int64Dtype()}


def test_two_totals_solve_two_gaps(rng):
    a, b = rng.normal(size=(2, 100))
    data = pd.DataFrame({"a": a, "b": b, "both": a + b, "gap": a - b})
    data.loc[:30, ["a", "b"]] = np.nan
    done = completed(data, m=2, derived={"both": "a + b", "gap": "a - b"})
    np.testing.assert_allclose(done.a, np.tile(a, 2), atol=1e-8)


@pytest.mark.slow
def test_a_band_or_a_group_limits_its_source(rng):
    age, town = rng.integers(18, 90, 400).astype(float), rng.choice(list("abcde"), 400)
    data = pd.DataFrame(
        {"age": age, "old": age >= 65, "town": town, "north": np.isin(town, ["a", "c"])}
    )
    data[["age", "town"]] = hide(data[["age", "town"]], rng, 0.3)
    done = completed(data, derived={"old": "age >= 65", "north": "town in ['a', 'c']"})
    assert ((done.age >= 65) == done.old).all()
    assert (done.town.isin(["a", "c"]) == done.north).all()
    drawn = done.town[np.tile(data.town.isna() & ~data.north, 8)]
    assert drawn.value_counts(normalize=True).between(0.2, 0.47).all()


@pytest.mark.slow
def test_rounded_values_are_accepted_and_kept(rng):
    data = hide(body(rng).round({"height": 2, "weight": 0, "bmi": 1}), rng)
    done = completed(data, derived=BMI)
    assert_observed_kept(data, done)
    assert np.abs(done.bmi - done.weight / done.height**2).max() < 0.6


def test_a_formula_that_is_neither_a_sum_nor_a_product_is_solved(rng):
    before, after = rng.lognormal(3, 0.3, (2, 200))
    data = pd.DataFrame(
        {"before": before, "after": after, "change": 100 * (after - before) / before}
    )
    data.loc[:40, "before"] = np.nan
    done = completed(data, m=2, derived={"change": "100 * (after - before) / before"})
    np.testing.assert_allclose(done.before, np.tile(before, 2), rtol=1e-8)


def test_the_sign_behind_a_seen_square_follows_the_closed_form(rng):
    x = rng.standard_normal(2000)
    y, lost = x + rng.standard_normal(2000), rng.random(2000) < 0.3
    data = pd.DataFrame({"x": np.where(lost, np.nan, x), "square": x**2, "y": y})
    done = completed(data, derived={"square": "x^2"})
    np.testing.assert_allclose(done.x**2, done.square, atol=1e-8)
    # The log odds of the plus sign are 2 |x| y.
    agree = (done.x * done.y > 0).to_numpy().reshape(8, -1)[:, lost]
    assert agree.mean() == pytest.approx(expit(2 * np.abs(x * y))[lost].mean(), abs=0.03)


@pytest.mark.slow
def test_signed_factors_of_a_seen_product_keep_their_spread(rng):
    a, b = rng.standard_normal((2, 1500))
    lost = rng.random(1500) < 0.1
    data = pd.DataFrame({"a": a, "b": b}).mask(np.c_[lost, lost]).assign(ab=a * b)
    done = completed(data, derived={"ab": "a * b"})
    np.testing.assert_allclose(done.a * done.b, done.ab, atol=1e-8)
    drawn = done[np.tile(lost, 8)]
    # Given the product, the two are alike, so neither may be the one that takes up the slack.
    assert np.log(np.abs(drawn.a / drawn.b)).mean() == pytest.approx(0, abs=0.25)
    assert drawn[["a", "b"]].abs().max(axis=None) < 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("floor(age / 10)", lambda d: d.age // 10),
        ("ceiling(age / 10)", lambda d: -(-d.age // 10)),
        ("age // 10", lambda d: d.age // 10),
        ("age * treated", lambda d: d.age * d.treated),
        ("(age - 50)^2", lambda d: (d.age - 50) ** 2),
        ("floor(as.numeric(seen - born) / 365.25)", lambda d: (d.seen - d.born).dt.days // 365.25),
        ("site", lambda d: d.site),
    ],
)
def test_usual_formulas_hold_whichever_cells_are_gaps(rng, formula, truth):
    days = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 9000, 400), "D")
    full = pd.DataFrame({"age": rng.integers(18, 90, 200), "treated": rng.integers(0, 2, 200)})
    full = full.assign(born=days[:200], seen=days[200:] + pd.Timedelta(days=20_000))
    full["site"] = rng.choice(list("abc"), 200)
    used = [label for label in full if label in formula]
    data = hide(full[used].assign(new=truth(full), other=rng.standard_normal(200)), rng, 0.15)
    done = completed(data, m=3, derived={"new": formula})
    assert (done.new == truth(done)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"total": 1.0},
            r"Row 7 breaks the rule derived=\{'total': 'a \+ b \+ c'\}.* formula gives",
        ),
        ({"total": -500.0, "a": np.nan}, "Row 7 breaks the rule .* no possible value"),
    ],
)
def test_a_row_that_breaks_it_is_refused(rng, change, message):
    data = parts(rng).astype(float)
    for label, amount in change.items():
        data.loc[7, label] += amount
    with pytest.raises(mic.DataError, match=message):
        mic.fit(data, derived={"total": "a + b + c"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derived": {"a": "total - b - c", "total": "a + b + c"}}, "form a circle"),
        ({"derived": {"u": "v + 1", "v": "u"}}, "form a circle"),
        ({"derived": {"a": "total - b - c"}, "applies": {"b": "a > 0"}}, "form a circle"),
        ({"derived": {"u": "a + totl"}}, "Did you mean 'total'"),
        ({"derived": {"u": "center(a)"}}, "one row at a time"),
        ({"derived": {"u": "is.na(a)"}}, "Name it in `ignore`"),
        ({"derived": {"u": "a + b"}, "ignore": "a"}, "'a' is not modelled"),
        ({"derived": "a + b"}, "must be a dict"),
        ({"derived": {"a": "'many'"}}, "cannot hold"),
        ({"otherwise": {"a": 0}}, "no condition in `applies`"),
        ({"applies": {"a": "b"}}, "not a condition"),
        ({"applies": {"aa": "b > 0"}}, "Did you mean 'a'"),
        ({"censored": {"a": 5}}, r"must be \(low, high\)"),
        ({"bounds": {"a": (None, "a + 1")}}, "cannot limit itself"),
        ({"rules": "none"}, "Unknown rules"),
    ],
)
def test_a_bad_rule_is_refused(rng, options, message):
    with pytest.raises(mic.DataError, match=message):
        mic.fit(hide(parts(rng, 40), rng), **options)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([-2, -1, 0.5, 1, 3]), min_size=2, max_size=4),
    st.integers(0, 99),
    st.booleans(),
)
def test_any_weighted_sum_holds(weights, seed, whole):
    rng, names = np.random.default_rng(seed), list("abcd"[: len(weights)])
    weights = np.ceil(weights) if whole else np.array(weights)
    table = pd.DataFrame(
        rng.normal(0, 9, (60, len(names))).round(0 if whole else 12), columns=names
    )
    formula = " + ".join(f"{weight} * {name}" for weight, name in zip(weights, names, strict=True))
    data = hide(table.assign(y=table @ weights), rng, 0.25)
    done = completed(data, m=3, derived={"y": formula})
    np.testing.assert_allclose(done[names] @ weights, done.y, atol=1e-7)
    assert_observed_kept(data, done)


@pytest.mark.slow
def test_an_analysis_may_use_a_new_derived_column(rng):
    data = pd.DataFrame(rng.uniform(1, 2, (80, 3)), columns=["y", "a", "b"])
    data.loc[:9, "a"] = np.nan
    stack = mic.impute(data, 2, derived={"q": "a / b"}, analysis="y ~ q", seed=1)
    np.testing.assert_allclose(stack["q"], stack["a"] / stack["b"])
