"""How alike the pipes at each junction are: their mean diameter over the largest (Prasad and Park 2004)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import RowSums, greater, take
from gpuhydro.hydraulics.headloss import Sizes
from gpuhydro.model.network import HAIR, Ints, Kind
from gpuhydro.problems.pipe_sizing.model import Sizing

_NOT_SIZED = -1


class _Tally(NamedTuple):
    """Of the pipes in each of some sets. A duplicate is one more pipe, and an absent one is none."""

    diameters: jax.Array
    pipes: jax.Array
    largest: jax.Array

    @classmethod
    def by_link(cls, sizes: Sizes) -> "_Tally":
        own = jnp.where(sizes.diameter > HAIR, sizes.diameter, 0)
        laid = (own > 0).astype(own.dtype)
        if sizes.duplicate is None:
            return cls(own, laid, own)
        beside = sizes.duplicate.diameter
        return cls(own + beside, laid + (beside > 0), greater(own, beside))

    def pooled(self, sets: RowSums) -> "_Tally":
        return _Tally(sets(self.diameters), sets(self.pipes), _largest(sets, self.largest))

    def uniformity(self) -> jax.Array:
        """It is 1 where there is no pipe."""
        if_all_largest = self.pipes * self.largest
        has_pipes = if_all_largest > 0
        return jnp.where(has_pipes, self.diameters / jnp.where(has_pipes, if_all_largest, 1), 1)


class Uniformity:
    """At some of a network's junctions. Arrays have the candidates last.

    A member is the pipes at one junction that one variable sizes, or those that none does.
    """

    def __init__(self, sizing: Sizing, junctions: Ints) -> None:
        links = sizing.network.links
        row_of = np.full(len(sizing.network.nodes.ids), -1, np.int32)
        row_of[junctions] = np.arange(junctions.size)
        pipe = np.tile(np.flatnonzero(links.kind == Kind.PIPE), 2)
        junction = row_of[np.concatenate([ends[links.kind == Kind.PIPE] for ends in (links.start, links.end)])]
        pipe = pipe[junction >= 0]
        junction = junction[junction >= 0]
        self._pipes_at_junctions = _sums(junctions.size, junction, pipe)

        variable_of = np.full(len(links.ids), _NOT_SIZED, np.int32)
        variable_of[sizing.sized] = sizing.variable_of
        (variable, self._junction), member = np.unique([variable_of[pipe], junction], axis=1, return_inverse=True)
        sized = np.flatnonzero(variable != _NOT_SIZED)
        self._pipes_in_members = _sums(variable.size, member.ravel(), pipe)
        self._members_at_junctions = _sums(junctions.size, self._junction, np.arange(variable.size))
        self._members_of_variables = _sums(len(sizing.variables), variable[sized], sized)

    def __call__(self, sizes: Sizes) -> jax.Array:
        """(junctions, candidates)"""
        return _Tally.by_link(sizes).pooled(self._pipes_at_junctions).uniformity()

    def changes(self, sizes: Sizes, weight: jax.Array, every_option: Sizes) -> jax.Array:
        """(variables, options, candidates) the exact change in weight . uniformity, if one variable took an option.

        `every_option` has a column for each option, in which all the links take that one.
        """
        members = _Tally.by_link(sizes).pooled(self._pipes_in_members)
        whole = members.pooled(self._members_at_junctions)
        whole = _Tally._make(take(part, self._junction) for part in whole)
        new = _Tally.by_link(every_option).pooled(self._pipes_in_members)
        changed = _Tally(
            diameters=(whole.diameters - members.diameters)[:, None] + new.diameters[..., None],
            pipes=(whole.pipes - members.pipes)[:, None] + new.pipes[..., None],
            largest=greater(self._largest_beside(members.largest, whole.largest)[:, None], new.largest[..., None]),
        )
        change = take(weight, self._junction)[:, None] * (changed.uniformity() - whole.uniformity()[:, None])
        return self._members_of_variables(change)

    def _largest_beside(self, own: jax.Array, at_junction: jax.Array) -> jax.Array:
        """For each member, the largest diameter among the others at its junction."""
        junctions = self._members_at_junctions
        is_largest = own == at_junction
        alone = take(junctions(is_largest.astype(own.dtype)), self._junction) == 1
        next_largest = take(_largest(junctions, jnp.where(is_largest, 0, own)), self._junction)
        return jnp.where(is_largest & alone, next_largest, at_junction)


def _sums(size: int, target: np.ndarray, source: np.ndarray) -> RowSums:
    return RowSums(size, target.astype(np.int32), source.astype(np.int32), np.ones(target.size))


def _largest(sets: RowSums, rows: jax.Array) -> jax.Array:
    none = jnp.zeros((sets.size, *rows.shape[1:]), rows.dtype)
    return none.at[sets.target].max(take(rows, sets.source), mode="promise_in_bounds", wrap_negative_indices=False)
