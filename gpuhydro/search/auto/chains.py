"""Chains that each move toward the choices of least reduced cost at their own multipliers, and compete.

A chain holds a design and a multiplier for each constraint, which rises while the constraint is broken and falls
while it is not. So it hovers around the limits, in one basin. Noise in the sensitivities lets it find another.
"""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.reductions import largest, rising_order, tag_of, tagged, total
from gpuhydro.core.rows import greater, least, lesser, stored, take, written_out
from gpuhydro.core.scores import ConstrainedScores, SensitivityScores, when
from gpuhydro.core.spaces import Space
from gpuhydro.search.auto.tuning import CHAINS, MULTIPLIERS, RESTARTS, Pace
from gpuhydro.search.settings import Settings

DRAWS_PER_CHAIN = 2
"""The uniform draws that a chain needs in a step, beyond one for each variable."""
_WORST_MERIT = 1e30  # finite, so that a cycle's merits can be summed
_LEAST_COST_SCALE = 1e-20  # above 0, which stands for a scale that is not yet known


class Chains(NamedTuple):
    designs: jax.Array
    """(chains, variables)"""
    log_multipliers: jax.Array
    """(chains, constraints) logarithms of the multipliers over `cost_scale`."""
    cost_scale: jax.Array
    """The mean cost of the first designs, or 0 until they are scored."""
    bias: jax.Array
    """(chains, variables) log factors on the sensitivities, which last for a cycle."""
    cycle_merit: jax.Array
    """(chains,) merit, summed over the quiet part of this cycle."""
    age: jax.Array
    """The steps taken."""
    repairing: jax.Array
    """Whether this step may only ease the constraints."""

    def multipliers(self) -> jax.Array:
        """(chains, constraints)"""
        return self.cost_scale * jnp.exp(self.log_multipliers)


class Progress(NamedTuple):
    """What the chains are told of the search as a whole."""

    stagnation: jax.Array
    """From 0, just after a new incumbent, to 1."""
    stranded: jax.Array
    """Whether no feasible design is known near the chains' level."""


class _Draws(NamedTuple):
    """The random numbers of one step. All but `normal` are uniform."""

    normal: jax.Array
    """(chains, variables), as are the next two."""
    new_choice: jax.Array
    move: jax.Array
    parent: jax.Array
    """(chains,), as is the next."""
    strength: jax.Array


def start(draws: jax.Array, space: Space, constraints: int, pace: Pace) -> Chains:
    """Chains from (chains, variables) uniform draws.

    Late choices are favoured, because they are the likelier to be feasible. The first chain has the very last.
    """
    count = len(draws)
    points = jnp.sqrt(draws).at[0].set(1)
    log_multiplier = jnp.log(pace.initial_sum / constraints)
    return Chains(
        designs=space.from_unit(points),
        log_multipliers=jnp.full((count, constraints), log_multiplier, jnp.float32),
        cost_scale=jnp.float32(0),
        bias=jnp.zeros_like(points),
        cycle_merit=jnp.zeros(count, jnp.float32),
        age=jnp.int32(0),
        repairing=jnp.bool_(False),
    )


def update_multipliers(chains: Chains, scores: ConstrainedScores, pace: Pace) -> Chains:
    """Raise the multipliers of broken constraints, and lower the others."""
    chex.assert_equal_shape([chains.log_multipliers, scores.constraints])
    logs = chains.log_multipliers
    broken = scores.constraints > 0
    lagging = logs < logs.max(1, keepdims=True) - MULTIPLIERS.catch_up_lag
    catch_up = MULTIPLIERS.catch_up_rise * (broken & lagging)
    change = lesser(greater(pace.gain * scores.constraints, -pace.greatest_change), pace.greatest_change)
    if pace.least_fall:
        change = jnp.where(broken, change, jnp.minimum(change, -pace.least_fall))

    for_repair = logs + MULTIPLIERS.repair_rise * broken
    logs = jnp.where(chains.repairing, for_repair, logs + change + catch_up)
    if not pace.learns_from_unsolved:
        logs = jnp.where(jnp.isfinite(scores.violation)[:, None], logs, chains.log_multipliers)
    logs = stored(logs)
    floor = largest(logs, 1)[:, None] - MULTIPLIERS.greatest_lag
    logs = lesser(greater(logs, greater(floor, MULTIPLIERS.least_log)), pace.greatest_log)
    return chains._replace(log_multipliers=logs, cost_scale=_cost_scale(chains, scores.cost))


