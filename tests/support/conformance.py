"""The properties that a search algorithm must have, each a check of its runs on one toy problem.

The toy's numbers are traced, so that one compiled program serves nearly every property.
"""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro import Box, Choices, Problem, Request, Scores
from gpuhydro.run import answers

VARIABLES = 12
LEVELS = 8
CHOICES = Choices([LEVELS] * VARIABLES)
BOX = Box([0] * VARIABLES, [LEVELS - 1] * VARIABLES)
CENTRE = np.tile(np.float32([1, 3]), VARIABLES // 2)
LEAST_SUM = CENTRE.sum() + 2 * VARIABLES
OPTIMUM = 1 + 4 * VARIABLES
"""At CENTRE + 2, the nearest point to the centre whose sum is enough."""
EVALUATIONS = 12_000
LARGEST_POPULATION = 48
"""So that every method has many generations within the budget."""
SEEDS = 6


class Toy(Problem):
    """Least 1 + |x - centre|^2 with sum(x) >= LEAST_SUM. A design whose x0 is above `solvable_to` cannot be solved."""

    def __init__(self, space, centre=CENTRE, solvable_to=np.inf):
        self.space = space
        self.centre = centre
        self.solvable_to = solvable_to

    def evaluate(self, designs):
        cost = 1 + ((designs - self.centre) ** 2).sum(-1)
        shortfall = LEAST_SUM - designs.sum(-1)
        solved = designs[..., 0] <= self.solvable_to
        violation = jnp.where(solved, jnp.maximum(shortfall, 0), jnp.inf)
        return Scores(jnp.where(solved, cost, jnp.inf), violation, constraints=shortfall[..., None] / LEAST_SUM)

    def choice_sensitivities(self, designs, multipliers, solution):
        levels = jnp.arange(LEVELS)
        added_cost = (levels - self.centre[:, None]) ** 2 - (designs - self.centre)[..., None] ** 2
        added_shortfall = (designs[..., None] - levels) / LEAST_SUM
        return jnp.stack([added_cost, multipliers[..., None] * added_shortfall], axis=1)


class Conditions(NamedTuple):
    centre: np.ndarray = CENTRE
    solvable_to: float = np.inf
    unsolvable_generations: int = 0
    """At the start, in which no design at all can be solved."""


USUAL = Conditions()


class Trial:
    """Runs of one algorithm. Candidates are (seeds, generations, population, variables)."""

    def __init__(self, algorithm, space):
        self.algorithm = algorithm
        self.space = space
        population = min(algorithm.configure({}, 1.0)["population"], LARGEST_POPULATION)
        settings = algorithm.configure({"population": population}, 1.0)
        self.settings = {**settings, "constraints": 1, "elapsed": 0.0}
        self.keys = jax.random.split(jax.random.key(0), SEEDS)
        self._batch = jax.jit(jax.vmap(self.run, (0, None)))

    def start(self, key):
        return self.algorithm.init(key, self.space, self.settings)

    def generation(self, key, state, problem, elapsed):
        """The next state, the candidates, and any derivatives of them."""
        settings = {**self.settings, "elapsed": elapsed}
        ask_key, tell_key = jax.random.split(key)
        asked, state = self.algorithm.ask(ask_key, state, settings)
        request = asked if isinstance(asked, Request) else None
        candidates = asked.candidates if request else asked
        scores = answers.answer(problem, self.algorithm.wants, self.space.nearest(candidates), request)
        return self.algorithm.tell(tell_key, state, candidates, scores, settings), candidates, scores.derivative

    @cached_property
    def shapes(self):
        """Of the first state, and of what a generation makes of it."""
        first = jax.eval_shape(self.start, self.keys[0])
        return first, *jax.eval_shape(lambda state: self.generation(self.keys[0], state, Toy(self.space), 0.0), first)

    @cached_property
    def generations(self):
        """As many as fit in the budget, with derivatives charged for."""
        _, _, candidates, derivative = self.shapes
        rows = 0 if derivative is None else len(derivative)
        return EVALUATIONS // (len(candidates) + answers.charge(self.algorithm.wants, rows, VARIABLES, 1))

    def run(self, key, conditions):
        """One seed's last state and its candidates."""

        def step(state, number):
            solvable_to = jnp.where(number < conditions.unsolvable_generations, -1, conditions.solvable_to)
            problem = Toy(self.space, conditions.centre, solvable_to)
            return self.generation(jax.random.fold_in(key, number + 1), state, problem, number / self.generations)[:2]

        return jax.lax.scan(step, self.start(jax.random.fold_in(key, 0)), jnp.arange(self.generations))

    def batch(self, conditions=USUAL):
        state, candidates = self._batch(self.keys, conditions)
        return state, np.asarray(candidates)

    @cached_property
    def candidates(self):
        return self.batch()[1]


def _cost(candidates):
    return 1 + ((candidates - CENTRE) ** 2).sum(-1)


def _violation(candidates):
    return np.maximum(LEAST_SUM - candidates.sum(-1), 0)


def _last_quarter(candidates):
    return candidates[:, -candidates.shape[1] // 4 :]


def _median_gap(candidates):
    """Over the seeds, of the best feasible cost above the optimum."""
    cost = np.where(_violation(candidates) == 0, _cost(candidates), np.inf)
    return np.median(cost.reshape(SEEDS, -1).min(1)) - OPTIMUM


def _uniform_designs(space):
    shape = (SEEDS, EVALUATIONS, VARIABLES)
    rng = np.random.default_rng(0)
    return rng.integers(0, LEVELS, shape) if space is CHOICES else rng.uniform(0, LEVELS - 1, shape)


def keeps_its_state_structure(trial):
    before, after, _, _ = trial.shapes
    assert jax.tree.structure(before) == jax.tree.structure(after)
    for old, new in zip(jax.tree.leaves(before), jax.tree.leaves(after), strict=True):
        assert (old.shape, old.dtype) == (new.shape, new.dtype)


def asks_for_designs_in_the_space(trial):
    assert trial.candidates.shape[3:] == (VARIABLES,)
    np.testing.assert_array_equal(trial.candidates, trial.space.nearest(trial.candidates))


def is_pure(trial):
    """A second trace gives the same program, so nothing is read but the arguments."""
    state = trial.shapes[0]

    def program():
        def generation(key, state):
            return trial.start(key), trial.generation(key, state, Toy(trial.space), 0.0)

        return jax.jit(generation).lower(trial.keys[0], state).as_text()

    same = program() == program()
    assert same
    np.testing.assert_array_equal(trial.batch()[1], trial.candidates)


def runs_alike_alone_and_in_a_batch(trial):
    """Over the first generations: a batch may round a real differently, and a search then amplifies that."""
    _, alone = jax.jit(trial.run)(trial.keys[-1], USUAL)
    np.testing.assert_allclose(alone[:3], trial.candidates[-1, :3], atol=1e-3)


def uses_its_key(trial):
    assert len({seed.tobytes() for seed in trial.candidates}) == SEEDS


def survives_unsolvable_candidates(trial):
    """Nothing can be solved at first, and then a quarter of the space cannot. Every seed still finds a design."""
    conditions = Conditions(solvable_to=5.25, unsolvable_generations=3)
    state, candidates = trial.batch(conditions)
    assert np.isfinite(candidates).all()
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))
    later = candidates[:, conditions.unsolvable_generations :]
    solved = later[..., 0] <= conditions.solvable_to
    assert (solved & (_violation(later) == 0)).any(axis=(1, 2)).all()
    assert _last_quarter(solved).any(axis=(1, 2)).all()


