import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mi_copula as mic
from mi_copula._cli.main import main
from tests.helpers import REFERENCE

DATA, WEEKS = mic.datasets.trial(), ["week4", "week8", "week12"]
ROLES, SHOWN = {"repeated": WEEKS, "group": "arm"}, ["estimate", "std_error", "df", "p_value"]
OPTIONS = {"reference": "control", "covariates": "baseline"}


@pytest.fixture(scope="module")
def model():
    return mic.fit(DATA, seed=1, **ROLES)


@pytest.fixture(scope="module")
def table(model):
    return mic.sensitivity(model, m=10, seed=1, **OPTIONS)


def last(result):
    return result.to_frame().loc["week12"].iloc[0][SHOWN].tolist()


def test_each_row_is_what_its_own_function_gives(model, table):
    assert list(table.index) == [
        "complete cases",
        "MMRM",
        "MAR",
        "J2R",
        "CR",
        "CIR",
        "tipping point",
    ]
    fit, term = smf.ols("week12 ~ arm + baseline", DATA).fit(), "arm[T.treated]"
    expected = {
        "complete cases": [fit.params[term], fit.bse[term], fit.df_resid, fit.pvalues[term]],
        "MMRM": last(mic.mmrm(DATA, **ROLES, **OPTIONS)),
    }
    delta = {"treated": table.loc["tipping point", "delta"]}
    for name, own in {"CIR": {"strategy": "CIR"}, "tipping point": {"delta": delta}}.items():
        stack = model.impute(m=10, seed=1, reference="control", **own)
        expected[name] = last(mic.treatment_effects(stack, covariates="baseline"))
    for name, row in expected.items():
        assert table.loc[name, SHOWN].tolist() == pytest.approx(row)
    assert table.loc["tipping point", "p_value"] == pytest.approx(0.05, abs=1e-3)


def test_by_conditional_means_with_events(model, table):
    events = pd.DataFrame({"row": DATA.index[DATA.arm == "treated"][:30], "visit": "week8"})
    options = OPTIONS | {"events": events, "inference": "jackknife"}
    found = mic.sensitivity(model, "j2r", deltas=[0, 0.1], **options)
    expected = last(mic.conditional_mean_effects(model, strategy="J2R", **options))
    assert found.loc["J2R", SHOWN].tolist() == pytest.approx(expected)
    assert found["estimate"][:2].tolist() == pytest.approx(table["estimate"][:2].tolist())
    assert np.isnan(found.loc["tipping point", "delta"])
    assert "does not tip" in repr(found)


def test_several_arms_each_tip_in_their_own():
    data = DATA.assign(arm=DATA.arm.mask((DATA.arm == "treated") & (DATA.index % 2 > 0), "low"))
    model = mic.fit(data, seed=1, **ROLES)
    found = mic.sensitivity(model, "MAR", inference="jackknife", visit="week8", **OPTIONS)
    tips = found.loc["tipping point"]
    assert tips["term"].tolist() == ["low - control", "treated - control"]
    assert tips["p_value"].tolist() == pytest.approx([0.05, 0.05], abs=1e-3)
    assert [each.table.index.name for each in found.tipping.values()] == ["low", "treated"]
    assert len(mic.plots.sensitivity(found).get_yticks()) == len(found)


@pytest.mark.parametrize("inference", ["rubin", "jackknife"])
def test_numbered_arms_a_named_visit_and_mixed_events(inference):
    data = DATA.assign(dose=2.0 * (DATA.arm == "treated")).drop(columns="arm")
    model = mic.fit(data, repeated=WEEKS, group="dose", seed=1)
    events = pd.DataFrame({"row": range(40), "visit": "week8", "strategy": "J2R"})
    options = {"reference": 0, "outcome": "week8", "inference": inference, "m": 3, "seed": 1}
    found = mic.sensitivity(model, "MAR", events=events, level=0.975, deltas=[0, 9], **options)
    assert list(found.index[2:4]) == ["MAR", "events, else MAR"]
    assert "visit 'week8', with 97.5%" in repr(found)
    plain = mic.sensitivity(model, "MAR", deltas=[], **options)
    assert found.loc["MAR", "estimate"] == plain.loc["MAR", "estimate"]


