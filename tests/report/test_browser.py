"""The pages in a real browser, with no network."""

import re
import shutil
from itertools import combinations
from xml.etree import ElementTree

import pytest
from selenium.webdriver import Keys

import gpuhydro
from tests.support.browser import Reader, chromium, programs
from tests.support.networks import LINE, write_problem
from tests.support.paths import DATA
from tests.support.reference import epanet_on
from tests.support.reports import FORMULA, MARKUP, SCRIPT, released, stored_in
from tests.support.storms import storm_tree, write_storm

pytestmark = pytest.mark.slow
LABEL = "=<img src=x onerror=alert(1)></svg><b>$x_1$"
VIEW = "parts.explorer.map.unitsPerPixel"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not all(programs()):
        pytest.skip("put chromium and chromedriver on the PATH")
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def visit(browser, path):
    page = Reader(browser, path)
    page.assert_quiet()
    return page


@pytest.fixture
def page(browser, town):
    """Whatever a test does there, nothing is logged or fetched, and no id becomes an element."""
    opened = Reader(browser, town / "report.html")
    yield opened
    opened.assert_quiet()
    assert not opened.every("img, b, r")


def drawn_figures(page):
    figures = page.every("figure > svg")
    assert figures and all(figure.size["width"] > 600 and figure.size["height"] > 100 for figure in figures)
    return figures


def number_in(lines, label):
    return float(next(re.match(r".*: ([-\d.]+)", line)[1] for line in lines if line.startswith(label)))


def test_the_wheel_zooms_and_a_drag_pans(page):
    whole = page.value(VIEW)
    page.scroll("#map .canvas", -300)
    page.until(lambda: page.value(VIEW) < 0.8 * whole)
    assert "Length" not in page.one("#chosen").text
    left = page.value("parts.explorer.map.plot.x_range.start")
    drag = page.actions().click_and_hold(page.in_view("#map .canvas"))
    drag.move_by_offset(-20, 0).move_by_offset(-80, 0).release().perform()
    page.until(lambda: page.value("parts.explorer.map.plot.x_range.start") > left + 50 * page.value(VIEW))


def test_a_label_has_an_id_as_text_and_the_designs_values(page, town):
    pipes = stored_in(town)["tables"]["pipes"]
    for name in (SCRIPT, FORMULA):
        lines = page.hover("link", name)
        assert page.texts("#map .tip strong") == [f"Pipe {name}"]
        assert number_in(lines, "Diameter (mm)") == pipes["diameter_mm"][pipes["pipe"].index(name)]
    assert number_in(page.hover("node", MARKUP), "Elevation (m)") == 10


@pytest.mark.parametrize(("state", "file"), [("design", "result/network.inp"), ("as_given", "network.inp")])
def test_each_hour_shows_epanets_pressure_before_and_after(state, file, page, town):
    page.in_view(f"[value={state}]").click()
    shown = []
    for hour in (0, 3):
        page.select("moment", f"Hour {hour}")
        lines = page.hover("node", "007")
        shown.append(number_in(lines, "Pressure (m)"))
        assert lines[-1] == f"Hour {hour}"
        text = (town.parent / file).read_text("utf-8").replace("[TIMES]", f"[TIMES]\nPattern Start {hour}")
        (town.parent / "then.inp").write_text(text, "utf-8")
        with epanet_on(town.parent / "then.inp") as epanet:
            assert shown[-1] == pytest.approx(epanet.solve().head[1] - 12, abs=0.02)
    assert shown[0] > shown[1] + 1
    page.one("#moment-slider").send_keys(Keys.RIGHT)
    assert page.hover("node", "007")[-1] == "Hour 4"


def test_a_pipe_is_found_by_its_id(page):
    page.one("#find").send_keys(FORMULA)
    assert page.one("#chosen h3").text == f"Pipe {FORMULA}" and "Length (m) 90" in page.one("#chosen").text
    page.actions().move_to_element(page.in_view("#map .canvas")).move_by_offset(1, 0).perform()
    page.until(lambda: page.texts("#map .tip strong") == [f"Pipe {FORMULA}"])  # it is in the middle of the map
    page.one("#find").send_keys("?")
    assert page.one("#matches").text == "No pipe or node has that id."


def test_a_click_shows_a_node_through_the_hours(page):
    page.pointing_at("node", MARKUP).click().perform()
    page.until(lambda: page.texts("#chosen h3") == [f"Node {MARKUP}"])
    page.until(lambda: page.one("#chosen .canvas").size["height"] > 200)


def test_the_colours_follow_the_chosen_quantity(page):
    colours = "parts.explorer.map.sources.links.data.colour"
    by_diameter = page.value(colours)
    page.select("link-layer", "Flow (L/s)")
    assert page.texts("#map .legend h4") == ["Flow (L/s)", "Pressure (m)"] and page.value(colours) != by_diameter
    assert page.value("parts.explorer.map.sources.arrows.data.x.length") == 4


