"""The default where a problem can price its choices: `chains` find the basins, and `exchange` descends in them.

Both run in every generation. The exchange takes a promising chain's design as its base, repairs it and improves it,
and takes another once it stops gaining or cannot catch up. The end of the budget goes to the best design so far.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import defaults, random
from gpuhydro.core.scores import Scores, best_index, either, outranks
from gpuhydro.core.spaces import Choices, Space
from gpuhydro.search.algorithm import Algorithm, Request
from gpuhydro.search.auto import chains, exchange
from gpuhydro.search.auto.chains import Chains
from gpuhydro.search.auto.exchange import Base, Changes
from gpuhydro.search.settings import Setting, Settings

_MEMORY = 4  # generations for which a probe is kept
_WALKS = 2  # on the model, for each proposal
_FINALE = 0.9  # the share of the budget after which only the champion is improved
_PATIENCE = (2.7, 0.02)  # generations without a gain after which a base is given up, and more for each variable
_BOREDOM = 1.5  # generations without a new champion, for each variable, after which the chains are shaken hardest
_GRACE = 4  # feasible generations before a base is judged by its pace
_HORIZON = 1.4  # times that patience, within which a base must be on course to catch up
_SETTLING, _FAR = 3, 0.06  # after these cycles, a champion this share above the chains' level leaves them stranded
_URGE = 0.01  # the least multiplier of a constraint that the base breaks, as a share of the greatest


class Descent(NamedTuple):
    """How the exchange has fared with its base, in generations."""

    infeasible: jax.Array
    feasible: jax.Array
    idle: jax.Array
    pace: jax.Array
    """A running mean of the cost saved in a generation."""


class State(NamedTuple):
    space: Space
    chains: Chains
    level: jax.Array
    """A running mean of the cost that the chains promise."""
    base: Base
    descent: Descent
    known: Changes
    probes: tuple[jax.Array, jax.Array]
    proposals: jax.Array
    champion: Base
    reign: jax.Array


def budget(space: Space) -> int:
    """The evaluations for each seed where the user names none. A small problem needs fewer."""
    return min(max(1000 * space.variables, 25_000), defaults.EVALUATIONS)


def _shares(settings: Settings) -> tuple[int, int, int]:
    """The chains, probes and proposals in a generation. The base, which is priced too, follows the chains."""
    size = settings["population"]
    return size // 3 - 1, size - size // 3 - size // 6, size // 6


def _begun() -> Descent:
    return Descent(jnp.int32(0), jnp.int32(0), jnp.int32(0), jnp.float32(0))


def init(key: jax.Array, space: Space, settings: Settings) -> State:
    assert isinstance(space, Choices)
    (count, probes, proposals), limits = _shares(settings), settings["constraints"]
    begun = chains.start(random.uniform(key, (count, space.variables)), space, limits)
    # The first generation's probes and proposals are mere samples: the exchange has no base until it ends.
    designs, unscored = begun.designs[1 : proposals + 1], jnp.float32(jnp.inf)
    prices = jnp.zeros((2, space.variables, max(space.counts)), jnp.float32)
    base = Base(designs[0], Scores(unscored, unscored, constraints=jnp.zeros(limits)), jnp.ones(limits), prices)
    known = exchange.no_changes(_MEMORY * probes, limits)
    changes = (known.variable[:probes], known.choice[:probes])
    return State(space, begun, unscored, base, _begun(), known, changes, designs, base, jnp.int32(0))


def _uniform(key: jax.Array, *shapes: tuple[int, ...]) -> list[jax.Array]:
    """Independent arrays of uniform numbers."""
    return [random.uniform(own, shape) for own, shape in zip(random.keys(key, 0, len(shapes)), shapes, strict=True)]


def _rows(scores: Scores, at: Any) -> Scores:
    assert scores.constraints is not None
    return Scores(scores.cost[at], scores.violation[at], constraints=scores.constraints[at])


def _urged(base: Base) -> jax.Array:
    """The base's multipliers, with more on each broken constraint, so that the prices show what would mend it."""
    assert base.scores.constraints is not None
    most = base.multipliers.max()
    raised = jnp.maximum(jnp.minimum(1.5 * base.multipliers, most), _URGE * most)
    return jnp.where(base.scores.constraints > 0, raised, base.multipliers)


def ask(key: jax.Array, state: State, settings: Settings) -> tuple[Request, State]:
    count, (variable, choice), design = len(state.chains.designs), state.probes, state.base.design
    probes = jnp.where(variable[:, None] == np.arange(design.size), choice[:, None], design)

    def choose(scores: Scores) -> tuple[jax.Array, jax.Array]:
        multipliers = chains.reprice(state.chains, _rows(scores, slice(count)))[1]
        return jnp.arange(count + 1), jnp.vstack([multipliers, _urged(state.base)])

    return Request(jnp.vstack([state.chains.designs, design, probes, state.proposals]), choose), state


