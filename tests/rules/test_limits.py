import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mi_copula as mic
from tests.helpers import Z, hide
from tests.rules.tables import LONG, completed, stays, visits


@pytest.mark.slow
def test_bounds_by_row_hold_whichever_side_has_the_gap(rng):
    born = rng.integers(1930, 1990, 300)
    full = pd.DataFrame({"born": born, "married": born + 18 + rng.poisson(rng.gamma(2, 3, 300))})
    done = completed(hide(full, rng, 0.25), bounds={"married": ("born + 18", None)})
    assert (done.married >= done.born + 18).all()
    assert list(done.columns[-2:]) == ["born", "married"]


def test_a_stay_keeps_its_length(rng):
    """Cutting normal draws off at the admission would make it a third too long."""
    full = stays(rng, 2000)
    data = full.assign(left=hide(full.left, rng, 0.4))
    done = completed(data, bounds={"left": ("admitted", None)})
    drawn, truth = (
        (done.left - done.admitted).dt.days[np.tile(data.left.isna(), 8)],
        (full.left - full.admitted).dt.days,
    )
    assert drawn.min() >= 0
    assert drawn.mean() == pytest.approx(truth.mean(), abs=3 * truth.std() / np.sqrt(800))


def test_bounds_cut_the_draws_off_without_a_pile(rng):
    full = pd.DataFrame({"x": rng.normal(size=2000), "cap": rng.uniform(2, 3, 2000)})
    full["cap"] = np.where(lost := rng.random(2000) < 0.3, 0.5, np.maximum(full.x, 0) + full.cap)
    done = completed(full.assign(x=full.x.mask(lost)), bounds={"x": (None, "cap")}, ignore="cap")
    drawn = done.x[np.tile(lost, 8)]
    assert stats.kstest(drawn, stats.truncnorm(-np.inf, 0.5).cdf).statistic < 0.05


def test_observed_bounds_hold_but_do_not_refuse_further_rows():
    data = mic.datasets.trial()
    model = mic.fit(data, seed=1, bounds={"week12": "observed", "week8": (None, "observed")})
    done = mic.complete(model.impute(m=30, seed=1))
    assert done.week12.between(data.week12.min(), data.week12.max()).all()
    assert done.week8.max() <= data.week8.max()
    assert model.impute(data.assign(week12=data.week12 + 5), m=1).sizes["row"] == len(data)


def test_an_observed_value_beyond_its_bound_is_refused(rng):
    data = stays(rng, 50)
    data.loc[3, "left"] -= pd.Timedelta(days=400)
    with pytest.raises(mic.DataError, match=r"Row 3 breaks the rule bounds=.* below admitted"):
        mic.fit(data, bounds={"left": ("admitted", None)})


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [None, "y ~ log(x)", "log(x) ~ y"])
def test_censored_values_follow_the_true_tail(rng, analysis):
    z = rng.standard_normal(3000)
    data = pd.DataFrame({"y": 0.5 * z + rng.standard_normal(3000), "x": np.exp(z)})
    lost = data.x < 0.65
    done = completed(
        data.assign(x=data.x.mask(lost)), censored={"x": (None, 0.65)}, analysis=analysis
    )
    drawn = np.log(done.x[np.tile(lost, 8)])
    assert drawn.max() <= np.log(0.65)
    assert drawn.mean() == pytest.approx(z[lost].mean(), abs=0.15)
    assert np.polyfit(np.log(done.x), done.y, 1)[0] == pytest.approx(
        np.polyfit(z, data.y, 1)[0], abs=0.04
    )


def test_limits_by_row_are_carried_and_a_gap_without_one_is_ordinary(rng):
    x = rng.normal(50, 10, 600)
    data = pd.DataFrame({"x": x, "x_low": np.where(x > 60, 60.0, np.nan), "x_high": np.nan})
    plain = (rng.random(600) < 0.15) & (x <= 60)
    data["x"] = data.x.mask((x > 60) | plain)
    model = mic.fit(data, seed=1, censored={"x": ("x_low", "x_high")})
    drawn = model.impute(m=10, seed=1)["x"].values
    assert drawn[:, x > 60].min() >= 60
    assert drawn[:, plain].mean() == pytest.approx(51, abs=2.5)
    assert list(model.summary().columns.role) == ["imputed", "read by a rule", "read by a rule"]


def test_a_count_below_a_limit_that_is_itself_reported(rng):
    counts = pd.Series(rng.poisson(7, 400), dtype=float)
    done = completed(pd.DataFrame({"n": counts.mask(counts < 5)}), censored={"n": (None, 5)})
    assert set(done.n[np.tile(counts < 5, 8)]) <= {0, 1, 2, 3, 4}


