"""Whether a network's flows follow from its demands alone, and what they then are under each load and fire."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuhydro.hydraulics.headloss import FLOW_TOLERANCE
from gpuhydro.hydraulics.loops.topology import Topology, find_topology
from gpuhydro.model.network import Floats, Network
from gpuhydro.problems.pipe_sizing.model import Fires, Limit, Sizing

_MOST_LOSSES = 5 * 10**6  # over every case, link and option. Each may be an entry in the matrix of HiGHS


class Case(NamedTuple):
    """Flows that a design must carry within some limits."""

    network: Network
    flow: Floats
    """(links,) as the solvers count it: see `Network.flow_bias`."""
    limits: tuple[Limit, ...]


class Flows(NamedTuple):
    topology: Topology
    """Its forest is the open links."""
    cases: list[Case]


def is_branched(sizing: Sizing) -> bool:
    """Whether the same open links make a tree from one source under every load, with no flow set by a pressure."""
    closed = sizing.network.links.closed
    source = sizing.network.nodes.source
    if sizing.period is not None or source.sum() != 1 or (~closed).sum() != source.size - 1:
        return False
    networks = (*sizing.networks, sizing.fires.network) if sizing.fires else sizing.networks
    if any(one.regulated or one.emitters or (one.links.closed != closed).any() for one in networks):
        return False
    return not sizing.network.cut_off(closed).any()


def fixed_flows(sizing: Sizing) -> Flows | None:
    """Of a task that `is_branched`. None where a link that is open could shut, or the cases are too many to hold."""
    links = sizing.network.links
    fire_flows = 0 if sizing.fires is None else np.unique(sizing.fires.flow).size
    options = max(variable.options.action.size for variable in sizing.variables)
    if (len(sizing.loads) + 2 * fire_flows) * len(links.ids) * options > _MOST_LOSSES:
        return None
    topology = find_topology(sizing.network, links.closed)
    cases = list(_under_loads(sizing, topology))
    if sizing.fires is not None:
        cases += _under_fires(sizing.fires, topology)

    is_needed = np.any([np.abs(case.flow) > FLOW_TOLERANCE for case in cases], axis=0)
    if (sizing.may_be_left_out & ~is_needed & ~links.closed).any() or any(map(_may_shut, cases)):
        return None
    return Flows(topology, cases)


def _may_shut(case: Case) -> bool:
    """Whether a pump, a check valve or a link at a full or empty tank has no flow in its own direction."""
    links = case.network.links
    is_one_way = (links.one_way != 0) & ~links.closed
    return bool((is_one_way & (links.one_way * case.flow <= FLOW_TOLERANCE)).any())


def _flow(network: Network, topology: Topology) -> Floats:
    return topology.forest_flows(network.nodes.demand * network.flow_bias)


def _under_loads(sizing: Sizing, topology: Topology) -> Iterator[Case]:
    for load, network in enumerate(sizing.networks):
        yield Case(network, _flow(network, topology), tuple(limit for limit in sizing.limits if limit.load == load))


def _under_fires(fires: Fires, topology: Topology) -> Iterator[Case]:
    """Two cases stand for all the fires of one flow.

    A node's head is least under the fire that shares most of its path from the source. So in the first case, a link
    carries the fire flow if it leads to any of the hydrants. In the second, which gives each node its greatest head,
    it does so only if it leads to them all.
    """
    network = fires.network
    usual = _flow(network, topology)
    always = tuple(limit for limit in fires.limits if not limit.when_burning)
    for fire_flow in np.unique(fires.flow):
        is_hydrant = np.zeros(len(network.nodes.ids), bool)
        is_hydrant[fires.hydrants[fires.flow == fire_flow]] = True
        at_hydrants = (limit.at(is_hydrant[limit.elements]) for limit in fires.limits if limit.when_burning)
        served = topology.forest_flows(is_hydrant.astype(float))
        extra = np.sign(served) * fire_flow * network.flow_bias
        yield Case(network, usual + extra, (*always, *at_hydrants))
        yield Case(network, usual + extra * (np.abs(served) == is_hydrant.sum()), always)
