"""Flows from runs of a SWMM model, with a run of the written file as the judge."""

import logging
import pickle
import shutil

import pytest
from swmm.toolkit import solver

import gpuhydro
from gpuhydro import InputError
from tests.support.marks import long, slow
from tests.support.paths import public
from tests.support.storms import RAIN, as_csv
from tests.support.swmm import STREET, drafted, edit, rows_of, swmm_run, swmm_started

DAY = STREET.replace("01/13/2026", "01/05/2026\nEND_TIME 03:00").replace("STEP 300", "STEP 5")
DAY = DAY.replace("STEADY", "DYNWAVE")
CATCHMENT = "[SUBCATCHMENTS]\nS1 G M1 2 80 200 1 0\n[SUBAREAS]\nS1 0.01 0.1 1 2 25 OUTLET\n"
CATCHMENT += "[INFILTRATION]\nS1 50 10 4 7 0\n"
STORM = f"{DAY}{CATCHMENT}[RAINGAGES]\nG INTENSITY 0:10 1 TIMESERIES rain\n[TIMESERIES]\nrain FILE rain.dat\n"


def stormy(folder, text=STORM):
    (folder / "rain.dat").write_text("0:10 20\n0:20 60\n0:30 10\n")
    return drafted(folder, text, simulated=True)


def peaks_and_floods(path, links, nodes):
    with swmm_started(path):
        while solver.swmm_step():
            pass
        peaks = [solver.link_get_stats(at).maxFlow for at in range(links)]
        return peaks, [at for at in range(nodes) if solver.node_get_stats(at).volFlooded > 0]


def test_the_design_is_for_the_peaks_that_it_has_in_swmm(tmp_path):
    stormy(tmp_path, STORM + f'[FILES]\nSAVE OUTFLOWS "{tmp_path / "saved.txt"}"\n')
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert not (tmp_path / "saved.txt").exists()
    peaks, flooded = peaks_and_floods(tmp_path / "out/network.inp", 2, 3)
    flows = result.best.assessment.tables["pipes"]["design_flow_lps"]
    assert all(150 < peak <= flow < 1.05 * peak for peak, flow in zip(peaks, flows, strict=True)) and not flooded
    assert (result.best.assessment.confirmed_by, result.proven, result.problem.left_out) == ("SWMM", False, ())
    assert "[DWF]\nM1 FLOW 5\nM2 FLOW 3\n" in (tmp_path / "out/network.inp").read_text()
    assert result.problem.assess_file(tmp_path / "out/design.csv").confirmed_by == "SWMM"


@pytest.mark.slow
def test_a_design_that_floods_is_not_confirmed(tmp_path):
    stormy(tmp_path, STORM.replace("OUT 80 0.013 0 0", "OUT 80 0.013 0 0 0 20"))  # a throttle that no size relieves
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    found = result.best.assessment
    assert any(swmm_run(tmp_path / "out/network.inp").flooded)
    assert not found.feasible and found.confirmed_by is None and found.violations[0].limit == "flooding"
    assert any("surcharges" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TIMESERIES rain\n", "FILE lost.dat G1 MM\n", r"line \d+: SWMM needs the rain file lost.dat"),
        ("S1 G M1", "S1 H M1", "SWMM cannot run this model: ERROR 209: undefined object H"),
    ],
)
def test_a_model_that_cannot_run_is_named(old, new, message, tmp_path):
    stormy(tmp_path, STORM.replace(old, new))
    with pytest.raises(InputError, match=message):
        gpuhydro.solve(tmp_path)


BELOW = """[JUNCTIONS]
M3 96.5 3.5
[OUTFALLS]
SEA 95 FREE
[CONDUITS]
C3 M3 SEA 60 0.013 0 0
[XSECTIONS]
C3 CIRCULAR 0.6 0 0 0
"""
TANK = "[STORAGE]\nT 97.5 3.5 0 FUNCTIONAL 0 0 60\n"


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ("[PUMPS]\nK T M3 * ON", "pump K"),
        ("[ORIFICES]\nK T M3 SIDE 0 0.65\n[XSECTIONS]\nK CIRCULAR 0.3 0 0 0", "orifice K"),
        ("[WEIRS]\nK T M3 TRANSVERSE 0.2 1.8\n[XSECTIONS]\nK RECT_OPEN 1 2 0 0", "weir K"),
        ("[CONDUITS]\nK T M3 50 0.013 0 0.1\n[XSECTIONS]\nK EGG 0.9 0 0 0", "non-circular conduit K"),
        ("[CONDUITS]\nK T M3 50 0.013 0 0.1\n[XSECTIONS]\nK CIRCULAR 0.3 0 0 0", "tank outlet K"),
    ],
    ids=lambda value: "" if "[" in value else value,
)
def test_the_trees_around_a_link_are_designed_and_it_is_kept(link, words, tmp_path):
    text = STORM.replace("[OUTFALLS]\nOUT 98.6 FREE NO\n", TANK).replace("M2 OUT 80 0.013 0 0", "M2 T 80 0.013 0 0.5")
    stormy(tmp_path, f"{text}{BELOW}{link}\n")
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    pipes = result.best.assessment.tables["pipes"]
    assert pipes["pipe"] == ["C1", "C2", "C3"] and result.best.assessment.confirmed_by == "SWMM"
    assert pipes["invert_down_m"][1] >= 98 and pipes["invert_up_m"][2] <= 96.5
    assert any(f"{words}; tank T" in note for note in result.problem.notes)
    written = (tmp_path / "out/network.inp").read_text()
    assert TANK in written and link in written
    assert not any(swmm_run(tmp_path / "out/network.inp").flooded)


