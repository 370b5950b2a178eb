"""What each other option of each variable would do over a period, from the adjoint over time.

The adjoint gives a derivative by each pipe's resistance, through the tanks' levels and the times at which controls
act. As in `sensitivities`, the pipe itself is not linearised: its new flow solves a quadratic, with the rest of the
network as a head behind a resistance. One such resistance, a mean, serves for the whole period.
"""

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import RowSums, column, take
from gpuhydro.hydraulics.headloss import Sizes, head_loss
from gpuhydro.hydraulics.period.adjoint import Adjoint, Weights
from gpuhydro.hydraulics.period.energy import Spent
from gpuhydro.problems.pipe_sizing.period.evaluator import PeriodEvaluator
from gpuhydro.problems.pipe_sizing.scoring.sensitivities import (
    LEAST_FLOW,
    choice_sensitivities,
    limit_penalty,
    uniformity_changes,
)

_THIN = 0.25  # of the catalogue's smallest size: a pipe that is left out is taken to be this, and to carry a trickle
_LEAST_SHARE = 1e-4  # of the resistance around a pipe, on either side of it
# The tape has room for this many times the usual steps, and some more.
_TAPE_FACTOR = 2
_TAPE_EXTRA = 32


def period_sensitivities(
    evaluator: PeriodEvaluator,
    designs: jax.Array,
    multipliers: jax.Array,
    excess: jax.Array,
    least_resilient: jax.Array,
    *under_loads: jax.Array,
) -> jax.Array:
    """The (2, variables, options, candidates) changes in cost and in multipliers . constraints.

    The other arguments are (rows, candidates), and the last are from the designs' `solution`.
    """
    own, others = jnp.split(multipliers, [len(excess)])
    on_resilience = others[:0]
    if evaluator.resilience is not None:
        on_resilience = jnp.where(least_resilient, others[-1:], 0)
        others = others.at[-1:].subtract(on_resilience)
    table = _over_period(evaluator, designs, own, on_resilience, excess)
    chosen = jnp.arange(table.shape[2])[:, None] == designs[:, None]
    table -= jnp.where(chosen, table, 0).sum(2, keepdims=True)
    if evaluator.has_loads:
        table += choice_sensitivities(evaluator.loads, designs, others, *under_loads)
    return table


