import math
import re
from pathlib import Path

import pytest

from tests.support.networks import PUMPED

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def ran(*blocks, **names):
    for block in blocks:
        exec(block, names)
    return names


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_readme_reaches_the_best_known_cost():
    assert ran(*examples("README.md"))["result"].best.cost == pytest.approx(6_081_087, rel=1e-3)


@pytest.mark.slow
def test_the_reference_saves_a_confirmed_design():
    assert ran(*examples("docs/python.md"))["result"].best.assessment.confirmed_by == "EPANET"
    assert Path("result/design.csv").exists()


def test_the_reference_solves_a_sewer_from_objects():
    (example,) = (block for block in examples("docs/python.md") if '"kind": "sewer"' in block)
    cheapest = ran("import gpuhydro", example)["cheapest"]
    assert cheapest.feasible
    assert list(cheapest.assessment.tables["pipes"]["pipe"]) == ["1", "2"]


@pytest.mark.slow
def test_the_worked_examples_each_stand_alone():
    climber, hosted, tank, pymoo = (ran(block) for block in examples("docs/examples.md"))
    assert 419_000 <= climber["result"].best.cost < 550_000
    assert 419_000 <= hosted["result"].best.cost < 500_000
    assert hosted["result"].best.assessment.confirmed_by == "EPANET"
    assert tank["result"].best.cost == pytest.approx(6 * math.pi * (5 / math.pi) ** (2 / 3), rel=1e-3)
    assert pymoo["checked"].confirmed_by == "EPANET"
    assert pymoo["checked"].cost == pymoo["found"].F[0] < 500_000


@pytest.mark.slow
def test_the_example_of_a_front_writes_a_point_within_its_budget():
    found = ran(*examples("docs/fronts.md"))
    assert 500_000 < found["checked"].cost <= 600_000 and found["checked"].confirmed_by == "EPANET"
    assert Path(f"front/point-{found['point']}/network.inp").exists()
    assert found["gentle"].objectives == ("cost", "fastest")


def test_the_monte_carlo_example_finds_a_risk_in_solved_scenarios():
    found = ran(examples("docs/simulating.md")[0])
    assert not found["state"].status.any() and 0.01 < found["risk"] < 0.5


def test_the_calibration_example_recovers_the_roughness():
    assert ran(examples("docs/simulating.md")[1])["c_factors"].tolist() == pytest.approx([110, 95], abs=0.1)


@pytest.mark.slow
def test_the_objective_example_pays_for_wider_pipes_and_reports_it():
    found = ran(examples("docs/simulating.md")[2])
    best, problem = found["result"].best, found["problem"]
    pipes = float(problem.evaluate(best.design).cost)
    assert best.assessment.confirmed_by == "EPANET" and pipes > 419_000
    assert best.cost == pytest.approx(float(found["with_pumping"](pipes, problem.hydraulics(best.design))), rel=1e-5)
    assert f"{best.cost:,.2f}" in Path("result/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_example_of_a_day_finds_that_a_wider_main_saves_energy():
    Path("town.inp").write_text(PUMPED)
    found = ran(*examples("docs/through-time.md"))
    assert not found["week"].status.any() and found["day"].head_m.shape == (100, 25, 4)
    assert found["slope"][found["network"].link_ids.index("rising")] < 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_script_that_a_page_names_exists(page):
    text = page.read_text("utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = (page.parent / file if file else page).read_bytes().decode(errors="replace")
        headings = (re.sub(r"[^\w -]", "", line).lower() for line in re.findall(r"(?m)^#+ (.*)", target))
        assert not anchor or anchor in [heading.replace(" ", "-") for heading in headings]
    assert [
        path for path in re.findall(r"(?:experiments|configs)/[\w./-]*\w", text) if not (ROOT / path).exists()
    ] == []


@pytest.mark.usefixtures("no_figures")
def test_the_study_example_runs(monkeypatch):
    monkeypatch.setattr("gpuhydro.studies.running.capacity", lambda workers: 1)
    study = ran(*examples("docs/studies.md"), climber="random")["study"]
    assert [row["runs"] for row in study.summary] == [20, 20, 20]
