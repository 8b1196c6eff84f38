"""Every kind of report, in a real browser: nothing overflows, and nothing is fetched."""

import numpy as np
import pytest
from helpers import FORMULA, follow_up, may_warn, study, three_arms

import crossbal as cb

pytestmark = [may_warn, pytest.mark.slow]
EXACT = {"features": "all", "folds": 1}
LONG = "a_very_long_name_" * 6

# The visible elements that pass the window's edge, or hide some of what they hold.
FAULTS = """() => [...document.querySelectorAll('html, body, body *')].filter(element => {
  const box = element.getBoundingClientRect(), width = document.documentElement.clientWidth;
  const hides = element.clientWidth > 0 && element.scrollWidth > element.clientWidth + 1;
  const broken = element.tagName == 'IMG' && !element.naturalWidth;
  return box.width > 0 && (box.left < -1 || box.right > width + 1 || hides || broken);
}).map(element => element.outerHTML.slice(0, 80))"""


def awkward():
    data = study(400).rename(columns={"x1": LONG})
    data = data.assign(y=1e7 * data.y, x2=1e9 * data.x2, group=data.group + LONG + "<b>$")
    return cb.cross_balance(
        f"y ~ bs({LONG}) + x2 + group | treat", data, estimand="ate", features="lasso"
    )


def pooled(analyse, data):
    return cb.pool([analyse(data.assign(x1=data.x1 + k * data.x3)) for k in (0, 0.1)])


def fit(data=None):
    return cb.cross_balance(FORMULA, study(300) if data is None else data, **EXACT)


def survival(data):
    return cb.survival("Surv(time, event) ~ x1 | treat", data, event=1, **EXACT)


RESULTS = {
    "awkward": awkward,
    "risks": lambda: fit(study(300).assign(y=lambda d: d.y > 1)),
    "six arms": lambda: cb.multi_arm(
        "y ~ x1 | arm", study().assign(arm=np.arange(600) % 6), **EXACT
    ),
    "outcomes": lambda: cb.multi_outcome("cbind(y, w) ~ x1 | treat", study(300), **EXACT),
    "subgroups": lambda: cb.subgroup_effects(FORMULA, study(), by=np.arange(600) % 2, **EXACT),
    "design": lambda: cb.design_weights("treat ~ x1 + group", study(300)),
    "published": lambda: cb.transport("y ~ x1", study(300), {"x1": 0.2}),
    "transport": lambda: cb.transport("y ~ x1", study(300), study(100, 1), **EXACT),
    "survival": lambda: survival(follow_up(400, competing=0.1)),
    "regression": lambda: fit().regress("y ~ treat * group", study(300)),
    "pooled": lambda: pooled(fit, study(300)),
    "pooled arms": lambda: pooled(
        lambda d: cb.multi_arm("y ~ x1 | arm", d, **EXACT), three_arms(400)
    ),
    "pooled survival": lambda: pooled(survival, follow_up(400)),
    "pooled regression": lambda: pooled(lambda d: fit(d).regress("y ~ treat + x1", d), study(300)),
    "bootstrap": lambda: fit().bootstrap(10),
    "sensitivity": lambda: fit().sensitivity(benchmark=["x1"]),
}


@pytest.fixture(scope="module")
def browser(program):
    from playwright.sync_api import sync_playwright

    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path))
        browser.close()


@pytest.mark.parametrize("kind", RESULTS)
def test_it_fits_a_phone_a_screen_and_paper_and_asks_for_nothing(browser, kind, tmp_path):
    address = RESULTS[kind]().report(tmp_path / "report.html").as_uri()
    for width, media in ((390, "screen"), (768, "screen"), (1280, "screen"), (700, "print")):
        page, asked = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request, asked=asked: asked.append(request.url))
        page.emulate_media(media=media)
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        assert page.evaluate(FAULTS) == [], width
        assert [url for url in asked if not url.startswith("data:")] == [address]
        page.close()


def test_the_check_sees_a_table_that_is_cut_off(browser):
    page = browser.new_page(viewport={"width": 390, "height": 800})
    page.set_content(f'<div style="overflow: auto"><table><td>{LONG}</td></table></div>')
    assert page.evaluate(FAULTS)


def test_it_leads_with_the_answer_and_the_warnings(browser, tmp_path):
    data = study().assign(x4=lambda d: d.x4.mask(d.index < 3))
    result, page = fit(data), browser.new_page()
    page.goto(result.report(tmp_path / "report.html").as_uri())
    _, answer, warning, *_ = page.locator("body > *").all_inner_texts()
    assert f"by an estimated {result.estimate:.2f}"[:-1] in answer and "missing values" in warning
    assert [text.split()[0] for text in page.locator("h2").all_inner_texts()] == [
        "Estimates", "Table", "Balance", "Overlap", "Sensitivity", "Methods",
    ]  # fmt: skip
