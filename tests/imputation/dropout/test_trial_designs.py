"""Several endpoints, one visit, crossed groups, and events in tables that were rearranged."""

import numpy as np
import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._cli.main import main
from tests.helpers import Z, imputed

VISITS, PAINS = ["v1", "v2", "v3"], ["p1", "p2", "p3"]
JUMP = {"strategy": "J2R", "reference": "ref", "seed": 1}
AR1 = 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))


def trial(rng, n=800):
    drug = np.arange(n) % 2 == 1
    values = rng.multivariate_normal(np.zeros(3), AR1, n) - np.outer(drug, [1, 2, 3])
    return pd.DataFrame(values, columns=VISITS).assign(arm=np.where(drug, "drug", "ref"))


def assert_mean(stack, name, rows, expected):
    """The draws of one imputation vary as the truth does about their centre."""
    means = stack[name].values[:, rows].mean(axis=1)
    assert abs(means.mean() - expected) < Z * means.std(ddof=1)


@pytest.fixture(scope="module")
def endpoints():
    rng = np.random.default_rng(0)
    data = trial(rng)
    data[PAINS] = data[VISITS].to_numpy() + rng.normal(0, 0.5, (len(data), 3))
    data.loc[rng.random(len(data)) < 0.4, ["v2", "v3", "p2", "p3"]] = np.nan
    return data


@pytest.mark.parametrize("pains", [PAINS, ["p3"], [None, None, "p3"], ["p1", None, "p3"]])
def test_a_second_endpoint_jumps_with_the_first(endpoints, pains):
    data = endpoints.drop(columns=list(set(PAINS) - set(pains)))
    model = mic.fit(data, repeated={"score": VISITS, "pain": pains}, group="arm", seed=1)
    stack, left = model.impute(**JUMP), (data["arm"] == "drug") & data["v3"].isna()
    for name in "v3", "p3":
        assert_mean(stack, name, left, 0.36 * (data["v1"][left] + 1).mean())
    assert mic.treatment_effects(stack, "pain").to_frame().index[-1][0] == "p3"
    shifted = model.impute(**JUMP, delta={"pain": {"drug": {"p3": 2}}})
    np.testing.assert_allclose(
        (shifted["p3"] - stack["p3"]).mean("imputation"), 2 * left, atol=1e-9
    )
    assert shifted["v3"].equals(stack["v3"])

    events = pd.DataFrame({"visit": "v2"}, data.index[left])
    if len(pains) == 3:
        assert_mean(model.impute(**JUMP, events=events), "p3", left, stack["p3"][:, left].mean())
    else:
        with pytest.raises(mic.DataError, match="Put None"):
            model.impute(**JUMP, events=events)


@pytest.mark.slow
def test_several_endpoints_in_the_other_tools(endpoints, tmp_path, capsys):
    data, repeated = endpoints.head(200), {"score": VISITS, "pain": PAINS}
    mic.save(mic.fit(data, repeated=repeated, group="arm", seed=1), tmp_path / "model.nc")
    model = mic.load(tmp_path / "model.nc")
    tips = [
        mic.tipping_point(model, {"drug": [0, 9]}, outcome=k, m=5, seed=1) for k in ("pain", "p3")
    ]
    assert tips[0].value == tips[1].value > 0
    with pytest.raises(mic.DataError, match="Name one of the outcomes 'score', 'pain'"):
        mic.treatment_effects(model.impute(m=2))
    scores = mic.checks.validate(data, repeated=repeated, columns="p3", rounds=1, seed=1).scores
    assert "p3" in scores.index
    data.to_csv(tmp_path / "in.csv", index=False)
    flags = "--repeated score=v1,v2,v3 --repeated pain=,p2,p3 --group arm -m 3 --effects --report"
    assert main(["impute", str(tmp_path / "in.csv"), *flags.split(), str(tmp_path / "r.html")]) == 0
    assert "p3" in capsys.readouterr().out


