from html.parser import HTMLParser

import pandas as pd
import pytest

import mi_copula as mic
from tests.helpers import LONG, long_trial, with_analysis

HOSTILE = '<script>alert("$x^$")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_page_is_whole_and_users_text_stays_text(tmp_path):
    data = mic.datasets.trial().rename(columns={"week4": HOSTILE}).replace("treated", HOSTILE)
    stack = mic.impute(data, m=5, seed=77)
    mic.report(stack, tmp_path / "a.html", f"week12 ~ arm + `{HOSTILE}`", title=HOSTILE)
    page = Page(tmp_path / "a.html")
    assert "script" not in {tag for tag, _ in page.tags}
    sources = [found["src"] for _, found in page.tags if "src" in found]
    assert len(sources) == 5
    assert all(source.startswith("data:image/png") for source in sources)
    estimate = mic.pool(stack, f"week12 ~ arm + `{HOSTILE}`").to_frame()["estimate"].iloc[-1]
    for text in HOSTILE, "imputed 5 times", "seed 77", "R-hat", "0 to inf", f"{estimate:#.4g}":
        assert text in page.text


def test_a_trial_gets_its_effects_and_assumptions(rng, tmp_path):
    stack = mic.impute(long_trial(rng), 3, strategy="J2R", reference="placebo", delta=1, **LONG)
    mic.report(stack, tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    for words in "drug - placebo", "adjusted for 'age'", "jump to reference", "shifted by 1":
        assert words in text


def test_the_methods_tell_listed_events_from_other_dropouts(rng, tmp_path):
    events = pd.DataFrame({"id": [1, 3], "visit": 4, "strategy": "CIR"})
    options = {"strategy": "J2R", "reference": "placebo", "events": events}
    mic.report(mic.impute(long_trial(rng), 2, **options, **LONG), tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    assert "copy increments in reference for 2 subject(s)" in text
    assert "without a listed event, imputation followed jump to reference" in text


@pytest.mark.parametrize("m", [1, 2])
def test_a_stack_from_elsewhere(trial_stack, tmp_path, m):
    stack = mic.from_long(mic.complete(trial_stack.isel(imputation=slice(m)), include=True))
    mic.report(stack, tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    assert "another program" in text
    assert ("Means" in text) == (m > 1)


def test_the_stacks_own_analysis_is_named_and_pooled(trial_stack, tmp_path):
    stack = with_analysis(trial_stack, ("week12 ~ arm * age", "gamma:log"))
    mic.report(stack, tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    for words in "arm * age (gamma model with the log link)", "Bartlett", "arm[T.treated]:age":
        assert words in text
    mic.report(stack.rename(age="years"), tmp_path / "a.html")
    assert "has since been renamed" in Page(tmp_path / "a.html").text
