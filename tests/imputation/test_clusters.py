"""Rows in clusters: against closed forms, and in combination with the other options."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mi_copula as mic
from benchmarks.cluster_studies import STUDIES
from tests.helpers import Z

pytestmark = pytest.mark.slow
VISITS = list("abcd")


def study(name):
    return STUDIES[name].sample(np.random.default_rng(1))


def trial(rng, by_cluster):
    """The arm adds 0, 1, 2 and 3, in 24 centres with effects of sd 1."""
    g = np.repeat(np.arange(24), 15)
    arm = g % 2 if by_cluster else rng.integers(0, 2, len(g))
    y = rng.normal(size=24)[g, None] + 0.5 * rng.normal(size=(len(g), 4)) + np.outer(arm, range(4))
    y[rng.random(len(g)) < 0.3, 2:] = np.nan
    return pd.DataFrame(y, columns=VISITS).assign(centre=g, arm=np.where(arm, "drug", "placebo"))


@pytest.fixture(scope="module")
def one_way():
    """600 clusters of 6, with variances of 1 between and 1 within, and a model of them."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(600), 6)
    y = rng.normal(size=600)[g] + rng.normal(size=len(g))
    data = pd.DataFrame({"g": g, "y": y}).mask(np.c_[g < 0, np.arange(len(g)) % 6 > g % 6])
    return data, mic.fit(data, cluster="g", margins="normal", seed=1)


def test_a_gap_follows_the_shrunken_mean_of_its_cluster(one_way):
    data, model = one_way
    found, gaps = model.predict().sel(column="y"), data.y.isna().to_numpy()
    seen = data.groupby("g").y.transform("count").to_numpy()[gaps]
    expected = data.groupby("g").y.transform("sum").to_numpy()[gaps] / (seen + 1)
    # The variances are known to about 7%.
    assert np.polyfit(expected, found["mean"].values[gaps], 1)[0] == pytest.approx(1, abs=0.06)
    assert np.std(found["mean"].values[gaps] - expected) < 0.08
    for count in range(1, 6):
        sd = found["sd"].values[gaps][seen == count].mean()
        assert sd == pytest.approx(np.sqrt(1 + 1 / (count + 1)), rel=0.05)
    between = model.posterior.posterior["between"]
    assert abs(between.mean() - 0.5) < 3 * between.std()


def test_new_rows_use_what_is_known_of_their_cluster(one_way, tmp_path):
    data, model = one_way
    best = data[data.g % 6 == 5].groupby("g").y.mean()
    new = pd.DataFrame({"g": [best.idxmax(), -1, -1, -2, -2], "y": [np.nan] * 4 + [3.0]})
    draws = model.impute(new, m=400, seed=1)["y"].values
    np.testing.assert_allclose(draws.mean(0)[:4], [best.max() * 6 / 7, 0, 0, 1.5], atol=0.3)
    assert np.corrcoef(draws[:, 1], draws[:, 2])[0, 1] == pytest.approx(0.5, abs=0.15)
    mic.save(model, tmp_path / "model.nc", rows=False)
    bare = mic.load(tmp_path / "model.nc").predict(new)["mean"].values[:4, 0]
    np.testing.assert_allclose(bare, [0, 0, 0, 1.5], atol=0.3)


def test_fitted_rows_that_are_given_again_count_once(one_way):
    data, model = one_way
    again = model.predict(data.sample(frac=1, random_state=0).reset_index(drop=True))
    assert again["sd"].mean().item() == pytest.approx(model.predict()["sd"].mean().item(), rel=0.01)


def test_a_cluster_has_one_value_of_its_own_column():
    _, data = study("classes")
    data["kind"] = pd.Series(np.array(list("uvw"))[data.school % 3]).mask(data.school < 6)
    known = data.copy()
    data.loc[::4, ["teacher", "kind"]] = np.nan
    model = mic.fit(data, cluster=["school", "room"], seed=1)
    assert model.summary().columns.role["kind"] == "imputed, by school"
    stack = model.impute(m=4, seed=1)
    for i in range(4):
        table = mic.complete(stack, i)
        assert table.notna().all().all()
        assert table.groupby("room").teacher.nunique().max() == 1
        assert table.groupby("school").kind.nunique().max() == 1
        assert table.teacher.where(known.teacher.notna()).equals(known.teacher)
    assert (
        stack["teacher"].std("imputation") > 1e-6
    ).values.tolist() == known.teacher.isna().tolist()


def test_labels_of_the_inner_level_count_within_the_outer():
    _, data = study("classes")
    lettered = data.assign(room=data.room - data.groupby("school").room.transform("min"))
    first, second = (mic.impute(d, 2, cluster=["school", "room"], seed=1) for d in (data, lettered))
    assert first["y"].equals(second["y"])


