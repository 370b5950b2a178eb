"""Folders that a released version wrote. They are never written again: each release adds its own."""

import csv
import json
import shutil

import pytest

import gpuhydro
from tests.support.paths import DATA

STORED = DATA / "stored"
PLAN = STORED / "unfinished.toml"


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("timed", ["fire", "night", "24 hours"]),
        ("rounded", ["augmented-lagrangian"]),
        ("searched-sewer", ["mays-wenzel"]),
        ("searched-chlorine", ["mg/L"]),
    ],
)
def test_a_result_is_drawn_again_and_left_as_it_was(name, shown, run, tmp_path):
    folder = shutil.copytree(STORED / "result-1" / name, tmp_path / name)
    stored = (folder / "result.json").read_bytes()
    assert run("report", folder).status == 0
    page = (folder / "report.html").read_text("utf-8")
    cost = json.loads(stored)["best"]["cost"]
    assert f"{int(cost):,}" in page or f"{round(cost):,}" in page
    assert [words for words in ("<svg", *shown) if words not in page] == []
    assert (folder / "result.json").read_bytes() == stored


def test_a_stored_design_gets_its_stored_verdict(run):
    folder = STORED / "result-1" / "timed"
    stored = json.loads((folder / "result.json").read_text("utf-8"))
    found = run("evaluate", STORED / "problems" / "timed", folder / "design.csv", "--json").json
    assert (found["cost"], found["confirmed_by"]) == (stored["best"]["cost"], "EPANET")
    assert found["tightest"][0] == pytest.approx(stored["best"]["tightest"][0], abs=1e-4)
    assert found["extended_period"]["hours"] == stored["extended_period"]["hours"]


@pytest.fixture
def unfinished(tmp_path):
    """A study of every kind of problem, as a kill leaves it: its manifest, and 7 of its 12 runs."""
    return shutil.copytree(STORED / "unfinished-1", tmp_path / "study")


@pytest.mark.slow
def test_an_unfinished_study_opens_and_is_drawn(unfinished):
    assert gpuhydro.read_study(unfinished).missing == 5
    page = gpuhydro.write_report(unfinished).read_text("utf-8")
    assert [words for words in ("<svg", "timed", "kerman", "three-source") if words not in page] == []


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_an_unfinished_study_resumes_to_the_runs_of_its_release(unfinished):
    held = {path: path.stat().st_mtime_ns for path in unfinished.glob("chunks/*/*")}
    assert gpuhydro.run_study(PLAN, unfinished, workers=1).missing == 0
    assert {path: path.stat().st_mtime_ns for path in held} == held
    released = rows(STORED / "unfinished-runs.csv")
    for now, then in zip(rows(unfinished / "runs.csv"), released, strict=True):
        assert {column: now[column] for column in then} == pytest.approx(then, rel=1e-6)


def rows(path):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with path.open(encoding="utf-8-sig") as stream:
        return [{column: value(cell) for column, cell in row.items()} for row in csv.DictReader(stream)]
