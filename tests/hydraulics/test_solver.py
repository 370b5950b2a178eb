"""The solver against EPANET and closed forms."""

import jax
import numpy as np
import pytest

from gpuhydro import Status
from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.text import read_text
from gpuhydro.hydraulics.as_filed import simulate_file
from gpuhydro.hydraulics.conditions import Conditions
from gpuhydro.hydraulics.headloss import Sizes
from gpuhydro.hydraulics.loops.solver import Solver
from gpuhydro.model.network import Kind
from tests.support.networks import LINE, ROUGHNESS, equipped, looped
from tests.support.paths import BENCHMARKS, folder, public
from tests.support.reference import epanet_on, head_error

pytestmark = pytest.mark.optimised
SIZES = np.array([0.05, 0.1, 0.15, 0.25, 0.4, 0.6])


def solve(network, diameters, dtype, optional=None):
    solver = Solver(network, np.nanmax(network.nodes.head), network.links.closed, optional)
    with jax.enable_x64(dtype == np.float64):
        rows = np.pad(diameters.T, ((0, len(network.emitters)), (0, 0)), constant_values=1)
        sizes = Sizes(rows.astype(dtype), solver.network.links.roughness[:, None].astype(dtype))
        flow, drop, status, *_ = jax.jit(lambda sizes: solver(sizes, Conditions.of([solver.network])))(sizes)
    assert drop.dtype == flow.dtype == dtype
    return solver.datum - np.asarray(drop, float)[: len(network.nodes.ids)].T, np.asarray(status)


def assert_agrees(path, sized, sizes, count=32):
    """Random designs, in both precisions. Returns the statuses."""
    network = read_network(read_text(path))
    ids = network.links.ids
    chosen = np.isin(ids, sized) if sized else ~network.links.closed
    diameters = np.where(chosen, np.random.default_rng(0).choice(sizes, (count, len(ids))), network.links.diameter)
    optional = chosen & (min(sizes) == 0)
    (double, status), (single, rough_status) = (
        solve(network, diameters, t, optional) for t in (np.float64, np.float32)
    )
    stranded = [
        (network.cut_off((row == 0) | network.links.closed) & (network.nodes.demand != 0)).any() for row in diameters
    ]
    assert status.tolist() == rough_status.tolist() == [Status.CUT_OFF if cut else Status.SOLVED for cut in stranded]
    with epanet_on(path) as epanet:
        assert tuple(epanet.nodes) == network.nodes.ids
        for at in np.flatnonzero(status == Status.SOLVED):
            epanet.resize(np.array(ids)[chosen].tolist(), diameters[at, chosen])
            epanet.solve()
            assert head_error(double[at], epanet).max() < 1
            assert np.abs(single[at] - epanet.head).max() < max(0.01, 1e-4 * np.ptp(epanet.head))
    return status


@pytest.mark.parametrize("name", ["two-loop", "hanoi", "jangal", *BENCHMARKS])
@pytest.mark.slow
def test_random_designs_of_benchmarks(name, load):
    assert_agrees(folder(name) / "network.inp", load(name).pipes, load(name).diameters_m)


@pytest.mark.parametrize("law", ROUGHNESS)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_random_designs_of_generated_networks(law, seed, tmp_path):
    (tmp_path / "n.inp").write_text(looped(seed + 10 * len(law) + ord(law[0]), law, junctions=20 + 40 * seed))
    assert_agrees(tmp_path / "n.inp", None, SIZES)


@pytest.mark.parametrize(("seed", "law"), list(enumerate(ROUGHNESS)))
@pytest.mark.slow
def test_random_designs_with_pumps_valves_emitters_and_controls(seed, law, tmp_path):
    (tmp_path / "n.inp").write_text(equipped(seed, law))
    sized = [f"P{at}" for at in range(16)] + ["check", "back"]
    assert_agrees(tmp_path / "n.inp", sized, SIZES, count=128)