def tell(key: jax.Array, state: State, candidates: jax.Array, scores: Scores, settings: Settings) -> State:
    assert scores.derivative is not None
    (count, probes, proposals), variables = _shares(settings), state.space.variables
    shapes = ((count, variables + 3), (variables, 1), (_WALKS * proposals, _MEMORY * probes + 2), ())
    chain_luck, probe_luck, walk_luck, lottery = _uniform(key, *shapes)

    known = exchange.learn(state.known, state.base, *state.probes, _rows(scores, slice(count + 1, -proposals)))
    base = state.base._replace(multipliers=_urged(state.base), prices=scores.derivative[count])
    base, descent = _descend(base, state.descent, candidates[count + 1 :], _rows(scores, slice(count + 1, None)))
    crowned = outranks(base.scores, state.champion.scores)
    champion, reign = either(crowned, base, state.champion), jnp.where(crowned, 0, state.reign + 1)

    own = replace(_rows(scores, slice(count)), derivative=scores.derivative[:count])
    repriced, multipliers = chains.reprice(state.chains, own)
    promises, boredom = chains.promise(own, multipliers), jnp.minimum(reign / (_BOREDOM * variables), 1)
    best = (champion.design, champion.multipliers)
    far = (champion.scores.violation > 0) | (champion.scores.cost > state.level + _FAR * jnp.abs(state.level))
    stranded = far & (state.chains.age >= _SETTLING * settings["cycle"])
    moved = chains.advance(chain_luck, state.space, repriced, own, promises, best, boredom, stranded, settings)

    order = jnp.argsort(promises)
    level = state.level + 0.1 * (promises[order[count // 2]] - state.level)
    level = jnp.where(moved.age <= settings["cycle"], promises[order[count // 2]], level)
    finale, at_home = settings["elapsed"] > _FINALE, (base.design == champion.design).all()
    leave = (moved.age == 1) | _spent(base, descent, champion, level) & ~(finale & at_home)
    at = order[(lottery**3 * count).astype(jnp.int32)]  # mostly among the best
    leader = best_index(own)
    mended = stranded & (own.violation[leader] == 0) & outranks(_rows(own, leader), champion.scores)
    leave, at, finale = leave | mended, jnp.where(mended, leader, at), finale & ~mended
    fresh = Base(candidates[at], _rows(scores, at), multipliers[at], scores.derivative[at])
    base, descent = either(leave, (either(finale & (moved.age > 1), champion, fresh), _begun()), (base, descent))

    known = known._replace(
        cost=jnp.where(leave | (base.design != state.base.design)[known.variable], jnp.inf, known.cost)
    )
    changes = exchange.probes(probe_luck, base, jax.tree.map(lambda rows: rows[:-probes], known), probes)
    proposed = exchange.proposals(walk_luck, base, known, proposals)
    return State(state.space, moved, level, base, descent, known, changes, proposed, champion, reign)


def _descend(base: Base, descent: Descent, designs: jax.Array, scores: Scores) -> tuple[Base, Descent]:
    """Move the base to the best of these designs, if that is better. An infeasible base pays ever more to be mended."""
    weight = 1.5 ** jnp.minimum(descent.infeasible, 30) * base.multipliers.max()

    def penalised(some: Scores) -> jax.Array:
        assert some.constraints is not None
        return jnp.where(
            jnp.isfinite(some.violation), some.cost + weight * jnp.maximum(some.constraints, 0).sum(-1), jnp.inf
        )

    feasible = base.scores.violation == 0
    at = jnp.where(feasible, best_index(scores), penalised(scores).argmin())
    found = _rows(scores, at)
    gained = jnp.where(feasible, outranks(found, base.scores), penalised(found) < penalised(base.scores))
    saved = jnp.where(gained & feasible, base.scores.cost - found.cost, 0)
    pace = descent.pace + (saved - descent.pace) * jnp.maximum(1 / (descent.feasible + 1), 0.1)
    descent = Descent(
        descent.infeasible + ~feasible, descent.feasible + feasible, jnp.where(gained, 0, descent.idle + 1), pace
    )
    return either(gained, base._replace(design=designs[at], scores=found), base), descent


def _spent(base: Base, descent: Descent, champion: Base, level: jax.Array) -> jax.Array:
    """Whether the base has stopped gaining, cannot be mended, or is too slow to rival the champion or the chains."""
    variables, mended = base.design.size, champion.scores.violation == 0
    patience = _PATIENCE[0] + _PATIENCE[1] * variables
    goal = jnp.minimum(jnp.where(mended, champion.scores.cost, jnp.inf), level + 0.02 * jnp.abs(level))
    behind = (descent.feasible >= _GRACE) & (base.scores.cost - goal > _HORIZON * patience * descent.pace)
    return (
        (descent.idle >= patience) | behind | (base.scores.violation > 0) & (descent.infeasible > 10 + variables / 16)
    )


ALGORITHM = Algorithm(
    init,
    ask,
    tell,
    {
        "population": Setting(
            48, 12, 4096, "Designs in a generation. A third are priced, which counts as two more each"
        ),
        "cycle": Setting(18, 2, help="Generations between the replacements of the worst chains"),
        "noise": Setting(0.09, 0, 10, "Deviation of the logarithm of each price, in the chains"),
    },
    name="auto",
    summary="The default: `exact` where it applies; for pipe sizing, a search led by prices; and otherwise `de`",
    wants="prices",
)
