"""The tables that are built on the host."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.text import read_text
from gpuhydro.hydraulics.loops.elimination import plan_elimination
from gpuhydro.hydraulics.loops.topology import find_topology
from tests.support.networks import looped


@given(seed=st.integers(0, 10**6), junctions=st.integers(5, 40), extra=st.integers(0, 30))
def test_the_forest_meets_demand_and_the_loops_span_the_rest(seed, junctions, extra, tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "n.inp"
    path.write_text(looped(seed, junctions=junctions, extra=extra))
    network = read_network(read_text(path))
    nodes, pipes = network.nodes, network.links
    topology = find_topology(network, np.random.default_rng(seed).random(len(pipes.ids)) < 0.3)
    eye = np.eye(len(nodes.ids))
    inflow = (eye[pipes.end] - eye[pipes.start]).T[~nodes.source]
    assert inflow @ topology.forest_flows(nodes.demand) == pytest.approx(nodes.demand[~nodes.source])
    loops = topology.loops.toarray()
    assert not (inflow @ loops.T).any()
    assert np.linalg.matrix_rank(loops) == len(loops) == len(pipes.ids) - len(inflow)


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1, 2, 4, 5, 30]), density=st.sampled_from([0, 0.1, 0.6]))
def test_elimination_equals_a_dense_solve(seed, size, density):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    matrix, rhs = factor @ factor.T + np.eye(size), rng.normal(size=size)
    plan = plan_elimination(csr_array(matrix))
    work = np.array([*(matrix[at] for at in plan.entry), *rhs])[:, None]
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(plan.solve)(work)[:, 0], np.linalg.solve(matrix, rhs), atol=1e-10)
        solution, inverse = jax.jit(plan.solve_and_invert)(work)
    np.testing.assert_allclose(solution[:, 0], np.linalg.solve(matrix, rhs), atol=1e-10)
    np.testing.assert_allclose(inverse[:, 0], [np.linalg.inv(matrix)[at] for at in plan.entry], atol=1e-10)