@pytest.mark.parametrize("analysis", [None, "y ~ x + (1 | g)"])
def test_a_column_that_a_cluster_lacks_is_as_uncertain_as_clusters_differ(rng, analysis):
    g = np.repeat(np.arange(60), 100)
    x = rng.normal(size=60)[g] + rng.normal(size=len(g))
    y = 0.5 * (x - (np.bincount(g, x) / 100)[g]) + rng.normal(size=60)[g] + rng.normal(size=len(g))
    data = pd.DataFrame({"g": g, "x": np.where(g < 10, np.nan, x), "y": y})
    draws = mic.impute(data, 40, cluster="g", analysis=analysis, seed=1)["x"].values
    spread = draws[:, :1000].reshape(40, 10, 100).mean(axis=2).std(axis=0, ddof=1).mean()
    assert spread == pytest.approx(np.std(np.bincount(g, x)[10:] / 100), rel=0.15)


@pytest.mark.parametrize("name", ["slopes", "drawn_moderator"])
def test_each_cluster_keeps_its_own_slope(name):
    def spread(table):
        parts = table.groupby("school")[["x", "y"]].cov().xs("x", level=1)
        return (parts.y / parts.x).var()

    def ratio(seed):
        whole, data = STUDIES[name].sample(np.random.default_rng(seed))
        stack = mic.impute(data, 5, analysis=STUDIES[name].options["analysis"], seed=1)
        return np.mean([spread(mic.complete(stack, i)) for i in range(5)]) / spread(whole)

    # In one table, the ratio has an sd of 0.06.
    assert np.mean([ratio(seed) for seed in range(6)]) == pytest.approx(1, abs=4 * 0.06 / 6**0.5)


@pytest.mark.parametrize("analysis", ["y ~ x * w + (1 + x | g)", "y ~ x * w + C(g)"])
def test_slopes_tell_of_a_moderator_that_alone_has_gaps(rng, analysis):
    g, w = np.repeat(np.arange(200), 15), rng.normal(size=200)
    x = rng.normal(size=len(g))
    y = (0.5 * w + rng.normal(0, 0.2, 200))[g] * x + rng.normal(size=len(g))
    data = pd.DataFrame({"g": g, "x": x, "y": y, "w": np.where(g < 80, np.nan, w[g])})
    stack = mic.impute(data, cluster="g", analysis=analysis, seed=1)
    row = mic.pool(stack, "y ~ x * w").to_frame().loc["x:w"]
    assert abs(row.estimate - 0.5) < 3 * row.std_error < 0.11


def test_a_product_that_nobody_names_is_found_in_clusters(rng):
    g = np.repeat(np.arange(100), 20)
    x, b = rng.normal(size=len(g)), rng.integers(0, 2, len(g))
    y = b * x + rng.normal(size=100)[g] + rng.normal(size=len(g))
    data = pd.DataFrame(
        {"g": g, "x": x, "b": b, "y": np.where(rng.random(len(g)) < 0.4, np.nan, y)}
    )
    row = (
        mic.pool(mic.impute(data, cluster="g", seed=1), "y ~ x", where="b == 1").to_frame().loc["x"]
    )
    assert abs(row.estimate - 1) < 3 * row.std_error < 0.2


def test_what_clusters_only_approximate_is_said(rng):
    _, data = study("context")
    data = data.assign(t=rng.lognormal(size=len(data)), n=rng.poisson(9, len(data)))
    for analysis, family, words in (
        ("n ~ x + offset(log(t))", "poisson", "cannot follow its offset"),
        ("Surv(t, n > 7) ~ w + x", None, "not from the Cox model"),
        ("y ~ x + I(w^2)", None, "may be weakened"),
    ):
        with pytest.warns(mic.ImputationWarning, match=words):
            mic.fit(data, cluster="school", analysis=analysis, family=family, seed=1)


def test_a_weighted_mean_keeps_the_slope_of_each_stratum():
    rng, stratum = np.random.default_rng(0), np.arange(8000) % 2
    x = rng.normal(size=8000)
    y = 2 * stratum * x + rng.normal(size=8000)
    data = pd.DataFrame(
        {"w": 9.0 - 8 * stratum, "x": x, "y": np.where(x + rng.normal(size=8000) > 0, np.nan, y)}
    )
    row = mic.pool(mic.impute(data, weights="w", copula="gaussian", seed=1), "y ~ 1").to_frame()
    assert abs(row.estimate.iloc[0]) < 3 * row.std_error.iloc[0] < 0.15


@pytest.mark.parametrize("by_cluster", [False, True])
def test_jump_to_reference_takes_off_the_arms_effect_and_keeps_the_centres(rng, by_cluster):
    data = trial(rng, by_cluster)
    model = mic.fit(data, repeated=VISITS, group="arm", cluster="centre", margins="normal", seed=1)
    gone = (data.d.isna() & (data.arm == "drug")).to_numpy()
    mar, jumped = (
        model.impute(m=60, seed=1, strategy=each, reference="placebo")["d"].values[:, gone]
        for each in ("MAR", "J2R")
    )
    effect = data.groupby("arm").d.mean().diff().iloc[-1] if by_cluster else -3
    moves = jumped - mar
    assert moves.mean() == pytest.approx(effect, abs=0.15)
    # Every subject moves alike, whatever the centre.
    assert np.abs(moves.mean(axis=0) - moves.mean()).max() < Z * moves.std() / 60**0.5
    centres = data[data.arm == "drug"].groupby("centre").d.mean()[data.centre[gone]]
    assert np.corrcoef(jumped.mean(axis=0), centres)[0, 1] > 0.9


