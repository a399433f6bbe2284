"""Trials whose dropouts are simulated under each strategy, and then hidden."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mi_copula as mic
from tests.helpers import LONG, Z, long_trial

N, M = 3000, 30
VISITS = ["v1", "v2", "v3"]
MEANS = {"ref": np.array([0.0, -0.4, -0.3]), "drug": np.array([0.6, 0.2, 1.3])}
RHO = {"ref": 0.7, "drug": 0.4}
OUTCOMES = {
    "normal": lambda z: 20 + 4 * z,
    "skewed": lambda z: np.exp(0.6 * z),
    "binary": lambda z: 1.0 * (z > 0.3),
}


def covariance(arm, separate):
    return RHO[arm if separate else "ref"] ** np.abs(np.subtract.outer(range(3), range(3)))


def after_dropout(rng, strategy, arm, seen, shift, separate):
    """The latents that follow `seen`, by the strategy's definition."""
    t, a, r = len(seen), MEANS[arm] + shift, MEANS["ref"] + shift
    before, after = {
        "MAR": (a, a),
        "J2R": (a, r),
        "CR": (r, r),
        "CIR": (a, r + a[t - 1] - r[t - 1]),
        "LMCF": (a, np.full(3, a[t - 1])),
    }[strategy]
    s = covariance(arm if strategy in ("MAR", "LMCF") else "ref", separate)
    slopes = s[t:, :t] @ np.linalg.inv(s[:t, :t])
    noise = np.linalg.cholesky(s[t:, t:] - slopes @ s[:t, t:]) @ rng.standard_normal(3 - t)
    return after[t:] + slopes @ (seen - before[:t]) + noise


