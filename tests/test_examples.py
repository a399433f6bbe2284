import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import mi_copula

EXAMPLES = Path(__file__).parents[1] / "examples"
# These pages compile rarer steps.
COMPILING = ("rules.md", "clusters.md", "pooling.md", "copulas.md")


def run(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_heart_rate_is_the_papers(capsys):
    assert run("heart_rate.py", capsys).count("145.8") == 2


def test_the_bundled_trial_is_what_its_script_makes(capsys):
    bundled = Path(mi_copula.__file__).with_name("trial.csv").read_text()
    assert run("make_trial.py", capsys) == bundled


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("satisfaction_survey.py", "five-step"),
        ("beat_the_blues.py", "tips at"),
        ("pbc.py", "all 418"),
        ("schools.py", "all 1,905 pupils"),
        ("social_survey.py", "design-based"),
    ],
)
@pytest.mark.slow
def test_the_example_runs(capsys, monkeypatch, name, text):
    monkeypatch.setattr("sys.argv", [name])
    assert text in run(name, capsys)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in COMPILING))
        for page in (EXAMPLES.parent / "README.md", *sorted(EXAMPLES.parent.glob("docs/*.md")))
    ],
)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Blocks marked `python` run in order. Those marked `py` are sketches, or need PyMC."""
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    links = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_code_that_the_specification_names_exists():
    names = re.findall(r"`(_[\w.]+)`", (EXAMPLES.parent / "docs/model.md").read_text("utf-8"))
    assert len(names) > 20
    assert all(callable(pkgutil.resolve_name(f"mi_copula.{name}")) for name in names)
