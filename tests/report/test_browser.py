import os
import re
import shutil

import pytest

import mi_copula as mic
from tests.helpers import LONG, long_trial

pytestmark = pytest.mark.slow
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
# The width of an A4 page within its margins, in CSS pixels.
_PAPER = 687


@pytest.fixture
def browser():
    chromium = shutil.which("chromium")
    if not os.environ.get("MI_COPULA_NEEDS_BROWSER"):
        pytest.importorskip("playwright")
        if not chromium:
            pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_OFFLINE)


def test_the_page_fits_a_phone_and_paper_and_needs_nothing(browser, rng, tmp_path):
    name = "<script>alert(1)</script>_and_a_name_that_is_too_long_for_any_phone_or_page"
    data = long_trial(rng).rename(columns={"age": name})
    model = mic.fit(data, seed=1, **LONG | {"covariates": name})
    stack = model.impute(m=5, seed=1)
    odds = mic.pool(stack, f"arm ~ y + `{name}`", family="binomial", where="visit == 4")
    results = [
        mic.treatment_effects(stack),
        odds,
        mic.sensitivity(model, m=5, seed=1, reference="placebo"),
    ]
    mic.report(stack, path := tmp_path / "a.html", results)
    page, events = browser.new_page(), []
    for event in "console", "pageerror", "dialog":
        page.on(event, lambda found: events.append(found))
    page.on("request", lambda found: found.url.startswith("data:") or events.append(found.url))
    page.goto(path.as_uri())
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 5
    assert min(widths) > 100
    for width, media in (1280, "screen"), (360, "screen"), (_PAPER, "print"):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 12
    assert events == [path.as_uri()]
