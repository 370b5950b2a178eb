"""Whatever in the user's files bears on a sewer is used, or is named as left out."""

import html
import re

import pytest

import gpuhydro
from gpuhydro import InputError
from gpuhydro.problems.starting import start
from tests.support.sewers import FORK, write_sewer
from tests.support.swmm import STREET, drafted, edit, flows_in_the_table, set_inflows, swmm_run

CATCHMENT = "[SUBCATCHMENTS]\nS1 G M1 2 50 100 1 0\n"
FLAT = STREET.replace("100 2.5", "100 1.3").replace("99.3 2.5", "99.92 1.38")
SECOND_OUTFALL = """[JUNCTIONS]
M3 50 1.4
[OUTFALLS]
SEA 49.6 FIXED 49.7
[CONDUITS]
C3 M3 SEA 80 0.013 0 0
[XSECTIONS]
C3 CIRCULAR 0.3 0 0 0
"""


@pytest.mark.parametrize(
    ("text", "words", "overloads"),
    [
        (STREET + CATCHMENT, r"Runoff, under \[SUBCATCHMENTS\], is left out at node M1", True),
        (STREET + "[RDII]\nM2 UH 12", r"\[RDII\], is left out at node M2", True),
        (STREET + CATCHMENT.replace("M1", "S2") + "S2 G M22 1", "Runoff.* at node M22[.]", True),
        (STREET + "[GROUNDWATER]\nS1 AQ M2 9 0.1 1 0 0 0 0", "Groundwater.* at node M2", True),
        (STREET + "[LID_USAGE]\nS1 barrel 1 9 0 0 0 0 * M2", "LID drains.* at node M2", True),
        (STREET + "[FILES]\nUSE INFLOWS up.txt", "INFLOWS interface file up.txt", True),
        (STREET + "[FILES]\nuse rdii up.txt", "RDII interface file up.txt", True),
        (STREET + "[FILES]\nUSE RUNOFF up.txt", "RUNOFF interface file up.txt", True),
        (STREET + "[FILES]\nUSE HOTSTART warm.hsf", "hot start file warm.hsf", False),
        (STREET + "[INFLOWS]\nM1 FLOW q\n[TIMESERIES]\nq FILE lost.dat", "series q .*lost.dat: no such file", True),
        (STREET.replace("FREE NO", "FREE NO S1"), "outfall OUT sends onto subcatchment S1", True),
        (STREET + '[INFLOWS]\nM2 FLOW "" FLOW 1 1 -4', "drawn off at node M2", False),
        (STREET + "[JUNCTIONS]\nM9 1 1\n[DWF]\nM9 FLOW 2", "inflow at node M9", False),
        (STREET + "[CONTROL]\nRULE shut\nIF NODE M2 DEPTH > 1\nTHEN CONDUIT C1 STATUS = CLOSED", "Rule shut", True),
        (STREET + "[INLET_USAGE]\nC1 grate M2", "inlet on conduit C1", True),
        (STREET + "[XSECTIONS]\nC2 CIRCULAR 0.5 0 0 0 1 4", "culvert code of conduit C2", True),
        (STREET + "[LOSS]\nC1 0 0.5 0", "minor losses of conduit C1", False),
        (STREET + "[LOSSES]\nC1 0 0 0 NO 2", "Seepage from conduit C1", False),
        (STREET.replace("M2 99.3 2.5", "[STORAGE]\nM2 99.3 2.5 0 FUNCTIONAL 0 0 9"), "storage node M2", False),
        (STREET.replace("OUT 80 0.013 0 0", "OUT 80 0.013 0 0 0 7"), "maximum flow of conduit C2", True),
        (STREET.replace("M2 80 0.013", "M2 80 0.011"), r"conduit C1 \(0.011\).* n = 0.013", False),
        (STREET + "[INFOWS]\nM1 FLOW q", r"section \[INFOWS\]", True),
        (STREET + "[OPTIONS]\nFLOWUNITS CMS", "option FLOWUNITS", True),
        (STREET + "[DWF]\nM1 FLWO 80", "'FLWO' at node M1", True),
    ],
    ids=lambda value: "" if "\n" in str(value) else value,
)
def test_init_and_solve_name_what_is_left_out(text, words, overloads, tmp_path):
    draft = drafted(tmp_path, text)
    result = gpuhydro.solve(tmp_path)
    (sentence,) = result.problem.left_out
    assert re.search(words, sentence) and sentence in draft.warnings
    assert result.best.feasible and result.proven is not overloads


