import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import mi_copula as mic
from mi_copula._base.errors import recorded_warnings
from mi_copula._pooling.exports.cells import with_interval

ODD = ["<script>", "a_b & 50%", "x|y", "=SUM(A1)", "[a](b) *c* _d_ `e`", r"\input{f} $1 ~~g~~ ^#"]
ODD += ["(a) &amp; --b"]


@pytest.fixture(scope="module")
def odd():
    estimates = pd.DataFrame(np.outer([13, 14, 15, 16, 17], np.ones(len(ODD))), columns=ODD)
    return mic.pool_estimates(estimates, estimates - 10)


def rendered(markdown):
    """The paragraphs and the table's rows, which must hold nothing but text."""
    paragraphs, rows = [], []
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(markdown)
    for before, token in zip([None, *tokens], tokens, strict=False):
        rows += [[]] * (token.type == "tr_open")
        if token.type == "inline":
            assert {child.type for child in token.children} <= {"text"}
            into = paragraphs if before.type == "paragraph_open" else rows[-1]
            into.append("".join(child.content for child in token.children))
    return paragraphs, rows


def test_markdown_has_rubins_numbers_and_text_stays_text(odd):
    (caption, note), (head, *rows) = rendered(odd.to_markdown(0.9, caption=f"# {ODD[4]}"))
    assert [row[0] for row in rows] == ODD
    # The total variance is 8, and t is 1.700 at 256/9 df.
    assert head[1:5] == ["Estimate (90% CI)", "SE", "df", "p"]
    assert rows[0][1:5] == ["15.00 (10.19 to 19.81)", "2.83", "28.4", "<0.001"]
    assert caption == f"Table: # {ODD[4]}"
    assert "5 imputations, with 90% confidence" in note


@pytest.mark.parametrize(
    ("formula", "family", "name"),
    [
        ("I(week12 > 25) ~ arm", "binomial", "Odds ratio"),
        ("age ~ arm", "poisson", "Rate ratio"),
        ("Surv(baseline, age > 40) ~ arm", None, "Hazard ratio"),
        ("I(week12 > 25) ~ arm", "binomial:probit", "exp(estimate)"),
    ],
)
def test_ratios_are_named(trial_stack, formula, family, name):
    with recorded_warnings(quiet=True):
        result = mic.pool(trial_stack, formula, family=family)
    (caption, _), (head, *rows) = rendered(result.to_markdown(exponentiate=True))
    assert (caption, head[1:3]) == (f"Table: {formula}", [f"{name} (95% CI)", "SE of log"])
    ratio = np.exp(result.to_frame()["estimate"].iloc[-1])
    assert float(rows[-1][1].split()[0]) == pytest.approx(ratio, rel=0.005)


def test_rounding_hides_neither_a_sign_nor_a_scale():
    rows = [[-2.24, -4.49, -0.0023, 1.13], [2e-12, 1e-12, 3e-12, 5e-13]]
    table = pd.DataFrame(rows, columns=["estimate", "conf_low", "conf_high", "std_error"])
    assert with_interval(table) == ["-2.24 (-4.49 to -0.002)", "2.00e-12 (1.00e-12 to 3.00e-12)"]


def test_latex_escapes(odd):
    text = odd.to_latex(caption="50%")
    for part in r"\caption{50\%}", r"a\_b \& 50\% & 15.00", r"\textbackslash{}input\{f\} \$1":
        assert part in text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(odd, trial_stack, tmp_path):
    effects = mic.treatment_effects(trial_stack, ["week4", "week8"], group="arm")
    body = odd.to_latex(caption=" ".join(ODD)) + effects.to_latex()
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(start + body + r"\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, input=b"")


def test_excel_has_all_digits_and_no_formula(odd, tmp_path):
    odd.to_excel(tmp_path / "a.xlsx", 0.9, caption="=1+1")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert "f" not in {cell.data_type for row in sheet for cell in row}
    assert "=1+1" in [cell.value for cell in sheet["A"]]
    found = pd.read_excel(tmp_path / "a.xlsx", index_col=0, engine="openpyxl", nrows=len(ODD))
    pd.testing.assert_frame_equal(found, odd.to_frame(0.9), check_dtype=False, check_exact=True)


def test_a_failed_workbook_replaces_nothing(odd, tmp_path):
    (tmp_path / "a.xlsx").write_text("old")
    with pytest.raises(mic.DataError, match="characters at most"):
        odd.to_excel(tmp_path / "a.xlsx", caption="a" * 40_000)
    with pytest.raises(mic.DataError, match=r"end in \.xlsx"):
        odd.to_excel(tmp_path / "data.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_summary_is_exported_at_its_own_level(trial_stack, tmp_path):
    table = mic.summaries.means(trial_stack, "baseline", by="arm", level=0.8)
    _, (head, first, _) = rendered(mic.summaries.to_markdown(table))
    mean = mic.datasets.trial().query("arm == 'control'")["baseline"].mean()
    assert head[:3] == ["arm", "column", "Estimate (80% CI)"]
    assert float(first[2].split()[0]) == pytest.approx(mean, abs=0.01)
    assert "control & baseline" in mic.summaries.to_latex(table)
    mic.summaries.to_excel(table, tmp_path / "a.xlsx")
    assert pd.read_excel(tmp_path / "a.xlsx", engine="openpyxl")["estimate"][0] == pytest.approx(
        mean
    )