def test_the_conduits_of_a_split_are_kept(tmp_path):
    relief = "[CONDUITS]\nR M1 M3 50 0.013 0.3 0\n[XSECTIONS]\nR CIRCULAR 0.3 0 0 0\n"
    stormy(tmp_path, STORM + BELOW + relief)
    result = gpuhydro.solve(tmp_path)
    assert result.problem.pipes == ("C2", "C3") and result.best.assessment.confirmed_by == "SWMM"
    assert "overflow or branch C1, R" in result.problem.notes[1]


def test_a_kept_conduit_keeps_its_level_where_its_node_sinks(tmp_path):
    text = STORM.replace("C1 CIRCULAR 0.5", "C1 EGG 0.9").replace("M2 99.3 2.5", "M2 99.3 1.2")
    stormy(tmp_path, text.replace("OUT 98.6", "OUT 98"))
    edit(tmp_path / "pipes.csv", "100.5,99.2", "100.5,100")
    edit(tmp_path / "problem.toml", "min_cover_m = 0.7", "min_cover_m = 1")
    gpuhydro.save(gpuhydro.solve(tmp_path), tmp_path / "out")
    lines = (tmp_path / "out/network.inp").read_text().splitlines()
    offset = next(float(line.split()[6]) for line in lines if line.startswith("C1 M1"))
    assert offset > 0.1 and swmm_run(tmp_path / "out/network.inp").invert[1] + offset == pytest.approx(99.3)


def test_a_kept_link_that_is_too_small_is_named_as_the_cause(run, tmp_path):
    text = STORM.replace("[OUTFALLS]\nOUT 98.6 FREE NO\n", "[JUNCTIONS]\nT 97.5 2\n").replace("M2 OUT", "M2 T")
    stormy(tmp_path, f"{text}{BELOW}[CONDUITS]\nK T M3 50 0.013 0 0\n[XSECTIONS]\nK EGG 0.2 0 0 0\n")
    ran = run("solve", tmp_path, "--out", tmp_path / "out")
    assert ran.status == 1 and any(swmm_run(tmp_path / "out/network.inp").flooded)
    assert "SWMM floods node T, even where every designed pipe is ample. The water leaves by link K" in ran.err
    assert "kept_link_flooding" in ran.out and "Lower max_fill" not in ran.out


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("C1 CIRCULAR 0.5 0 0 0 1", "C1 CIRCULAR 0.4 0 0 0 2", "conduit of several barrels C1"),
        (
            "[JUNCTIONS]\nM1 100 2.5\n",
            "[CONDUITS]\nR M1 M2 80 0.013 0.3 0\n[XSECTIONS]\nR CIRCULAR 0.3 0 0 0\n"
            "[DIVIDERS]\nM1 100 R OVERFLOW 2.5\n[JUNCTIONS]\n",
            "overflow or branch R, C1",
        ),
    ],
    ids=["barrels", "divider"],
)
def test_barrels_and_dividers_are_kept(old, new, words, tmp_path):
    stormy(tmp_path, STORM.replace(old, new))
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert result.problem.pipes == ("C2",) and result.best.assessment.confirmed_by == "SWMM"
    assert any(words in note for note in result.problem.notes)
    assert new in (tmp_path / "out/network.inp").read_text()
    assert not any(swmm_run(tmp_path / "out/network.inp").flooded)


def test_a_shallow_sewer_still_reaches_its_outfall(tmp_path):
    stormy(tmp_path, STORM.replace(" 2.5\n", " 0.9\n"))
    result = gpuhydro.solve(tmp_path)
    assert "min_cover_m = 0.4" in (tmp_path / "problem.toml").read_text()
    assert result.best.assessment.confirmed_by == "SWMM"
    assert result.best.assessment.tables["pipes"]["invert_down_m"][-1] >= 98.6
    assert any("min_cover_m" in sentence for sentence in result.problem.placeholders)


