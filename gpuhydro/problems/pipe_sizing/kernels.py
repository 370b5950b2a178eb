"""A pipe-sizing task as compiled functions on (..., variables) designs: its loads, period and fires together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from gpuhydro.core.capabilities import Screen
from gpuhydro.core.scores import Scores
from gpuhydro.core.tiles import tiled
from gpuhydro.hydraulics.loops.solver import Solver
from gpuhydro.problems.base import Scorers
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator, Objective
from gpuhydro.problems.pipe_sizing.fire.evaluator import FireEvaluator, FireSolved, with_fires
from gpuhydro.problems.pipe_sizing.fire.watch import Watch, Watcher
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.period.evaluator import PeriodEvaluator, PeriodSolved
from gpuhydro.problems.pipe_sizing.period.sensitivities import period_sensitivities
from gpuhydro.problems.pipe_sizing.scoring.sensitivities import choice_sensitivities


class Kernels:
    """The arguments are those of `Evaluator`. The constraints of any fires come last."""

    def __init__(self, sizing: Sizing, real: bool, objective: Objective | None, second: str | Objective | None) -> None:
        index = second if isinstance(second, str) else None
        only_over_period = index and sizing.period is not None and not sizing.limits
        self.evaluator = evaluator = Evaluator(sizing, real, objective, second=None if only_over_period else second)
        self._further_objectives = int(second is not None)  # their weights follow the multipliers of the constraints
        variables = evaluator.space.variables
        self.states = tiled(evaluator.hydraulics, variables, evaluator.rows)

        kernel: Callable[[jax.Array], Scores] = evaluator
        sensitivities = partial(choice_sensitivities, evaluator)
        rows = evaluator.rows
        if sizing.period is not None:
            kernel = over_period = PeriodEvaluator(evaluator, sizing.period, index)
            sensitivities = partial(period_sensitivities, over_period)
            rows = over_period.rows
        self._sensitivities = tiled(sensitivities, variables, rows)
        self.scorers = self._without_fires = Scorers.of(kernel, variables, rows)

        self.screen = None
        self.warm_screen = None
        """For a search in which each row of a generation is much like that row of the last."""
        if sizing.period is None and sizing.fires is None and isinstance(evaluator.solver, Solver):
            self._from_flows = tiled(evaluator, variables, rows)
            self.warm_screen = Screen(self._no_flows, self._from_last_flows)
        if sizing.fires is not None:
            self._fires = FireEvaluator(sizing, sizing.fires, real)
            self.scorers = Scorers.of(partial(self._under_every_fire, kernel), variables, rows)
        # A watch checks only the cheapest design under every fire, and a front needs that of all its points.
        if sizing.fires is not None and second is None:
            self._watcher = Watcher(sizing.fires, self._fires)
            self.screen = self.warm_screen = Screen(lambda count: self._watcher.first(), self._under_watched_fires)

    def _no_flows(self, count: int) -> jax.Array:
        return jnp.zeros((self.evaluator.loads * len(self.evaluator.solver.network.links.ids), count))

    def _from_last_flows(self, designs: jax.Array, flows: jax.Array) -> tuple[Scores, jax.Array]:
        scores = self._from_flows(designs, flows.T)
        return scores, jnp.where(jnp.isfinite(scores.violation), scores.solution.flow.T, 0)

    def _under_every_fire(self, kernel: Callable[[jax.Array], Scores], tile: jax.Array) -> Scores:
        return with_fires(kernel(tile), self._fires(tile), watched=jnp.ones(self._fires.cases, bool))

    def _under_watched_fires(self, designs: jax.Array, watch: Watch) -> tuple[Scores, Watch]:
        others = jax.tree.map(jnp.transpose, self._without_fires.full(designs))
        by_fire, watch = self._watcher(designs.T, others, watch)
        return jax.tree.map(jnp.transpose, with_fires(others, by_fire, watched=watch.idle >= 0)), watch

    def sensitivities(self, designs: jax.Array, multipliers: jax.Array, solution: Any) -> jax.Array:
        """As `HasSensitivities.choice_sensitivities`."""
        if isinstance(solution, FireSolved):
            return self._sensitivities_with_fires(designs, multipliers, solution)
        over_period: tuple[jax.Array, ...] = ()
        loads = solution
        if isinstance(solution, PeriodSolved):
            over_period = (solution.excess, solution.least_resilient)
            loads = solution.under_loads
        under_loads = () if loads is None else (loads.flow, loads.head_loss, loads.shut)
        return self._sensitivities(designs, multipliers, *jax.tree.leaves((over_period, under_loads)))

    def _sensitivities_with_fires(self, designs: jax.Array, multipliers: jax.Array, solution: FireSolved) -> jax.Array:
        cases = self._fires.cases
        limits = multipliers.shape[-1] - self._further_objectives
        others, on_fires, on_second = jnp.split(multipliers, [limits - 2 * cases, limits], axis=-1)
        table = self.sensitivities(designs, jnp.concatenate([others, on_second], axis=-1), solution.others)
        weights = jnp.where(solution.watched.reshape(-1, 1, cases), on_fires.reshape(-1, 2, cases), 0)
        tile = jnp.reshape(designs, (len(weights), -1)).T
        in_fires = jnp.moveaxis(self._fires.sensitivities(tile, jnp.moveaxis(weights, 0, -1)), -1, 0)
        return table.at[..., 1, :, :].add(in_fires.reshape(table[..., 1, :, :].shape))
