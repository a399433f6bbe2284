import datetime as dt
import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mi_copula as mic
from mi_copula._base.errors import recorded_warnings
from tests.helpers import LONG, REFERENCE, hide, long_trial, whole_stack, with_analysis, with_design

HOSTILE, DATA = '<script>alert("$x^$")</script>', mic.datasets.trial()


def numbers(cell):
    return [float(each) for each in re.findall(r"-?[\d.]+", cell.replace(",", ""))]


@pytest.mark.slow
def test_the_page_is_whole_and_users_text_stays_text(written):
    data = DATA.rename(columns={"week4": HOSTILE}).replace("treated", HOSTILE)
    stack = mic.impute(data, m=5, seed=77)
    page = written(stack, f"week12 ~ arm + `{HOSTILE}`", title=HOSTILE, pictures=True)
    assert "script" not in {tag for tag, _ in page.tags}
    sources = [found["src"] for _, found in page.tags if "src" in found]
    assert len(sources) == 9
    assert all(source.startswith("data:image/png") for source in sources)
    for text in HOSTILE, "imputed 5 times", "seed 77", "R-hat", "0 to inf", "Trace of the":
        assert text in page.text


def test_the_file_is_named_without_its_folder(written, rng, tmp_path):
    long_trial(rng).to_csv(tmp_path / "visits.csv", index=False)
    mic.save(mic.fit(mic.read(tmp_path / "visits.csv"), seed=1, **LONG), tmp_path / "model.nc")
    stack = mic.load(tmp_path / "model.nc").impute(m=2)
    text = written(stack).text
    for words in "visits.csv", str(dt.date.today().year), f"pandas {pd.__version__}", "Trace of":
        assert words in text
    assert tmp_path.name not in text + stack.attrs["mi_copula"]


def test_a_trial_gets_its_gaps_baseline_effects_and_assumptions(written, rng):
    data = long_trial(rng)
    page = written(mic.impute(data, 3, strategy="J2R", reference="placebo", delta=1, **LONG))
    wide = data.pivot(index=["id", "arm", "age"], columns="visit", values="y").reset_index()
    gaps = wide[4].isna().groupby(wide["arm"])
    shown = page.cells("y at visit 4")[0][:2]
    assert shown == [f"{n} ({n / 40:.1%})" for n in gaps.sum()]
    assert page.cells("Dropped out")[0][:2] == shown
    ages = wide.groupby("arm")["age"].agg(["mean", "std"]).to_numpy()
    np.testing.assert_allclose(
        [numbers(cell) for cell in page.cells("age")[0][:2]], ages, atol=0.05
    )
    fit = smf.ols("y ~ arm + age", data.query("visit == 4")).fit()
    *_, estimate, _, n = page.cells("drug - placebo")[-1]
    assert numbers(estimate)[0] == pytest.approx(-fit.params.iloc[1], abs=0.005)
    assert int(n) == fit.nobs
    for words in (
        "minus that of placebo",
        "jump to reference",
        "shifted by 1",
        "Carpenter JR, Roger",
    ):
        assert words in page.text


def test_the_methods_tell_listed_events_from_other_dropouts(written, rng):
    events = pd.DataFrame({"id": [1, 3], "visit": 4, "strategy": "CIR"})
    options = {"strategy": "J2R", "reference": "placebo", "events": events}
    text = written(mic.impute(long_trial(rng), 2, **options, **LONG)).text
    assert "copy increments in reference for 2 subject(s)" in text
    assert "without a listed event, imputation followed jump to reference" in text


def test_characteristics_are_pooled_weighted_and_compared(written, trial_stack):
    weights = np.linspace(1, 9, 160)
    long = mic.complete(trial_stack, include=True).assign(w=np.tile(weights, 11))
    page = written(with_design(mic.from_long(long), weights=["w"]), [])
    mean = np.average(trial_stack["week12"].mean("imputation"), weights=weights)
    assert numbers(page.cells("week12")[1][0])[0] == pytest.approx(mean, abs=0.05)
    complete = DATA.notna().all(axis=1)
    means = [np.average(DATA["age"][own], weights=weights[own]) for own in (complete, ~complete)]
    shown = [numbers(cell)[0] for cell in page.cells("age")[1]]
    assert shown[:2] == pytest.approx(means, abs=0.05)
    assert shown[2] == pytest.approx((means[1] - means[0]) / DATA["age"].std(), abs=0.03)


def test_draws_outside_the_range_are_counted_and_measured(written, trial_stack):
    seen, stack = DATA["week12"].dropna(), trial_stack.copy(deep=True)
    stack["week12"].values[:, DATA["week12"].isna()] = seen.median()
    stack["week12"].values[:3, DATA["week12"].isna().argmax()] = seen.max() + 2 * seen.std()
    share = 3 / (10 * DATA["week12"].isna().sum())
    assert written(stack, []).cells("week12")[-1][-2:] == ["0", f"3 ({share:.1%}), by 2.0 SD"]


def test_one_gap_is_never_0_percent(written, rng):
    data = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["a", "b"])
    data.loc[0, "a"] = np.nan
    page = written(mic.impute(data, m=2, seed=1))
    assert page.cells("a")[0] == ["1 (<0.1%)"]
    assert not re.search(r"(?<![\d.])0(\.0)?%", page.text)
    ax = mic.plots.missingness(data)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a (<1%)", "b (0%)"]


