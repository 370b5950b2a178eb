"""SWMM files in and out, with the real engine as the judge."""

import re

import pytest
from swmm.toolkit import shared_enum, solver

import gpuhydro
from gpuhydro import InputError
from tests.support.paths import public
from tests.support.sewers import SWMM
from tests.support.swmm import STREET, drafted, edit, rows_of, set_inflows, swmm_run, swmm_started

LEVELS = (
    SWMM.replace("FLOW_UNITS LPS", "FLOW_UNITS LPS\nLINK_OFFSETS ELEVATION")
    .replace("0.013 0 0.1", "0.013 10 9.1")
    .replace("0.013 0 0.2", "0.013 * 9.2")
    .replace("0.013 0 0\n", "0.013 9 8\n")
)


def table(folder, content):
    drafted(folder, content)
    return rows_of(folder / "pipes.csv")


def assert_swmm_agrees(result, folder):
    """Under steady routing, with only the design flows."""
    text = (folder / "network.inp").read_text("latin-1")
    text = re.sub(r"(?m)^\[(INFLOWS|RDII|FILES)][^\[]*", "", text)
    (folder / "run.inp").write_text(f"{text}\n[OPTIONS]\nFLOW_ROUTING STEADY\nIGNORE_RAINFALL YES\n", "latin-1")
    with swmm_started(folder / "run.inp"):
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
        ("[XSECTIONS]\na ROUND 1", "shape of a is ROUND"),
        ("[PUMPS]\nlift A Z * ON", "names node Z"),
        (
            "[JUNCTIONS]\nX 1 1\nY 1 1\n[CONDUITS]\nd X Y 9 0.01 0 0\ne Y X 9 0.01 0 0\n"
            "[XSECTIONS]\nd CIRCULAR 1\ne CIRCULAR 1",
            "loop through node X, along conduit d, e",
        ),
        ("[JUNCTIONS]\nb 1 1", "node . is also on line"),
        ("[DWF]\nC FLOW nan", "dry-weather flow of C is nan"),
        ("[DWF]\nM7 FLOW 3", "names node M7, which is not defined"),
        ("[DWF]\nC FLOW 3 night", "names pattern night, which"),
        ('[INFLOWS]\nM8 FLOW "" FLOW 1 1 3', "names node M8"),
        ("[INFLOWS]\nC FLOW storm", "names time series storm"),
        ('[INFLOWS]\nC FLOW "" FLOW 1 1 2,5', "baseline inflow of C is 2,5.*decimal point"),
        ("[INFLOWS]\nC FLOW s\n[TIMESERIES]\ns 25/12/2020 0:00 4", "'25/12/2020 0:00 4' is not.*month/day/year"),
        ("[INFLOWS]\nC FLOW s\n[TIMESERIES]\ns 2 4 1 5", "time of '1 5' is not after"),
        ("[INFLOWS]\nC FLOW s\n[TIMESERIES]\ns 2 4 1e14 5", "lasts over 300 years"),
        ("[DWF]\nC FLOW 3 w\n[PATTERNS]\nw WEEKLY 2", "pattern type of w is WEEKLY"),
        ("[OUTFALLS]\nSea 1 TIDAL moon", "names curve moon"),
        ("[OPTIONS]\nLINK_OFFSETS LEVEL", "LINK_OFFSETS is LEVEL. Use one of: DEPTH, ELEVATION"),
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
@pytest.mark.slow
def test_public_sewers_are_designed_once_their_inflows_are_filled_in(name, inflow, run, tmp_path):
    dry = (public() / "swmm" / f"{name}.inp").read_bytes() + b"\n[OPTIONS]\nIGNORE_RAINFALL YES\nIGNORE_SNOWMELT YES\n"
    (tmp_path / "dry.inp").write_bytes(dry)
    ran = run("init", tmp_path / "dry.inp", "--out", tmp_path)
    column = re.search(r"Fill in the column (\w+)", ran.out)[1]
    assert column in run("solve", tmp_path).err
    set_inflows(tmp_path, [inflow] * len(rows_of(tmp_path / "pipes.csv")))
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert result.best.feasible
    assert_swmm_agrees(result, tmp_path / "out")


def test_a_node_without_coordinates_has_no_position(tmp_path):
    drafted(tmp_path, f"{STREET}[COORDINATES]\nM1 0 0\nM2 80 0\nOUT NA NA\n[VERTICES]\nC1 NA\nC1 40 5\n")
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    places = {"x": [0, 80, None], "y": [0, 0, None], "bends": [[[40, 5]], []]}
    assert result.best.assessment.drawing == {**places, "as_given": {"diameter_mm": [500, 500]}, "kept": []}


@pytest.mark.parametrize(
    ("encoding", "ids"),
    [
        ("utf-8", ["Écluse", "écluse", "à", "12", '12"']),
        ("cp1252", ["Écluse", "écluse", "œil", "rue\xa0haute", "ß…"]),
        ("cp1251", ["Колодец", "колодец", "Выпуск", "Ђак", "Труба"]),
        ("cp1256", ["چاه", "پل", "خروجي", "لوله", "گذر"]),
        ("shift_jis", ["人孔あ", "表ソ", "吐口あ", "あ管", "管＝ュ"]),
    ],
)
def test_ids_keep_their_bytes_in_any_code_page(encoding, ids, tmp_path):
    """In Shift-JIS, these have bytes that elsewhere are a no-break space, a backslash and a line break."""
    text = f"{STREET}[OUTFALLS]\nOUT2 98 FREE\n[JUNCTIONS]\nM3 99 3\n[CONDUITS]\nC3 M3 OUT2 50 0.013 0 0\n"
    text += "[XSECTIONS]\nC3 CIRCULAR 1 0 0 0\n"
    for old, new in zip(["M1", "M2", "OUT", "C1", "C2"], ids, strict=True):
        text = re.sub(rf"\b{old}\b", new, text)
    drafted(tmp_path, text.encode(encoding))
    set_inflows(tmp_path, [5, 40, 7])
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    written = (tmp_path / "out/network.inp").read_bytes().split()
    for name in ids:
        assert written.count(name.encode(encoding)) == text.encode(encoding).split().count(name.encode(encoding))
    ran = swmm_run(tmp_path / "out/network.inp")
    assert ran.peak_inflow == pytest.approx([5, 40, 0, 0, 7]) and not any(ran.flooded)
    assert result.problem.left_out == ()
    assert result.problem.assess_file(tmp_path / "out/design.csv").cost == pytest.approx(result.best.cost)


def test_a_table_may_spell_ids_in_another_code_page_than_the_file(tmp_path):
    drafted(tmp_path, STREET.replace("M2", "Колодец").encode("cp1251"))
    edit(tmp_path / "pipes.csv", rows_of(tmp_path / "pipes.csv")[1]["from"], "Колодец")
    gpuhydro.save(gpuhydro.solve(tmp_path), tmp_path / "out")
    assert swmm_run(tmp_path / "out/network.inp").peak_inflow == pytest.approx([5, 3, 0])


def test_a_node_that_the_table_spells_in_two_ways_is_refused(tmp_path):
    """To the table they would be two nodes, and the sewer would end at one."""
    drafted(tmp_path, STREET)
    edit(tmp_path / "pipes.csv", "C2,M2", "C2,m2")
    with pytest.raises(InputError, match="m2 and M2 are the same node"):
        gpuhydro.load_problem(tmp_path)