@pytest.mark.parametrize(
    "text",
    [
        STREET + CATCHMENT + "[RDII]\nM2 UH 12\n[OPTIONS]\nIGNORE_RAINFALL YES",
        STREET + "[RDII]\nM2 UH 12\n[GROUNDWATER]\nS1 AQ M2 9\n[OPTIONS]\nignore_rdii yes\nIGNORE_GROUNDWATER YES",
        STREET + CATCHMENT.replace("M1", "OUT") + "[DWF]\nOUT FLOW 9",
        STREET + "[LOSSES]\nC1 1 1 1 NO 3\nC1 0 0 0 YES 0\n[FILES]\nSAVE OUTFLOWS down.txt\n[CONTROLS]\n[INFOWS]",
        STREET.replace("OUT 80 0.013 0 0", "OUT 80 0.013 0 0 2 8"),
        STREET.replace("[XSECTIONS]", "[XSECTIONS]\nC1 EGG 1 0 0 0 2"),
        "[TITLE]\n[draft] of the plan\nand more\n" + STREET,
    ],
    ids=["no rain", "switched off", "at the outfall", "idle lines", "ample limit", "replaced shape", "title"],
)
def test_what_has_no_bearing_is_not_named(text, tmp_path):
    drafted(tmp_path, text)
    result = gpuhydro.solve(tmp_path)
    assert (result.problem.left_out, result.problem.notes, result.proven) == ((), (), True)


def test_the_terminal_the_json_and_the_report_say_the_same(run, tmp_path):
    (tmp_path / "town.inp").write_text(STREET + CATCHMENT)
    with flows_in_the_table():
        told = run("init", tmp_path / "town.inp", "--out", tmp_path).err
    solved = run("solve", tmp_path, "--out", tmp_path / "out").out
    checked = run("evaluate", tmp_path, tmp_path / "out/design.csv", "--json").json
    page = html.unescape((tmp_path / "out/report.html").read_text("utf-8"))
    assert [len(checked[key]) for key in ("left_out", "placeholders")] == [1, 4]
    assert checked["left_out"][0] in told and "not proven" in solved and "proven optimum" not in solved + page
    assert "Feasible as the problem is stated, but" in solved
    assert all(sentence in solved and sentence in page for sentence in checked["left_out"] + checked["placeholders"])


def test_flows_that_may_stand_for_rain_are_not_added_to_it(tmp_path):
    drafted(tmp_path, STREET + CATCHMENT)
    set_inflows(tmp_path, [90, 3])
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert "counted twice" in result.problem.notes[-1]
    assert "[DWF]\nM1 FLOW 5\nM2 FLOW 3\n" in (tmp_path / "out/network.inp").read_text()


def test_each_placeholder_goes_when_it_is_replaced(tmp_path):
    drafted(tmp_path, STREET)
    changes = {
        "The pipe and manhole prices": ("problem.toml", "40 + 400", "55 + 400"),
        "The manhole prices": ("problem.toml", "800 + 600", "900 + 600"),
        "The sizes": ("problem.toml", "[200, ", "[150, "),
        "The limits": ("problem.toml", "min_cover_m = 1", "min_cover_m = 1.2"),
        "The ground level at node OUT": ("pipes.csv", "101.1", "101.4"),
    }
    for words, (name, old, new) in changes.items():
        assert gpuhydro.load_problem(tmp_path).placeholders[0].startswith(words)
        edit(tmp_path / name, old, new)
    assert gpuhydro.load_problem(tmp_path).placeholders == ()


def test_a_table_names_its_placeholder_n_and_the_columns_that_are_not_read(tmp_path):
    header, *rows = FORK.splitlines()
    lines = [f"{header},Manning n,street,invert_up_m,min_flow_lps,slope", *(f"{row},0.011,High,9,1," for row in rows)]
    (tmp_path / "pipes.csv").write_text("\n".join(lines))
    draft = start(tmp_path / "pipes.csv", None, tmp_path)
    problem = gpuhydro.load_problem(tmp_path)
    assert list(problem.left_out) == draft.warnings
    assert "column manning_n, invert_up_m of" in problem.left_out[0] and "minimum flows" in problem.left_out[1]
    assert problem.placeholders[-1].startswith("Manning's n of 0.013")