def test_whether_m_is_enough(written, trial_stack):
    result = mic.pool(trial_stack, "week12 ~ arm")
    needed = result.imputations_needed().iloc[1]
    assert written(trial_stack, result).text.count(f"too few: it takes about {needed} ") == 2
    assert "10 imputations are enough" in written(trial_stack, "age ~ arm").text


def test_every_warning_is_shown(written, rng):
    data = long_trial(rng).assign(y=lambda table: (3 * table["y"]).round())
    with pytest.warns(mic.ImputationWarning) as caught:
        stack = mic.impute(data, 2, seed=1, delta=1, **LONG)
    with pytest.warns(mic.ImputationWarning) as later:
        result = mic.pool(stack, "y ~ arm")
    text = written(stack, result).text
    assert all(str(each.message) in text for each in (*caught, *later))


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("arm ~ week12", "binomial", ["Odds ratio (95", "arm is more often treated, and less"]),
        ("Surv(baseline, age > 40) ~ arm", None, ["Hazard ratio (95", "event, age > 40", "Cox DR"]),
        ("age ~ arm", "poisson", ["Rate ratio (95", "its level of arm with 'control'"]),
        ("week12 ~ arm", "gamma", ["above 0 means a lower week12"]),
        (
            "I((week12 > 20) + 1 * (age > 40)) ~ arm",
            "ordinal",
            ["Odds ratio (95", "in the order 0 < 1"],
        ),
    ],
)
def test_a_result_tells_its_scale_and_direction(written, trial_stack, formula, family, words):
    with recorded_warnings(quiet=True):
        result = mic.pool(trial_stack, formula, family=family)
    page = written(trial_stack, result)
    assert [each for each in words if each not in page.text] == []
    term, estimate = next(
        iter(result.to_frame()["estimate"].drop("Intercept", errors="ignore").items())
    )
    shown = next(row for row in page.cells(term) if len(row) == 9)[0]
    expected = estimate if family == "gamma" else np.exp(estimate)
    assert numbers(shown)[0] == pytest.approx(expected, rel=0.005)


def test_a_result_keeps_its_own_stack_and_a_function_has_no_complete_cases(written, trial_stack):
    other = mic.pool(trial_stack.isel(row=slice(100)), "week12 ~ arm")
    function = mic.pool(trial_stack, lambda frame: smf.ols("week12 ~ age", frame).fit())
    page = written(trial_stack, {"First rows": other, "Mine": function})
    assert page.cells("arm[T.treated]")[0][-1] == str(DATA["week12"][:100].count())
    assert page.text.count("Not the one that the rest of this page describes") == 1
    assert "There is no complete-case result. The analysis was a function" in page.text


@pytest.mark.parametrize(("m", "include"), [(1, True), (2, True), (2, False)])
def test_a_stack_from_elsewhere(written, trial_stack, m, include):
    long = mic.complete(trial_stack.isel(imputation=slice(m)), include=include)
    text = written(mic.from_long(long)).text
    assert "another program" in text
    assert ("Means" in text) == (m > 1)
    assert ("without its incomplete table" in text) != include


def test_a_trial_that_has_lost_a_visit(written):
    stack = mic.impute(DATA, m=2, seed=1, repeated=["week4", "week8", "week12"], group="arm")
    assert len(written(stack.drop_vars("week8")).cells("treated - control")) == 2


def test_stacks_without_gaps(written):
    for stack in whole_stack(DATA.dropna()), mic.impute(DATA.dropna(), m=2):
        assert "No value is missing" in written(stack).text


def test_a_stack_of_the_first_release(written, trial_stack):
    record = json.loads(trial_stack.attrs["mi_copula"])
    for key in "software", "copula", "rules", "remarks":
        del record["provenance"][key]
    del record["provenance"]["convergence"]["traces"]
    for key in "analysis", "rules", "quantities", "cluster", "weights", "strata", "skippable":
        del record["provenance"]["options"][key]
    text = written(trial_stack.assign_attrs(mi_copula=json.dumps(record))).text
    assert "no traces" in text
    assert "other versions were not recorded" in text


def test_the_manual_names_every_key_of_the_provenance(trial_stack):
    provenance = json.loads(trial_stack.attrs["mi_copula"])["provenance"]
    manual = (REFERENCE.parents[1] / "docs/formats.md").read_text("utf-8")
    keys = [*provenance, *provenance["convergence"], "file", "source", "gaps_are_guessed"]
    assert [key for key in keys if f"`{key}`" not in manual] == []


def test_the_stacks_own_analysis_is_named_and_pooled(written, trial_stack):
    stack = with_analysis(trial_stack, ("week12 ~ arm * age", "gamma:log"))
    text = written(stack).text
    for words in "arm * age (gamma model with the log link)", "Bartlett JW", "arm[T.treated]:age":
        assert words in text
    assert "has since been renamed" in written(stack.rename(age="years")).text


@pytest.mark.slow
def test_many_columns_of_every_kind(written, rng):
    data = pd.DataFrame(rng.normal(size=(300, 210)))
    data["=SUM()"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 999, 300), "D")
    data["a|b"] = pd.array(rng.random(300) < 0.5, "boolean")
    data[("a_b & 50%", 1)] = pd.Categorical(rng.choice(["x", "y", "z"], 300))
    with recorded_warnings(quiet=True):
        stack = mic.impute(hide(data, rng, 0.05), m=2, seed=1, copula="gaussian", rules="declared")
    page = written(stack, pictures=True)
    assert len(page.cells("209")) == 5
    assert "None of the rows is complete" in page.text
    assert not re.search(r"\b(nan|NaN)\b", page.text)