def _over_period(
    evaluator: PeriodEvaluator, designs: jax.Array, multipliers: jax.Array, on_resilience: jax.Array, excess: jax.Array
) -> jax.Array:
    """`on_resilience` is the weight of the second objective, as one row or none."""
    options = evaluator.options
    solver = evaluator.solver
    bounds = evaluator.bounds
    law = solver.network.law
    variables, count = designs.shape
    sizes = _with_thin_pipes(evaluator, options.sizes(designs))
    pipes = evaluator.pipes(sizes)
    weight = jnp.where(jnp.isfinite(excess), multipliers * column(1 / bounds.scale, multipliers), 0)

    on_pipes = slice(bounds.nodes.size, None)
    sense = column(bounds.sense[on_pipes], excess)
    bound = column(bounds.bound[on_pipes], excess)
    exponent = column(bounds.exponent, excess)
    carries = jnp.isfinite(excess[on_pipes])
    peak = jnp.where(carries, jnp.maximum(bound + sense * excess[on_pipes], 0), 0)
    trial_flow = np.pi / 4 * take(sizes.diameter, bounds.pipes) ** 2  # at 1 m/s
    on_trial = bounds.readings(pipes, trial_flow)
    per_flow = exponent * on_trial / trial_flow * (peak / on_trial) ** (1 - 1 / exponent)

    adjoint = Adjoint(evaluator.runs, _TAPE_FACTOR * evaluator.period.usual_steps + _TAPE_EXTRA)
    quantities = _quantities(evaluator, jnp.vstack([weight.at[on_pipes].multiply(per_flow), on_resilience]))
    scenario = evaluator.scenario(sizes, jnp.ones(count, bool))
    if evaluator.resilience is not None:  # a thin pipe that stands in for an absent one is not counted
        scenario = scenario._replace(for_watch=evaluator.resilience.uniformity(options.sizes(designs)))
    response = adjoint(scenario, pipes.resistance, quantities)
    outside = jnp.clip(response.share_outside, _LEAST_SHARE, 1)
    typical_flow = jnp.maximum(response.typical_flow, LEAST_FLOW)
    loss, _ = head_loss(law, pipes.resistance, typical_flow)
    to_links = RowSums(len(loss), bounds.pipes, np.arange(bounds.pipes.size), np.ones(bounds.pipes.size))
    length = column(solver.network.links.length, loss)

    def with_option(option: jax.Array) -> jax.Array:
        everywhere = jnp.full((variables, 1), option)
        laid = options.sizes(everywhere)
        resized = evaluator.pipes(_with_thin_pipes(evaluator, laid))
        ratio = head_loss(law, resized.resistance, typical_flow)[0] / loss
        flow_ratio, extra_loss = _resized(ratio, outside)
        on_constraints, *on_energy = (derivative * extra_loss for derivative in response.by_resistance)

        price = options.price(everywhere)
        in_same_pipe = peak * take(flow_ratio, bounds.pipes) ** exponent
        new_peak = in_same_pipe * bounds.readings(resized, trial_flow) / on_trial
        link_cost = take(length * options.by_link(price, np.zeros(len(length))), bounds.pipes)
        beyond_limit = sense * (new_peak - bound) * column(bounds.as_velocity, excess)
        penalty = jnp.where(carries, limit_penalty(link_cost, beyond_limit), 0)
        from_new_bore = weight[on_pipes] * sense * (new_peak - in_same_pipe) + penalty
        on_constraints += to_links(jnp.where(take(laid.diameter, bounds.pipes) > 0, from_new_bore, 0))

        pipe_cost = 0 if evaluator.has_loads else price * column(options.length, price)  # or the loads count it
        cost = pipe_cost + options.by_variable(sum(on_energy, start=jnp.zeros_like(loss)))
        return jnp.stack([cost, options.by_variable(on_constraints)])

    table = jax.vmap(with_option, out_axes=2)(jnp.arange(options.counts.max()))
    if evaluator.resilience is None or (by_uniformity := response.by_given[0]) is None:
        return table
    return table.at[1].add(uniformity_changes(evaluator.resilience, options, designs, by_uniformity))


def _quantities(evaluator: PeriodEvaluator, on_peaks: jax.Array) -> tuple[Weights, ...]:
    """Multipliers . constraints, and then the cost of energy if that counts."""
    none = jnp.zeros((len(evaluator.period.operation.tariffs), on_peaks.shape[1]), on_peaks.dtype)
    constraints = Weights(on_peaks, Spent(none, none))
    if (energy := evaluator.period.energy) is None:
        return (constraints,)
    on_spent = Spent(energy.present_worth(none + 1, none), energy.present_worth(none, none + 1))
    return constraints, Weights(jnp.zeros_like(on_peaks), on_spent)


def _with_thin_pipes(evaluator: PeriodEvaluator, sizes: Sizes) -> Sizes:
    listed = evaluator.loads.sizing.catalogue.diameter
    thin = _THIN * float(listed[listed > 0].min(initial=1))
    return sizes._replace(diameter=jnp.where(sizes.diameter == 0, thin, sizes.diameter))


def _resized(ratio: jax.Array, outside: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For a pipe that takes `ratio` times its resistance, with the share `outside` of all that is around it.

    The first is its flow, over the present one. The second is the loss that would do the same to the rest of the
    network if it were added at the present flow, over the present loss.
    """
    inside = (1 - outside) / 2
    drive = inside + outside
    flow = 2 * drive / (outside + jnp.sqrt(outside**2 + 4 * ratio * inside * drive))
    return flow, (ratio - 1) / (outside + inside * ratio * (flow + 1))