@pytest.mark.parametrize("name", ["kerman", "mays-wenzel", "angle-lake"])
def test_a_published_problem_has_no_caveats(name, load):
    assert (load(name).left_out, load(name).placeholders) == ((), ())


@pytest.mark.parametrize(
    ("outfall", "level"),
    [
        ("98.6 FREE", 98.6),
        ("98.6 FIXED 98 YES", 98.6),
        ("98.6 fixed 99.2", 99.2),
        ("98.6 TIDAL moon\n[CURVES]\nmoon TIDAL 0 98 6 99.3\nmoon 120 97", 99.3),
        ("98.6 TIMESERIES river\n[TIMESERIES]\nriver 0 98 300 99.4 400 97", 99.4),
    ],
)
def test_the_outfall_is_a_limit(outfall, level, tmp_path):
    drafted(tmp_path, STREET.replace("98.6 FREE NO", outfall))
    result = gpuhydro.solve(tmp_path)
    assert {check.limit: check.bound for check in result.best.assessment.tightest}["outfall_min_invert_m"] == level
    assert result.problem.left_out == ()


def test_a_sewer_that_cannot_reach_its_outfall_says_so(run, tmp_path):
    drafted(tmp_path, FLAT.replace("98.6 FREE", "99.84 FIXED 99.84"))
    edit(tmp_path / "problem.toml", "min_cover_m = 0.8", "min_cover_m = 1")
    ran = run("solve", tmp_path)
    assert ran.status == 1 and "against outfall_min_invert_m = 99.84" in ran.out and "reach its outfall" in ran.out

    edit(tmp_path / "problem.toml", "outfall_min_invert_m = 99.84", "")
    ran = run("solve", tmp_path, "--json")
    assert "highest stage of outfall OUT (99.84 m)" in ran.json["left_out"][0] and not ran.json["proven"]
    assert "pipe C2 ends below" in ran.err


def test_a_free_outfall_too_shallow_for_any_pipe_sinks_with_a_warning(tmp_path):
    draft = drafted(tmp_path, STREET.replace("99.3 2.5", "99.3 0.5"))
    best = gpuhydro.solve(tmp_path).best
    assert "invert of outfall OUT (98.6 m) is left out" in draft.warnings[0]
    assert best.feasible and "pipe C2 ends below" in best.assessment.warnings[0]


def test_each_outfall_has_its_own_level(tmp_path):
    drafted(tmp_path, STREET + SECOND_OUTFALL)
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    inverts = swmm_run(tmp_path / "out/network.inp").invert
    assert result.best.feasible and inverts[2] >= 98.6 and inverts[4] >= 49.7
    edit(tmp_path / "problem.toml", "49.7", "49.9")
    (broken,) = gpuhydro.solve(tmp_path).best.assessment.violations
    assert (broken.element, broken.limit, broken.bound) == ("C3", "outfall_min_invert_m", 49.9)


@pytest.mark.parametrize(
    ("levels", "message"), [("{ C = 9 }", "names C, which is not an outfall"), ('{ D = "x" }', "outfall_min_invert_m")]
)
def test_a_fault_in_the_levels_of_outfalls_is_named(levels, message, tmp_path):
    with pytest.raises(InputError, match=rf"line \d+.*{message}"):
        gpuhydro.load_problem(write_sewer(tmp_path, limits=f"outfall_min_invert_m = {levels}"))


def test_the_least_slope_of_the_file_is_a_limit(tmp_path):
    drafted(tmp_path, STREET + "[OPTIONS]\nMIN_SLOPE 1.2")
    result = gpuhydro.solve(tmp_path)
    assert result.best.assessment.tables["pipes"]["slope"] == [0.012, 0.012] and result.problem.left_out == ()
    edit(tmp_path / "problem.toml", "min_slope = 0.012", "")
    assert "MIN_SLOPE is left out" in gpuhydro.load_problem(tmp_path).left_out[0]


def test_where_the_table_overrules_the_file_is_noted(tmp_path):
    drafted(tmp_path, STREET)
    edit(tmp_path / "town.inp", "M1 M2 80", "M1 M2 95")
    edit(tmp_path / "town.inp", "M1 100 2.5", "M1 100 2.8")
    edit(tmp_path / "town.inp", "STEADY", "DYNWAVE")
    length, ground, routing = gpuhydro.load_problem(tmp_path).notes
    assert "C1 has another length" in length and "M1 has another ground" in ground and "dynamic wave" in routing