def test_a_visit_without_a_row_is_not_censored(rng):
    data = visits(rng).drop(columns="death")
    stack = mic.impute(
        data.assign(y=data.y.mask(data.y < 8)), m=8, seed=1, censored={"y": (None, 8)}, **LONG
    )
    drawn = mic.complete(stack).merge(data[["id", "visit", "y"]], "left", ["id", "visit"])
    assert drawn.y_x[drawn.y_y < 8].max() <= 8
    assert (drawn.y_x[drawn.y_y.isna()] > 8).mean() > 0.5


@pytest.mark.slow
def test_a_censored_outcome_informs_a_gap_in_its_covariate(rng):
    x = rng.standard_normal(4000)
    y, lost = 0.7 * x + rng.standard_normal(4000), rng.random(4000) < 0.3
    data = pd.DataFrame({"y": np.where(y > 0.8, np.nan, y), "x": np.where(lost, np.nan, x)})
    model = mic.fit(data, censored={"y": (0.8, None)}, analysis="y ~ x", seed=1)
    both = lost & (y > 0.8)
    drawn = model.impute(m=8, seed=1)["x"].values[:, both]
    assert drawn.mean() == pytest.approx(x[both].mean(), abs=Z * x[both].std() / both.sum() ** 0.5)
    assert "blank" not in model.summary()


def test_the_cut_at_a_limit_is_not_taken_for_skew(rng):
    x = rng.standard_normal(5000)
    y = 0.7 * x + rng.standard_normal(5000)
    data = pd.DataFrame({"y": np.where(y > 0.8, np.nan, y), "x": hide(pd.Series(x), rng)})
    model = mic.fit(data, censored={"y": (0.8, None)}, seed=1)
    assert model.summary().columns["role"]["y"] == "imputed"


def test_pymc_refuses_censored_values(rng):
    x = rng.standard_normal(300)
    y = x + rng.standard_normal(300)
    data = pd.DataFrame({"x": x, "y": np.where(y > 1, np.nan, y)})
    with pytest.raises(mic.DataError, match="method='pymc' cannot use `censored`"):
        mic.fit(data, censored={"y": (1, None)}, method="pymc")


@pytest.mark.parametrize("ends", [(0, 0.65), (0.01, 0.65)])
def test_a_limit_with_two_ends_leaves_no_pile(rng, ends):
    def error():
        x = rng.standard_normal(3000)
        full = pd.Series(np.exp(0.7 * x + 0.7 * rng.standard_normal(3000)))
        data = pd.DataFrame({"x": x, "c": full.mask(full < 0.65)})
        drawn = completed(data, censored={"c": ends}).c
        return drawn[drawn < 0.65].median() - full[full < 0.65].median()

    # In one table, the error has an sd of 0.022.
    assert np.mean([error() for _ in range(6)]) == pytest.approx(0, abs=Z * 0.022 / 6**0.5)


def test_a_censored_visit_is_no_dropout(rng):
    data = visits(rng, 300).drop(columns="death")
    data = data[data.groupby("id").visit.transform("size") == 4]
    data = data.assign(y=data.y.mask(data.y < 8.5))
    model = mic.fit(data, censored={"y": (None, 8.5)}, seed=1, **LONG)
    plain = model.impute(m=3, seed=1)["y"]
    for options in {"strategy": "J2R", "reference": "a"}, {"strategy": "LMCF"}, {"delta": 3.0}:
        np.testing.assert_allclose(model.impute(m=3, seed=1, **options)["y"], plain, atol=0.01)


def test_values_after_an_event_are_not_taken_for_censored(rng):
    data = visits(rng, 400).drop(columns="death")
    data = data.assign(y=data.y.mask(data.y < 7))
    events = pd.DataFrame(
        {"id": data.id[data.arm == "a"].unique()[::2], "visit": 1, "strategy": "CR"}
    )
    model = mic.fit(data, censored={"y": (None, 7)}, seed=1, **LONG)
    means = [
        model.impute(m=20, seed=1, reference="a", events=each)["y"].values.mean()
        for each in (None, events)
    ]
    assert means[1] == pytest.approx(means[0], abs=0.05)


@pytest.mark.slow
def test_a_column_that_may_pass_zero_brings_a_warning(rng):
    z = pd.Series(rng.standard_normal(1000))
    data = pd.DataFrame({"x": rng.standard_normal(1000), "y": (1 + z).mask(z < -0.5)})
    with pytest.warns(mic.ImputationWarning, match="'y' are kept above 0.*bounds="):
        mic.fit(data, censored={"y": (None, 0.5)}, seed=1)
    done = completed(data, censored={"y": (None, 0.5)}, bounds={"y": (-np.inf, None)})
    assert done.y.mean() == pytest.approx(1 + z.mean(), abs=0.05)


@pytest.mark.slow
def test_validation_does_not_hide_a_censored_column(rng):
    data = pd.DataFrame({"x": rng.standard_normal(200), "c": rng.lognormal(size=200)})
    data["c"] = data.c.mask(data.c < 0.65)
    found = mic.checks.validate(data, censored={"c": (None, 0.65)}, seed=1)
    assert set(found.cells["column"]) == {"x"}