def test_swmm_judges_a_sewer_that_ends_under_water(tmp_path):
    stormy(tmp_path, STORM.replace("OUT 98.6 FREE NO", "OUT 98.6 FIXED 100.2 YES"))
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    assert result.best.assessment.confirmed_by == "SWMM" and result.problem.left_out == ()
    assert "FIXED 100.2" in (tmp_path / "out/network.inp").read_text()
    assert not any(swmm_run(tmp_path / "out/network.inp").flooded)


def test_a_worker_gets_the_flows_without_running_the_model(tmp_path, caplog):
    stormy(tmp_path)
    with caplog.at_level(logging.INFO, "gpuhydro"):
        problem = gpuhydro.load_problem(tmp_path)
        runs = len(caplog.records)
        opened = pickle.loads(pickle.dumps(problem))
        assert len(caplog.records) == runs > 0
    assert gpuhydro.solve(opened).best.cost == gpuhydro.solve(problem).best.cost
    assert tmp_path / "rain.dat" in problem.inputs


@pytest.mark.slow
def test_a_search_is_confirmed_by_swmm(tmp_path):
    stormy(tmp_path)
    result = gpuhydro.solve(tmp_path, "de", seeds=1, evaluations=500)
    gpuhydro.save(result, tmp_path / "out")
    assert result.best.assessment.confirmed_by == "SWMM" and not any(swmm_run(tmp_path / "out/network.inp").flooded)


def test_flows_from_the_rational_method_are_written_into_a_dry_model(tmp_path):
    drafted(tmp_path, STREET)
    rows = rows_of(tmp_path / "pipes.csv")
    catchment = {"area_ha": 0.5, "runoff_coefficient": 0.6, "inlet_time_min": 5}
    (tmp_path / "pipes.csv").write_text(as_csv([row | catchment | {"note": ""} for row in rows]))
    edit(tmp_path / "problem.toml", "[hydraulics]", f"{RAIN}\n[hydraulics]")
    gpuhydro.save(result := gpuhydro.solve(tmp_path), tmp_path / "out")
    peaks, flooded = peaks_and_floods(tmp_path / "out/network.inp", 2, 3)
    assert peaks == pytest.approx(result.best.assessment.tables["pipes"]["design_flow_lps"], rel=1e-4) and not flooded


def test_the_flows_need_their_model(tmp_path):
    stormy(tmp_path)
    edit(tmp_path / "problem.toml", "\nswmm =", "\n# swmm =")
    with pytest.raises(InputError, match="needs the model"):
        gpuhydro.load_problem(tmp_path)


@pytest.mark.parametrize(
    ("more", "chosen"), [("", False), ("[INFLOWS]\nM1 FLOW s\n[TIMESERIES]\ns 0 0 1 30 2 0\n", True)]
)
def test_init_chooses_swmm_only_for_flows_that_vary(more, chosen, tmp_path):
    drafted(tmp_path, DAY + more, simulated=True)
    assert ('flows = "swmm"' in (tmp_path / "problem.toml").read_text()) == chosen


@pytest.mark.slow
def test_a_public_model_without_its_rain_is_refused_and_then_designed_for_a_storm(run, tmp_path):
    model = shutil.copy(public() / "swmm" / "bellinge_small.inp", tmp_path)
    run("init", model, "--out", tmp_path)
    refused = run("solve", tmp_path)
    assert refused.status == 2 and "SWMM needs the rain file storm.dat" in refused.err
    storm = enumerate([5, 15, 40, 80, 40, 15, 5])
    (tmp_path / "storm.dat").write_text("".join(f"1 2000 01 01 00 {5 * step} {rain}\n" for step, rain in storm))
    assert "confirmed by SWMM" in run("solve", tmp_path, "--out", tmp_path / "out").out
    assert not any(swmm_run(tmp_path / "out/network.inp").flooded)


@pytest.mark.parametrize("name", [*slow("epa_example1", "epa_example3", "user1"), *long("gate_control_2")])
def test_a_public_sewer_is_designed_with_nothing_edited(name, run, tmp_path):
    run("init", public() / "swmm" / f"{name}.inp", "--out", tmp_path)
    solved = run("solve", tmp_path, "--out", tmp_path / "out")
    assert "confirmed by SWMM" in solved.out and "ends below" not in solved.err
    assert not any(swmm_run(tmp_path / "out/network.inp").flooded)
