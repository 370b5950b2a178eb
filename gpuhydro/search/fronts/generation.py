"""One generation of `auto` for a front.

Its first rows are those of `auto` for least cost, which finds the cheap end. Then come chains, which push the front
outward, and children, which fill it in. All of them are offered to one front, from which the last two start.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import pareto, random
from gpuhydro.core.scores import ConstrainedScores, Scores, SensitivityScores
from gpuhydro.core.spaces import Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.auto import generation as least_cost
from gpuhydro.search.auto.descent import rows_of
from gpuhydro.search.fronts import chains
from gpuhydro.search.fronts.children import DRAWS_PER_CHILD, children
from gpuhydro.search.fronts.tuning import BRISK, CAUTIOUS, POINTS, Pace
from gpuhydro.search.settings import Setting, Settings

ROUTES = "routes"
"""The name under which the problem's `routes` come among the settings."""


class State(NamedTuple):
    space: Space
    least_cost: least_cost.State
    front: pareto.Pareto
    chains: chains.Chains
    children: jax.Array
    """(children, variables) the designs to score next."""


def init(
    key: jax.Array, space: Space, settings: Settings, origin: jax.Array | None = None, *, pace: Pace = BRISK
) -> State:
    own_key, other_key = random.keys(key, 0, 2)
    for_least_cost, for_chains = _rows(settings, pace)
    cheapest = least_cost.init(other_key, space, _for_least_cost(settings, pace), origin, pace=pace.least_cost)
    first_chains = chains.start(space, for_chains.stop - for_least_cost.stop, settings["constraints"], origin)
    draws = random.uniform(own_key, (settings["population"] - for_chains.stop, space.variables))
    front = pareto.empty(space, POINTS)
    first_children = space.from_unit(jnp.sqrt(draws))  # late choices are the likelier to be feasible
    return State(space, cheapest, front, first_chains, first_children)


def ask(key: jax.Array, state: State, settings: Settings, *, pace: Pace = BRISK) -> tuple[Request, State]:
    for_least_cost, for_chains = _rows(settings, pace)
    cheapest, _ = least_cost.ask(key, state.least_cost, _for_least_cost(settings, pace), pace=pace.least_cost)

    def choose(scores: ConstrainedScores) -> tuple[jax.Array, jax.Array]:
        rows, multipliers = cheapest.choose(rows_of(scores, for_least_cost))
        without_weight = jnp.pad(multipliers, ((0, 0), (0, 1)))
        updated = chains.with_new_multipliers(state.chains, rows_of(scores, for_chains))
        every_row = jnp.concatenate([rows, np.arange(for_chains.start, for_chains.stop)])
        return every_row, jnp.vstack([without_weight, chains.multipliers(updated, scores.cost[for_chains])])

    return Request(jnp.vstack([cheapest.candidates, state.chains.designs, state.children]), choose), state


def tell(
    key: jax.Array,
    state: State,
    candidates: jax.Array,
    scores: SensitivityScores,
    settings: Settings,
    *,
    pace: Pace = BRISK,
) -> State:
    own_key, other_key = random.keys(key, 0, 2)
    for_least_cost, for_chains = _rows(settings, pace)
    space = state.space
    count = len(state.chains.designs)
    other_tables, tables = jnp.split(scores.derivative, [len(scores.derivative) - count])
    cheapest = least_cost.tell(
        other_key,
        state.least_cost,
        candidates[for_least_cost],
        _with_sensitivities(rows_of(scores, for_least_cost), other_tables),
        _for_least_cost(settings, pace),
        pace=pace.least_cost,
    )
    front = pareto.merged(state.front, candidates, scores)

    for_steps, for_starts, for_children = random.uniforms(
        own_key, state.chains.designs.shape, (chains.DRAWS_PER_START, count), (DRAWS_PER_CHILD, len(state.children))
    )
    moved = chains.with_new_multipliers(state.chains, rows_of(scores, for_chains))
    moved = chains.advance(for_steps, space, moved, tables, jnp.isfinite(scores.violation[for_chains]), pace)
    moved = chains.restarted(for_starts, space, moved, front, settings[ROUTES])
    # Until some design is feasible, the least violating one stands in for the front.
    stand_in = front.designs.at[0].set(cheapest.incumbent.design.astype(front.designs.dtype))
    parents = front._replace(designs=jnp.where(front.points > 0, front.designs, stand_in))
    return State(space, cheapest, front, moved, children(for_children, space, parents, settings[ROUTES]))


def _rows(settings: Settings, pace: Pace) -> tuple[slice, slice]:
    """Of the search for least cost, and of the chains."""
    for_least_cost = round(pace.least_cost_share * settings["population"])
    for_chains = round(pace.chain_share * settings["population"])
    return slice(0, for_least_cost), slice(for_least_cost, for_least_cost + for_chains)


def _for_least_cost(settings: Settings, pace: Pace) -> Settings:
    """The settings of the search for least cost: its defaults, with its share of the population."""
    for_least_cost, _ = _rows(settings, pace)
    defaults = {name: spec.default for name, spec in least_cost.ALGORITHM.specs().items()}
    of_run = {name: settings[name] for name in ("constraints", "elapsed")}
    return defaults | of_run | {"population": for_least_cost.stop}


def _with_sensitivities(scores: ConstrainedScores, tables: jax.Array) -> SensitivityScores:
    return Scores(scores.cost, scores.violation, constraints=scores.constraints, derivative=tables)


def _population(default: int) -> Settings:
    return {"population": Setting(default, 64, 4096, "Designs in a generation")}


ALGORITHM = Algorithm(init, ask, tell, _population(256), name="auto", wants="prices", fronts=True)
FOR_JUMPS = ALGORITHM._replace(
    init=partial(init, pace=CAUTIOUS),
    ask=partial(ask, pace=CAUTIOUS),
    tell=partial(tell, pace=CAUTIOUS),
    settings=_population(96),
)
"""The same, for a problem whose `cost_hints` call it discontinuous."""
