"""Folders that a released version wrote. They are never written again: each release adds its own."""

import csv
import json
import shutil
from itertools import product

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
def test_an_unfinished_study_resumes_and_keeps_its_runs(unfinished):
    held = {path: path.stat().st_mtime_ns for path in unfinished.glob("chunks/*/*")}
    assert gpuhydro.run_study(PLAN, unfinished, workers=1).missing == 0
    assert {path: path.stat().st_mtime_ns for path in held} == held
    released = runs_in(STORED / "unfinished-runs.csv")  # from before its last runs were taken away
    resumed = runs_in(unfinished / "runs.csv")
    assert list(resumed) == list(released)
    # A search in float32 may take another course on another processor, so new runs are not compared.
    for run in [*product(("timed", "kerman"), "012"), ("three-source", "0")]:
        assert resumed[run].items() >= released[run].items()


def runs_in(path):
    with path.open(encoding="utf-8-sig") as stream:
        return {(row["problem"], row["seed"]): row for row in csv.DictReader(stream)}