def test_a_table_sorts_filters_and_leads_to_the_map(page):
    table = "details.table[open]"
    assert page.texts(f"{table} summary") == ["Pipes (4)"]

    def ids_after(heading):
        page.in_view(table).find_element("xpath", f".//th/button[.='{heading}']").click()
        return page.texts(f"{table} td:first-child")

    assert ids_after("Length (m)") == [FORMULA, "9", SCRIPT, "10"]
    assert ids_after("Length (m)") == ["10", SCRIPT, "9", FORMULA]
    assert ids_after("Pipe")[-2:] == ["9", "10"]
    page.one(f"{table} input").send_keys("script")
    assert page.texts(f"{table} td:first-child") == [SCRIPT]
    page.one(f"{table} td button").click()
    assert page.one("#chosen h3").text == f"Pipe {SCRIPT}"


@pytest.mark.parametrize(
    ("name", "sort", "element", "label"),
    [("two-loop", "node", "6", "Pressure"), ("kerman", "link", "1", "Fill"), ("three-source", "node", "9", "Residual")],
)
def test_a_released_result_gets_a_map_to_explore(name, sort, element, label, browser, tmp_path):
    page = Reader(browser, gpuhydro.write_report(released(name, tmp_path)))
    assert "Feasible" in page.one(".answer").text and drawn_figures(page)
    assert number_in(page.hover(sort, element), label) > 0
    page.assert_quiet()


@pytest.mark.parametrize("stem", ["", "MH-WEST-ROAD-"])
def test_no_labels_of_a_long_section_overlap(stem, browser, tmp_path):
    rows = storm_tree(0, 30)
    rows = [row | {key: stem + row[key] for key in ("pipe", "from", "to")} for row in rows]
    rows[3]["length_m"] = rows[4]["length_m"] = 2
    result = gpuhydro.solve(write_storm(tmp_path, rows))
    page = Reader(browser, gpuhydro.save(result, tmp_path / "out")[-1])
    boxes = page.value("[...document.querySelectorAll('figure text')].map((one) => one.getBoundingClientRect())")
    assert len(boxes) > 9 * len(rows)

    def overlap(first, second):
        sides = (("left", "right"), ("top", "bottom"))
        return all(max(first[low], second[low]) < min(first[high], second[high]) for low, high in sides)

    assert not [pair for pair in combinations(boxes, 2) if overlap(*pair)]
    page.one("#find").send_keys(f"{stem}p30")
    page.until(lambda: page.one("#chosen .canvas").size["height"] > 200)
    page.assert_quiet()


def test_choosing_a_point_of_a_front_shows_its_map(browser, tmp_path):
    network = LINE.replace("2 A B", "</script><b>2 A B")
    problem = gpuhydro.load_problem(write_problem(tmp_path, network, top='objectives = ["cost", "resilience"]'))
    result = gpuhydro.solve(problem, "nsga2", seeds=1, evaluations=300)
    page = Reader(browser, gpuhydro.save(result, tmp_path / "out")[-1])

    def assert_shows(point):
        cost = f"Cost {result.front.cost[point]:,.0f}."
        page.until(lambda: cost in page.one("#front-caption").text)
        sizes = [round(1000 * problem.diameters_m[option]) for option in result.front.designs[point]]
        labels = [page.hover("link", name, "#front-map", "parts.front.map") for name in ("1", "</script><b>2")]
        assert labels == [[f"{size} mm"] for size in sizes]
        assert page.value("parts.front.ring.data.x") == [result.front.cost[point]]

    assert_shows(0)
    page.one("#front-slider").send_keys(Keys.RIGHT)
    assert_shows(1)
    assert page.value("parts.front.front.costs.length") == len(result.front) > 2
    chart = page.in_view("#front-chart")
    x, y = page.value("parts.front.placeOf(arguments[0])", len(result.front) - 1)
    offset = (x - chart.size["width"] / 2, y - chart.size["height"] / 2)
    page.actions().move_to_element_with_offset(chart, *map(round, offset)).click().perform()
    assert_shows(-1)
    assert not page.every("b")
    page.assert_quiet()


def test_a_study_renders_and_markup_stays_text(browser, tmp_path):
    folder = shutil.copytree(DATA / "stored" / "study-1", tmp_path / "study")
    figures = drawn_figures(visit(browser, gpuhydro.write_report(folder)))
    assert not browser.find_elements("css selector", "img, script, b, i")
    assert browser.find_element("tag name", "h1").text == "<i>Stored</i> & kept"
    assert LABEL in browser.find_element("tag name", "table").text
    assert all(part in figures[0].get_attribute("textContent") for part in ("=<img src=x", "_دقیق", "Critical"))
    files = sorted((folder / "figures").glob("*.svg"))
    assert len(files) == len(figures) == 16
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in files)
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in files)
    assert f"\nkerman,'{LABEL}," in (folder / "runs.csv").read_text("utf-8")
