import json

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import REFERENCE, Z

R = json.loads((REFERENCE / "mmrm.json").read_text())["conditional"]
LONG = pd.read_csv(REFERENCE / "mmrm.csv").drop(columns=["dose", "swing"])
WIDE = LONG.pivot(index=["id", "arm", "base", "site"], columns="week", values="y").add_prefix("y")
WIDE, VISITS = WIDE.reset_index().set_index("id"), ["y1", "y2", "y4", "y8"]
ROLES = {"id": "id", "time": "week", "outcome": "y", "group": "arm", "covariates": ["base", "site"]}
pytestmark = pytest.mark.filterwarnings("ignore:The prior matters")


@pytest.fixture(scope="module")
def model():
    return mic.fit(LONG, seed=1, **ROLES)


def effects(model, **options):
    return mic.conditional_mean_effects(model, **{"reference": "a"} | options).to_frame()


@pytest.mark.parametrize("strategy", R["estimate"])
def test_each_strategy_matches_a_jackknife_of_gls_in_r(model, strategy):
    table = effects(model, strategy=strategy, visits=8)
    for column in ("estimate", "std_error"):
        assert table[column][:3].tolist() == pytest.approx(R[column][strategy], abs=1e-3)


def test_wide_data_give_the_same_whatever_the_seed(model):
    wide = mic.fit(WIDE, repeated=VISITS, group="arm", seed=2)
    found = effects(wide, strategy="CIR", covariates=["base", "site"])
    assert found.to_numpy() == pytest.approx(effects(model, strategy="CIR").to_numpy(), nan_ok=True)


def textbook(data, events, delta):
    """Arm b minus arm a at the last visit, with a covariance by arm and no covariates."""
    hidden = data.copy()
    for subject, (visit, strategy) in events.iterrows():
        if strategy != "MAR" and subject in data.index:
            hidden.loc[subject, visit:] = np.nan
    fit = mic.mmrm(hidden, repeated=VISITS, group="arm", separate=True)
    means = fit.to_frame()["estimate"].unstack().loc[VISITS]
    r, big_r, done = means["a"].to_numpy(), fit.residual_covariance.loc["a"].to_numpy(), []
    for subject, (arm, *y) in data.iterrows():
        y, a, s = np.array(y), means[arm].to_numpy(), fit.residual_covariance.loc[arm].to_numpy()
        visit, strategy = events.loc[subject] if subject in events.index else ("y8", "MAR")
        t, mean, s = VISITS.index(visit), a.copy(), s.copy()
        if strategy == "CR" or (strategy in ("J2R", "CIR") and t == 0):
            mean, s = r, big_r
        elif strategy == "LMCF":
            mean[t:] = a[t - 1]
        elif strategy != "MAR":
            mean[t:] = r[t:] + (strategy == "CIR") * (a - r)[t - 1]
            g = big_r[t:, :t] @ np.linalg.inv(big_r[:t, :t])
            s[t:, :t], s[:t, t:] = g @ s[:t, :t], s[:t, :t] @ g.T
            s[t:, t:] = big_r[t:, t:] - g @ (big_r - s)[:t, :t] @ g.T
        o = ~np.isnan(y)
        filled = mean[3] + s[3, o] @ np.linalg.solve(s[np.ix_(o, o)], (y - mean)[o])
        done.append(filled + delta * (arm == "b" and not o[3]))
    return np.diff(pd.Series(done).groupby(data["arm"].to_numpy()).mean())[0]


@pytest.mark.slow
def test_events_delta_and_a_covariance_by_arm_match_the_formulas(rng):
    data = WIDE[["arm", *VISITS]].replace({"arm": {"c": "b"}})
    chosen = data.index[data["y8"].isna() | (data.index % 9 == 2)]
    names = np.resize(["J2R", "CIR", "CR", "LMCF", "MAR"], len(chosen))
    first = np.where(names == "LMCF", 1, 0)
    visits = np.array(VISITS)[rng.integers(first, 4)]
    events = pd.DataFrame({"visit": visits, "strategy": names}, chosen)
    model = mic.fit(data, repeated=VISITS, group="arm", separate=True, seed=1)
    row = effects(model, events=events, delta={"b": 2}, visits="y8").iloc[0]
    assert row.estimate == pytest.approx(textbook(data, events, 2), abs=1e-5)
    each = [textbook(data.drop(index=subject), events, 2) for subject in data.index]
    assert row.std_error == pytest.approx(np.std(each) * np.sqrt(len(each) - 1), abs=1e-4)


