import json
import re
from html.parser import HTMLParser

import pytest

import gpuhydro
from gpuhydro.report.assumptions import assumptions
from gpuhydro.report.page import render
from gpuhydro.report.quantities import bill
from tests.support.networks import LINE, write_problem
from tests.support.reports import released, stored_in
from tests.support.sewers import FORK, write_sewer


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(re.sub(r"(?s)(<script[^>]*>).*?</script>", r"\1</script>", html))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_ids_stay_text(tmp_path):
    odd = r"<b>$\x$&گره"
    network = "[TITLE]\n<script>alert(1)</script>\n" + LINE.replace("B ", f"{odd} ")
    result = gpuhydro.solve(write_problem(tmp_path, network), "de", seeds=3, evaluations=500)
    gpuhydro.save(result, tmp_path / "out")
    html = (tmp_path / "out" / "report.html").read_text("utf-8")
    page = Page(html)
    assert "b" not in page.tags
    assert page.tags.count("script") == 1 + html.count("'sha256-") == 4  # the data, and those that the policy allows
    assert page.tags.count("svg") == 1
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.text.count(odd) >= 3 and "<script>alert(1)</script>" in page.text
    assert page.text.index(f"{result.best.cost:,.0f}") < page.text.index("Tightest limits") < page.text.index("Network")
    assert render(json.loads((tmp_path / "out" / "result.json").read_text())) == html


def test_a_design_without_a_solution_still_gets_a_page(tmp_path):
    path = write_problem(tmp_path, catalogue="diameter_mm,cost_per_m\n0,0\n")
    gpuhydro.save(gpuhydro.solve(path, "de", seeds=1, evaluations=100), tmp_path / "out")
    text = Page((tmp_path / "out" / "report.html").read_text("utf-8")).text
    assert "No feasible design" in text and "node A is cut off from every source" in text


def test_the_verdict_comes_first_and_then_the_assumptions_the_changes_and_the_map(town):
    text = Page((town / "report.html").read_text("utf-8")).text
    parts = ("confirmed by EPANET", "min pressure: 15 m", "duration: 6 h", "than the network as given", "Find")
    assert sorted(parts, key=text.index) == list(parts)


@pytest.mark.parametrize(
    ("name", "change", "standing"),
    [
        ("two-loop", {}, "holds"),
        ("two-loop", {"warnings": ["Pipe 1 is very fast."]}, "qualified"),
        ("two-loop", {"feasible": False}, "fails"),
        ("timed", {}, "fails"),
    ],
)
def test_the_verdict_is_green_only_if_nothing_failed(name, change, standing, tmp_path):
    stored = stored_in(released(name, tmp_path))
    stored["best"] |= change
    assert re.findall(r'class="answer (\w+)"', render(stored)) == [standing]


@pytest.mark.parametrize("name", ["two-loop", "kerman", "searched-sewer", "timed"])
def test_the_bill_of_quantities_adds_up_to_the_cost(name, tmp_path):
    stored = stored_in(released(name, tmp_path))
    *items, total = bill(stored)["cost"]
    assert sum(items) == pytest.approx(total, abs=0.1) == pytest.approx(stored["best"]["cost"], abs=0.3)


def test_a_chlorine_report_says_what_is_dosed_and_when_it_was_judged(tmp_path):
    stored = stored_in(released("three-source", tmp_path))
    text = Page(render(stored)).text
    grams = [float(one.replace(",", "")) for one in re.findall(r"Dose ([\d,.]+) g/day", text)]
    assert sum(grams) == pytest.approx(stored["best"]["cost"], abs=0.2) and "in hours 49 to 72" in text


def test_a_sewer_in_metres_shows_no_inches_or_feet(tmp_path):
    limits = "min_cover_ft = 5\nmax_velocity_ft_s = 10"
    gpuhydro.save(
        gpuhydro.solve(write_sewer(tmp_path, FORK, limits, sizes="diameters_in = [10, 20]")), tmp_path / "out"
    )
    text = Page((tmp_path / "out" / "report.html").read_text("utf-8")).text
    assert all(words in text for words in ("diameters: 254, 508 mm", "min cover: 1.524 m", "min_cover_m = 1.524"))
    assert not re.search(r"\bft\b|_ft|\(in\)", text)
    assert "diameter_in" in (tmp_path / "out" / "design.csv").read_text()


def test_a_network_in_feet_shows_no_metres(tmp_path):
    network = LINE.replace("LPS", "GPM").replace("R 60", "R 200")
    result = gpuhydro.solve(write_problem(tmp_path, network, limits="min_pressure_m = 30.48"))
    text = Page(gpuhydro.save(result, tmp_path / "out")[-1].read_text("utf-8")).text
    assert "min pressure: 100 ft" in text and "Diameter (in)" in text
    assert not re.search(r"\(mm?\)|\d mm?\b|_m\b", text)


def test_assumptions_are_in_words_with_their_units():
    stated = {
        "design": {"diameters_mm": "18 are listed", "lining_cost_per_m": 40},
        "loads 2": {"extra_demand_lps": {"J7": 63.1}, "limits": {"min_pressure_psi": "20"}},
    }
    assert assumptions({"stated": stated, "drawing": {}}) == {
        "Design": ["diameters: 18 are listed", "lining cost: 40 per m"],
        "Load 2": ["extra demand: 63.1 L/s at J7", "limits: min pressure: 20 psi"],
    }
