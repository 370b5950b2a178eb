"""The solver for heads at one instant: its derivatives, the zones that it cuts off, and its elimination."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import Status
from gpuhydro.hydraulics.nodal.conductances import Conductances
from tests.support.marks import long, slow
from tests.support.networks import LINE, adding
from tests.support.reference import epanet_on
from tests.support.towns import town

OUTLETS = "[OPTIONS]\nDemand Model PDA\nRequired Pressure 40\n[LEAKAGE]\nL4a 2 0.03\n[EMITTERS]\nM3 0.2\n"


def read(text, folder):
    (folder / "n.inp").write_text(text)
    return gpuhydro.read_network(folder / "n.inp")


@pytest.mark.parametrize("seed", [*slow(1, 2), *long(*range(3, 7))])
def test_derivatives_match_differences(seed, tmp_path):
    network = read(town(seed) + OUTLETS * (seed % 2), tmp_path)
    rng = np.random.default_rng(seed)
    own = {name: getattr(network, name) for name in ("diameter_m", "roughness", "source_head_m", "setting")}
    own["setting"] = np.nan_to_num(own["setting"], nan=50)
    own["demand_multiplier"] = np.ones(len(network.node_ids))
    directions = rng.uniform(-1, 1, (len(own), max(len(network.node_ids), len(network.link_ids))))
    weights = rng.normal(size=len(network.node_ids)), 1e3 * rng.normal(size=len(network.link_ids))

    def outcome(along):
        given = {
            name: values * (1 + along[..., at, None] * directions[at, : values.size])
            for at, (name, values) in enumerate(own.items())
        }
        state = gpuhydro.simulate(network, **given)
        return state.head_m @ weights[0] + state.flow_m3_s @ weights[1]

    with jax.enable_x64(True):
        gradient = np.asarray(jax.grad(outcome)(jnp.zeros(len(own))))
        ahead, behind = np.asarray(outcome(1e-5 * np.array([np.eye(len(own)), -np.eye(len(own))])))
    expected = (ahead - behind) / 2e-5
    assert np.abs(expected).min() > 0.01
    np.testing.assert_allclose(gradient, expected, rtol=1e-5)


def test_a_zone_that_is_cut_off_does_not_spoil_the_rest(tmp_path):
    text = adding(LINE, "[JUNCTIONS]\nC 5 4\nD 5 1\n[PIPES]\n3 B C 300 100 120\n4 C D 9 300 120\n5 C D 70 80 120")
    network = read(text, tmp_path)
    state = gpuhydro.simulate(network, closed={"3": np.array([False, True])})
    assert state.status.tolist() == [Status.SOLVED, Status.CUT_OFF]
    assert state.pressure_m[0, 2:4].all() and not state.pressure_m[1, 2:4].any()
    (tmp_path / "n.inp").write_text(adding(text, "[STATUS]\n3 CLOSED"))
    with epanet_on(tmp_path / "n.inp") as epanet:
        np.testing.assert_allclose(state.head_m[1, :2], epanet.solve().head[:2], atol=1e-3)


@pytest.mark.slow
def test_a_pipe_that_only_holds_a_place_does_not_hide_the_loss_beside_it(tmp_path):
    text = adding(LINE, "hair A B 800 0.0001 130").replace("B 12 15", "B 12 15\nV 0 3")
    state = gpuhydro.simulate(read(adding(text, "[VALVES]\nprv A V 100 PRV 25 0"), tmp_path))
    with epanet_on(tmp_path / "n.inp") as epanet:
        np.testing.assert_allclose(state.head_m, epanet.solve().head, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("duration", [None, 2])
def test_a_hopeless_design_puts_no_nan_in_a_shared_gradient(duration, tmp_path):
    network = read(town(0), tmp_path)
    scales = np.array([[1], [1e-12], [1e-3], [1e6], [-1]])

    def first_pressure(shared):
        sizes = network.diameter_m * scales * shared[0]
        return (
            gpuhydro.simulate(network, diameter_m=sizes, demand_multiplier=shared[1], duration_h=duration)
            .pressure_m[0]
            .sum()
        )

    gradient = jax.grad(first_pressure)(jnp.ones(2))
    assert gradient[0] > 0 > gradient[1]


@pytest.mark.parametrize("duration", [None, 24])
def test_it_lowers_for_cuda_with_no_call_back(duration, tmp_path, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    network = read(town(0) + OUTLETS, tmp_path)
    run = jax.jit(lambda sizes: gpuhydro.simulate(network, diameter_m=sizes, duration_h=duration))
    module = jax.export.export(run, platforms=["cuda"])(np.ones((100, len(network.link_ids)), np.float32)).mlir_module()
    assert "stablehlo.while" in module and "callback" not in module


@pytest.mark.parametrize("seed", range(4))
def test_the_elimination_keeps_float32_precise_across_twelve_orders_of_magnitude(seed):
    rng = np.random.default_rng(seed)
    size = 30
    tree = np.array([np.arange(size), [rng.integers(node + 1, size + 1) for node in range(size)]])
    both_ways = np.hstack([tree, rng.integers(0, size + 2, (2, 25))]).astype(np.int32)
    one_way = rng.integers(0, size + 2, (2, 4)).astype(np.int32)
    values = 10 ** rng.uniform(-9, 3, (both_ways.shape[1] + 4, 1))
    inflow = rng.uniform(0, 1, (size + 2, 1))
    matrix = Conductances(size + 2, size, both_ways, one_way)
    found = matrix.heads(matrix.factor(jnp.asarray(values[:-4]), jnp.asarray(values[-4:])), jnp.asarray(inflow))

    # The same in exact arithmetic.
    dense = np.full((size + 2, size + 3), Fraction(0))
    dense[:, -1] = [Fraction(value) for value in inflow[:, 0]]
    directed = np.hstack([both_ways, one_way, both_ways[::-1]]).T
    for (origin, destination), value in zip(directed, np.append(values, values[:-4]), strict=True):
        dense[origin, origin] += Fraction(value)
        dense[destination, origin] -= Fraction(value)
    for pivot in range(size):
        dense[pivot] /= dense[pivot, pivot]
        for row in set(range(size)) - {pivot}:
            dense[row] -= dense[row, pivot] * dense[pivot]
    np.testing.assert_allclose(found[:, 0], np.append(dense[:size, -1].astype(float), [0, 0]), rtol=1e-5)