def test_a_first_visit_can_be_the_covariate():
    data = WIDE.drop(columns="site")
    model = mic.fit(data, repeated=["base", *VISITS], group="arm", seed=1)
    found = effects(model, covariates="base")
    assert found.index.unique("visit").tolist() == VISITS
    # Under MAR both estimate the same regression, and differ only in REML's divisors.
    expected = mic.mmrm(data, repeated=VISITS, group="arm", covariates="base").to_frame()
    assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist(), abs=0.02)


@pytest.mark.slow
def test_the_bootstrap_of_complete_data_has_a_known_variance():
    data, count = WIDE[["arm", "y1", "y2"]].dropna(), 2000
    model = mic.fit(data, repeated=["y1", "y2"], group="arm", seed=1)
    options = {"inference": "bootstrap", "samples": count, "visits": "y2"}
    found = effects(model, seed=1, **options)
    expected = data.groupby("arm")["y2"].sem(ddof=0)
    assert found["std_error"][2:].tolist() == pytest.approx(
        list(expected), rel=Z / (2 * count) ** 0.5
    )
    assert found.equals(effects(model, seed=1, **options))


@pytest.mark.slow
def test_clusters_are_left_out_whole():
    data = WIDE[["arm", "y1", "y2"]].dropna().assign(centre=lambda rows: rows.index // 6)
    model = mic.fit(data, repeated=["y1", "y2"], group="arm", cluster="centre", seed=1)
    each = [data.query(f"centre != {k} and arm == 'a'")["y2"].mean() for k in set(data.centre)]
    row = effects(model).loc["y2", "a"]
    assert [row.std_error, row.df] == pytest.approx(
        [np.std(each) * np.sqrt(len(each) - 1), len(each) - 1]
    )
    with pytest.raises(mic.DataError, match="`cluster`, use inference='jackknife'"):
        effects(model, inference="bootstrap")


def test_the_tipping_point_is_where_the_interval_meets_zero(model):
    options = {"strategy": "J2R", "reference": "a"}
    deltas = {"c": [-30, 0, 30]}
    found = mic.tipping_point(model, deltas, term="c - a", inference="jackknife", **options)
    row = effects(model, delta={"c": found.value}, **options).loc[8, "c - a"]
    assert row.p_value == pytest.approx(0.05, abs=1e-3)
    with pytest.raises(mic.DataError, match="use inference='rubin'"):
        mic.tipping_point(model, deltas, "y ~ arm", inference="jackknife")


def test_one_of_several_outcomes_is_analysed_alone(model):
    data = LONG.assign(z=LONG.y.sample(frac=1, random_state=1).to_numpy())
    both = mic.fit(data, seed=1, **ROLES | {"outcome": ["z", "y"]})
    found = effects(both, outcome="y", strategy="J2R", delta={"y": {"b": 1}})
    pd.testing.assert_frame_equal(found, effects(model, strategy="J2R", delta={"b": 1}))
    with pytest.raises(mic.DataError, match="Name one of the outcomes 'z', 'y'"):
        effects(both)
    with pytest.raises(mic.DataError, match="uses only 'y'"):
        effects(both, outcome="y", delta={"z": 1})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"y": (LONG.y > 7).mask(LONG.y.isna())}, {}, "has categories.*multiple imputation"),
        ({"y": pd.cut(LONG.y, 4, labels=list("pqrs"))}, {}, "has categories"),
        ({"base": LONG.base.mask(LONG.id == 3)}, {}, "covariate 'base' has gaps"),
        ({"w": 1 + LONG.id % 4}, {"weights": "w"}, "cannot use `weights`"),
        ({}, {"censored": {"y": (None, 30)}}, "cannot use `censored`"),
        (
            {"y": LONG.y.mask((LONG.arm == "a") & (LONG.week == 1) & (LONG.id > 1))},
            {},
            "fewer than",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::mi_copula.ImputationWarning")
@pytest.mark.slow
def test_refusals(changes, options, message):
    model = mic.fit(LONG.assign(**changes), seed=1, **ROLES | options)
    with pytest.raises(mic.DataError, match=message):
        effects(model)


def test_a_stack_is_no_model(trial_stack):
    with pytest.raises(mic.DataError, match="takes the model from `fit`, not a Dataset"):
        mic.conditional_mean_effects(trial_stack)
