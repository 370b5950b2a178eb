"""Which nodes a source can still reach, once some links are shut."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gpuhydro.core.rows import RowSums, take
from gpuhydro.hydraulics.conditions import Rows, by_candidate, multiplied
from gpuhydro.model.network import Bools, Ints


class Reach:
    """Nodes joined by links that never shut form a zone, so the search is over a few zones and their gates."""

    def __init__(self, source: Bools, start: Ints, end: Ints, can_shut: Bools, real: Bools | bool = True) -> None:
        """`source` is by node, and the others by link. Those that are not `real`, such as emitters, join nothing."""
        always_open = real & ~can_shut
        graph = _ones(start[always_open], end[always_open], (source.size, source.size))
        count, self.zone = connected_components(graph, directed=False)
        self._has_source = np.isin(np.arange(count), self.zone[source])
        self._over_nodes = RowSums.of(_ones(self.zone, np.arange(self.zone.size), (count, self.zone.size)))

        start_zone = self.zone[start]
        end_zone = self.zone[end]
        both_have_sources = self._has_source[start_zone] & self._has_source[end_zone]
        self._gates = np.flatnonzero(real & (start_zone != end_zone) & ~both_have_sources)
        self._sides = start_zone[self._gates], end_zone[self._gates]
        each_gate_twice = np.tile(np.arange(self._gates.size), 2)
        self._over_gates = RowSums.of(_ones(np.concatenate(self._sides), each_gate_twice, (count, self._gates.size)))

    def zones(self, shut: jax.Array) -> jax.Array:
        """(zones, candidates): whether an open path leads from a source."""
        start = jnp.broadcast_to(self._has_source[:, None], (self._has_source.size, shut.shape[1]))
        if not self._gates.size:
            return start
        is_open = ~take(shut, self._gates)

        def spread(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            _, reached = carry
            wet = is_open & (take(reached, self._sides[0]) | take(reached, self._sides[1]))
            return reached, reached | (self._over_gates(wet.astype(jnp.float32)) > 0)

        def growing(carry: tuple[jax.Array, jax.Array]) -> jax.Array:
            before, reached = carry
            return (before != reached).any()

        return jax.lax.while_loop(growing, spread, (~start, start))[1]

    def cuts_off(self, shut: jax.Array, demand: Rows) -> jax.Array:
        """(candidates,): whether some demand has no source."""
        has_demand = multiplied(self._over_nodes, (demand != 0).astype(demand.dtype)) > 0
        return (~self.zones(shut) & by_candidate(has_demand, shut)).any(0)


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> coo_array:
    return coo_array((np.ones(rows.size), (rows, columns)), shape)
