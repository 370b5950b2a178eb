"""Optima and designs whose costs are known from elsewhere."""

import csv
import shutil

import numpy as np
import pytest

import gpuhydro
from gpuhydro.problems.sewer.laws import area
from tests.support.paths import CASES, DATA

pytestmark = pytest.mark.optimised


def variant(tmp_path, name, old="", new=""):
    shutil.copytree(CASES / name, tmp_path / name)
    path = tmp_path / name / "problem.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return gpuhydro.load_problem(path)


@pytest.mark.parametrize(
    ("name", "old", "new", "cost"),
    [
        ("kerman", "", "", 76_369.17),
        ("kerman", "min_velocity_m_s = 0.6", "min_velocity_m_s = 0.3", 76_342.53),
        ("kerman", "min_depth_m = 2.45", "min_cover_m = 2.2\nmatch_crowns = true", 77_408.03),
        ("kerman-mhw", "", "", 71_784.25),
        ("mays-wenzel", "", "", 240_286.03),
        ("mays-wenzel", "n_varies_with_fill = true", "", 236_109.58),
        ("angle-lake", "", "", 269_833.96),
    ],
)
def test_exact_optima(name, old, new, cost, tmp_path):
    result = gpuhydro.solve(variant(tmp_path, name, old, new))
    assert (result.algorithm, result.proven, result.best.feasible) == ("exact", True, True)
    assert result.best.cost == pytest.approx(cost, abs=0.005)


@pytest.mark.parametrize(("name", "design", "cost"), [("kerman", "manning", 77_737.3), ("kerman-mhw", "mhw", 72_877.1)])
def test_published_kerman_designs(name, design, cost, load):
    path = DATA / "kerman" / f"published-ga-{design}.csv"
    found = load(name).assess_file(path)
    assert (found.cost, found.feasible) == (pytest.approx(cost, abs=0.05), True)
    published = [float(row["published_velocity_m_s"]) for row in csv.DictReader(path.read_text().splitlines())]
    if design == "manning":  # the other law is only a fit
        assert found.tables["pipes"]["velocity_m_s"] == pytest.approx(published, abs=0.03)


def test_the_published_mays_wenzel_record_fails_even_with_constant_roughness(tmp_path):
    found = variant(tmp_path, "mays-wenzel", "n_varies_with_fill = true").assess_file(
        DATA / "mays-wenzel" / "published-mmas.csv"
    )
    assert found.cost == pytest.approx(234_383.6, abs=0.06)
    assert {check.element for check in found.violations} == {"6", "7", "14", "15", "19"}


def test_angle_lakes_published_velocities(load):
    sewer = load("angle-lake")._sewer
    table = np.genfromtxt(DATA / "angle-lake" / "published-hydraulics.csv", delimiter=",", names=True)
    diameter = table["diameter_in"] * 0.0254
    for flow, key, within in (
        (sewer.layout.flow, "velocity_ft_s", 0.015),
        (sewer.layout.min_flow, "min_flow_velocity_ft_s", 0.055),
    ):
        velocity = flow / area(diameter, sewer.law.fill(diameter, table["slope"], flow))
        assert velocity / 0.3048 == pytest.approx(table[key], abs=within)


@pytest.mark.parametrize(
    ("name", "encoding", "algorithm", "evaluations", "settings", "target"),
    [
        ("kerman", "slopes", "ga", 100_000, {}, 77_736),
        ("kerman", "diameters", "max-min-ants", 200_000, {"p_best": 0.2}, 76_369.175),
        ("mays-wenzel", "levels", "max-min-ants", 200_000, {"p_best": 0.4}, 243_000),
    ],
)
@pytest.mark.slow
def test_the_papers_methods_at_their_settings(name, encoding, algorithm, evaluations, settings, target):
    result = gpuhydro.solve(
        gpuhydro.load_problem(name, encoding), algorithm, evaluations=evaluations, settings=settings
    )
    assert result.optimum * (1 - 1e-12) <= result.costs.min() <= target
