"""Random towns, and other people's files, through a day: against EPANET reading the file itself."""

from itertools import takewhile

import jax
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro import Status
from gpuhydro.hydraulics.as_filed import simulate_file
from tests.support.marks import long, slow
from tests.support.paths import public
from tests.support.reference import epanet_on
from tests.support.towns import city, town

DAY = 24
AT_AN_INSTANT = 0.01  # m, or
OF_HEAD_LOST = 1e-4
OVER_TIME = 0.05  # m
ENERGY = 0.005
# EPANET rounds each event to a second, and a second can decide whether a tank gives water for another step. So it is
# run again at other accuracies, and with every pipe a trace larger and smaller, to see where it disagrees with itself.
ACCURACIES = (1e-8, 1e-7, 1e-6)
NUDGES = (1 + 2e-5, 1 - 2e-5)
WITH_ITSELF = 0.02  # m
BACKWARD = -1e-3  # l/s


def run_in_epanet(path, network, diameters, accuracy):
    with epanet_on(path) as epanet:
        for pipe in np.flatnonzero(network.is_pipe).tolist():
            epanet.call("setlinkvalue", pipe + 1, EN.EN_DIAMETER, float(diameters[pipe]) / epanet.bore)
        return epanet.run(DAY, accuracy)


def judged(path, network, diameters, times):
    """EPANET's run, and the times before it fails to converge, disagrees with itself, or runs a pump backward."""
    runs = {accuracy: run_in_epanet(path, network, diameters, accuracy) for accuracy in ACCURACIES}
    best = max(ACCURACIES, key=lambda accuracy: max(runs[accuracy].head, default=-1))
    judge = runs[best]
    larger, smaller = (run_in_epanet(path, network, diameters * nudge, best) for nudge in NUDGES)
    backward = [time for time, flow in judge.flow.items() if flow[network.diameter_m == 0].min() < BACKWARD]

    def is_trusted(time):
        others = [run.head[time] for run in runs.values() if time in run.head]
        if time in larger.head and time in smaller.head:
            others.append((larger.head[time] + smaller.head[time]) / 2)
        is_sound = time in judge.head and time < min(backward, default=np.inf)
        return is_sound and np.abs(others - judge.head[time]).max() < WITH_ITSELF

    trusted = list(takewhile(is_trusted, times))
    finished = [run.kwh for run in (judge, larger, smaller) if run.kwh is not None]
    if trusted != times or len(finished) < 3 or not np.allclose(finished, judge.kwh, rtol=ENERGY / 2):
        judge = judge._replace(kwh=None)
    return judge, trusted


def assert_same_statuses(flow, run, time):
    """A link that is shut has no flow at all. One that carries next to nothing may be either."""
    carries = np.abs(run.flow[time]) > 0.1
    assert (flow[carries] != 0).all()
    assert np.abs(flow[run.shut[time]]).max(initial=0) < 1e-5


@pytest.mark.parametrize("seed", [*slow(0, 1, 2, 3), *long(*range(4, 10))])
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

    errors = []
    for at, diameters in enumerate(designs):
        judge, times = judged(path, network, diameters, day.time_s.tolist())
        if times:
            allowed = np.maximum(AT_AN_INSTANT, OF_HEAD_LOST * (judge.head[0].max() - judge.head[0]))
            assert (np.abs(state.head_m[at] - judge.head[0]) < allowed).all()
            assert_same_statuses(state.flow_m3_s[at], judge, 0)
        for entry, time in enumerate(times):
            errors.append(np.abs(day.head_m[at, entry] - judge.head[time]))
            assert_same_statuses(day.flow_m3_s[at, entry], judge, time)
        if judge.kwh is not None:
            is_pump = network.diameter_m == 0
            np.testing.assert_allclose(day.energy_kwh[at, is_pump], judge.kwh[is_pump], rtol=ENERGY, atol=0.05)
    assert len(errors) > len(designs) * day.time_s.size / 3
    assert np.quantile(errors, 0.99) < OVER_TIME
    assert np.array(errors)[:, network.is_source].max() < OVER_TIME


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


@pytest.mark.slow
def test_sixty_valves_in_one_grid_settle_as_in_epanet(tmp_path):
    (path := tmp_path / "city.inp").write_text(city(side=20, valves=60))
    found = simulate_file(path, 6)
    with epanet_on(path) as epanet:
        judge = epanet.run(6, 1e-6)
    assert found.engine == "jax"
    np.testing.assert_allclose(
        found.run.head, [judge.head[time] for time in found.run.time.tolist()], atol=AT_AN_INSTANT
    )
