"""Cost and violation of a tile of pipe-sizing designs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, look_up, take
from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.spaces import Choices
from gpuhydro.hydraulics.solver import Solver
from gpuhydro.pipe_sizing.model import Limit, Sizing

# Generous bounds on float32's error: a share of the head available, and a velocity in m/s.
_HEAD_DOUBT, _VELOCITY_DOUBT = 2e-5, 1e-4


class Outcome(NamedTuple):
    """Scores, and the (nodes or pipes, candidates) hydraulics behind them."""

    scores: Scores
    drop: jax.Array
    flow: jax.Array
    velocity: jax.Array


class Evaluator:
    """A task compiled to arrays."""

    def __init__(self, sizing: Sizing) -> None:
        self.sizing = sizing
        self.space = Choices([sizing.catalogue.diameter.size] * sizing.sized.size)
        self._is_sized = np.isin(np.arange(len(sizing.network.pipes.ids)), sizing.sized)
        self._variable = np.zeros(self._is_sized.size, np.int32)
        self._variable[sizing.sized] = np.arange(sizing.sized.size)
        self.solver = Solver(sizing.network, optional=self._is_sized & (sizing.catalogue.diameter[0] == 0))

    def __call__(self, designs: jax.Array) -> Outcome:
        """Solve (sized pipes, candidates) catalogue rows."""
        catalogue, pipes = self.sizing.catalogue, self.sizing.network.pipes
        rows, valid = self.space.admit(designs)

        price = look_up(catalogue.price, rows)
        cost = (price * column(pipes.length[self.sizing.sized], price)).sum(0)
        diameter = self._by_pipe(look_up(catalogue.diameter, rows), pipes.diameter)
        roughness = jnp.asarray(column(pipes.roughness, diameter))
        if not np.isnan(catalogue.roughness).all():
            listed = self._by_pipe(look_up(np.nan_to_num(catalogue.roughness), rows), pipes.roughness)
            roughness = jnp.where(listed > 0, listed, roughness)

        flow, drop, status = self.solver(diameter, roughness)
        exists = (diameter > 0) & ~pipes.closed[:, None]
        velocity = jnp.abs(flow) / (np.pi / 4 * jnp.where(exists, diameter, 1) ** 2)
        violation, clear = jnp.zeros_like(cost), valid
        for limit in self.sizing.limits:
            excess, doubt = self._excess(limit, drop, velocity, exists)
            violation += jnp.where(excess > SLACK, excess, 0).sum(0)
            clear &= excess.max(0) < -doubt
        status = jnp.where(valid, status, Status.INVALID).astype(jnp.int32)
        solved = status == Status.SOLVED
        scores = Scores(cost, jnp.where(solved, violation, jnp.inf), status, clear & solved)
        return Outcome(scores, drop, flow, velocity)

    def _by_pipe(self, chosen: jax.Array, existing: np.ndarray) -> jax.Array:
        """A row for every pipe, from a row for each sized one."""
        rows = take(chosen, self._variable)
        return rows if self._is_sized.all() else jnp.where(self._is_sized[:, None], rows, column(existing, rows))

    def _excess(self, limit: Limit, drop: jax.Array, velocity: jax.Array, exists: jax.Array) -> tuple[jax.Array, float]:
        """How far each element is over the limit, and how much of that rounding could account for."""
        if limit.on == "node":
            allowed = self.solver.datum - limit.datum - limit.bound
            excess = limit.sense * (column(allowed, drop) - take(drop, limit.elements))
            return excess, _HEAD_DOUBT * (float(np.abs(allowed).max()) + 1)
        excess = limit.sense * (take(velocity, limit.elements) - column(limit.bound, velocity))
        return jnp.where(take(exists, limit.elements), excess, -jnp.inf), _VELOCITY_DOUBT
