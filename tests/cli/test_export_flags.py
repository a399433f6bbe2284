import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._cli.main import main

FORMULA = "week12 ~ arm"
TRIAL = ["trial.csv", "--repeated", "week4,week8,week12", "--group", "arm", "-m", "3"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, trial_stack):
    monkeypatch.chdir(tmp_path)
    mic.datasets.trial().to_csv("trial.csv", index=False)
    mic.save(trial_stack, "stack.nc")


@pytest.mark.parametrize(("form", "name"), [("markdown", "a.md"), ("latex", "a.tex")])
def test_text_is_printed_and_written(capsys, trial_stack, tmp_path, form, name):
    assert main(["pool", "stack.nc", FORMULA, "--format", form, "--export", name]) == 0
    expected = getattr(mic.pool(trial_stack, FORMULA), f"to_{form}")()
    assert capsys.readouterr().out.strip() == expected.strip()
    assert (tmp_path / name).read_text() == expected


@pytest.mark.slow
def test_a_workbook_has_a_sheet_for_each_result_and_the_report_names_the_file(tmp_path):
    flags = ["--export", "a.xlsx", "--report", "a.html", "--no-individuals"]
    assert main(["impute", *TRIAL, "--pool", FORMULA, "--effects", *flags]) == 0
    first, second = pd.read_excel("a.xlsx", None, engine="openpyxl").values()
    assert (first["term"][1], second["term"][0]) == ("arm[T.treated]", "treated - control")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "trial.csv" in page
    assert "Some subjects" not in page


@pytest.mark.slow
def test_a_tipping_point_as_markdown(capsys):
    assert main(["tipping", *TRIAL, "--deltas", "treated=0:2:2", "--format", "markdown"]) == 0
    assert "Estimate (95% CI)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--export a.xlsx", "there is none"),
        ("--no-individuals -o a.csv", "apply to --report"),
        ("--effects --export a.docx", "must end in .xlsx or .md or .tex"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(capsys, flags, message):
    assert main(["impute", *TRIAL, *flags.split()]) == 2
    assert message in capsys.readouterr().err
