import pandas as pd
import pytest

import mi_copula as mic
from mi_copula._cli.main import main
from tests.helpers import REFERENCE

LONG = str(REFERENCE / "designs.csv")
DESIGN = ["--weights", "w", "--strata", "stratum", "--cluster", "psu"]
WORDS = "weights 'w', strata 'stratum', clusters 'psu'"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_flags_reach_the_analysis(capsys):
    assert main(["pool", LONG, "y ~ x", *DESIGN]) == 0
    stack = mic.from_long(pd.read_csv(LONG))
    expected = mic.pool(stack, "y ~ x", weights="w", strata="stratum", cluster="psu")
    assert capsys.readouterr().out.strip() == str(expected)
    assert main(["effects", LONG, "--outcome", "y", "--group", "g", *DESIGN]) == 0
    assert WORDS in capsys.readouterr().out
    assert main(["pool", LONG, "y ~ x + (1 | school)", "--format", "csv"]) == 0
    assert "icc" in capsys.readouterr().err
    assert main(["report", LONG, "-o", "page.html", "--weights", "w"]) == 2


@pytest.mark.slow
def test_a_stack_keeps_its_design_unless_told(capsys, tmp_path):
    data = pd.read_csv(LONG).query("`.imp` == 0")[["w", "stratum", "psu", "x", "y"]]
    data.to_csv("survey.csv", index=False)
    flags = ["-m", "3", "--seed", "1", "-o", "stack.nc", "--pool", "y ~ x", *DESIGN]
    assert main(["impute", "survey.csv", *flags]) == 0
    assert WORDS in capsys.readouterr().out
    assert main(["pool", "stack.nc", "y ~ x", "--no-weights"]) == 0
    assert "intervals; strata 'stratum', clusters 'psu'" in capsys.readouterr().out
    mixed = ["--pool", "y ~ x + (1 | psu)", "--no-weights"]
    assert main(["report", "stack.nc", "-o", "page.html", *mixed]) == 0
    page = (tmp_path / "page.html").read_text()
    for text in "weights, w, entered", "analysis used random effects", "Variance components":
        assert text in page