def puts_feasibility_before_cost(trial):
    """Late candidates are nearer in violation to uniform ones than to the cheapest design, which is infeasible."""
    halfway = (_violation(_uniform_designs(trial.space)).mean() + _violation(CENTRE)) / 2
    assert _violation(_last_quarter(trial.candidates)).mean() < halfway


def beats_random_sampling(trial):
    assert _median_gap(trial.candidates) < _median_gap(_uniform_designs(trial.space)) / 2


def follows_its_scores(trial):
    """With the same keys, every seed's late candidates are cheaper than if it is told the costs of another centre."""
    _, misled = trial.batch(Conditions(centre=CENTRE[::-1]))
    told_truly = _cost(_last_quarter(trial.candidates)).mean((1, 2))
    told_otherwise = _cost(_last_quarter(misled)).mean((1, 2))
    assert (told_truly < told_otherwise).all()


LEARNING = {beats_random_sampling, follows_its_scores}
PROPERTIES = [
    keeps_its_state_structure,
    asks_for_designs_in_the_space,
    is_pure,
    runs_alike_alone_and_in_a_batch,
    uses_its_key,
    survives_unsolvable_candidates,
    puts_feasibility_before_cost,
    beats_random_sampling,
    follows_its_scores,
]


def failures(trial):
    """The properties that the algorithm lacks."""
    failed = set()
    for check in PROPERTIES:
        try:
            check(trial)
        except AssertionError:
            failed.add(check)
    return failed
