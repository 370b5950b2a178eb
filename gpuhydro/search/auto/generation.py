"""One generation of `auto`, in which the chains and the descent each take a step.

The descent takes the design of a chain of good merit as its base, and takes another once that is exhausted. The end of
the budget goes to the incumbent, which is the best base so far.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp

from gpuhydro.core import defaults, random
from gpuhydro.core.reductions import rising_order
from gpuhydro.core.rows import take, written_out
from gpuhydro.core.scores import ConstrainedScores, Scores, SensitivityScores, best_index, feasible_cost, outranks, when
from gpuhydro.core.spaces import Choices, Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.auto import chains, descent, exchange, probes
from gpuhydro.search.auto.descent import Base, rows_of
from gpuhydro.search.auto.tuning import BRISK, BUDGET, CAUTIOUS, CHAINS, DESCENT, EXCHANGE, RESTARTS, Pace
from gpuhydro.search.settings import Setting, Settings


class State(NamedTuple):
    space: Space
    chains: chains.Chains
    level: jax.Array
    """A running mean of the chains' median merit."""
    base: Base
    descent: descent.Descent
    known: probes.Changes
    probes: probes.Probes
    proposals: jax.Array
    """(proposals, variables) the exchanges to score next."""
    incumbent: Base
    stall_count: jax.Array
    """Generations since the incumbent last improved."""
    early_cost: jax.Array
    """The incumbent's at `BUDGET.early_phase`."""
    may_start_afresh: jax.Array


class _Rows(NamedTuple):
    """How many of a generation's rows are of each kind. They come in this order, with the base after the chains."""

    chains: int
    probes: int
    proposals: int

    @property
    def base(self) -> int:
        """The base's position, among the candidates and among the sensitivities."""
        return self.chains


class _Draws(NamedTuple):
    """The uniform draws of one generation."""

    chains: jax.Array
    probes: jax.Array
    walks: jax.Array
    next_base: jax.Array


class _ScoredChains(NamedTuple):
    """What this generation showed of the chains' designs. Arrays have a row for each chain."""

    designs: jax.Array
    scores: SensitivityScores
    multipliers: jax.Array
    merits: jax.Array


def budget(space: Space) -> int:
    """The evaluations for each seed where the user names none. A small problem needs fewer."""
    by_size = BUDGET.evaluations_per_variable * space.variables
    return min(max(by_size, BUDGET.least_evaluations), defaults.EVALUATIONS)


def init(
    key: jax.Array, space: Space, settings: Settings, origin: jax.Array | None = None, *, pace: Pace = BRISK
) -> State:
    """Every chain starts from the design `origin`, if there is one."""
    rows = _rows(settings)
    constraints = settings["constraints"]
    draws = random.uniform(key, (rows.chains, space.variables))
    first_chains = chains.start(draws, space, constraints, pace)
    if origin is not None:
        first_chains = first_chains._replace(designs=space.nearest(jnp.tile(origin, (rows.chains, 1))))
    # The first generation's probes and proposals are mere samples: there is no base until it ends.
    samples = first_chains.designs[1 : rows.proposals + 1]
    base = _unscored_base(samples[0], cast(Choices, space), constraints)
    first_probes, known = probes.start(rows.probes, constraints)
    return State(
        space=space,
        chains=first_chains,
        level=base.scores.cost,
        base=base,
        descent=descent.start(),
        known=known,
        probes=first_probes,
        proposals=samples,
        incumbent=base,
        stall_count=jnp.int32(0),
        early_cost=base.scores.cost,
        may_start_afresh=jnp.bool_(origin is None),
    )


def ask(key: jax.Array, state: State, settings: Settings, *, pace: Pace = BRISK) -> tuple[Request, State]:
    rows = _rows(settings)

    def chains_and_base(scores: ConstrainedScores) -> tuple[jax.Array, jax.Array]:
        chain_scores = _of_chains(scores, rows)
        updated = chains.update_multipliers(state.chains, chain_scores, pace)
        multipliers = [updated.multipliers(), descent.repair_multipliers(state.base)]
        return jnp.arange(rows.base + 1), jnp.vstack(multipliers)

    probe_designs = probes.designs(state.probes, state.base)
    candidates = [state.chains.designs, state.base.design, probe_designs, state.proposals]
    return Request(jnp.vstack(candidates), chains_and_base), state


