"""A network cut down to the nodes whose heads must be solved for, found once on the host.

Those nodes are the hubs: the sources, the forks among the loops, and wherever something other than a plain pipe is
attached. An edge joins two hubs. It is a device, or else a chain of plain pipes whose flows differ only by the demands
between them. The remaining pipes are dead ends. Every node that is no hub hangs from one in a tree.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import RowSums, column, take
from gpuhydro.hydraulics.conditions import Rows, by_candidate, rows_of
from gpuhydro.hydraulics.nodal.schedule import Sweep, added
from gpuhydro.model.network import Bools, Ints, Network


class _Hanging(NamedTuple):
    """A node, and the pipe that leads to it from the next node toward its hub."""

    node: int
    parent: int
    feed: int
    edge: int = 0
    along: int = 0
    """1 where the edge's flow runs from the parent to the node, -1 where it runs back, and 0 in a dead end."""


class Skeleton:
    """Index tables. An edge's flow is that of one of its links, from that link's start to its end.

    Args:
        network: The layout.
        devices: The links that are edges by themselves, in the order that the first edges are to have.
        kept: (nodes,) the junctions that must be hubs.
        omitted: (links,) pipes that carry nothing, and that no node needs to be joined to the rest.

    Attributes:
        hubs: The node of each hub. The first `junctions` have unknown heads, and the sources follow.
        hub_of: (nodes,) the inverse.
        edges: The link of each edge.
        start, end: (edges,) hubs.
        members: The links in edges: first those of `edges`, then the other pipes of the chains.
        feed: (nodes,) the pipe by which each hangs. It means nothing at a hub.
        root: (nodes,) the hub from which each hangs.
    """

    def __init__(self, network: Network, devices: Ints, kept: Bools, omitted: Bools) -> None:
        source = network.nodes.source
        links = network.links
        walk = _Walk(network, devices, kept, omitted)
        self.junctions = int((walk.is_hub & ~source).sum())
        self.hubs = np.concatenate([np.flatnonzero(walk.is_hub & ~source), np.flatnonzero(source)])
        self.hub_of = np.zeros(source.size, np.int32)
        self.hub_of[self.hubs] = np.arange(self.hubs.size)
        self._is_hub = walk.is_hub
        self.edges, start, end = np.array(walk.edges, np.int32).reshape(-1, 3).T
        self.start = self.hub_of[start]
        self.end = self.hub_of[end]

        node, parent, feed, edge, along = np.array(walk.hanging, np.int32).reshape(-1, 5).T
        self._upward = Sweep(list(zip(parent[::-1].tolist(), node[::-1].tolist(), strict=True)))
        self._downward = Sweep(list(zip(node.tolist(), parent.tolist(), strict=True)))
        self.root = np.asarray(self._downward(np.where(self._is_hub, self.hub_of, 0)))
        in_chain = along != 0
        self.members = np.concatenate([self.edges, feed[in_chain]])
        self._member_edge = np.concatenate([np.arange(self.edges.size), edge[in_chain]])
        self._member_node = np.concatenate([start, node[in_chain]])
        self._member_along = np.concatenate([np.zeros(self.edges.size), along[in_chain]])

        by_node = np.zeros((4, source.size), np.int32)
        feed_sign = np.where(links.end[feed] == node, 1, -1)
        by_node[:, node] = feed, feed_sign, edge, along
        self.feed, self._feed_sign, self._node_edge, self._node_along = by_node
        by_link = np.zeros((4, len(links.ids)), np.int32)
        by_link[:, feed] = node, feed_sign, edge, along * feed_sign
        by_link[2:, self.edges] = np.arange(self.edges.size), np.ones(self.edges.size)
        self._link_node, self._link_fed, self._link_edge, self._link_along = by_link

    def carried(self, demand: Rows) -> Rows:
        """(nodes, scenarios) each node's demand, with those of all that hang from it."""
        return self._upward(demand)

    def member_offsets(self, carried: Rows) -> Rows:
        """(members, scenarios) how much more each carries along its edge than the edge's own flow."""
        return rows_of(carried, self._member_node) * self._member_along.astype(carried.dtype)[:, None]

    def to_members(self, by_edge: jax.Array) -> jax.Array:
        return take(by_edge, self._member_edge)

    def over_members(self, by_member: jax.Array) -> jax.Array:
        """The sum along each edge."""
        count = self.edges.size
        return added(by_member[:count], self._member_edge[count:], by_member[count:])

    def along_edges(self, by_link: jax.Array) -> jax.Array:
        """The sum along each edge, of values that have the sign of their link's direction."""
        return self.over_members(take(by_link, self.members) * column(self._link_along[self.members], by_link))

    def into_sources(self, flow: jax.Array) -> jax.Array:
        """(sources, candidates) the net of the edges' flows."""
        hubs = np.concatenate([self.end, self.start]) - self.junctions
        at_source = np.flatnonzero(hubs >= 0)
        arrives = at_source < self.edges.size
        edges = np.where(arrives, at_source, at_source - self.edges.size)
        return RowSums(self.hubs.size - self.junctions, hubs[at_source], edges, np.where(arrives, 1, -1))(flow)

    def to_links(self, by_edge: jax.Array) -> jax.Array:
        """Each link's edge's value, and zero in a dead end."""
        return jnp.where((self._link_along != 0)[:, None], _rows_or_none(by_edge, self._link_edge), 0)

    def link_flows(self, flow: jax.Array, carried: Rows | None) -> jax.Array:
        """(links, candidates) from the edges' flows, and any demands."""
        through = _rows_or_none(flow, self._link_edge) * column(self._link_along, flow)
        if carried is None:
            return through
        return through + by_candidate(rows_of(carried, self._link_node), flow) * column(self._link_fed, flow)

    def feed_flows(self, flow: jax.Array, carried: Rows) -> jax.Array:
        """(nodes, candidates) the flow to each node in its `feed`."""
        return _rows_or_none(flow, self._node_edge) * column(self._node_along, flow) + by_candidate(carried, flow)

    def to_feeds(self, by_link: jax.Array) -> jax.Array:
        """(nodes, candidates) the value in each node's `feed`, with the sign of the direction toward the node."""
        return take(by_link, self.feed) * column(self._feed_sign, by_link)

    def node_heads(self, head: jax.Array, feed_loss: jax.Array) -> jax.Array:
        """(nodes, candidates) from the hubs' heads, and the head lost on the way to each node in its `feed`."""
        return jnp.asarray(self._downward(jnp.where(self._is_hub[:, None], take(head, self.hub_of), -feed_loss)))


