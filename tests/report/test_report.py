import json
from html.parser import HTMLParser

import numpy as np
import pytest
from gpuhydro.report.layout import positions
from gpuhydro.report.long_section import branches
from scipy.spatial.distance import pdist

import gpuhydro
from gpuhydro.report.page import render
from tests.support.networks import LINE, write_problem


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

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
    assert not {"script", "b"} & set(page.tags)
    assert page.tags.count("svg") == 3
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert page.text.count(odd) >= 3 and "<script>alert(1)</script>" in page.text
    assert page.text.index(f"{result.best.cost:,.0f}") < page.text.index("Tightest limits") < page.text.index("Network")
    assert render(json.loads((tmp_path / "out" / "result.json").read_text())) == html


def test_a_design_without_a_solution_still_gets_a_page(tmp_path):
    path = write_problem(tmp_path, catalogue="diameter_mm,cost_per_m\n0,0\n")
    gpuhydro.save(gpuhydro.solve(path, "de", seeds=1, evaluations=100), tmp_path / "out")
    text = Page((tmp_path / "out" / "report.html").read_text("utf-8")).text
    assert "No feasible design" in text and "node A is cut off from every source" in text


@pytest.mark.parametrize("side", [5, 40])
def test_a_grid_is_laid_out_as_a_grid(side):
    nodes = np.arange(side**2).reshape(side, side)
    start, end = (
        np.hstack([nodes[:-1].ravel(), nodes[:, :-1].ravel()]),
        np.hstack([nodes[1:].ravel(), nodes[:, 1:].ravel()]),
    )
    points, made_up = positions(np.full((side**2, 2), np.nan), start, end, np.ones(start.size))
    assert made_up
    assert np.corrcoef(pdist(points), pdist(np.argwhere(nodes >= 0)))[0, 1] > 0.98


def test_a_node_without_coordinates_goes_between_its_neighbours():
    known = np.array([[0, 0], [np.nan, np.nan], [10, 0]])
    points, made_up = positions(known, np.array([0, 1]), np.array([1, 2]), np.ones(2))
    assert not made_up
    np.testing.assert_allclose(points, [[0, 0], [5, 0], [10, 0]], atol=0.2)


def test_branches_cover_every_pipe_once_and_the_longest_runs_through():
    start, end = ["a", "b", "c", "d", "x"], ["c", "c", "out", "a", "other"]
    assert branches(start, end, [10, 25, 5, 20, 1]) == [[3, 0, 2], [1], [4]]