def tell(
    key: jax.Array,
    state: State,
    candidates: jax.Array,
    scores: SensitivityScores,
    settings: Settings,
    *,
    pace: Pace = BRISK,
) -> State:
    rows = _rows(settings)
    draws = _draws(key, state, rows)
    probed_design = state.base.design

    state = _descend(state, candidates, scores, rows)
    state = _update_incumbent(state)
    state, scored = _score_chains(state, candidates, scores, rows, pace)
    progress = _progress(state, settings)
    moved = chains.advance(
        draws.chains, state.space, state.chains, scored.scores, scored.merits, progress, settings, pace
    )
    state = _update_level(state._replace(chains=moved), scored, settings)
    state, restarted = _restart_descent(draws.next_base, state, scored, progress.stranded, settings, pace)

    outdated = restarted | (state.base.design != probed_design)
    known = probes.forget(state.known, outdated)
    next_probes = probes.choose(draws.probes, state.base, known, rows.probes, state.chains.age)
    propose = partial(exchange.proposals, draws.walks, state.base, known, rows.proposals)
    proposals = when(~restarted, propose, jnp.tile(state.base.design, (rows.proposals, 1)))
    state = state._replace(known=known, probes=next_probes, proposals=proposals)
    return _start_afresh_if_settled(draws.chains, state, progress.stranded, settings, pace)


def _rows(settings: Settings) -> _Rows:
    size = settings["population"]
    with_sensitivities = size // BUDGET.rows_per_chain
    proposals = size // BUDGET.rows_per_proposal
    return _Rows(chains=with_sensitivities - 1, probes=size - with_sensitivities - proposals, proposals=proposals)


def _unscored_base(design: jax.Array, space: Choices, constraints: int) -> Base:
    unscored = jnp.float32(jnp.inf)
    scores = Scores(unscored, unscored, constraints=jnp.zeros(constraints))
    shape = (2, max(space.counts), space.variables)
    return Base(design, scores, jnp.ones(constraints), jnp.zeros(shape, jnp.float32))


def _draws(key: jax.Array, state: State, rows: _Rows) -> _Draws:
    variables = state.space.variables
    walks = EXCHANGE.walks_per_proposal * rows.proposals
    changes = state.known.cost.size
    for_chains = (rows.chains, variables + chains.DRAWS_PER_CHAIN)
    for_walks = (walks, changes + exchange.DRAWS_PER_WALK)
    return _Draws(*random.uniforms(key, for_chains, (variables,), for_walks, ()))


def _descend(state: State, candidates: jax.Array, scores: SensitivityScores, rows: _Rows) -> State:
    """Learn from the probes, and move the base to the best probe or proposal."""
    # A problem that screens its cases may since have found one that the base fails.
    base = state.base._replace(scores=rows_of(scores, rows.base))
    probe_rows = slice(rows.base + 1, -rows.proposals)
    known = probes.learn(state.known, base, state.probes, rows_of(scores, probe_rows), state.chains.age)

    multipliers = descent.repair_multipliers(state.base)
    sensitivities = chains.rows_last(scores.derivative)[..., rows.base]
    base = base._replace(multipliers=multipliers, sensitivities=sensitivities)
    neighbours = slice(rows.base + 1, None)
    base, record = descent.step(base, state.descent, candidates[neighbours], rows_of(scores, neighbours))
    return state._replace(base=base, descent=record, known=known)


def _update_incumbent(state: State) -> State:
    improved = outranks(state.base.scores, state.incumbent.scores)
    stalled = (state.incumbent, state.stall_count + 1)
    incumbent, stall_count = when(improved, lambda: (state.base, jnp.int32(0)), stalled)
    return state._replace(incumbent=incumbent, stall_count=stall_count)


def _of_chains(scores: ConstrainedScores, rows: _Rows) -> ConstrainedScores:
    """A problem makes its constraints with the candidates last, so these are transposed once for all their uses."""
    own = rows_of(scores, slice(rows.chains))
    return replace(own, constraints=written_out(own.constraints))


def _score_chains(
    state: State, candidates: jax.Array, scores: SensitivityScores, rows: _Rows, pace: Pace
) -> tuple[State, _ScoredChains]:
    """Update the chains' multipliers, as `ask` did for their sensitivities, and rank the chains by merit."""
    own = _of_chains(scores, rows)
    scores = Scores(own.cost, own.violation, constraints=own.constraints, derivative=scores.derivative)
    updated = chains.with_least_scale(chains.update_multipliers(state.chains, scores, pace), scores)
    multipliers = updated.multipliers()
    merits = chains.merit(scores, multipliers)
    scored = _ScoredChains(candidates[: rows.chains], scores, multipliers, merits)
    return state._replace(chains=updated), scored


