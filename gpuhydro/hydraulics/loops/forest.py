"""Sums along the spanning forest: of demands toward the sources, and of head losses away from them."""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import RowSums, column, pack, take
from gpuhydro.core.tiles import on_cpu
from gpuhydro.hydraulics.conditions import Rows
from gpuhydro.hydraulics.loops.topology import Topology
from gpuhydro.model.network import Ints

_STEP_COST = 8  # what starting a step of a loop costs on a CPU, in rows added
_STRIDE = 4  # how many times as far up a path each stage of its sum reaches


class Forest:
    """Index tables for both sums."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._stages, self.source = _path_stages(topology)
        """The source that feeds each node."""

    def flows(self, demand: Rows) -> Rows:
        """(links, scenarios) flows that meet (nodes, scenarios) demands through the forest alone.

        Each is the signed sum over the nodes that a link feeds, so this is also the transpose of `path_losses`.
        """
        if isinstance(demand, np.ndarray):
            return self._topology.forest_flows(demand)
        return self._flows_by_level(demand) if on_cpu() else self._flows_by_stage(demand)

    def _flows_by_stage(self, carried: jax.Array) -> jax.Array:
        """With the fewest kernels."""
        for at, stage in reversed(list(enumerate(self._stages))):
            rows_read = self._topology.link_count if at == 0 else stage.size
            carried = stage.transposed(rows_read).in_layers(carried)
        return carried

    def _flows_by_level(self, demand: jax.Array) -> jax.Array:
        """With the fewest additions."""
        topology = self._topology

        def pass_upstream(carried: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
            nodes, parents = step
            return carried.at[parents].add(take(carried, nodes), mode="drop", wrap_negative_indices=False), None

        carried, _ = jax.lax.scan(pass_upstream, demand, jnp.asarray(self._steps_upstream()))
        fed = np.flatnonzero(topology.feed_sign)
        node_fed = np.zeros(topology.link_count, np.int32)
        node_fed[topology.feed[fed]] = fed
        sign = np.zeros(node_fed.size)
        sign[topology.feed[fed]] = topology.feed_sign[fed]
        return take(carried, node_fed) * column(sign, carried)

    def _steps_upstream(self) -> Ints:
        """(steps, 2, width) nodes and their parents, each node after all that it feeds. Padding has no parent."""
        topology = self._topology
        parent = topology.parent.tolist()
        height = [0] * len(parent)
        levels: dict[int, list[tuple[int, int]]] = {}
        for node in topology.order[::-1].tolist():
            if parent[node] != node:
                levels.setdefault(height[node], []).append((node, parent[node]))
                height[parent[node]] = max(height[parent[node]], height[node] + 1)
        in_order = [levels[level] for level in sorted(levels)]
        return pack(in_order, _STEP_COST, padding=(0, len(parent))).transpose(0, 2, 1)

    def path_losses(self, loss: jax.Array, differentiated: bool = False) -> jax.Array:
        """(nodes, candidates) the head lost from each node's source to it, from that lost in each link."""
        for stage in self._stages:
            loss = stage(loss) if differentiated else stage.in_layers(loss)
        return loss


def _path_stages(topology: Topology) -> tuple[list[RowSums], Ints]:
    """Products that in turn sum ever longer stretches of each node's path; and the source at the end of each."""
    nodes = np.arange(topology.parent.size, dtype=np.int32)
    fed = topology.feed_sign != 0
    row = topology.feed
    sign = topology.feed_sign
    stretch_end = topology.parent  # of the part of each node's path that is summed so far
    stages: list[RowSums] = []
    while not stages or fed[stretch_end].any():
        starts = [nodes]
        for _ in range(_STRIDE):
            starts.append(stretch_end[starts[-1]])
        stretch_end = starts.pop()
        start = np.concatenate(starts)
        counted = fed[start]
        stages.append(RowSums(nodes.size, np.tile(nodes, _STRIDE)[counted], row[start][counted], sign[start][counted]))
        row = nodes
        sign = np.ones_like(sign)
    return stages, stretch_end
