import io
import json
import signal
import subprocess
import sys

import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._cli.main import main
from mi_copula._data.stacks.measures import fitted_analysis
from tests.helpers import LONG, long_trial

FORMULA = "week12 ~ arm + baseline"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mic.datasets.trial().to_csv("trial.csv", index=False)
    return tmp_path


def test_impute_and_pool_matches_python():
    flags = ["impute", "trial.csv", "-m", "10", "--seed", "1", "--pool", FORMULA]
    printed = subprocess.check_output([sys.executable, "-m", "mi_copula", *flags], text=True)
    assert printed.strip() == str(
        mic.pool(mic.impute(mic.datasets.trial(), 10, seed=1, analysis=FORMULA))
    )


def test_a_saved_stack_is_pooled_later(capsys):
    flags = "--repeated baseline,week4,week8,week12 --group arm --structure ar1 --types age=count"
    flags += " --bounds week4=0: --margins age=normal -o stack.nc"
    assert main(["impute", "trial.csv", *flags.split()]) == 0
    assert capsys.readouterr().out == ""
    assert main(["pool", "stack.nc", FORMULA, "--format", "json"]) == 0
    expected = mic.pool(mic.load("stack.nc"), FORMULA).to_frame()["estimate"].to_dict()
    found = {row["term"]: row["estimate"] for row in json.loads(capsys.readouterr().out)}
    assert found == pytest.approx(expected)


def test_without_a_destination_the_long_form_is_printed(capsys):
    assert main(["impute", "trial.csv", "-m", "2"]) == 0
    long = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert long[".imp"].value_counts().to_dict() == {0: 160, 1: 160, 2: 160}


def test_warnings_go_to_standard_error_and_text_stays_text(capsys):
    mic.datasets.trial().assign(id=[f"={k}" for k in range(160)]).to_csv("ids.csv", index=False)
    assert main(["impute", "ids.csv", "-m", "2", "-o", "long.csv"]) == 0
    assert "warning: Column 'id'" in capsys.readouterr().err
    assert pd.read_csv("long.csv")["id"][0] == "'=0"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("impute absent.csv", "no file absent.csv"),
        ("impute trial.csv -o trial.csv", "is the input"),
        ("impute trial.csv -o nowhere/stack.nc", "does not exist"),
        ("impute trial.csv -o stack.xyz", "format"),
        ("impute trial.csv -m 0", "m must be"),
        ("impute trial.csv --group ram", "Did you mean 'arm'"),
        ("impute trial.csv --pool week13~arm -o stack.nc", "no column 'week13'"),
        ("pool trial.csv y~x", "not a saved stack"),
        ("impute trial.csv -o a.nc --save-model a.nc", "Two outputs"),
        ("impute trial.csv --report page.txt", "must end in .html"),
        ("impute trial.csv -m 9000 -o long.xlsx", "Excel holds"),
        ("impute trial.csv -m 2000000000", "half of this machine's memory"),
        ("impute trial.csv --effects --where age>40", "apply to the formula"),
        ("impute trial.csv --types arm=count --types age=count", "cannot be count"),
        ("impute trial.csv --strategy J2R", "needs visits"),
        ("impute trial.csv --pool week4~__import__('os').mkdir('x')", "no column"),
    ],
)
def test_bad_input_exits_2_with_one_message(capsys, folder, flags, message):
    assert main(flags.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert message in printed.err
    assert printed.err.count("\n") == 1
    assert [file.name for file in folder.iterdir()] == ["trial.csv"]


def test_describe_shows_types_gaps_and_dropout(capsys):
    assert main(["describe", "trial.csv", "--repeated", "week4,week8,week12", "--na", "-9,x"]) == 0
    printed = capsys.readouterr().out
    assert f"{mic.datasets.trial().isna().sum().sum()} gaps" in printed
    assert all(word in printed for word in ("binary", "'control', 'treated'", "monotone"))


@pytest.mark.slow
def test_a_trial_from_long_data_to_effects_and_a_tipping_point(capsys, rng, folder):
    long, events = long_trial(rng).round(6), pd.DataFrame({"id": [1, 3], "visit": [2, 3]})
    long.to_csv("long.csv", index=False)
    events.to_csv("events.csv", index=False)
    flags = "long.csv --id id --time visit --outcome y --group arm --covariates age -m 5 --seed 1"
    flags += " --strategy CIR --reference placebo --events events.csv --format csv"
    assert main(f"impute {flags} --delta drug=0:0:1:2 --effects -o stack.nc".split()) == 0
    printed = capsys.readouterr()
    assert "delta is in the outcome's units" in printed.err
    options = {"strategy": "CIR", "reference": "placebo", "events": events, **LONG}
    stack = mic.impute(long, 5, seed=1, delta={"drug": [0, 0, 1, 2]}, **options)
    expected = mic.treatment_effects(stack).to_frame()["estimate"].tolist()
    assert pd.read_csv(io.StringIO(printed.out))["estimate"].tolist() == pytest.approx(expected)
    assert main(["effects", "stack.nc", "--format", "csv"]) == 0
    assert capsys.readouterr().out == printed.out

    assert main(f"tipping {flags} --deltas drug=0:4:2 --plot tip.png".split()) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="drug")
    assert table["estimate"][2] == pytest.approx(expected[-3])
    assert (folder / "tip.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "xlsx", "dta", "sav"])
def test_every_long_format_pools_to_the_same_result(capsys, suffix):
    flags = ["--format", "csv"]
    assert main(["impute", "trial.csv", "-m3", "-o", f"x.{suffix}", "--pool", FORMULA, *flags]) == 0
    direct = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert main(["pool", f"x.{suffix}", FORMULA, *flags]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(capsys.readouterr().out)), direct)