def test_long_data_with_events_give_what_they_give_when_loaded(rng, tmp_path):
    long = trial(rng, True).rename(columns=dict(zip(VISITS, range(4), strict=True))).reset_index()
    long = long.melt(["index", "centre", "arm"], var_name="visit", value_name="y").dropna()
    long = long.astype({"visit": int}).assign(beds=np.log(long.centre.where(long.centre > 3)))
    layout = {"id": "index", "time": "visit", "outcome": "y", "covariates": "beds", "group": "arm"}
    model = mic.fit(long, analysis="y ~ arm * visit + (1 | centre/index)", seed=1, **layout)
    mic.save(model, tmp_path / "model.nc")
    events = pd.DataFrame({"index": range(15, 25), "visit": 2})
    options = {"m": 3, "seed": 1, "strategy": "CIR", "reference": "placebo", "events": events}
    stack = model.impute(**options)
    assert stack["y"].equals(mic.load(tmp_path / "model.nc").impute(**options)["y"])
    assert mic.complete(stack, 0).groupby("centre").beds.nunique().eq(1).all()
    assert "clusters 'centre'" in str(mic.treatment_effects(stack, reference="placebo"))


def test_rules_hold_with_a_clusters_column_among_their_sources():
    _, data = study("context")
    data["z"] = (data.x.abs() + 1).where((data.y > 0) & (data.index % 7 > 0))
    rules = {"derived": {"sum": "w**2 + x"}, "applies": {"z": "y > 0"}, "bounds": {"w": (-4, 4)}}
    table = mic.complete(mic.impute(data, 2, cluster="school", seed=1, **rules), 0)
    np.testing.assert_allclose(table["sum"], table.w**2 + table.x)
    assert table.z.isna().equals(table.y <= 0)
    assert table.groupby("school").w.nunique().max() == 1


def test_censored_values_with_a_random_slope():
    whole, _ = study("slopes")
    below, options = whole.x < -0.5, {"censored": {"x": (None, -0.5)}}
    data = whole.assign(x=whole.x.mask(below))
    draws = mic.impute(data, seed=1, **STUDIES["slopes"].options, **options)["x"].values[:, below]
    assert draws.max() <= -0.5
    assert draws.mean() == pytest.approx(whole.x[below].mean(), abs=0.15)


def test_only_the_clusters_own_column_has_gaps():
    whole, data = study("context")
    gaps = data.w.isna().to_numpy()
    found = mic.fit(whole.assign(w=data.w), cluster="school", seed=1).predict().sel(column="w")
    truth = whole.w.to_numpy()[gaps]
    assert np.corrcoef(found["mean"].values[gaps], truth)[0, 1] > 0.3
    assert np.mean((found["lower"][gaps] < truth) & (truth < found["upper"][gaps])) > 0.8


def test_new_rows_may_lack_a_column_that_was_complete():
    _, data = study("slopes")
    model = mic.fit(data, seed=1, **STUDIES["slopes"].options)
    new = data[:30].assign(w=np.nan, school=[0] * 15 + [-1] * 15)
    draws = model.impute(new, m=4, seed=1)["w"].values
    assert (draws[:, :15] == data.w[0]).all()
    assert (np.ptp(draws[:, 15:], axis=1) == 0).all()
    assert np.ptp(draws[:, 15]) > 0
    with pytest.raises(mic.DataError, match="had another value at the fit"):
        model.impute(data[:2].assign(w=9.0))


def test_the_transformer_fills_a_gap_from_the_complete_rows_of_its_cluster(one_way):
    imputer = mic.CopulaImputer(random_state=0, options={"cluster": "g"}).fit(one_way[0])
    filled = imputer.transform(pd.DataFrame({"g": [-1] * 4, "y": [2, 2, 2, np.nan]}))
    assert filled[3, 1] == pytest.approx(1.5, abs=0.25)


def test_the_checks_find_nothing_amiss():
    _, data = study("context")
    assert not mic.checks.relations(mic.fit(data, cluster="school", seed=1), seed=1).missed.any()
    scores = mic.checks.validate(data, cluster="school", seed=1, rounds=1).scores
    assert set(scores.index.unique("column")) == {"x", "y", "(all, in sds)"}
    assert 0.88 < scores.loc[("(all, in sds)", "copula"), "coverage"] <= 1


@settings(max_examples=15)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=12), st.integers(0, 99))
@pytest.mark.filterwarnings("ignore::mi_copula.ImputationWarning")
def test_clusters_of_any_sizes_are_filled_and_left_as_they_were(sizes, seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(len(sizes) + 1), [*sizes, 12])
    data = pd.DataFrame(rng.normal(size=(len(g), 2)), columns=["x", "y"]).assign(g=g)
    data.loc[rng.random(len(g)) < 0.3, "y"] = np.nan
    table = mic.complete(
        mic.impute(data := data.sample(frac=1, random_state=0), 2, cluster="g", seed=1), 1
    )
    assert np.isfinite(table.y).all()
    assert table.mask(data.isna()).equals(data)