def test_a_carried_code_keeps_its_declared_type(tmp_path):
    long = pd.read_csv(REFERENCE / "mmrm.csv").assign(code=lambda rows: rows.id % 4)
    roles = {"id": "id", "time": "week", "outcome": "y", "group": "arm"}
    mic.save(mic.fit(long, types={"code": "nominal"}, seed=1, **roles), tmp_path / "model.nc")
    found = mic.sensitivity(
        mic.load(tmp_path / "model.nc"), "MAR", covariates="code", m=2, deltas=[]
    )
    fit = smf.ols("y ~ arm + C(code)", long[long.week == 8]).fit()
    mixed = mic.mmrm(long.astype({"code": str}), covariates="code", visits=8, **roles).to_frame()
    expected = [*fit.params[1:3], *mixed["estimate"][:2]]
    assert found["estimate"][:4].tolist() == pytest.approx(expected)


@pytest.mark.slow
def test_a_binary_outcome_has_no_mmrm():
    model = mic.fit(DATA.assign(**(DATA[WEEKS] > 18).mask(DATA[WEEKS].isna())), seed=1, **ROLES)
    found = mic.sensitivity(model, "J2R", m=10, seed=1, family="binomial", deltas=[], **OPTIONS)
    assert list(found.index) == ["complete cases", "J2R"]
    with pytest.warns(mic.ImputationWarning, match="'MMRM' is left out.*has categories"):
        mic.sensitivity(model, "J2R", m=10, seed=1, deltas=[], **OPTIONS)


@pytest.mark.slow
def test_it_is_exported_and_reported(model, table, tmp_path):
    again = pickle.loads(pickle.dumps(table))
    assert again.to_markdown() == table.to_markdown()
    assert f"{abs(table.loc['J2R', 'estimate']):.3f}" in table.to_latex()
    table.to_excel(tmp_path / "table.xlsx")
    read = pd.read_excel(tmp_path / "table.xlsx", nrows=len(table), engine="openpyxl")
    assert read["estimate"].tolist() == pytest.approx(table["estimate"].tolist())
    others = (
        mic.mmrm(DATA, **ROLES),
        mic.conditional_mean_effects(model, delta=1),
        *table.tipping.values(),
    )
    mic.report(model.impute(m=5, seed=1), tmp_path / "a.html", [table, *others], individuals=False)
    page = (tmp_path / "a.html").read_text()
    for text in "Sensitivity analysis", "Satterthwaite FE", "Wolbers M", "minus that of control":
        assert text in page


@pytest.mark.slow
def test_the_command(table, tmp_path, capsys):
    DATA.to_csv(tmp_path / "trial.csv", index=False)
    flags = "--repeated week4,week8,week12 --group arm --reference control --adjust baseline"
    flags += f" -m 10 --seed 1 --format csv --plot {tmp_path / 'a.png'}"
    assert main(["sensitivity", str(tmp_path / "trial.csv"), *flags.split()]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    assert printed["estimate"].tolist() == pytest.approx(table["estimate"].tolist())
    assert (
        main(["sensitivity", str(tmp_path / "trial.csv"), *flags.split(), "--deltas", "0:1:1"]) == 0
    )
    assert "does not tip" in capsys.readouterr().err
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategies": ["J2R"], "reference": None}, "need the `reference`"),
        ({"strategies": ["JR"]}, "Did you mean 'J2R'"),
        ({"visit": WEEKS}, "one `visit`"),
        ({"inference": "jackknife", "family": "binomial"}, "conditional_mean_effects 'family'"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(mic.DataError, match=message):
        mic.sensitivity(model, m=2, **OPTIONS | options)