@pytest.mark.slow
def test_a_column_that_would_undo_the_strategy_is_named(endpoints, rng):
    data = endpoints.assign(age=pd.Series(rng.normal(size=800)).mask(rng.random(800) < 0.3))
    model = mic.fit(data.drop(columns="p2"), repeated=VISITS, group="arm", seed=1)
    with pytest.warns(mic.ImputationWarning) as caught:
        model.impute(m=2, **JUMP)
    assert [str(each.message).split(".")[0] for each in caught] == [
        "Column 'p3' has gaps that follow the dropout",
        "Column 'p1' differs between the arms",
    ]
    model.impute(m=2, strategy="LMCF")


@pytest.mark.parametrize("structure", ["auto", "cs", "ar1", "banded", "toeplitz", "cs+ar1"])
@pytest.mark.parametrize("is_long", [False, True])
def test_one_visit_is_enough_to_jump(rng, is_long, structure):
    data = trial(rng, 400).assign(id=range(400), visit=1, base=rng.normal(size=400))
    data = data.assign(y=(data["v3"] + data["base"]).mask(data.index < 120)).drop(columns=VISITS)
    layout = {"id": "id", "time": "visit", "outcome": "y", "covariates": "base"}
    layout = layout if is_long else {"repeated": ["y"], "ignore": ["id", "visit"]}
    stack = mic.impute(data, group="arm", structure=structure, **layout, **JUMP)
    assert_mean(stack, "y", slice(1, 120, 2), data["base"][1:120:2].mean())
    assert len(mic.treatment_effects(stack).to_frame()) == 3


@pytest.mark.parametrize("options", [{}, {"method": "plugin", "margins": "normal"}])
def test_groups_are_crossed(rng, options):
    data = pd.DataFrame({"arm": rng.integers(0, 2, 1500), "site": rng.choice(list("abc"), 1500)})
    cell = (data["arm"] == 1) & (data["site"] == "b")
    data["y"] = (2.0 * cell + rng.normal(size=1500)).mask(rng.random(1500) < 0.4)
    stack = mic.impute(data, group=["arm", "site"], seed=1, **options)
    assert_mean(stack, "y", cell & data["y"].isna(), data["y"][cell].mean())


@pytest.fixture(scope="module", params=["normal", "binary"])
def rescued(request):
    """Half of the treated are rescued before the last visit, which raises what is seen there."""
    rng = np.random.default_rng(0)
    data = trial(rng).assign(x=rng.integers(0, 2, 800))
    data["event"] = (data["arm"] == "drug") & (rng.random(800) < 0.5)
    data["v3"] = (data["v3"] + 4 * data["event"]).mask(~data["event"] & (rng.random(800) < 0.4))
    if request.param == "binary":
        data[VISITS] = np.sign(data[VISITS] + 1.5)
    return data


def with_events(data):
    return {"events": pd.DataFrame({"visit": "v3", "strategy": "J2R"}, data.index[data["event"]])}


@pytest.mark.filterwarnings("ignore:The model is fitted to a random")
@pytest.mark.parametrize(
    ("subsample", "rearranged"),
    [
        (None, lambda d: d.sort_values("v1")),
        (None, lambda d: d.sort_values(["event", "v2"], ignore_index=True)),
        (None, lambda d: d[d["arm"] == "drug"].reset_index(drop=True)),
        (None, lambda d: d.assign(v1=d["v1"].mask(d.index == 0))),
        (None, lambda d: d.assign(x=d["x"].mask(~d["event"] & d["v3"].isna() & (d.index < 99)))),
        (400, lambda d: d.sort_values("event", ignore_index=True)),
    ],
)
@pytest.mark.slow
def test_outcomes_after_events_leave_the_fit_however_the_rows_come(rescued, subsample, rearranged):
    options = {"repeated": VISITS, "group": "arm", "ignore": "event", "seed": 1}
    data, model = rearranged(rescued), mic.fit(rescued, subsample=subsample, **options)
    stack = model.impute(data, m=20, seed=1, reference="ref", **with_events(data))
    treated = (data["arm"] == "drug") & ~data["event"]
    assert_mean(stack, "v3", treated & data["v3"].isna(), data["v3"][treated].mean())