def _cost_scale(chains: Chains, cost: jax.Array) -> jax.Array:
    magnitude = jnp.where(jnp.isfinite(cost), jnp.abs(cost), 0)
    measured = magnitude.mean() + _LEAST_COST_SCALE
    return jnp.where(chains.cost_scale > 0, chains.cost_scale, measured)


def with_least_scale(chains: Chains, scores: SensitivityScores) -> Chains:
    """Chains that start from a design which costs next to nothing take their scale from a step in each variable."""
    added_cost = scores.derivative[0, 0]
    least_step = jnp.where(added_cost > 0, added_cost, jnp.inf).min(-1)
    every_step = jnp.where(jnp.isfinite(least_step), least_step, 0).sum()
    too_small = (chains.age == 0) & (chains.cost_scale < CHAINS.least_scale * every_step)
    return chains._replace(cost_scale=jnp.where(too_small, every_step, chains.cost_scale))


def merit(scores: ConstrainedScores, multipliers: jax.Array) -> jax.Array:
    """(chains,) an estimate of what each design would cost once it was just feasible. Less is better."""
    credited = greater(scores.constraints, -CHAINS.credited_slack)
    surcharge = CHAINS.excess_surcharge * greater(scores.constraints, 0)
    adjustment = total(multipliers * (credited + surcharge), 1)
    estimate = jnp.minimum(scores.cost + adjustment, _WORST_MERIT)
    solved = jnp.isfinite(scores.violation)
    return jnp.where(solved, estimate, _WORST_MERIT)


def advance(
    uniform: jax.Array,
    space: Space,
    chains: Chains,
    scores: SensitivityScores,
    merits: jax.Array,
    progress: Progress,
    settings: Settings,
    pace: Pace,
) -> Chains:
    """One step of every chain, with restarts if it ends a cycle.

    Where limits are many and unrelated, hovering always leaves some broken. So stranded chains spend the quiet part
    of each cycle on repair.
    """
    count, variables = chains.designs.shape
    chex.assert_shape(uniform, (count, variables + DRAWS_PER_CHAIN))
    chex.assert_shape(scores.derivative, (None, 2, variables, None))
    draws = _split_draws(uniform, variables)
    cycle = settings["cycle"]
    age = chains.age + 1
    noisy = chains.age % cycle < jnp.floor(CHAINS.noisy_share * cycle)
    cycle_ended = age % cycle == 0

    full_noise = settings["noise"] * draws.normal + chains.bias
    quiet_noise = CHAINS.quiet_noise * settings["noise"] * draws.normal
    steps = _steps(chains, scores, jnp.where(noisy, full_noise, quiet_noise))
    moves = draws.move < _move_probability(space, chains, scores, steps, pace)
    chains = chains._replace(
        designs=space.nearest(chains.designs + steps * moves),
        cycle_merit=jnp.where(noisy, 0, chains.cycle_merit + merits),
    )

    chains = when(cycle_ended, partial(_compete, draws, space, chains, progress, pace), chains)
    repairing = progress.stranded & ~noisy & ~cycle_ended
    return chains._replace(age=age, repairing=repairing)


def _compete(draws: _Draws, space: Space, chains: Chains, progress: Progress, pace: Pace) -> Chains:
    """The end of a cycle, at which the worst chains are replaced and perturbed."""
    order = rising_order(chains.cycle_merit)
    rank = rising_order(order)  # 0 is the best chain
    worst_share = (len(order) - rank) / len(order)  # the smallest share of the worst chains that includes each one
    chains = _replace_worst(draws, chains, order, worst_share)
    designs, bias = _perturb_worst(draws, space, chains.designs, worst_share, progress.stagnation)
    return chains._replace(designs=designs if pace.redraws else chains.designs, bias=bias)


