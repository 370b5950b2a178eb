"""Designs whose cost and standing are known from elsewhere."""

import csv

import pytest

from tests.support.paths import DATA, folder

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize(
    ("name", "design", "cost", "margin"),
    [("two-loop", "best-known", 419_000, 0.445), ("hanoi", "best-known", 6_081_087, 0.006)],
)
def test_best_known_designs(name, design, cost, margin, load):
    found = load(name).assess_file(DATA / name / f"{design}.csv")
    assert (round(found.cost), found.feasible, found.confirmed_by) == (cost, True, "EPANET")
    assert found.tightest[0].value - 30 == pytest.approx(margin, abs=5e-4)


def test_the_papers_hanoi_design_is_infeasible(load):
    found = load("hanoi").assess_file(DATA / "hanoi" / "published-fmga.csv")
    assert (round(found.cost), found.feasible) == (6_045_101, False)
    assert {check.element for check in found.violations} == {"13", "29", "30", "31"}
    assert found.violations[0].value == pytest.approx(27.77, abs=0.005)


@pytest.mark.parametrize(
    ("author", "cost", "broken"), [("fmga", 762_038_032, set()), ("consultant", 1_403_871_045, {"min_velocity_m_s"})]
)
def test_jangal_designs(author, cost, broken, load):
    found = load("jangal").assess_file(DATA / "jangal" / f"published-{author}.csv")
    assert round(found.cost) == cost
    assert {check.limit for check in found.violations} == broken
    if broken:
        assert found.violations[0].value == pytest.approx(0.13, abs=0.005)
    velocity = dict(zip(found.tables["pipes"]["pipe"], found.tables["pipes"]["velocity_m_s"], strict=True))
    for row in csv.DictReader((DATA / "jangal" / "published-velocities.csv").read_text().splitlines()):
        assert velocity[row["pipe"]] == pytest.approx(float(row[f"{author}_velocity_m_s"]), abs=0.045)
    pressure = dict(zip(found.tables["nodes"]["node"], found.tables["nodes"]["pressure_m"], strict=True))
    for row in csv.DictReader((DATA / "jangal" / "published-pressures.csv").read_text().splitlines()):
        assert pressure[row["node"]] == pytest.approx(float(row[f"{author}_pressure_m"]), abs=0.655)


@pytest.mark.parametrize(
    ("name", "design", "cost"),
    [
        ("new-york", "feasible-design", 38_637_600),
        ("balerma", "feasible-design", 1_923_426),
        ("pescara", "feasible-design", 1_837_440),
        ("modena", "feasible-design", 2_580_379),
        ("balerma", "best-found", 1_921_857),
        ("pescara", "best-found", 1_804_502),
        ("modena", "best-found", 2_508_149),
    ],
)
@pytest.mark.slow
def test_public_designs(name, design, cost, load):
    found = load(name).assess_file(folder(name) / f"{design}.csv")
    assert found.cost == pytest.approx(cost, abs=1)
    assert found.confirmed_by == "EPANET"