@pytest.mark.parametrize("name", ["epanet_Net3", "wbh_ky3"])
@pytest.mark.slow
def test_random_designs_of_utility_networks(name):
    links = read_network(read_text(path := public() / "epanet" / f"{name}.inp")).links
    assert_agrees(path, np.array(links.ids)[(links.kind == Kind.PIPE) & ~links.closed].tolist(), SIZES[1:])


def test_any_pipe_may_be_absent(tmp_path):
    (tmp_path / "n.inp").write_text(looped(3, extra=20))
    status = assert_agrees(tmp_path / "n.inp", None, [0, *SIZES], count=128)
    assert set(status) == {Status.SOLVED, Status.CUT_OFF}


def test_full_and_empty_tanks_pass_water_one_way(tmp_path):
    (tmp_path / "n.inp").write_text(looped(5, tank_levels=(1, 1, 6, 6, 6)))
    assert_agrees(tmp_path / "n.inp", None, SIZES)


@pytest.mark.parametrize("reynolds", [500, 2100, 3000, 3900, 50_000])
def test_darcy_weisbach_in_each_regime(reynolds, tmp_path):
    """Two narrow pipes in parallel lose metres of head even in laminar flow."""
    flow = 2 * reynolds * np.pi / 4 * 0.01 * 1.022e-6 * 1e3
    pipes = "1 R A 900 10 0.05\n2 R A 1000 10 0.01"
    text = f"[JUNCTIONS]\nA 0 {flow}\n[RESERVOIRS]\nR 50\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits LPS\nHeadloss D-W\n"
    (tmp_path / "n.inp").write_text(text)
    with epanet_on(tmp_path / "n.inp") as epanet:
        assert 50 - simulate_file(tmp_path / "n.inp").run.head[0][0] == pytest.approx(
            50 - epanet.solve().head[0], rel=1e-5
        )


def test_a_branch_matches_the_hazen_williams_formula(tmp_path):
    (tmp_path / "n.inp").write_text(LINE)
    first, second = (
        10.667 * length * (q / 130) ** 1.852 / d**4.871 for length, q, d in [(1000, 0.035, 0.3), (800, 0.015, 0.2)]
    )
    found = simulate_file(tmp_path / "n.inp")
    assert 60 - found.run.head[0] == pytest.approx([first, first + second, 0], rel=1e-4)
    assert found.run.flow[0] == pytest.approx([0.035, 0.015], rel=1e-12)


def test_a_network_without_demand_is_still(tmp_path):
    (tmp_path / "n.inp").write_text(
        LINE.replace(" 20\n", " 0\n").replace(" 15\n", " 0\n").replace("[OPT", "3 R B 9 90 99\n[OPT")
    )
    found = simulate_file(tmp_path / "n.inp")
    assert found.run.head[0] == pytest.approx([60, 60, 60], abs=1e-12)
    assert not found.run.flow[0].any()


@pytest.mark.parametrize("unit", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPM", "MLD", "CMH", "CMD", "CMS"])
def test_every_flow_unit_with_patterns_and_categories(unit, tmp_path):
    text = LINE.replace("Units LPS", f"Units {unit}\nHeadloss D-W\nDemand Multiplier 0.3").replace(" 130", " 0.5")
    text = text.replace("[OPT", "[DEMANDS]\nA 4 day\nA 2\n[PATTERNS]\nday 1.5 0.2\n[OPT").replace(" 300 ", " 30 ")
    (tmp_path / "n.inp").write_text(text)
    found = simulate_file(tmp_path / "n.inp")
    with epanet_on(tmp_path / "n.inp") as epanet:
        epanet.solve()
    assert found.run.head[0][2] - found.run.head[0] == pytest.approx(epanet.head[2] - epanet.head, rel=1e-6)
    assert found.run.flow[0] / found.network.units.flow.size == pytest.approx([0.3 * 23, 0.3 * 15])