@pytest.mark.parametrize("dropped", ["visit == 'v2' and id % 3 == 0", "event and visit == 'v3'"])
@pytest.mark.slow
def test_outcomes_after_events_leave_the_fit_though_the_table_lacks_some_visits(rescued, dropped):
    long = rescued.assign(id=range(800)).melt(["id", "arm", "event"], VISITS, "visit", "y")
    model = mic.fit(long, id="id", time="visit", outcome="y", group="arm", seed=1)
    events = with_events(rescued)["events"].rename_axis("id").reset_index()
    stack = model.impute(long.query(f"not ({dropped})"), seed=1, reference="ref", events=events)
    treated = (rescued["arm"] == "drug") & ~rescued["event"]
    expected = rescued["v3"][treated].mean()
    assert_mean(stack.sel(visit="v3"), "y", treated & rescued["v3"].isna(), expected)


def test_events_find_the_id_column_or_are_refused(endpoints):
    data = endpoints[[*VISITS, "arm"]].assign(id=range(1, 801))
    model = mic.fit(data, repeated=VISITS, group="arm", ignore="id", seed=1)
    events = pd.DataFrame({"id": data["id"][data["v3"].isna()][:20], "visit": "v2"})
    same = [model.impute(m=2, events=e, **JUMP) for e in (events, events.rename(columns=str.upper))]
    assert same[0].equals(same[1])
    with pytest.raises(mic.DataError, match="index or its column 'id'"):
        model.impute(events=events.rename(columns={"id": "subject"}), **JUMP)


def test_other_subjects_cause_no_refit(rescued):
    model = mic.fit(rescued[:400], repeated=VISITS, group="arm", ignore="event", seed=1)
    new = rescued[400:].reset_index(drop=True)
    model.impute(new, m=2, reference="ref", **with_events(new))
    assert not model._fitted.companions


def test_copy_reference_governs_earlier_gaps_too(rng):
    data = trial(rng, 2000)
    left = (data["arm"] == "drug") & (data.index < 600)
    data.loc[left, ["v1", "v3"]] = np.nan
    model, second = mic.fit(data, repeated=VISITS, group="arm", seed=1), data["v2"][left].mean()
    assert_mean(model.impute(**JUMP), "v1", left, -1 + 0.6 * (second + 2))
    assert_mean(model.impute(**JUMP | {"strategy": "CR"}), "v1", left, 0.6 * second)


@pytest.fixture(scope="module")
def scores():
    data = trial(np.random.default_rng(0)).drop(columns="arm")
    data = (4 + data / 2).round().astype("Int64")
    return data.assign(v3=data["v3"].mask(data.index < 300))


@pytest.mark.parametrize("margins", ["auto", "empirical"])
@pytest.mark.parametrize("delta", [2, 0.5, 1.25])
@pytest.mark.slow
def test_delta_on_a_score_can_be_in_points(scores, margins, delta):
    model = mic.fit(scores, repeated=VISITS, margins=margins, bounds={"v1": (0, 10)}, seed=1)
    with pytest.warns(mic.ImputationWarning, match="'v3' is a score.*latent scale"):
        plain = imputed(model.impute(seed=1, delta=0), "v3")
    moved = imputed(model.impute(seed=1, delta=delta, delta_scale="outcome"), "v3") - plain
    assert set(moved.ravel()) == {np.floor(delta), np.ceil(delta)}
    assert abs(moved.mean() - delta) < Z * 0.5 / np.sqrt(moved.size)


@pytest.mark.filterwarnings("ignore:The bounds of")
@pytest.mark.parametrize("margins", ["auto", "empirical", "normal"])
@pytest.mark.parametrize("jitter", [0, 0.3])
@pytest.mark.slow
def test_delta_stops_at_declared_bounds(scores, rng, margins, jitter):
    data = scores.astype(float) + jitter * rng.random(scores.shape)
    options = {"margins": margins, "bounds": {"v1": (0, 10)}, "delta_scale": "outcome"}
    with pytest.warns(mic.ImputationWarning, match="'v3' past a bound"):
        assert mic.impute(data, repeated=VISITS, delta=7, seed=1, **options)["v3"].max() == 10


def test_a_plugin_stack_is_said_to_be_biased(rng):
    stack = mic.impute(trial(rng, 50).mask(np.eye(50, 4, dtype=bool)), method="plugin", seed=1)
    with pytest.warns(mic.ImputationWarning, match="too narrow.*biased"):
        mic.pool(stack, "v3 ~ arm")
