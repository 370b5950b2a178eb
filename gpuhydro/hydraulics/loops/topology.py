"""A network's topology as a spanning forest and a basis of short loops, found once on the host.

The forest carries every demand from the sources, which satisfies continuity once and for all. What is left
to find is one flow around each loop. All sources count as one node, so a path between two is a loop too.
"""

import heapq
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from gpuhydro.model.network import Bools, Floats, Ints, Kind, Network

# For each node, its (neighbour, pipe, sign): the sign is 1 where the pipe points at the neighbour.
_Neighbours = list[list[tuple[int, int, int]]]
_ALWAYS_AVOIDED = 3  # above a link that can shut, at 1, and one that is closed, at 2


@dataclass(frozen=True, eq=False)
class Topology:
    """The forest, by node, and the loops."""

    parent: Ints
    """The next node toward the source. A source is its own parent."""
    feed: Ints
    """The pipe from the parent (0 at a source)."""
    feed_sign: Ints
    """1 where that pipe points away from the parent, -1 where it points back, and 0 at a source."""
    order: Ints
    """The nodes, each after its parent."""
    loops: csr_array
    """(loops, pipes): 1 where a pipe points along the loop, and -1 where it points against it."""

    @property
    def link_count(self) -> int:
        return int(self.loops.shape[1])

    def forest_flows(self, demand: Floats) -> Floats:
        """Flows, by pipe, that meet `demand` through the forest alone. Any further axes are kept."""
        carried = demand.copy()
        flow = np.zeros((self.link_count, *demand.shape[1:]))
        for node in self.order[::-1]:
            if self.feed_sign[node]:
                flow[self.feed[node]] = self.feed_sign[node] * carried[node]
                carried[self.parent[node]] += carried[node]
        return flow


def find_topology(network: Network, can_shut: Bools) -> Topology:
    """Links that `can_shut` stay out of the forest wherever they can, closed ones the more so, and emitters always."""
    avoid = can_shut.astype(int) + network.links.closed
    avoid[network.links.kind == Kind.EMITTER] = _ALWAYS_AVOIDED
    parent, feed, feed_sign, order = _forest(network, avoid)
    in_forest = np.zeros(avoid.size, bool)
    in_forest[feed[feed_sign != 0]] = True
    loops = _short_loops(network, in_forest, avoid, can_shut, rank=np.argsort(order))
    return Topology(parent, feed, feed_sign, order, loops)


def _join(neighbours: _Neighbours, pipe: int, start: int, end: int) -> None:
    neighbours[start].append((end, pipe, 1))
    neighbours[end].append((start, pipe, -1))


def _forest(network: Network, avoid: np.ndarray) -> tuple[Ints, Ints, Ints, Ints]:
    """Prim's algorithm on `avoid`, with ties going to the node fewest pipes from a source."""
    count = len(network.nodes.ids)
    neighbours: _Neighbours = [[] for _ in range(count)]
    for pipe, ends in enumerate(zip(network.links.start.tolist(), network.links.end.tolist(), strict=True)):
        _join(neighbours, pipe, *ends)
    parent, feed, feed_sign = np.full((3, count), -1, np.int32)
    order = []
    frontier = [(0, 0, node, node, 0, 0) for node in np.flatnonzero(network.nodes.source).tolist()]
    while frontier:
        _, depth, node, *arrival = heapq.heappop(frontier)
        if parent[node] < 0:
            parent[node], feed[node], feed_sign[node] = arrival
            order.append(node)
            for other, pipe, sign in neighbours[node]:
                heapq.heappush(frontier, (int(avoid[pipe]), depth + 1, other, node, pipe, sign))
    return parent, feed, feed_sign, np.array(order, np.int32)


def _short_loops(network: Network, in_forest: Bools, avoid: np.ndarray, can_shut: Bools, rank: np.ndarray) -> csr_array:
    """Close each pipe outside the forest by the shortest path through the forest and the pipes closed so far.

    Each loop has a pipe that no earlier loop has, so they are independent. Working outward from the sources
    gives the street blocks of a grid, and short loops keep the Newton matrix sparse.
    """
    pipes = network.links
    source = network.nodes.source
    merged = np.where(source, np.argmax(source), np.arange(source.size))
    start = merged[pipes.start].tolist()
    end = merged[pipes.end].tolist()
    neighbours: _Neighbours = [[] for _ in range(source.size)]
    for pipe in np.flatnonzero(in_forest).tolist():
        _join(neighbours, pipe, start[pipe], end[pipe])
    reached = np.maximum(rank[pipes.start], rank[pipes.end])
    chords = sorted(np.flatnonzero(~in_forest).tolist(), key=lambda pipe: (avoid[pipe], reached[pipe]))
    entries = []
    for loop, chord in enumerate(chords):
        path = [(chord, 1), *_shortest_path(neighbours, end[chord], start[chord])]
        entries += [(loop, pipe, sign) for pipe, sign in path]
        if not can_shut[chord]:
            _join(neighbours, chord, start[chord], end[chord])
    rows, columns, signs = np.array(entries, np.int32).reshape(-1, 3).T
    return coo_array((signs, (rows, columns)), (len(chords), in_forest.size)).tocsr()


def _shortest_path(neighbours: _Neighbours, origin: int, goal: int) -> list[tuple[int, int]]:
    """The (pipe, sign) steps of a path with the fewest pipes."""
    arrival = {origin: (origin, 0, 0)}
    queue = deque([origin])
    while goal not in arrival:
        node = queue.popleft()
        for other, pipe, sign in neighbours[node]:
            if other not in arrival:
                arrival[other] = (node, pipe, sign)
                queue.append(other)
    path = []
    while goal != origin:
        goal, pipe, sign = arrival[goal]
        path.append((pipe, sign))
    return path
