"""The share of the power which could be spent in the pipes that reaches the junctions instead.

    sum over junctions of U q (H - H*) / (sum over sources of Q H + pump power / (rho g) - sum over junctions of q H*)

This is the network resilience of Prasad and Park (2004), and with U = 1 the index of Todini (2000). All that the
sources give is drawn, so heads may be counted from any datum.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from gpuhydro.core.reductions import total
from gpuhydro.core.rows import RowSums, take
from gpuhydro.hydraulics.conditions import Rows, by_candidate, rows_of
from gpuhydro.hydraulics.headloss import Sizes
from gpuhydro.hydraulics.solution import Solution
from gpuhydro.model.network import Bools, Floats, Kind, Network
from gpuhydro.problems.pipe_sizing.model import Limit, Sizing
from gpuhydro.problems.pipe_sizing.scoring.uniformity import Uniformity

RESILIENCE = "resilience"
TODINI = "todini"
INDICES = (RESILIENCE, TODINI)
_LEAST_POWER = 1e-12  # m4/s, for a design that is so far from its limits that there is none to spend


class Resilience:
    """One of the `INDICES`, for a solver whose heads are counted down from `datum`.

    Args:
        least_heads: (nodes, loads) H*.
        has_demand: (nodes,) the junctions whose demand is ever other than zero.
    """

    def __init__(self, sizing: Sizing, index: str, datum: float, least_heads: Floats, has_demand: Bools) -> None:
        network = sizing.network
        links = network.links
        self._follows_pressure = bool(network.emitters or network.leaks or network.pressure_driven)
        loses_water = np.isin(np.arange(has_demand.size), [*network.emitters, *dict(network.leaks)])
        self._junctions = np.flatnonzero(has_demand | loses_water).astype(np.int32)
        self._sources = np.flatnonzero(network.nodes.source).astype(np.int32)
        self._pumps = np.flatnonzero(links.kind == Kind.PUMP).astype(np.int32)
        self._pump_ends = (links.start[self._pumps], links.end[self._pumps])
        self._allowed_loss = datum - least_heads[self._junctions]
        inflow = _inflows(network).tocsr()
        self._into_junctions = RowSums.of(inflow[self._junctions])
        self._into_sources = RowSums.of(inflow[self._sources])
        self._uniformity = Uniformity(sizing, self._junctions) if index == RESILIENCE else None

    def uniformity(self, sizes: Sizes) -> jax.Array:
        """(junctions, candidates) U."""
        if self._uniformity is None:
            return jnp.ones((self._junctions.size, sizes.diameter.shape[1]), sizes.diameter.dtype)
        return self._uniformity(sizes)

    def uniformity_changes(self, sizes: Sizes, weight: jax.Array, every_option: Sizes) -> jax.Array | float:
        """As `Uniformity.changes`."""
        return 0.0 if self._uniformity is None else self._uniformity.changes(sizes, weight, every_option)

    def __call__(self, uniformity: jax.Array, solution: Solution, demand: Rows) -> jax.Array:
        """(candidates,) at one instant. It is infinite where nothing is drawn, so that such a moment is never least."""
        flow = solution.flow
        lost = solution.head_loss
        drawn = jnp.asarray(by_candidate(rows_of(demand, self._junctions), flow))
        if self._follows_pressure:
            drawn = self._into_junctions(flow)
        any_drawn = (drawn > 0).any(0)
        allowed = by_candidate(self._allowed_loss, flow)
        surplus = uniformity * drawn * (allowed - take(lost, self._junctions))
        available = total(drawn * allowed, 0) + total(self._into_sources(flow) * take(lost, self._sources), 0)
        if self._pumps.size:
            suction, delivery = (take(lost, nodes) for nodes in self._pump_ends)
            available += total(take(flow, self._pumps) * (suction - delivery), 0)
        return jnp.where(any_drawn, total(surplus, 0) / jnp.maximum(available, _LEAST_POWER), jnp.inf)


def least_heads(network: Network, limits: Sequence[Limit]) -> Floats:
    """(nodes,) the least that the limits allow, or the ground where they set none."""
    heads = np.full(len(network.nodes.ids), -np.inf)
    for limit in limits:
        if limit.is_least_head:
            np.maximum.at(heads, limit.elements, limit.datum + limit.bound)
    return np.where(np.isfinite(heads), heads, network.nodes.elevation)


def under_loads(sizing: Sizing, index: str, datum: float) -> Resilience:
    by_load = [[limit for limit in sizing.limits if limit.load == at] for at in range(len(sizing.loads))]
    heads = np.stack([least_heads(sizing.network, limits) for limits in by_load], axis=1)
    has_demand = np.any([network.nodes.demand != 0 for network in sizing.networks], axis=0)
    return Resilience(sizing, index, datum, heads, has_demand)


def _inflows(network: Network) -> coo_array:
    """(nodes, links) the matrix that gives what flows into each node, less what flows out."""
    links = network.links
    every = np.arange(len(links.ids))
    places = (np.concatenate([links.end, links.start]), np.tile(every, 2))
    return coo_array((np.repeat([1.0, -1.0], every.size), places), (len(network.nodes.ids), every.size))
