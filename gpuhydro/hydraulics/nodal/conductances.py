"""The heads in a linear network of conductances, by an elimination that never subtracts.

An open valve conducts 10^12 times more than a shut one. Ordinary elimination finds a pivot as a difference, in which
the shut one is lost, and float32 then fails on any zone behind it. Here each pivot is the sum of the conductances that
are left in its column, as in the method of Grassmann, Taksar and Heyman (1985). Every update is

    work[target] += work[left] / work[pivot] * work[right]

A valve that holds a head passes a flow that depends on that head and not on the other, so the matrix is symmetric
except where such a valve reaches.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array

from gpuhydro.core.rows import take
from gpuhydro.hydraulics.nodal.schedule import NO_ROW, Update, added, schedule
from gpuhydro.hydraulics.ordering import minimum_degree
from gpuhydro.model.network import Ints


class Conductances:
    """The schedule for one layout. Nodes from `size` on are the ground, whose head is zero.

    Each conductance takes water from one node to another in proportion to the head at the first. The work array has
    a pivot for each node in its first rows, then a row of ones, then the conductances to the ground and between nodes.

    Args:
        nodes: How many there are.
        size: The number of unknown heads.
        both_ways: (2, count) the nodes that ordinary conductances join.
        one_way: (2, count) the nodes from which, and to which, the others lead.
    """

    def __init__(self, nodes: int, size: int, both_ways: Ints, one_way: Ints) -> None:
        self.size = size
        self._ones = nodes
        self._rows = nodes + 1
        self._row_of: dict[tuple[int, int], int] = {}
        joined = np.hstack([both_ways, one_way])
        first, second = joined[:, (joined < size).all(0)]
        pattern = coo_array((np.ones(first.size), (first, second)), (size, size))
        self._columns = [(pivot, later) for pivot, _, later in minimum_degree((pattern + pattern.T).tocsr())]
        self._asymmetric = self._find_asymmetric(one_way)

        self._one_way_rows = np.array([self._row(*ends) for ends in one_way.T.tolist()], np.int32)
        rows = [sorted((self._row(start, end), self._row(end, start))) for start, end in both_ways.T.tolist()]
        self._first_rows, second_rows = np.array(rows, np.int32).reshape(-1, 2).T
        self._twice = np.flatnonzero((second_rows != self._first_rows) & (second_rows != NO_ROW))
        self._second_rows = second_rows[self._twice]
        self._factoring = schedule(list(self._factoring_updates()), parts=4)

    @property
    def rows(self) -> int:
        """Of the work array."""
        return self._rows

    def factor(self, both_ways: jax.Array, one_way: jax.Array) -> jax.Array:
        """The work array, from the (count, candidates) conductances."""
        # An infinite pivot keeps the ground where it is.
        blank = np.zeros(self._rows, both_ways.dtype)
        blank[self.size : self._ones] = np.inf
        blank[self._ones] = 1
        work = jnp.broadcast_to(blank[:, None], (self._rows, both_ways.shape[1]))
        work = added(work, self._first_rows, both_ways)
        others = jnp.concatenate([take(both_ways, self._twice), one_way])
        work = added(work, np.concatenate([self._second_rows, self._one_way_rows]), others)

        def step(work: jax.Array, rows: jax.Array) -> tuple[jax.Array, None]:
            target, left, pivot, right = rows
            return added(work, target, take(work, left) / take(work, pivot) * take(work, right)), None

        return jax.lax.scan(step, work, jnp.asarray(self._factoring))[0]

    def pivots(self, factors: jax.Array) -> jax.Array:
        return factors[: self.size]

    def heads(self, factors: jax.Array, inflow: jax.Array) -> jax.Array:
        """The (nodes, candidates) heads at which the conductances carry away each node's `inflow`."""

        def step(total: jax.Array, rows: jax.Array) -> tuple[jax.Array, None]:
            target, source, left, pivot = rows
            return added(total, target, take(factors, left) / take(factors, pivot) * take(total, source)), None

        return jax.lax.scan(step, inflow, jnp.asarray(self._substituting))[0] / factors[: self._ones]

    def _row(self, origin: int, destination: int) -> int:
        """Of the conductance from one node to another. A row is made when it is first asked for."""
        if origin >= self.size or origin == destination:
            return NO_ROW
        key = (origin, min(destination, self.size))
        if destination < origin and (destination, origin) not in self._asymmetric:
            key = (destination, origin)
        if key not in self._row_of:
            self._row_of[key] = self._rows
            self._rows += 1
        return self._row_of[key]

    def _find_asymmetric(self, one_way: Ints) -> set[tuple[int, int]]:
        """The pairs of nodes, the lower first, between which the two directions may differ."""
        asymmetric = {(min(ends), max(ends)) for ends in one_way.T.tolist()}
        for pivot, later in self._columns:
            for node in later:
                if (min(node, pivot), max(node, pivot)) in asymmetric:
                    asymmetric |= {(min(node, other), max(node, other)) for other in later}
        return asymmetric

    def _factoring_updates(self) -> Iterator[Update]:
        """Eliminating a node shares what flowed to it among the places that it drains to."""
        ground = self.size
        for pivot, later in self._columns:
            drains_to = [*later, ground] if (pivot, ground) in self._row_of else later
            for node in drains_to:
                yield pivot, self._row(pivot, node), self._ones, self._ones
            done = set()
            for origin, destination in permutations(drains_to, 2):
                target = self._row(origin, destination)
                if target != NO_ROW and target not in done:
                    done.add(target)
                    yield target, self._row(pivot, destination), pivot, self._row(origin, pivot)

    @cached_property
    def _substituting(self) -> Ints:
        """(steps, 4, width): target, source, and the conductance from the source to the target and its pivot."""
        forward = [(node, pivot) for pivot, later in self._columns for node in later]
        back = [(pivot, node) for node, pivot in forward[::-1]]
        target, source = schedule(forward + back, parts=2).transpose(1, 0, 2)
        pairs = zip(source.ravel().tolist(), target.ravel().tolist(), strict=True)
        left = np.array([self._row(*pair) if pair[1] < self.size else self._ones for pair in pairs], np.int32)
        return np.stack([target, source, left.reshape(target.shape), source], axis=1)
