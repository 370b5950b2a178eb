"""The Python examples of a released manual, exactly as they were printed."""

import math
from pathlib import Path

import pytest

from tests.support.paths import DATA

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ran(*examples):
    names = {}
    for example in examples:
        exec((DATA / "stored" / "manual-1" / f"{example}.txt").read_text("utf-8"), names)
    return names


def test_the_readme():
    assert ran("readme")["result"].best.cost == pytest.approx(6_081_087, rel=1e-3)


def test_the_reference():
    assert ran("python")["result"].best.assessment.confirmed_by == "EPANET"
    assert Path("result/design.csv").exists()


def test_a_users_problem():
    assert ran("problem")["result"].best.cost == pytest.approx(6 * math.pi * (5 / math.pi) ** (2 / 3), rel=1e-3)


def test_pymoo():
    names = ran("pymoo")
    assert names["checked"].confirmed_by == "EPANET"
    assert names["checked"].cost == names["found"].F[0] < 500_000


@pytest.mark.usefixtures("no_figures")
def test_a_users_algorithm_alone_and_in_a_study():
    names = ran("algorithm", "study")
    assert 419_000 <= names["result"].best.cost < 550_000
    assert [row["runs"] for row in names["study"].summary] == [20, 20, 20]