def _split_draws(uniform: jax.Array, variables: int) -> _Draws:
    """Random bits take time, so the high, middle and low bits of the 23 in one draw serve as three draws."""
    high = uniform[:, :variables]
    middle = _fraction(high * 2**11)
    low = _fraction(high * 2**17)
    # The sum of two uniform draws is roughly normal, with variance 1/6. `low` has six bits, so its mean is 63/128.
    centred = low + middle - 127 / 128
    normal = centred * np.float32(np.sqrt(6))
    parent, strength = uniform.T[variables:]
    return _Draws(normal, middle, high, parent, strength)


def _fraction(values: jax.Array) -> jax.Array:
    """As `values % 1`, which XLA does not vectorise."""
    return values - jnp.floor(values)


def rows_last(tables: jax.Array) -> jax.Array:
    """(2, choices, variables, rows) the sensitivities in the order in which they were made, and so at no cost."""
    return tables.transpose(1, 3, 2, 0)


def _steps(chains: Chains, scores: SensitivityScores, noise: jax.Array) -> jax.Array:
    """(chains, variables) one place toward the choice of least reduced cost, or in a repair all the way to it."""
    target, eases = _targets(scores.derivative, noise)
    distance = target - chains.designs
    infeasible = scores.violation > 0
    repair = distance * (eases & infeasible[:, None])
    steps = jnp.where(chains.repairing, repair, jnp.sign(distance))
    # A design that cannot be solved has no sensitivities, and later choices are the likelier to be feasible.
    solved = jnp.isfinite(scores.violation)
    return jnp.where(solved[:, None], steps, 1)


def _targets(tables: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(chains, variables) each choice of least reduced cost, and whether it eases the constraints.

    The chains' tables come first. All are worked on, as a slice would be copied.
    """
    count = len(noise)
    rows, _, _, choices = tables.shape
    added_cost, sensitivity = rows_last(tables)
    noise_factor = jnp.exp(jnp.pad(noise, ((0, rows - count), (0, 0))).T)
    reduced_cost = added_cost + noise_factor * sensitivity
    tags = 2 * np.arange(choices, dtype=np.int32)[:, None, None] + (sensitivity < 0)
    best = written_out(least(tagged(reduced_cost, tags, 2 * choices)))
    tag = written_out(tag_of(best.T[:count], 2 * choices))
    return tag >> 1, tag & 1 == 1


def _move_probability(
    space: Space, chains: Chains, scores: SensitivityScores, steps: jax.Array, pace: Pace
) -> jax.Array | float:
    """That each variable of each chain takes its step."""
    if pace.large_step is None:
        return pace.move_probability
    moved = space.nearest(chains.designs + steps)
    added_cost = jnp.take_along_axis(scores.derivative[: len(moved), 0], moved[..., None], -1)[..., 0]
    size = jnp.abs(added_cost) / (pace.large_step * chains.cost_scale)
    free = (chains.age < CHAINS.free_steps) | jnp.isinf(scores.violation)[:, None]
    return pace.move_probability / jnp.where(free, 1, jnp.maximum(size, 1))


def _replace_worst(draws: _Draws, chains: Chains, order: jax.Array, worst_share: jax.Array) -> Chains:
    """The worst chains become copies of better ones."""
    count = len(order)
    parent_rank = draws.parent * count * RESTARTS.parent_share
    parent = take(order, parent_rank.astype(jnp.int32))
    source = jnp.where(worst_share <= RESTARTS.replaced_share, parent, np.arange(count))
    return chains._replace(designs=take(chains.designs, source), log_multipliers=take(chains.log_multipliers, source))


def _perturb_worst(
    draws: _Draws, space: Space, designs: jax.Array, worst_share: jax.Array, stagnation: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The designs, with some variables of the worst redrawn, and the chains' biases for a new cycle."""
    perturbed_share = RESTARTS.perturbed_share + RESTARTS.stagnant_perturbed_share * stagnation
    perturbed = worst_share[:, None] <= perturbed_share

    usual_share = RESTARTS.redrawn_variables / space.variables + RESTARTS.redrawn_share
    mean_share = usual_share + RESTARTS.stagnant_redrawn_share * stagnation
    redrawn_share = 2 * draws.strength[:, None] * mean_share
    redrawn = perturbed & (draws.move < redrawn_share)
    designs = jnp.where(redrawn, space.from_unit(draws.new_choice), designs)

    deviation = RESTARTS.bias + RESTARTS.stagnant_bias * stagnation
    return designs, perturbed * draws.normal * deviation
