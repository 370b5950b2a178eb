"""Each guide's commands, taken from its page. What the page shows of their output must be what they give."""

import json
import re
import shlex
from pathlib import Path

import pytest

import gpuhydro
from tests.support.manual import as_rounded, assert_printed, blocks, number, ran, table, text_of
from tests.support.swmm import edit, rows_of, swmm_run

pytestmark = pytest.mark.slow

OF_A_SEARCH = 0.03  # another processor may lead a seed to another design
OF_AN_EXACT_ANSWER = 0.002


@pytest.fixture
def follow(run):
    """Run a page's commands in order, and check each excerpt against the commands before it. Returns all they print."""

    def followed(page, rel):
        printed = []
        for language, block in re.findall(r"(?s)```(sh|text)\n(.*?)```", text_of(page)):
            if language == "text":
                assert_printed(block, printed[-1], rel)
                continue
            printed.append("")
            for line in block.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                done = run(*arguments)
                assert program == "gpuhydro" and done.status == int("# exits with 1" in line), done.err
                printed[-1] += done.out
        return printed

    return followed


def best_in(folder):
    return json.loads(Path(folder, "result.json").read_text("utf-8"))["best"]


def written(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_a_new_network(follow):
    page = "docs/guides/new-network.md"
    solved, checked = follow(page, OF_A_SEARCH)
    assert best_in("town/result")["confirmed_by"] == "EPANET" and "Left out" not in solved
    assert f"{best_in('town/result')['cost']:,.0f}"[:-1] in checked and "confirmed by EPANET" in checked
    assert len(rows_of(Path("town/result/design.csv"))) == 26
    assert written("town") >= {"problem.toml", "catalogue.csv", "limits.csv", "pipes.csv", "tanks.csv"}
    assert written("town/result") >= {"design.csv", "network.inp", "report.html"}

    with Path("town/problem.toml").open("a", encoding="utf-8") as problem:
        problem.writelines(blocks(page, "toml"))
    with_fires = gpuhydro.load_problem("town").assess_file("town/result/design.csv")
    assert with_fires.fire.failing and with_fires.operation.energy_cost > 0


def test_reinforcing(follow):
    page = "docs/guides/reinforce.md"
    solved, _, checked = follow(page, OF_A_SEARCH)
    assert "'peak hour'" not in solved[solved.index("Broken") : solved.index("Over time")]
    assert "confirmed by EPANET" in checked
    works = [
        [row["pipe"], *(float(row[key]) for key in ("length_m", "diameter_mm", "cost"))]
        for row in rows_of(Path("works/works.csv"))
    ]
    assert works == [[pipe, *map(number, figures)] for pipe, _, *figures in table(page, "Pipe")]
    assert written("works") >= {"network.inp", "report.html"}
    assert written("upgrade") >= {"catalogue.csv", "limits.csv", "fire-limits.csv"}
    assert "# [fire]" in Path("upgrade/problem.toml").read_text("utf-8")


def test_a_sewer(follow):
    page = "docs/guides/sewer.md"
    follow(page, OF_AN_EXACT_ANSWER)
    sheet = {row["pipe"]: row for row in rows_of(Path("sewer/result/design.csv"))}
    columns = ("diameter_mm", "invert_up_m", "invert_down_m", "time_of_concentration_min", "design_flow_lps", "fill")
    for pipe, *figures in table(page, "`pipe`"):
        assert [float(sheet[pipe][column]) for column in columns] == [*map(as_rounded, figures)]
    assert best_in("storm/result")["confirmed_by"] == "SWMM"
    assert not any(swmm_run(Path("storm/result/network.inp")).flooded)

    (limit,) = blocks(page, "toml")
    edit(Path("sewer/problem.toml"), "[limits]\n", f"[limits]\n{limit}")
    held_up = gpuhydro.solve("sewer").best
    pipes = held_up.assessment.tables["pipes"]
    assert held_up.feasible and pipes["invert_down_m"][-1] >= 47.4 and pipes["diameter_mm"][-1] > 600


def test_chlorine(follow):
    page = "docs/guides/chlorine.md"
    follow(page, OF_AN_EXACT_ANSWER)
    schedule = [
        [row["node"], *(float(row[key]) for key in ("from_hour", "to_hour", "dose"))]
        for row in rows_of(Path("dosing/result/design.csv"))
    ]
    assert schedule == [[node, *map(as_rounded, figures)] for node, *figures in table(page, "`node`")]
    assert {row["node"] for row in rows_of(Path("boosters/design.csv"))} == {"J20", "J16"}
    one, two = best_in("dosing/result"), best_in("boosters")
    assert one["confirmed_by"] == two["confirmed_by"] == "EPANET"
    assert f"saves {1 - two['cost'] / one['cost']:.0%}" in text_of(page)
    assert written("dosing/result") >= {"network.inp", "report.html"}


def test_simulating(capsys):
    page = "docs/guides/simulate.md"
    found = ran(*blocks(page))
    assert_printed("".join(blocks(page, "text")), capsys.readouterr().out, rel=0.05)
    assert not found["state"].status.any() and 0.01 < found["risk"] < 0.5
    assert not found["fire"].status.any()
    assert found["c_factors"].tolist() == pytest.approx([110, 95], abs=0.1)
    assert not found["week"].status.any() and found["day"].head_m.shape == (100, 25, 22)
    assert found["slope"][found["network"].link_ids.index("P8")] < 0


def test_comparing_algorithms(follow):
    follow("docs/guides/compare-algorithms.md", OF_A_SEARCH)
    assert written("comparison") >= {"report.html", "runs.csv", "summary.csv", "figures"}
    (seventh,) = (
        row for row in rows_of(Path("comparison/runs.csv")) if row["seed"] == "7" and "0.5" in row["settings"]
    )
    assert best_in("seed-7")["cost"] == float(seventh["cost"])
    assert best_in("seed-7")["confirmed_by"] == "EPANET"


@pytest.mark.usefixtures("no_figures")
def test_an_algorithm_of_ones_own_alone_and_in_a_study():
    found = ran(*blocks("docs/guides/compare-algorithms.md"))
    assert 419_000 <= found["result"].best.cost < 550_000
    assert [row["runs"] for row in found["study"].summary] == [20, 20, 20]