def _progress(state: State, settings: Settings) -> chains.Progress:
    incumbent = state.incumbent
    full_stall = RESTARTS.full_stall_per_variable * state.space.variables
    stagnation = jnp.minimum(state.stall_count / full_stall, 1)

    near_level = state.level + CHAINS.stranded_gap * jnp.abs(state.level)
    infeasible = incumbent.scores.violation > 0
    too_dear = incumbent.scores.cost > near_level
    stranded = (infeasible | too_dear) & _has_settled(state.chains, settings)
    return chains.Progress(stagnation, stranded)


def _update_level(state: State, scored: _ScoredChains, settings: Settings) -> State:
    better_half = rising_order(scored.merits, len(scored.merits) // 2 + 1)
    median = take(scored.merits, better_half).max()
    smoothed = state.level + CHAINS.level_smoothing * (median - state.level)
    first_cycle = state.chains.age <= settings["cycle"]
    return state._replace(level=jnp.where(first_cycle, median, smoothed))


def _restart_descent(
    draw: jax.Array, state: State, scored: _ScoredChains, stranded: jax.Array, settings: Settings, pace: Pace
) -> tuple[State, jax.Array]:
    """Take a new base if one is due, and say whether one was."""
    incumbent = state.incumbent
    first_generation = state.chains.age == 1
    final_phase = settings["elapsed"] > BUDGET.final_phase
    at_incumbent = (state.base.design == incumbent.design).all()
    exhausted = descent.is_exhausted(state.base, state.descent, incumbent, state.level, pace)
    given_up = exhausted & ~(final_phase & at_incumbent)

    # A stranded chain whose repair has beaten the incumbent becomes the base at once.
    leader = best_index(scored.scores)
    leader_scores = rows_of(scored.scores, leader)
    feasible = leader_scores.violation == 0
    repaired = stranded & feasible & outranks(leader_scores, incumbent.scores)

    def restart() -> tuple[Base, descent.Descent, jax.Array]:
        rank = draw**DESCENT.selection_power * len(scored.merits)
        drawn = rising_order(scored.merits)[rank.astype(jnp.int32)]
        chain = jnp.where(repaired, leader, drawn)
        from_chain = ~final_phase | repaired | first_generation
        return when(from_chain, lambda: _as_base(scored, chain), incumbent), descent.start(), jnp.bool_(True)

    due = first_generation | given_up | repaired
    base, record, restarted = when(due, restart, (state.base, state.descent, jnp.bool_(False)))
    return state._replace(base=base, descent=record), restarted


def _start_afresh_if_settled(
    draws: jax.Array, state: State, stranded: jax.Array, settings: Settings, pace: Pace
) -> State:
    """Chains soon gather in one basin. If that has little more to give, the rest of the budget seeks another."""
    cost = feasible_cost(state.incumbent.scores)
    early_cost = jnp.where(settings["elapsed"] <= BUDGET.early_phase, cost, state.early_cost)

    is_time = state.may_start_afresh & (settings["elapsed"] > BUDGET.second_start)
    gained_little = early_cost - cost < BUDGET.settled_gain * jnp.abs(cost)
    due = is_time & gained_little & _has_settled(state.chains, settings) & ~stranded

    def afresh() -> tuple[chains.Chains, jax.Array]:
        new = chains.start(draws[:, : state.space.variables], state.space, settings["constraints"], pace)
        return new, jnp.int32(0)

    new_chains, stall_count = when(due, afresh, (state.chains, state.stall_count))
    later = state.may_start_afresh & ~is_time
    return state._replace(chains=new_chains, stall_count=stall_count, early_cost=early_cost, may_start_afresh=later)


def _has_settled(own: chains.Chains, settings: Settings) -> jax.Array:
    return cast(jax.Array, own.age >= CHAINS.settling_cycles * settings["cycle"])


def _as_base(scored: _ScoredChains, chain: jax.Array) -> Base:
    return Base(
        design=scored.designs[chain],
        scores=rows_of(scored.scores, chain),
        multipliers=scored.multipliers[chain],
        sensitivities=chains.rows_last(scored.scores.derivative)[..., chain],
    )


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(
            48, 12, 4096, "Designs in a generation. A third get sensitivities, which count as two more each"
        ),
        "cycle": Setting(18, 2, help="Generations between the replacements of the worst chains"),
        "noise": Setting(0.09, 0, 10, "Deviation of the logarithm of each sensitivity, in the chains"),
    },
    name="auto",
    summary="The default: `exact` where it applies; for pipe sizing, a search led by sensitivities; "
    "and otherwise `de`, or `nsga2` for a front",
    wants="prices",
)
FOR_JUMPS = ALGORITHM._replace(
    init=partial(init, pace=CAUTIOUS), ask=partial(ask, pace=CAUTIOUS), tell=partial(tell, pace=CAUTIOUS)
)
"""The same, for a problem whose `cost_hints` call it discontinuous."""
