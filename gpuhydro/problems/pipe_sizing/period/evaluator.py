"""Cost and violation of a tile of pipe-sizing designs, over a period of operation and under any loads."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import Scores, Status
from gpuhydro.files.epanet.own_solution import own_solution
from gpuhydro.hydraulics.headloss import Sizes
from gpuhydro.hydraulics.nodal.roles import Roles
from gpuhydro.hydraulics.period.runs import Runs, Sight, solver_through_time
from gpuhydro.hydraulics.period.stepping import Scenario, Stepper
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator, Solved
from gpuhydro.problems.pipe_sizing.model import DesignPeriod
from gpuhydro.problems.pipe_sizing.period.bounds import PeriodBounds
from gpuhydro.problems.pipe_sizing.resilience import Resilience, least_heads
from gpuhydro.problems.pipe_sizing.scoring.gauges import Pipes

_ABSENT_DIAMETER = 1e-6  # m, so that a pipe which is left out passes nothing even if a control opens it


class PeriodSolved(NamedTuple):
    """The `solution` in the scores."""

    excess: jax.Array
    """The greatest over each of the period's bounds, in SI."""
    least_resilient: jax.Array
    """(1,) whether resilience is an objective, and is least at a step of the period and not under a load."""
    under_loads: Solved | None
    loads_solved: jax.Array | None


class PeriodEvaluator:
    """`loads` scores the pipes' cost, with any limits and objectives under the problem's loads.

    `index` is that of resilience, where that is an objective. Its negative is watched after the bounds.
    """

    def __init__(self, loads: Evaluator, period: DesignPeriod, index: str | None = None) -> None:
        sizing = loads.sizing
        network = sizing.network
        operation = period.operation
        self.loads = loads
        self.has_loads = bool(sizing.limits) or loads.objective is not None or loads.second is not None
        self.period = period
        self.options = loads.options.on_links(network.links)
        self.space = loads.space
        no_extra_demand = np.zeros(len(network.nodes.ids), bool)
        roles = Roles(operation.closed | loads.optional, never_open=operation.closed, may_draw=no_extra_demand)
        self.solver = solver_through_time(network, operation, own_solution(sizing.network_file, network), roles)
        self.bounds = PeriodBounds(sizing, period, self.solver.datum)
        self._stepper = Stepper(operation, self.solver, moving_switches=True)
        self.resilience = None
        if index is not None:
            has_demand = np.isin(np.arange(len(network.nodes.ids)), operation.demands.node)
            heads = least_heads(network, period.limits)[:, None]
            self.resilience = Resilience(sizing, index, self.solver.datum, heads, has_demand)
        self.runs = Runs(self._stepper, period.seconds, self._watch)
        self.rows = self.solver.rows + self.has_loads * loads.rows

    def __call__(self, designs: jax.Array) -> Scores:
        """Score (variables, candidates) designs. The period's constraints come before those of the loads."""
        admitted, valid = self.space.admit(designs)
        sizes = self.options.sizes(admitted)
        outcome = self.runs(self.scenario(sizes, valid))
        peaks, in_period = jnp.split(outcome.peaks, [self.bounds.sense.size])
        excess = self.bounds.excess(peaks, self.pipes(sizes))
        objectives = None if self.resilience is None else in_period
        status = outcome.status
        violation, clear, constraints = self.bounds.judge(excess)
        cost = self.options.cost(admitted)
        solution = PeriodSolved(excess, jnp.full((1, valid.size), objectives is not None), None, None)
        if self.has_loads:
            others = self.loads(designs)
            assert others.status is not None and others.clear is not None and others.constraints is not None
            cost = others.cost
            status = jnp.maximum(status, others.status)
            violation += others.violation
            clear &= others.clear
            constraints = jnp.concatenate([constraints, others.constraints])
            solution = solution._replace(under_loads=others.solution, loads_solved=jnp.isfinite(others.violation))
            if objectives is None:
                objectives = others.objectives
            elif others.objectives is not None:
                solution = solution._replace(least_resilient=objectives > others.objectives)
                objectives = jnp.maximum(objectives, others.objectives)

        solved = (status == Status.SOLVED) & jnp.isfinite(violation)
        if self.period.energy is not None:
            cost += jnp.where(solved, self.period.energy.present_worth(*outcome.spent).sum(0), 0)
        return Scores(
            cost=cost,
            violation=jnp.where(solved, violation, jnp.inf),
            status=jnp.where(solved | (status != Status.SOLVED), status, Status.NOT_CONVERGED).astype(jnp.int32),
            clear=clear & solved,
            constraints=jnp.where(solved, constraints, 1),
            objectives=None if objectives is None else jnp.where(solved, objectives, jnp.inf),
            solution=solution,
        )

    def _watch(self, sight: Sight) -> jax.Array:
        watched = self.bounds.watch(sight)
        if self.resilience is None or sight.given is None:
            return watched
        return jnp.vstack([watched, -self.resilience(sight.given, sight.solution, sight.demand)])

    def pipes(self, sizes: Sizes) -> Pipes:
        """To read gauges from."""
        network = self.solver.network
        return Pipes(network.law, network.links.length, sizes, self.solver.resistance(sizes.present()))

    def scenario(self, sizes: Sizes, valid: jax.Array) -> Scenario:
        operation = self.period.operation
        devices = self.solver.devices
        tanks = self._stepper.tanks
        absent = sizes.diameter == 0

        def shared(values: np.ndarray) -> jax.Array:
            return jnp.broadcast_to(column(values, sizes.diameter), (values.size, valid.size))

        closed = take(absent, devices.links) | operation.closed[devices.links, None]
        return Scenario(
            built=self.solver.build(sizes._replace(diameter=jnp.where(absent, _ABSENT_DIAMETER, sizes.diameter))),
            switches=devices.switches(closed, shared(operation.setting[devices.links])),
            volume=shared(tanks.volumes(self.solver.network.nodes.head[tanks.nodes])),
            head_shift=None,
            demand_multiplier=None,
            extra_demand=None,
            valid=valid,
            for_watch=None if self.resilience is None else self.resilience.uniformity(sizes),
        )