@functools.cache
def trial(outcome, separate):
    rng = np.random.default_rng(0)
    arms, x = np.repeat(["ref", "drug"], N // 2), rng.standard_normal(N)
    latent = np.vstack(
        [rng.multivariate_normal(MEANS[a], covariance(a, separate), N // 2) for a in MEANS]
    )
    latent += 0.5 * x[:, None]
    values = OUTCOMES[outcome](latent)
    leaves = rng.random((N, 2)) < expit(-1.2 + 0.8 * (values[:, :2] > np.median(values[:, 0])))
    values[:, 1:][np.logical_or.accumulate(leaves, axis=1)] = np.nan
    data = pd.DataFrame(values, columns=VISITS).assign(
        arm=arms, x=np.where(rng.random(N) < 0.1, np.nan, x)
    )
    model = mic.fit(data, repeated=VISITS, group="arm", separate=separate, seed=1)
    return model, latent, (~np.isnan(values)).sum(axis=1), arms, x


@pytest.mark.parametrize(
    ("outcome", "separate"),
    [("normal", False), ("normal", True), ("skewed", False), ("binary", False)],
)
@pytest.mark.slow
def test_each_strategy_recovers_what_was_simulated_under_it(rng, outcome, separate):
    model, latent, seen, arms, x = trial(outcome, separate)
    left, found = np.flatnonzero((seen < 3) & (arms == "drug")), {}
    for strategy in ["MAR", "J2R", "CR", "CIR", "LMCF"]:
        hidden = [
            after_dropout(rng, strategy, "drug", latent[i, : seen[i]], 0.5 * x[i], separate)[-1]
            for i in left
        ]
        truth = OUTCOMES[outcome](np.array(hidden))
        draws = model.impute(m=M, seed=1, strategy=strategy, reference="ref")["v3"].values[:, left]
        first = OUTCOMES[outcome](latent[left, 0])
        # The mean checks the strategy's means; the link with the first visit, its covariance.
        for weights in first - first.mean(), np.ones(len(left)):
            drawn = draws @ weights
            assert abs(drawn.mean() - truth @ weights) < Z * drawn.std(ddof=1), strategy
        found[strategy] = drawn
    for other in "MAR", "CIR", "LMCF":
        assert found[other].mean() - found["J2R"].mean() > Z * found["J2R"].std(), "no power"


@pytest.fixture(scope="module")
def long():
    long = long_trial(np.random.default_rng(0), n=120)
    return long[(long["id"] != 1) | (long["visit"] != 2)]


@pytest.fixture(scope="module")
def model(long):
    return mic.fit(long, margins="normal", seed=1, **LONG)


def outcomes(model, **options):
    return model.impute(m=40, seed=1, reference="placebo", **options)["y"]


@pytest.mark.parametrize("strategy", ["J2R", "CR", "CIR", "LMCF"])
def test_the_reference_arm_stays_at_random_except_under_lmcf(model, strategy):
    placebo = {"id": slice(0, None, 2)}
    same = outcomes(model, strategy=strategy)[placebo].equals(outcomes(model)[placebo])
    assert same == (strategy != "LMCF")


@pytest.mark.slow
def test_an_event_at_the_first_visit(model, long):
    events = pd.DataFrame({"id": long["id"][long["visit"] == 1].to_numpy()[1:40:2], "visit": 1})
    cr, j2r, cir = (
        model.impute(long, m=400, seed=1, strategy=s, reference="placebo", events=events)["y"]
        for s in ("CR", "J2R", "CIR")
    )
    for other in j2r, cir:
        gap = (other - cr).sum(["id", "visit"])
        assert abs(gap.mean()) < Z * gap.std() / 20
    with pytest.raises(mic.DataError, match="no mean to carry forward for subject 1"):
        outcomes(model, strategy="LMCF", events=events)


def test_outcomes_after_an_event_leave_the_fit_but_not_the_data(long):
    stayed = long["id"][long["visit"] == 4].to_numpy()
    events = pd.DataFrame({"id": stayed[:25], "VISIT": 4, "STRATEGY": "J2R"})
    wild = long.assign(y=long["y"] + 10 * (long["id"].isin(events["id"]) & (long["visit"] == 4)))
    model = mic.fit(wild, margins="normal", seed=1, **LONG)
    stack = model.impute(wild, m=20, seed=1, reference="placebo", events=events)
    gaps = mic.missing(stack)["y"].sel(visit=4)
    assert stack["y"].sel(visit=4, id=events["id"].to_numpy()).min() > 55
    assert (
        stack["y"].sel(visit=4).where(gaps).mean()
        < 51.5
        < outcomes(model).sel(visit=4).where(gaps).mean()
    )


def test_delta_shifts_one_arm_after_dropout_only(model):
    stack = model.impute(m=40, seed=1, delta={"drug": {3: 1.0, 4: 2.5, 2: 7}})
    gaps = mic.missing(stack)["y"].values.copy()
    assert gaps[1, 1] > gaps[1, 2]  # intermittent
    gaps[1, 1], gaps[::2] = False, False
    expected = np.broadcast_to(gaps * [0, 7, 1, 2.5], stack["y"].shape)
    np.testing.assert_allclose(stack["y"] - outcomes(model), expected, atol=1e-12)
    assert stack.attrs["delta_scale"] == "the outcome's units"
    table = pd.DataFrame([[0, 7, 1, 2.5]], ["drug"], [1, 2, 3, 4])
    for same in table, {"drug": [0, 7, 1, 2.5]}:
        assert outcomes(model, delta=same).equals(stack["y"])


def test_delta_moves_a_binary_outcome_on_the_probit_scale():
    from scipy.special import ndtr, ndtri

    rng = np.random.default_rng(0)
    data = pd.DataFrame(1.0 * (rng.random((4000, 2)) < 0.3), columns=["a", "b"])
    data.loc[2000:, "b"] = np.nan
    stack = mic.impute(data, seed=1, repeated=["a", "b"], delta=0.8)
    shares = stack["b"][:, 2000:].mean("row")
    assert set(np.unique(stack["b"])) == {0, 1}
    assert abs(shares.mean() - ndtr(ndtri(0.3) + 0.8)) < Z * shares.std()
    assert "latent" in stack.attrs["delta_scale"]


def test_delta_keeps_counts_in_their_support(long):
    model = mic.fit(long.assign(y=np.rint(6 * (long["y"] - 45))), seed=1, **LONG)
    with pytest.warns(mic.ImputationWarning, match="residual sds"):
        assert outcomes(model, delta=-9).min() == 0
    moved = outcomes(model, delta=3, delta_scale="outcome") - outcomes(model)
    assert set(np.unique(moved)) == {0, 3}
    with pytest.warns(mic.ImputationWarning, match="past a bound"):
        assert outcomes(model, delta=-30, delta_scale="outcome").min() == 0


def test_events_of_wide_data_go_by_index_or_by_a_carried_id():
    data, weeks = (
        mic.datasets.trial().assign(pid=lambda d: d.index + 100),
        ["week4", "week8", "week12"],
    )
    model = mic.fit(data, repeated=weeks, group="arm", ignore="pid", seed=1)
    rows = data.index[data["week12"].isna() & data["week8"].notna()]
    by_index = pd.DataFrame({"visit": "week12"}, rows)
    by_id = pd.DataFrame({"visit": "week12", "pid": rows + 100})
    a, b, plain = (
        model.impute(seed=1, strategy="J2R", reference="control", events=events)["week12"]
        for events in (by_index, by_id, by_id.head(0))
    )
    assert a.equals(b)
    indexed = mic.fit(data.set_index("pid"), repeated=weeks, group="arm", seed=1)
    by_name = indexed.impute(seed=1, strategy="J2R", reference="control", events=by_id)["week12"]
    np.testing.assert_array_equal(by_name, a)
    with pytest.raises(mic.DataError, match="whose they are"):
        indexed.impute(strategy="LMCF", events=by_id.rename(columns={"pid": "who"}))
    assert not a.equals(plain)
    assert plain.equals(model.impute(seed=1)["week12"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "JTR"}, "Did you mean 'J2R'"),
        ({"strategy": "J2R"}, "need the `reference`"),
        ({"strategy": "CR", "reference": "placbo"}, "Did you mean 'placebo'"),
        ({"events": pd.DataFrame({"id": [999], "visit": 2})}, "subject 999"),
        ({"events": pd.DataFrame({"id": [1, 1], "visit": 2})}, "more than one event"),
        ({"events": pd.DataFrame({"id": [1], "visit": 9})}, "no visit 9"),
        ({"events": pd.DataFrame({"id": [1]})}, "needs a column 'visit'"),
        ({"delta": [1, 2]}, "each of the 4 visits"),
        ({"delta": {"drg": 1}}, "no arm 'drg'"),
        ({"events": "events.csv"}, "events must be a DataFrame"),
        ({"delta": [1, [2, 3]]}, "must be a number"),
        ({"delta": np.nan}, "must be a number"),
    ],
)
def test_bad_assumptions_are_refused(model, options, message):
    with pytest.raises(mic.DataError, match=message):
        model.impute(**options)


def test_a_strategy_needs_visits():
    with pytest.raises(mic.DataError, match="needs visits"):
        mic.impute(mic.datasets.trial(), strategy="J2R", group="arm", reference="control")


def test_each_outcome_has_its_own_dropout(long, rng):
    grid = mic.complete(mic.impute(long, m=1, seed=1, **LONG), include=True).query("`.imp` == 0")
    grid = grid.assign(weight=rng.normal(70, 9, len(grid)))
    model = mic.fit(grid, margins="normal", seed=1, **LONG | {"outcome": ["y", "weight"]})
    plain = outcomes(model)
    assert (outcomes(model, delta={"y": {4: 2}}) - plain).max() == pytest.approx(2)
    assert (outcomes(model, strategy="J2R") - plain)[:, 1::2].mean() > 0


def test_a_latent_delta_is_the_same_whether_or_not_a_covariate_has_a_gap(long):
    long = long.assign(y=long["y"] + 0.2 * long["age"])
    shifts = []
    for data in long, long.assign(age=long["age"].mask(long["id"] == 0)):
        model = mic.fit(data, margins="normal", seed=1, **LONG)
        moved = outcomes(model, delta=1, delta_scale="latent") - outcomes(model)
        shifts.append(moved.sel(visit=4).max("id").values)
    assert abs(shifts[0].mean() - shifts[1].mean()) < Z * np.std(shifts) * np.sqrt(2 / 40)
