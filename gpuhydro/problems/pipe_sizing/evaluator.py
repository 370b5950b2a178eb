"""Cost and violation of a tile of pipe-sizing designs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import by_load, column, take
from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.spaces import Box, Choices
from gpuhydro.hydraulics.hosted import solver_for
from gpuhydro.model.network import Floats
from gpuhydro.problems.pipe_sizing.model import Limit, Sizing

# Generous bounds on float32's error: a share of the head available, and a velocity in m/s.
_HEAD_DOUBT, _VELOCITY_DOUBT = 2e-5, 1e-4
_THREAD = 0.05  # the least real diameter where a pipe may be left out, as a share of the smallest size


class Outcome(NamedTuple):
    """Scores, and the hydraulics behind them. Those have a row for each load of each node or link."""

    scores: Scores
    drop: jax.Array
    flow: jax.Array
    velocity: jax.Array
    shut: jax.Array | None


class Evaluator:
    """A task compiled to arrays. If `real`, a design holds diameters, and prices are interpolated between sizes."""

    def __init__(self, sizing: Sizing, real: bool = False) -> None:
        self.sizing = sizing
        sizes, count = sizing.catalogue.diameter, sizing.sized.size
        least = sizes[0] or _THREAD * sizes[:2].max()
        self.space = Box([least] * count, [sizes[-1]] * count) if real else Choices([sizes.size] * count)
        optional = np.isin(np.arange(len(sizing.network.links.ids)), sizing.sized) & (sizes[0] == 0) & (not real)
        self.solver = solver_for(sizing.network_file, sizing.loads, sizing.networks, optional)
        self._is_sized = np.isin(np.arange(len(self.solver.network.links.ids)), sizing.sized)
        self._variable = np.zeros(self._is_sized.size, np.int32)
        self._variable[sizing.sized] = np.arange(count)
        # A velocity's constraint is relative to its bound, and a head's to the mean head that there is to lose.
        heads = [self._allowed(limit) for limit in sizing.limits if limit.on == "node" and limit.sense < 0]
        self.span = max(float(np.abs(np.concatenate(heads)).mean()), 1.0) if heads else 10.0

    def __call__(self, designs: jax.Array) -> Outcome:
        """Solve (sized pipes, candidates) designs."""
        sizing = self.sizing
        designs, valid = self.space.admit(designs)
        price = self._listed(sizing.catalogue.price, designs)
        cost = (price * column(sizing.network.links.length[sizing.sized], price)).sum(0)
        diameter, roughness = self.pipes(designs)

        flow, drop, status, shut = self.solver(diameter, roughness)
        diameter, count = self.solver.under_loads(diameter), cost.size
        exists = (diameter > 0) & ~by_load(self.solver.closed, diameter)
        velocity = jnp.abs(flow) / (np.pi / 4 * jnp.where(exists, diameter, 1) ** 2)
        violation, clear, constraints = jnp.zeros_like(cost), valid, []
        for limit in sizing.limits:
            own = slice(limit.load * count, (limit.load + 1) * count)
            excess, doubt = self._excess(limit, drop[:, own], velocity[:, own], exists[:, own])
            violation += jnp.where(excess > SLACK, excess, 0).sum(0)
            clear &= excess.max(0) < -doubt
            constraints.append(jnp.where(jnp.isneginf(excess), -1, excess * column(1 / self.scale(limit), excess)))
        status = jnp.where(valid, status.reshape(-1, count).max(0), Status.INVALID).astype(jnp.int32)
        solved = status == Status.SOLVED
        signed = jnp.where(solved, jnp.concatenate(constraints), 1)
        scores = Scores(cost, jnp.where(solved, violation, jnp.inf), status, clear & solved, signed)
        return Outcome(scores, *jax.tree.map(lambda rows: rows.reshape(-1, count), (drop, flow, velocity, shut)))

    def pipes(self, designs: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Every link's diameter, and a roughness that broadcasts to it."""
        catalogue, pipes, real = self.sizing.catalogue, self.solver.network.links, isinstance(self.space, Box)
        diameter = self._by_pipe(designs if real else self._listed(catalogue.diameter, designs), pipes.diameter)
        roughness = jnp.asarray(column(pipes.roughness, diameter))
        if not (blank := np.isnan(catalogue.roughness)).all():
            given = np.nan_to_num(catalogue.roughness)
            listed, own = (self._listed(table, designs) for table in (given, blank.astype(float)))
            chosen = listed + own * column(pipes.roughness[self.sizing.sized], listed)
            roughness = self._by_pipe(chosen, pipes.roughness)
        return diameter, roughness

    def scale(self, limit: Limit) -> Floats:
        """(elements,) the excess that counts as 1 in a constraint."""
        return np.full(limit.bound.size, self.span) if limit.on == "node" else np.maximum(limit.bound, 1.0)

    def _listed(self, table: Floats, designs: jax.Array) -> jax.Array:
        """A column of the catalogue, for each sized pipe."""
        if isinstance(self.space, Choices):
            return take(table.astype(jnp.result_type(float)), jnp.clip(designs, 0, table.size - 1))
        return jnp.interp(designs, self.sizing.catalogue.diameter.astype(designs.dtype), table.astype(designs.dtype))

    def _by_pipe(self, chosen: jax.Array, existing: np.ndarray) -> jax.Array:
        """A row for every link, from a row for each sized one."""
        rows = take(chosen, self._variable)
        return rows if self._is_sized.all() else jnp.where(self._is_sized[:, None], rows, column(existing, rows))

    def _allowed(self, limit: Limit) -> Floats:
        return self.solver.datum - limit.datum - limit.bound

    def _excess(self, limit: Limit, drop: jax.Array, velocity: jax.Array, exists: jax.Array) -> tuple[jax.Array, float]:
        """How far each element is over the limit, and how much of that rounding could account for."""
        if limit.on == "node":
            allowed = self._allowed(limit)
            excess = limit.sense * (column(allowed, drop) - take(drop, limit.elements))
            return excess, _HEAD_DOUBT * (float(np.abs(allowed).max()) + 1)
        excess = limit.sense * (take(velocity, limit.elements) - column(limit.bound, velocity))
        return jnp.where(take(exists, limit.elements), excess, -jnp.inf), _VELOCITY_DOUBT
