"""Which nodes a source can still reach, once some links are shut."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpuhydro.core.rows import RowSums, by_load, take
from gpuhydro.model.network import Bools, Kind, Network


class Reach:
    """Nodes joined by links that never shut form a zone, so the search is over a few zones and their gates."""

    def __init__(self, loads: Sequence[Network], can_shut: Bools) -> None:
        nodes, links = loads[0].nodes, loads[0].links
        real = links.kind != Kind.EMITTER
        ends = (links.start[real & ~can_shut], links.end[real & ~can_shut])
        graph = coo_array((np.ones(ends[0].size), ends), (len(nodes.ids),) * 2)
        count, self.zone = connected_components(graph, directed=False)
        self._supplied = np.isin(np.arange(count), self.zone[nodes.source])
        start, end = self.zone[links.start], self.zone[links.end]
        self._gates = np.flatnonzero(real & (start != end) & ~(self._supplied[start] & self._supplied[end]))
        self._ends = start[self._gates], end[self._gates]
        entries = (np.concatenate(self._ends), np.tile(np.arange(self._gates.size), 2))
        self._at_zones = RowSums.of(coo_array((np.ones(entries[0].size), entries), (count, self._gates.size)))
        self._thirsty = np.array([np.bincount(self.zone, load.nodes.demand != 0, count) > 0 for load in loads]).T

    def zones(self, shut: jax.Array) -> jax.Array:
        """(zones, candidates): whether an open path leads from a source."""
        start = jnp.broadcast_to(self._supplied[:, None], (self._supplied.size, shut.shape[1]))
        if not self._gates.size:
            return start
        passable = ~take(shut, self._gates)

        def spread(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            reached = carry[1]
            wet = passable & (take(reached, self._ends[0]) | take(reached, self._ends[1]))
            return reached, reached | (self._at_zones(wet.astype(jnp.float32)) > 0)

        return jax.lax.while_loop(lambda carry: (carry[0] != carry[1]).any(), spread, (~start, start))[1]

    def cut(self, shut: jax.Array) -> jax.Array:
        """(candidates,): whether some demand has no source."""
        return (~self.zones(shut) & by_load(self._thirsty, shut)).any(0)
