"""Reports in headless Chromium."""

import json
import os
import shutil

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from orchestrator.results import save_comparison

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1200,1800"
)
MARKUP = '</script><img src=x onerror="document.title=1"><b>%{x}</b>'


@pytest.fixture(scope="module")
def browser():
    if not (driver := shutil.which("chromedriver")):
        (pytest.fail if os.environ.get("ZOH_CI") else pytest.skip)("needs chromedriver on PATH")
    options = ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with Chrome(options, ChromeService(driver)) as chrome:
        yield chrome


class Report:
    def __init__(self, browser):
        self.browser = browser

    def open(self, path):
        self.browser.get(path.as_uri())
        self.wait(lambda: self.find(".explorer.ready"))

    def wait(self, condition):
        return WebDriverWait(self.browser, 60, 0.05).until(lambda _: condition())

    def find(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return [each.get_attribute("textContent") for each in self.find(selector)]

    def chart(self, expression):
        return self.browser.execute_script(f"return document.querySelector('.chart').{expression}")

    def curves(self):
        return {trace["name"]: trace["y"] for trace in self.chart("data")}

    def toggle(self, name):
        next(label for label in self.find("label") if label.text == name).click()

    def hover(self):
        ActionChains(self.browser).move_to_element(self.find(".nsewdrag")[0]).perform()
        return self.wait(lambda: self.texts(".hoverlayer .legendtext"))


@pytest.fixture
def report(browser):
    """Whatever a test does, the page must fetch nothing, and log no error."""
    browser.get("about:blank")
    browser.get_log("performance")
    yield Report(browser)
    events = [json.loads(it["message"])["message"] for it in browser.get_log("performance")]
    urls = [
        it["params"]["request"]["url"]
        for it in events
        if it["method"] == "Network.requestWillBeSent"
    ]
    assert urls and all(url.startswith("data:") or url.endswith("/report.html") for url in urls)
    assert browser.get_log("browser") == []


def run(made, slope, **options):
    time = np.arange(101.0)
    columns = {
        "time": time,
        "p.u": time,
        "p.y": slope * time,
        "c.setpoint.p.y": time,
        "c.note": -time,
    }
    return made(columns, **options)


def test_hover_zoom_choices_plans_tables_and_links(report, made, tmp_path):
    plans = [{"time": t, "times": [t, t + 9], "values": {"p.y": [t, 7]}} for t in (0, 40, 80)]
    planned = {"c.plans.json": json.dumps({"format": 1, "plans": plans})}
    runs = {"far": run(made, 3), "near": run(made, 2, attachments=planned)}
    report.open(save_comparison(runs, tmp_path) / "report.html")
    lines, at = set(report.hover()), int(report.texts(".hoverlayer .legendtitletext")[0])
    assert {f"far: p.y : {3 * at}", f"near: p.y : {2 * at}", f"far: p.u : {at}"} <= lines

    assert report.curves()["near: p.y, planned"] == [0, 7]
    ActionChains(report.browser).click().perform()
    report.wait(lambda: report.curves()["near: p.y, planned"] == [40, 7])
    report.find("input[type=range]")[0].send_keys(Keys.END)
    report.wait(lambda: report.curves()["near: p.y, planned"] == [80, 7])

    drag = ActionChains(report.browser).click_and_hold(report.find(".nsewdrag")[1])
    drag.move_by_offset(100, 0).move_by_offset(100, 0).release().perform()
    low, high = report.wait(lambda: (span := report.chart("layout.xaxis.range"))[0] > 40 and span)
    assert 45 < low < high < 80

    for name in ("p.u", "c.note", "far"):
        report.toggle(name)
    report.wait(
        lambda: (
            [*report.curves()] == ["near: p.y", "near: p.y, planned", "setpoint", "near: c.note"]
        )
    )
    assert report.chart("layout.xaxis.range") == [low, high]

    assert report.texts("tr:has(td.best) td")[:4] == ["c.p.y.iae", "10000", "5000", "m·s"]
    assert report.texts("td.best")[0] == "5000"
    next(cell for cell in report.find("td.sorts") if cell.text == "c.p.y.iae").click()
    assert report.texts("[data-runs='2'] th")[:3] == ["KPI", "near", "far"]
    report.find("[data-runs='2'] th")[0].click()
    names = report.texts("[data-runs='2'] td:first-child")
    assert names == sorted(names)

    report.browser.find_element(By.LINK_TEXT, "near").click()
    report.wait(
        lambda: report.browser.current_url.endswith("near/report.html") and report.find(".ready")
    )


def test_markup_in_a_name_stays_text(report, made, tmp_path):
    result = made({"time": [0, 1, 2], MARKUP: [1, 2, 3]}, title=MARKUP, units={MARKUP: MARKUP})
    report.open(save_comparison({MARKUP: result, "other": result}, tmp_path) / "report.html")
    assert f"{MARKUP}: {MARKUP} : 2" in report.hover()
    assert report.texts(".ytitle") == [f"{MARKUP} [{MARKUP}]"]
    assert report.browser.title == report.texts("label")[0] == MARKUP
    assert report.find("img") == []


def test_a_million_rows_make_a_small_report_that_keeps_their_peaks(report, made, tmp_path):
    output = np.sin(np.arange(1e6) / 1e4)
    output[[123_457, 876_543]] = 50, -70
    path = made({"time": np.arange(1e6), "p.y": output}).save(tmp_path) / "report.html"
    report.open(path)
    drawn = report.curves()["p.y"]
    assert (min(drawn), max(drawn)) == (-70, 50)
    assert len(drawn) < 5000 and path.stat().st_size < 3e6
