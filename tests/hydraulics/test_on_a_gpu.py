"""The code that only a GPU runs, with its numbers checked on the CPU."""

import jax
import numpy as np
import pytest
from scipy.sparse import csr_array

from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.text import read_text
from gpuhydro.hydraulics.loops.elimination import plan_elimination
from gpuhydro.hydraulics.loops.forest import Forest
from gpuhydro.hydraulics.loops.topology import find_topology
from tests.support.networks import looped


@pytest.fixture(autouse=True)
def on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize(("size", "density"), [(5, 0), (6, 1), (24, 0.06)])
def test_written_out_levels_equal_dense_algebra(size, density):
    rng = np.random.default_rng(size)
    factors = rng.normal(size=(2, size, size)) * (rng.random((size, size)) < density)
    matrices = factors @ factors.mT + np.eye(size)
    right_sides = rng.normal(size=(size, 2))
    plan = plan_elimination(csr_array(matrices[0]))
    assert plan.by_level
    rows, columns = np.array(list(plan.entry)).T
    entries = matrices[:, rows, columns].T

    solution = jax.jit(plan.solve)(np.concatenate([entries, right_sides]))
    np.testing.assert_allclose(solution.T[..., None], np.linalg.solve(matrices, right_sides.T[..., None]), atol=1e-10)

    again, inverse = jax.jit(plan.solve_and_invert)(np.concatenate([entries, right_sides]))
    np.testing.assert_allclose(again, solution, atol=1e-10)
    np.testing.assert_allclose(inverse.T, np.linalg.inv(matrices)[:, rows, columns], atol=1e-10)


@pytest.mark.parametrize("size", [40, 60])
def test_a_matrix_too_large_to_write_out_keeps_the_loop(size):
    assert plan_elimination(csr_array(np.ones((size, size)))).by_level is None


def test_sums_along_the_forest_equal_those_on_the_host(tmp_path):
    path = tmp_path / "n.inp"
    path.write_text(looped(0, junctions=20, extra=4))
    network = read_network(read_text(path))
    topology = find_topology(network, np.zeros(len(network.links.ids), bool))
    forest = Forest(topology)
    demand = network.nodes.demand[:, None]
    np.testing.assert_allclose(jax.jit(forest.flows)(demand), topology.forest_flows(demand), atol=1e-12)

    loss = np.random.default_rng(0).random((len(network.links.ids), 1))
    total = np.asarray(jax.jit(forest.path_losses)(loss))
    from_parent = topology.feed_sign[:, None] * loss[topology.feed]
    np.testing.assert_allclose(total - total[topology.parent], from_parent, atol=1e-12)