def test_a_saved_model_imputes_another_file(capsys):
    assert main(["impute", "trial.csv", "--save-model", "model.nc"]) == 0
    mic.datasets.trial().head(9).to_csv("new.csv", index=False)
    assert main(["impute", "new.csv", "--model", "model.nc", "-o", "stack.nc"]) == 0
    assert mic.load("stack.nc").sizes["row"] == 9
    assert main(["pool", "model.nc", FORMULA]) == 2
    assert "holds a model" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["describe", "impute", "pool", "effects", "tipping", "report"])
def test_help_has_examples(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"examples:\n  mi-copula {command} " in capsys.readouterr().out


@pytest.mark.slow
def test_ctrl_c_exits_cleanly_and_leaves_nothing(folder):
    mic.datasets.trial().assign(id=[f"p{k}" for k in range(160)]).to_csv("trial.csv", index=False)
    command = [sys.executable, "-m", "mi_copula", "impute", "trial.csv", "-m100000", "-o", "x.nc"]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        assert "carried along" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().splitlines()[-1:] == ["mi-copula: interrupted"]
    assert process.returncode == 130
    assert [file.name for file in folder.iterdir()] == ["trial.csv"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "analysis"),
    [
        ([], [(FORMULA, "gaussian")]),
        (["--offset", "age / 10"], [(f"{FORMULA} + offset(age / 10)", "gaussian")]),
        (["--where", "age > 30"], []),
        (["--method", "plugin"], []),
        (["--family", "quasipoisson"], []),
        (["--structure", "cs"], []),
        (["--repeated", "week4,week8,week12"], []),
        (
            ["--analysis", FORMULA, "--analysis", "week4 ~ age", "--family", "gaussian,gaussian"],
            [(FORMULA, "gaussian"), ("week4 ~ age", "gaussian")],
        ),
    ],
)
def test_the_formula_of_pool_reaches_the_imputation_where_it_can(capsys, flags, analysis):
    assert main(["impute", "trial.csv", "-m3", "-o", "stack.nc", "--pool", FORMULA, *flags]) == 0
    assert fitted_analysis(mic.load("stack.nc")) == analysis
    assert main(["pool", "stack.nc"]) == (0 if len(analysis) == 1 else 2)
