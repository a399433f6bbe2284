import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mi_copula as mic


@pytest.fixture(scope="module")
def stack():
    data = mic.datasets.trial().head(40).rename(columns={"week4": "week 4", "week8": "WITH"})
    data["=note"] = ["=1+1", "{=A1}", "@x", None] * 10
    data["day"] = pd.date_range("2024-01-01", periods=40)
    return mic.impute(data, m=2, seed=1, ignore=["=note", "day"])


def test_text_stays_text_in_a_spreadsheet(stack, tmp_path):
    mic.write(stack, tmp_path / "a.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["I"][:4]
    assert [(c.value, c.data_type) for c in cells] == [
        (v, "s") for v in ("=note", "=1+1", "{=A1}", "@x")
    ]
    mic.write(stack, tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["'=note"][0] == "'=1+1"
    assert mic.read(tmp_path / "a.csv").iloc[0, 8] == "=1+1"


def test_stata_gets_its_layout(stack, tmp_path):
    mic.write(stack, tmp_path / "a.dta")
    found, long = pd.read_stata(tmp_path / "a.dta"), mic.complete(stack, include=True)
    assert list(found)[:7] == ["_mj", "_mi", "arm", "age", "baseline", "week_4", "v_WITH"]
    assert found.groupby("_mj")["_mi"].apply(list).to_dict() == {
        k: [*range(1, 41)] for k in range(3)
    }
    for name in "arm", "day":
        assert found[name].tolist() == long[name].tolist()
    assert found["week12"].equals(long["week12"])


def test_spss_gets_its_layout(stack, tmp_path):
    mic.write(stack, tmp_path / "a.sav")
    found, about = pyreadstat.read_sav(str(tmp_path / "a.sav"))
    assert found["Imputation_"].tolist() == [0] * 40 + [1] * 40 + [2] * 40
    assert about.column_names_to_labels["week_4"] == "week 4"
    assert about.variable_value_labels["arm"] == {1: "control", 2: "treated"}
    assert [about.variable_measure[name] for name in ("arm", "age")] == ["nominal", "scale"]


def test_an_input_is_not_replaced(stack, tmp_path):
    path = tmp_path / "input.csv"
    path.write_text("mine")
    for attempt in mic.write, mic.save, mic.report:
        with pytest.raises(mic.DataError):
            attempt(stack, path)
    assert path.read_text() == "mine"


def unimputed(**columns):
    frame = pd.DataFrame(columns)
    return mic.from_long(frame.assign(**{".imp": 1, ".id": frame.index}))


def test_signs_stay_labels_and_formulas_stay_inert(tmp_path):
    labels = ["+", "-", "++", "+/-", "-1", "- none", "-ve", "-9 (refused)", "-5 to 0", "=", "'a"]
    formulas = ["=1", "+1+1", "-2-3", "@SUM(A1)", "+A1", "-SUM(1)", "-1+cmd|' /C x'!A0", "'=1"]
    mic.write(unimputed(**{"=x": labels + formulas}), tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv")["'=x"].tolist()
    assert written == (labels + [f"'{formula}" for formula in formulas]) * 2
    assert mic.read(tmp_path / "a.csv")["=x"].tolist() == (labels + formulas) * 2


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_every_digit_and_early_dates_are_kept(tmp_path, suffix):
    columns = {
        "x": [0.1 + 0.2, 1e-300],
        "key": pd.Categorical([2**60 + 1, None]),
        "day": list(map(pd.Timestamp, ["1850-06-01", "2020-01-01"])),
    }
    mic.write(unimputed(**columns), tmp_path / f"a.{suffix}")
    found = mic.read(tmp_path / f"a.{suffix}")
    assert found["key"][0] == 2**60 + 1
    for name in "x", "day":
        assert found[name].tolist() == columns[name] * 2
