"""Random towns, and other people's files, through a day: against EPANET reading the file itself."""

import jax
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro import Status
from gpuhydro.hydraulics.as_filed import simulate_file
from tests.support.paths import public
from tests.support.reference import epanet_on
from tests.support.towns import town

DAY = 24
AT_AN_INSTANT = 0.01  # m, or
OF_HEAD_LOST = 1e-4
OVER_TIME = 0.05  # m
ENERGY = 0.005
# EPANET rounds each event to a second, and a second can decide whether a tank gives water for another step. So it is
# run again at other accuracies, and with every pipe a trace larger and smaller, to see where it disagrees with itself.
VARIANTS = [(1e-8, 1), (1e-7, 1), (1e-6, 1 + 2e-5), (1e-6, 1 - 2e-5), (1e-5, 1)]
WITH_ITSELF = 0.005  # m


def runs_in_epanet(path, network, diameters):
    """The one that gets furthest is first."""
    runs = []
    for accuracy, factor in VARIANTS:
        with epanet_on(path) as epanet:
            for pipe in np.flatnonzero(network.is_pipe).tolist():
                epanet.call("setlinkvalue", pipe + 1, EN.EN_DIAMETER, float(diameters[pipe]) * factor / epanet.bore)
            runs.append(epanet.run(DAY, accuracy))
    nudged = [factor != 1 for _, factor in VARIANTS]
    order = sorted(range(len(runs)), key=lambda at: (nudged[at], -max(runs[at].head, default=-1)))
    return [runs[at] for at in order]


def trusted_times(runs, times):
    """Those up to the first at which EPANET fails to converge or disagrees with itself."""
    judge, *others = runs
    for at, time in enumerate(times):
        if time not in judge.head:
            return times[:at]
        if any(np.abs(run.head[time] - judge.head[time]).max() > WITH_ITSELF for run in others if time in run.head):
            return times[:at]
    return times


def assert_same_statuses(flow, run, time):
    """A link that is shut has no flow at all. One that carries next to nothing may be either."""
    carries = np.abs(run.flow[time]) > 0.1
    assert (flow[carries] != 0).all()
    assert np.abs(flow[run.shut[time]]).max(initial=0) < 1e-5


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, *range(2, 14)))])
def test_designs_near_and_far_agree_with_epanet(seed, tmp_path):
    (path := tmp_path / "town.inp").write_text(town(seed))
    network = gpuhydro.read_network(path)
    spread = np.repeat([1.1, 1.5, 2.5], 8)[:, None]
    factors = spread ** np.random.default_rng(seed).uniform(-1, 1, (len(spread), len(network.link_ids)))
    designs = network.diameter_m * np.where(network.is_pipe, factors, 1)
    with jax.enable_x64(True):
        state = jax.device_get(gpuhydro.simulate(network, diameter_m=designs))
        day = jax.device_get(gpuhydro.simulate(network, diameter_m=designs, duration_h=DAY))
    assert not state.status.any() and not day.status.any()

    compared = 0
    for at, diameters in enumerate(designs):
        judge, *_ = runs = runs_in_epanet(path, network, diameters)
        times = trusted_times(runs, day.time_s.tolist())
        compared += len(times)
        if times:
            allowed = np.maximum(AT_AN_INSTANT, OF_HEAD_LOST * (judge.head[0].max() - judge.head[0]))
            assert (np.abs(state.head_m[at] - judge.head[0]) < allowed).all()
            assert_same_statuses(state.flow_m3_s[at], judge, 0)
        for entry, time in enumerate(times):
            np.testing.assert_allclose(day.head_m[at, entry], judge.head[time], atol=OVER_TIME, rtol=0)
            assert_same_statuses(day.flow_m3_s[at, entry], judge, time)
        if len(times) == day.time_s.size:
            is_pump = network.diameter_m == 0
            np.testing.assert_allclose(day.energy_kwh[at, is_pump], judge.kwh[is_pump], rtol=ENERGY, atol=0.01)
    assert compared > 0.6 * len(designs) * day.time_s.size


@pytest.mark.slow
def test_every_public_file_that_has_a_duration_agrees_through_a_day():
    compared = 0
    for path in sorted((public() / "epanet").glob("*.inp")):
        if path.stem.startswith("kios") or not gpuhydro.read_network(path).duration_h:  # EPANET cannot read those
            continue
        found = simulate_file(path, DAY)
        for accuracy in (1e-7, 1e-6, 1e-5):
            with epanet_on(path) as epanet:
                judge = epanet.run(DAY, accuracy)
            if judge.kwh is not None:
                break
        expected = np.array([judge.head[time] for time in found.run.time.tolist()])
        assert found.engine == "jax"
        assert np.nanmax(np.abs(found.run.head - expected)) < OVER_TIME
        assert found.cut_off or not np.isnan(found.run.head).any()
        assert found.by_pump(found.run.energy_kwh) == pytest.approx(found.by_pump(judge.kwh), rel=ENERGY)
        compared += 1
    assert compared == 17


@pytest.mark.optimised
@pytest.mark.slow
def test_float32_solves_designs_far_from_the_one_built_as_float64_does():
    network = gpuhydro.read_network(public() / "epanet" / "wbh_CTOWN.inp")
    factors = 2.5 ** np.random.default_rng(0).uniform(-1, 1, (256, len(network.link_ids)))
    designs = (network.diameter_m * np.where(network.is_pipe, factors, 1)).astype(np.float32)
    quick = jax.device_get(gpuhydro.simulate(network, diameter_m=designs))
    with jax.enable_x64(True):
        exact = jax.device_get(gpuhydro.simulate(network, diameter_m=designs))
    assert (quick.status == Status.SOLVED).all() and (exact.status == Status.SOLVED).all()
    lost = exact.head_m.max(1, keepdims=True) - exact.head_m
    assert (np.abs(quick.head_m - exact.head_m) < np.maximum(AT_AN_INSTANT, OF_HEAD_LOST * lost)).all()