def _rows_or_none(rows: jax.Array, index: Ints) -> jax.Array:
    """A tree has no edges to take from."""
    return take(rows, index) if len(rows) else jnp.zeros((index.size, rows.shape[1]), rows.dtype)


class _Walk:
    """Finds the hubs, the edges as (link, start node, end node), and what hangs from hubs, each after its parent."""

    def __init__(self, network: Network, devices: Ints, kept: Bools, omitted: Bools) -> None:
        links = network.links
        self._ends = list(zip(links.start.tolist(), links.end.tolist(), strict=True))
        self.is_hub = kept | network.nodes.source
        self.is_hub[links.start[devices]] = True
        self.is_hub[links.end[devices]] = True
        self._pipes_at: list[dict[int, int]] = [{} for _ in network.nodes.ids]
        for pipe in np.setdiff1d(np.flatnonzero(~omitted), devices).tolist():
            start, end = self._ends[pipe]
            self._pipes_at[start][pipe] = end
            self._pipes_at[end][pipe] = start

        dead_ends = self._prune()
        self.is_hub |= np.array([len(pipes) > 2 for pipes in self._pipes_at])
        self.edges = [(link, *self._ends[link]) for link in devices.tolist()]
        self.hanging: list[_Hanging] = []
        for hub in np.flatnonzero(self.is_hub).tolist():
            while self._pipes_at[hub]:
                self._add_chain(hub)
        self.hanging += dead_ends[::-1]

    def _leave(self, node: int) -> tuple[int, int]:
        """Take out one of a node's pipes, and return it with its other end."""
        pipe, other = self._pipes_at[node].popitem()
        del self._pipes_at[other][pipe]
        return pipe, other

    def _prune(self) -> list[_Hanging]:
        pruned = []
        for node in range(len(self._pipes_at)):
            tip = node
            while len(self._pipes_at[tip]) == 1 and not self.is_hub[tip]:
                pipe, parent = self._leave(tip)
                pruned.append(_Hanging(tip, parent, pipe))
                tip = parent
        return pruned

    def _add_chain(self, hub: int) -> None:
        """The middle pipe stands for the chain, and the nodes on each side of it hang from that side's hub."""
        nodes = [hub]
        pipes: list[int] = []
        while not pipes or not self.is_hub[nodes[-1]]:
            pipe, node = self._leave(nodes[-1])
            pipes.append(pipe)
            nodes.append(node)
        middle = len(pipes) // 2
        if self._ends[pipes[middle]][0] != nodes[middle]:
            nodes.reverse()
            pipes.reverse()
            middle = len(pipes) - 1 - middle
        edge = len(self.edges)
        self.edges.append((pipes[middle], nodes[0], nodes[-1]))
        for at in range(middle):
            self.hanging.append(_Hanging(nodes[at + 1], nodes[at], pipes[at], edge, along=1))
        for at in range(len(pipes) - 1, middle, -1):
            self.hanging.append(_Hanging(nodes[at], nodes[at + 1], pipes[at], edge, along=-1))
