import itertools
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError, Scores
from gpuhydro.run import loop, solving
from tests.support.networks import LINE, write_problem
from tests.support.reference import epanet_on
from tests.support.toys import Bowl, Coins


@pytest.mark.slow
def test_the_default_search_equals_brute_force_in_epanet(tmp_path):
    network = LINE.replace("[OPT", "3 R B 2500 1 110\n4 B C 700 1 120\n5 A C 900 1 100\n[OPT")
    network = network.replace("[RES", "C 15 25\n[RES")
    path = write_problem(tmp_path, network)
    sizes, prices = np.array([0.1, 0.15, 0.2, 0.3]), np.array([10, 18, 30, 55])
    feasible = []
    with epanet_on(tmp_path / "network.inp") as epanet:
        for design in map(list, itertools.product(range(4), repeat=5)):
            epanet.resize(epanet.links, sizes[design])
            if epanet.solve().pressure[epanet.junction].min() >= 30:
                feasible.append(prices[design] @ [1000, 800, 2500, 700, 900])
    assert 100 < len(feasible) < 900
    assert gpuhydro.solve(path, evaluations=3000).best.cost == pytest.approx(min(feasible))


@pytest.mark.optimised
@pytest.mark.slow
def test_optimised_code_gives_a_seed_the_same_design_in_any_batch():
    problem, options = gpuhydro.load_problem("hanoi"), {"evaluations": 1500, "settings": {"population": 18}}
    batch = gpuhydro.solve(problem, seeds=7, **options)
    alone = gpuhydro.solve(problem, seeds=1, first_seed=5, **options)
    np.testing.assert_array_equal(alone.history[0], batch.history[5])
    np.testing.assert_array_equal(alone.designs[0], batch.designs[5])


def test_a_design_that_only_float32_accepts_gives_way_to_the_best_that_holds():
    class Edge(Coins):
        def evaluate(self, designs):
            short = jnp.maximum(30 + 1e-7 - (designs * jnp.array([1.0, 3, 7])).sum(-1), 0)
            return Scores(designs.sum(-1) * 1.0, short)

    assert Edge().evaluate(jnp.array([1, 5, 2])).violation == 0
    best = gpuhydro.solve(Edge(), seeds=1, evaluations=3000).best
    assert (best.design.tolist(), best.feasible) == ([2, 5, 2], True)


def test_a_clear_design_stands_in_when_every_leader_fails():
    class Cliff(gpuhydro.Problem):
        space = gpuhydro.Choices([2, 100])

        def evaluate(self, designs):
            excess = (1 + 1e-8) - (1.0 + designs[..., 0])
            return Scores(1 + designs[..., 1] + 500.0 * designs[..., 0], jnp.maximum(excess, 0), clear=excess < -1e-4)

    assert gpuhydro.solve(Cliff(), "random", seeds=1, evaluations=5000).best.design.tolist() == [1, 0]


def test_nothing_solvable_is_a_result_and_not_an_error():
    class Hopeless(Bowl):
        def evaluate(self, designs):
            return Scores(designs[..., 0] * jnp.nan, designs[..., 0] * jnp.nan)

    result = gpuhydro.solve(Hopeless(), "ga", seeds=2, evaluations=300)
    assert not result.best.feasible
    assert np.isposinf(result.costs).all()


def test_a_users_own_algorithm_runs_and_every_candidate_is_counted():
    class Climber:
        settings = {"step": 0.8}  # noqa: RUF012

        def init(self, key, space, settings):
            return jnp.zeros(space.variables), 0

        def ask(self, key, state, settings):
            return state[0] + settings["step"] * jax.random.normal(key, (7, 3)), state

        def tell(self, key, state, candidates, scores, settings):
            jax.debug.callback(lambda count: scored.append(int(count)), jnp.isfinite(scores.cost).sum())
            return candidates[jnp.argmin(scores.cost + 9 * scores.violation)], state[1] + 1

    scored = []
    result = gpuhydro.solve(Coins(), Climber(), seeds=18, evaluations=500)
    assert (result.algorithm, result.best.cost) == ("Climber", 7)
    assert sum(scored) == result.evaluations.sum() == 18 * 497


def test_a_users_setting_may_be_called_origin():
    stay = gpuhydro.Algorithm(
        lambda key, space, settings: jnp.full((settings["origin"], 2), 1.0),
        lambda key, state, settings: (state, state),
        lambda key, state, candidates, scores, settings: state,
        {"origin": 3},
    )
    assert gpuhydro.solve(Bowl(), stay, seeds=1, evaluations=10).evaluations.tolist() == [9]


def test_the_design_depends_on_neither_pace_nor_jax_settings(monkeypatch):
    problem = Bowl()
    usual = gpuhydro.solve(problem, seeds=2, evaluations=2000)
    monkeypatch.setattr(loop, "SECONDS_PER_REPORT", 0)
    with jax.enable_x64(True), jax.default_prng_impl("rbg"), jax.threefry_partitionable(False):
        np.testing.assert_array_equal(gpuhydro.solve(problem, seeds=2, evaluations=2000).designs, usual.designs)


def test_ctrl_c_keeps_the_best_so_far():
    def press(done, least):
        signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(gpuhydro.Interrupted) as caught:
        gpuhydro.solve(Bowl(), evaluations=10**9, workers=1, progress=press)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    result = caught.value.result
    assert (result.best.feasible, result.evaluations.tolist(), result.interrupted) == (True, [100], True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": 0}, "seeds"),
        ({"first_seed": -1}, "first_seed"),
        ({"first_seed": 2**32 - 1}, "Seeds run from"),
        ({"evaluations": 99}, "too few"),
        ({"evaluations": 10**30}, "Allow fewer"),
        ({"algorithm": "gaa"}, "Did you mean 'ga'"),
        ({"algorithm": object()}, "init, ask and tell"),
        ({"seeds": 2**32}, "memory"),
        ({"settings": {"population": 2 * 10**9}, "evaluations": 10**14}, "memory"),
        ({"settings": {"population": 10**30}}, "memory"),
    ],
)
def test_a_run_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gpuhydro.solve(Bowl(), **options)


def test_a_milestone_stands_in_when_the_search_creeps_up_to_float32s_edge():
    class Lenient(Bowl):
        def evaluate(self, designs):
            short = 1 - designs[..., 0]
            return Scores(1 + designs[..., 0], jnp.where(short > (1e-6 if short.dtype == jnp.float32 else 0), short, 0))

    assert gpuhydro.solve(Lenient(), evaluations=30_000).costs == pytest.approx(np.full(10, 2), rel=1e-3)


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ([9, 5, 5, 4], "lowered the cost by 20.0%"),
        ([np.inf, np.inf, np.inf, 4], "first feasible design"),
        ([9, 6, 5, 4.99], None),
    ],
)
def test_a_search_that_was_still_gaining_says_so(history, words):
    warnings = solving._still_gaining(np.array(history, float), np.array([10, 50, 75, 100]))
    assert [words in warning for warning in warnings] == ([True] if words else [])
