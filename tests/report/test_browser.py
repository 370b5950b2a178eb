"""The pages in a real browser."""

import json
import os
import shutil
from xml.etree import ElementTree

import pytest
from selenium import webdriver

import gpuhydro
from tests.support.networks import LINE, write_problem
from tests.support.paths import DATA

LABEL = "=<img src=x onerror=alert(1)></svg><b>$x_1$"
QUIET = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not (program and (driver := shutil.which("chromedriver"))):
        pytest.skip("put chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*QUIET.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.set_window_size(1100, 900)
        yield opened


def visit(browser, page):
    """Open a page, and check that it logs nothing, fetches nothing and fits the window."""
    browser.get("about:blank")
    browser.get_log("performance"), browser.get_log("browser")
    browser.get(page.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {url for url in asked if not url.startswith("data:")} == {page.as_uri()}
    assert browser.get_log("browser") == []
    assert browser.execute_script("return document.body.scrollWidth <= window.innerWidth")
    figures = browser.find_elements("css selector", "figure > svg")
    assert figures and all(figure.size["width"] > 600 and figure.size["height"] > 100 for figure in figures)
    return figures


@pytest.mark.slow
def test_a_study_renders_and_markup_stays_text(browser, tmp_path):
    folder = shutil.copytree(DATA / "stored" / "study-1", tmp_path / "study")
    figures = visit(browser, gpuhydro.write_report(folder))
    assert not browser.find_elements("css selector", "img, script, b, i")
    assert browser.find_element("tag name", "h1").text == "<i>Stored</i> & kept"
    assert LABEL in browser.find_element("tag name", "table").text
    assert all(part in figures[0].get_attribute("textContent") for part in ("=<img src=x", "_دقیق", "Critical"))
    files = sorted((folder / "figures").glob("*.svg"))
    assert len(files) == len(figures) == 16
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in files)
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in files)
    assert f"\nkerman,'{LABEL}," in (folder / "runs.csv").read_text("utf-8")


@pytest.mark.parametrize("name", ["two-loop", "kerman", "three-source"])
def test_a_result_renders(name, browser, tmp_path):
    visit(browser, gpuhydro.write_report(shutil.copytree(DATA / "stored" / "result-1" / name, tmp_path / name)))
    assert "Feasible" in browser.find_element("class name", "answer").text


def test_choosing_a_point_of_a_front_shows_its_map(browser, tmp_path):
    network = LINE.replace("2 A B", "</script><b>2 A B")
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, top='objectives = ["cost", "resilience"]'))
    result = gpuhydro.solve(problem, "nsga2", seeds=1, evaluations=300)
    figure = visit(browser, gpuhydro.save(result, tmp_path / "out")[-1])[0]

    def assert_shows(point):
        sizes = [round(1000 * problem.diameters_m[option]) for option in result.front.designs[point]]
        titles = [one.get_attribute("textContent") for one in browser.find_elements("css selector", "polyline title")]
        assert titles == [f"1: {sizes[0]} mm", f"</script><b>2: {sizes[1]} mm"]
        assert f"Cost {result.front.cost[point]:,.0f}." in browser.find_element("id", "front-caption").text

    assert_shows(0)
    browser.find_element("id", "front-slider").send_keys(webdriver.Keys.RIGHT)
    assert_shows(1)
    marks = figure.find_elements("css selector", "g[clip-path] > use")
    assert len(marks) == len(result.front) > 2
    webdriver.ActionChains(browser).click(marks[-1]).perform()
    assert_shows(-1)
    ring = browser.find_element("class name", "chosen").rect
    for side, size in (("x", "width"), ("y", "height")):
        assert ring[side] + ring[size] / 2 == pytest.approx(marks[-1].rect[side] + marks[-1].rect[size] / 2, abs=1.5)
    assert not browser.find_elements("tag name", "b") and browser.get_log("browser") == []
