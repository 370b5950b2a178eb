"""What each option of each link loses under each case, by the solvers' own formulas in float64."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.hydraulics.curves import Curves
from gpuhydro.hydraulics.headloss import head_loss, resistance
from gpuhydro.model.network import Bools, Floats, Ints, Network
from gpuhydro.problems.pipe_sizing.branched.flows import Case, Flows
from gpuhydro.problems.pipe_sizing.branched.tree import SOURCE, Tree
from gpuhydro.problems.pipe_sizing.model import Gauge, Sizing
from gpuhydro.problems.pipe_sizing.scoring.gauges import Pipes
from gpuhydro.problems.pipe_sizing.scoring.options import Options


def tabulate(sizing: Sizing, options: Options, flows: Flows) -> Tree:
    topology = flows.topology
    nodes = topology.order[1:]
    links = topology.feed[nodes]
    row_of_node = np.full(topology.order.size, SOURCE, np.int32)
    row_of_node[nodes] = np.arange(nodes.size)
    variable = np.full(len(sizing.network.links.ids), len(sizing.variables), np.int32)
    variable[sizing.sized] = sizing.variable_of
    cost = _costs(sizing, options.counts)

    read = jax.jit(partial(_readings, sizing.network, options))
    losses = []
    excess = np.full(cost.shape, -np.inf)
    for case in flows.cases:
        state = case.network.links
        with jax.enable_x64(True):
            loss, gauges, is_laid = jax.device_get(read(case.flow, state.minor_loss, state.speed))
        losses.append(loss[links] * topology.feed_sign[nodes, None])
        np.maximum.at(excess, variable, _excess(case, dict(zip(Gauge, gauges, strict=True)), is_laid))
    least, most = np.stack([_head_limits(case)[:, nodes] for case in flows.cases], axis=1)
    return Tree(row_of_node[topology.parent[nodes]], variable[links], cost, excess, np.array(losses), least, most)


def _costs(sizing: Sizing, counts: Ints) -> Floats:
    """As `Tree.cost`."""
    cost = np.zeros((counts.size + 1, counts.max()))
    for link, variable, menu in zip(sizing.sized, sizing.variable_of, sizing.menus, strict=True):
        cost[variable, : menu.price.size] += menu.price * sizing.network.links.length[link]
    return np.where(np.arange(counts.max()) < np.append(counts, 1)[:, None], cost, np.inf)


def _readings(
    network: Network, options: Options, flow: jax.Array, minor_loss: jax.Array, speed: jax.Array
) -> tuple[jax.Array, list[jax.Array], jax.Array]:
    """(links, options) the head lost, the reading of each gauge, and whether there is a pipe, from (links,) values."""
    shape = (options.counts.size, options.counts.max())
    sizes = options.sizes(jnp.broadcast_to(jnp.arange(shape[1]), shape))
    flow = jnp.broadcast_to(flow[:, None], sizes.diameter.shape)
    resistances = resistance(network, sizes.present(), minor_loss[:, None])
    loss, gradient = head_loss(network.law, resistances, flow)
    if curves := Curves.among(network, np.arange(len(flow)), speed[:, None]):
        loss, _ = curves.replace(loss, gradient, flow)
    pipes = Pipes(network.law, network.links.length, sizes, resistances)
    return loss, [pipes.reading(gauge, flow) for gauge in Gauge], sizes.diameter > 0


def _excess(case: Case, gauges: dict[Gauge, Floats], is_laid: Bools) -> Floats:
    """(links, options) the most by which a limit on pipes is passed. To leave out an open link cuts off a demand."""
    excess = np.full(is_laid.shape, -np.inf)
    for limit in case.limits:
        if limit.on == "pipe":
            beyond = limit.sense * (gauges[limit.gauge][limit.elements] - limit.bound[:, None])
            np.maximum.at(excess, limit.elements, beyond)
    excess[~is_laid] = np.inf
    excess[case.network.links.closed] = -np.inf
    return excess


def _head_limits(case: Case) -> Floats:
    """(2, nodes) the least and the most head, above that of the source."""
    nodes = case.network.nodes
    least = np.full(len(nodes.ids), -np.inf)
    most = np.full(len(nodes.ids), np.inf)
    for limit in case.limits:
        if limit.is_least_head:
            np.maximum.at(least, limit.elements, limit.datum + limit.bound)
        elif limit.on == "node":
            np.minimum.at(most, limit.elements, limit.datum + limit.bound)
    return np.array([least, most]) - nodes.head[nodes.source]
