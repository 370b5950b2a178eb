"""SWMM files in and out, with the real engine as the judge."""

import csv
import re

import pytest
from swmm.toolkit import shared_enum, solver

import gpuhydro
from gpuhydro import InputError
from gpuhydro.starting import start
from tests.support.paths import public
from tests.support.sewers import SWMM

LEVELS = (
    SWMM.replace("FLOW_UNITS LPS", "FLOW_UNITS LPS\nLINK_OFFSETS ELEVATION")
    .replace("0.013 0 0.1", "0.013 10 9.1")
    .replace("0.013 0 0.2", "0.013 * 9.2")
    .replace("0.013 0 0\n", "0.013 9 8\n")
)


def table(folder, content):
    folder.mkdir(exist_ok=True)
    (folder / "town.inp").write_bytes(content if isinstance(content, bytes) else content.encode())
    start(folder / "town.inp", None, folder)
    return rows_of(folder / "pipes.csv")


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def assert_swmm_agrees(result, folder):
    """Under steady routing, with only the design flows."""
    text = (folder / "network.inp").read_text("latin-1")
    text = re.sub(r"(?m)^\[(INFLOWS|RDII|FILES)][^\[]*", "", text)
    (folder / "run.inp").write_text(f"{text}\n[OPTIONS]\nFLOW_ROUTING STEADY\nIGNORE_RAINFALL YES\n", "latin-1")
    solver.swmm_open(*(str(folder / f"run.{suffix}") for suffix in ("inp", "rpt", "out")))
    try:
        solver.swmm_start(False)
        for _ in range(20):
            solver.swmm_step()
        pipes = result.best.assessment.tables["pipes"]
        size = next(key for key in pipes if key.startswith("diameter"))
        for name, diameter, fill in zip(pipes["pipe"], pipes[size], pipes["fill"], strict=True):
            at = solver.project_get_index(shared_enum.ObjectType.LINK, name)
            depth = solver.link_get_result(at, shared_enum.LinkResult.DEPTH)
            assert depth / diameter * (12 if size.endswith("in") else 1000) == pytest.approx(fill, abs=0.02), name
        assert max(pipes["fill"]) == pytest.approx(0.7, abs=0.0501)
        for at in range(solver.project_get_count(shared_enum.ObjectType.NODE)):
            assert solver.node_get_result(at, shared_enum.NodeResult.FLOOD) == 0
        solver.swmm_end()
    finally:
        solver.swmm_close()


def test_the_layout_and_flows_are_read(tmp_path):
    rows = table(tmp_path, SWMM)
    assert [[*row.values()][:7] for row in rows] == [
        ["a", "A", "C", "100.0", "12.0", "11.5", "30.0"],
        ["b", "B", "C", "120.0", "11.8", "11.5", "25.0"],
        ["c", "C", "Out", "90.0", "11.5", "10.5", "0.0"],
    ]
    assert [row["note"][:10] for row in rows] == ["", "", "check: Out"]


@pytest.mark.parametrize(
    "content",
    [
        SWMM.encode("utf-16"),
        SWMM.replace("\n", "\r").encode("utf-8-sig") + b"\x1a\0",
        "".join(reversed(re.findall(r"\[[^\[]*", SWMM))),
        SWMM.replace("a A C", 'a "a" c').replace("CIRCULAR", "circular").replace("[JUNCTIONS]", "[Junction] ;café"),
        LEVELS,
    ],
    ids=["utf-16", "padded", "order", "case", "elevations"],
)
def test_every_form_reads_the_same(content, tmp_path):
    assert table(tmp_path / "other", content) == table(tmp_path / "clean", SWMM)


@pytest.mark.parametrize(
    ("unit", "lps", "length"),
    [("CMS", 1000, "m"), ("MLD", 11.574, "m"), ("CFS", 28.317, "ft"), ("GPM", 0.06309, "ft"), ("MGD", 43.813, "ft")],
)
def test_every_flow_unit(unit, lps, length, tmp_path):
    assert f"length_{length}" in table(tmp_path, SWMM.replace("LPS", unit))[0]
    assert 1e3 * gpuhydro.load_problem(tmp_path)._sewer.layout.flow[0] == pytest.approx(30 * lps, rel=1e-4)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[PUMPS]\nlift A B * ON", "pump lift"),
        ("[ORIFICES]\ngate A B SIDE 0 0.6", "orifice gate"),
        ("[WEIRS]\nspill A B TRANSVERSE 0 3", "weir spill"),
        ("[CONDUITS]\nd A B 9 0.01 0 0\n[XSECTIONS]\nd EGG 1", "non-circular conduit d"),
        ("[CONDUITS]\nd A B 9 0.01 0 0\n[XSECTIONS]\nd CIRCULAR 1", "splits at node A, into conduits a and d"),
        (
            "[JUNCTIONS]\nX 1 1\nY 1 1\n[CONDUITS]\nd X Y 9 0.01 0 0\ne Y X 9 0.01 0 0\n"
            "[XSECTIONS]\nd CIRCULAR 1\ne CIRCULAR 1",
            "loop through node X, along conduit d, e",
        ),
        ("[JUNCTIONS]\nb 1 1", "node . is also on line"),
        ("[DWF]\nC FLOW nan", "dry-weather flow of C is nan"),
    ],
    ids=lambda value: "" if "[" in value else value,
)
def test_what_is_not_a_tree_of_pipes_is_refused_by_name(more, message, tmp_path):
    with pytest.raises(InputError, match=rf"town\.inp, line \d+.*{message}"):
        table(tmp_path, f"{SWMM}{more}\n")
    assert [path.name for path in tmp_path.iterdir()] == ["town.inp"]


@pytest.mark.parametrize("text", [SWMM, LEVELS], ids=["depths", "elevations"])
def test_the_written_file_runs_as_designed(text, tmp_path):
    table(tmp_path, text.replace(" day\n", "\n").replace("FLOW 20", "FLOW 24"))
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert_swmm_agrees(result, tmp_path / "out")
    assert "Storage node C" in result.problem.notes[0] and ";C 9 2.5" in (tmp_path / "out/network.inp").read_text()


@pytest.mark.parametrize(("name", "inflow"), [("bellinge_small", 20), ("epa_example1", 2), ("user1", 0.05)])
def test_public_sewers_are_designed_once_their_inflows_are_filled_in(name, inflow, run, tmp_path):
    ran = run("init", public() / "swmm" / f"{name}.inp", "--out", tmp_path)
    column = re.search(r"Fill in the column (\w+)", ran.out)[1]
    assert column in run("solve", tmp_path).err
    rows = [{**row, column: inflow} for row in rows_of(tmp_path / "pipes.csv")]
    with (tmp_path / "pipes.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([rows[0], *(row.values() for row in rows)])
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert result.best.feasible
    assert_swmm_agrees(result, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "element"), [("epa_example3", "pump PUMP1"), ("gate_control_2", "orifice OF1"), ("user3", "pump PUMP1@")]
)
def test_the_other_public_sewers_are_refused(name, element, run, tmp_path):
    ran = run("init", public() / "swmm" / f"{name}.inp", "--out", tmp_path)
    assert (ran.status, element in ran.err, list(tmp_path.iterdir())) == (2, True, [])
