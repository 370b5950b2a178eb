"""Whole searches for a front, and what they save."""

import csv
import json
import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError
from gpuhydro.core.objectives import second_of
from gpuhydro.core.scoring import objectives_in_float64
from gpuhydro.run import fronts
from gpuhydro.run.loop import Loop
from gpuhydro.run.plan import Plan
from gpuhydro.run.record import checkpoints
from tests.support.fronts import area, front_of, least_through_time, resilience_now
from tests.support.marks import long, slow
from tests.support.networks import VILLAGE, write_problem
from tests.support.paths import CASES, public
from tests.support.reference import epanet_on

BOTH = ["cost", "resilience"]
TOP = 'objectives = ["cost", "resilience"]\n'
RING = """[JUNCTIONS]
A 10 30
B 12 25
=C 8 20
[RESERVOIRS]
R 60
[PIPES]
1 R A 900 200 130
2 A B 700 150 130
</script>3 A =C 600 100 130
é4 =C B 500 100 130
[OPTIONS]
Units LPS
[END]
"""


def every_design(problem):
    return np.indices(problem.space.counts).reshape(problem.space.variables, -1).T


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    known = "cost,resilience\n60000,0.3\n150000,0.95\n"
    top = f'{TOP}best_known_front = "known.csv"'
    return write_problem(tmp_path_factory.mktemp("ring"), RING, top=top, known=known)


@pytest.fixture(scope="module")
def problem(ring):
    return gpuhydro.load_problem(ring)


@pytest.fixture(scope="module")
def true_front(problem, ring):
    """From EPANET alone, with the resilience negated."""
    points = []
    with epanet_on(ring.parent / "network.inp") as epanet:
        for design in every_design(problem):
            epanet.resize(problem.pipes, np.array([0.1, 0.15, 0.2, 0.3])[design])
            if epanet.solve().pressure[:3].min() >= 30:
                cost = np.array([10, 18, 30, 55])[design] @ [900, 700, 600, 500]
                points.append((cost, -resilience_now(epanet, 30)))
    return np.array(front_of(points))


@pytest.fixture(scope="module")
def result(problem):
    return gpuhydro.solve(problem, "nsga2", seeds=2, evaluations=3000, settings={"mutation_index": 2})


def test_nsga2_finds_the_whole_front(result, true_front):
    assert len(true_front) > 8
    np.testing.assert_allclose(result.front.points, true_front * (1, -1), atol=1e-6)
    assert result.best.cost == result.front.cost[0] and np.array_equal(result.best.design, result.front.designs[0])


@pytest.mark.slow
def test_auto_finds_the_whole_front_and_a_seed_is_the_same_in_any_batch(problem, true_front):
    found = gpuhydro.solve(problem, seeds=1, evaluations=3000)
    np.testing.assert_allclose(found.front.points, true_front * (1, -1), atol=1e-6)
    assert found.evaluations[0] <= 3000 and not found.proven and found.optimum is None
    together = gpuhydro.solve(problem, seeds=6, evaluations=400, workers=1)
    alone = gpuhydro.solve(problem, seeds=1, first_seed=4, evaluations=400)
    assert np.array_equal(together.seed_fronts[4], alone.front.points)
    pooled = front_of(np.concatenate(together.seed_fronts) * (1, -1))
    assert np.array_equal(together.front.points * (1, -1), pooled)


def test_the_files_of_a_front_and_of_any_point(result, ring, run, tmp_path):
    gpuhydro.save(result, tmp_path)
    points = rows(tmp_path / "front.csv")
    stored = json.loads((tmp_path / "result.json").read_text())
    assert list(points[0]) == ["point", "cost", "resilience"]
    assert stored["front"] == [{key: float(point[key]) for key in BOTH} for point in points]
    assert stored["front"][0] == {key: pytest.approx(stored["best"][key]) for key in BOTH}
    corner = (159_000, -0.235)
    ratio = area(result.front.points * (1, -1), corner) / area([(60_000, -0.3), (150_000, -0.95)], corner)
    assert stored["against_best_known_front"]["hypervolume_ratio"] == pytest.approx(ratio)
    assert list(rows(tmp_path / "front-designs.csv")[0]) == ["point", "pipe", "diameter_mm", "action"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert gpuhydro.write_report(tmp_path).read_text("utf-8") == page and page.count("</script>") == 4

    ran = run("point", ring, tmp_path, 5, "--json")
    assert ran.status == 0 and {key: ran.json[key] for key in BOTH} == pytest.approx(stored["front"][5])
    with epanet_on(tmp_path / "point-5" / "network.inp") as epanet:
        assert resilience_now(epanet.solve(), 30) == pytest.approx(ran.json["resilience"], abs=1e-6)
    again = run("evaluate", ring, tmp_path / "point-5" / "design.csv")
    assert f"Resilience  {ran.json['resilience']:.4f}" in again.out
    assert f"there is no point 99. Its points run from 0 to {len(points) - 1}" in run("point", ring, tmp_path, 99).err
    assert "there is no front-designs.csv here" in run("point", ring, ring.parent, 0).err


def test_a_point_that_fails_its_check_gives_way_to_those_it_hid(problem, ring):
    class Fussy(gpuhydro.PipeSizing):
        def check_independently(self, design):
            return float(design[1] == 2)

    designs = every_design(problem)
    values, violation = objectives_in_float64(problem, designs)
    whole = fronts.checked(problem, second_of(problem), designs)
    front = fronts.checked(Fussy(ring), whole.second, designs)
    expected = front_of(values[(violation == 0) & (designs[:, 1] != 2)].round(9))
    np.testing.assert_allclose(front.points * (1, -1), expected, atol=1e-8)
    assert set(map(tuple, front.points)) - set(map(tuple, whole.points))


def test_with_no_feasible_design_the_front_is_empty(run, tmp_path):
    path = write_problem(tmp_path, limits="min_pressure_m = 70", top=TOP)
    ran = run("solve", path, "--algorithm", "nsga2", "--evaluations", 200, "--out", tmp_path / "out")
    assert ran.status == 1 and "It is empty, as no design was feasible" in ran.out and "Blocked by" in ran.out
    assert json.loads((tmp_path / "out" / "result.json").read_text())["front"] == []
    assert rows(tmp_path / "out" / "front.csv") == []
    assert "The front is empty" in run("point", path, tmp_path / "out", 0).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("two-loop --objectives cost,resilience --algorithm de", "'de' has a single objective"),
        ("two-loop --objectives cost,resilience --algorithm exact", "'exact' has a single objective"),
        ("two-loop --objectives cost,todini --algorithm augmented-lagrangian", "Use auto or nsga2"),
        ("two-loop --objectives cost,todini --encoding continuous", "cannot be searched for with real ones"),
        ("two-loop --objectives cost,resiliance", "no objective 'resiliance'. Did you mean 'resilience'?"),
        ("two-loop --objectives resilience", "Give cost and at most one other"),
        ("two-loop --objectives cost,todini,resilience", "Give cost and at most one other"),
        ("kerman --objectives cost,resilience", "Only pipe sizing has objectives to choose from"),
    ],
)
def test_what_cannot_make_a_front_is_refused(arguments, message, run):
    ran = run("solve", *arguments.split())
    assert ran.status == 2 and message in ran.err


@pytest.mark.parametrize(
    ("top", "known", "message"),
    [
        ('objectives = ["cost", "risk"]', "", r"line 4: there is no objective 'risk'"),
        ('best_known_front = "known.csv"', "cost,risk\n1,2\n", "no column gives a second objective"),
        ('best_known_front = "known.csv"', "cost,todini\n1,2\n3,x\n", "line 3: todini 'x'"),
    ],
)
def test_a_fault_in_a_file_names_its_line(top, known, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gpuhydro.load_problem(write_problem(tmp_path, top=top, known=known))


def test_objectives_can_be_changed_and_outlast_a_pickle(problem):
    for_cost = pickle.loads(pickle.dumps(problem.with_objectives(["cost"])))
    assert for_cost.objectives == ("cost",) and for_cost.cost_hints == gpuhydro.CostHints()
    assert for_cost.evaluate(np.zeros(4, int)).objectives is None
    todini = pickle.loads(pickle.dumps(for_cost.with_objectives("todini, cost")))
    assert (todini.objectives, todini.maximised, todini.best_known_front) == (("cost", "todini"), ("todini",), None)
    assert "no column 'todini'" in todini.notes[-1]
    assert len(todini.with_objectives(BOTH).best_known_front) == 2
    dearer = problem.with_objective(lambda cost, state: 2 * cost)
    assert dearer.best_known_front is dearer.with_objectives(["cost"]).with_objectives(BOTH).best_known_front is None


def fastest(cost, state):
    return state.velocity_m_s.max()


@pytest.mark.slow
def test_a_users_own_objective_is_minimised_under_its_name(problem, tmp_path):
    designs = every_design(problem)
    scores = problem.evaluate(designs)
    speed = np.asarray(problem.hydraulics(designs).velocity_m_s).max((1, 2))
    expected = front_of(np.column_stack([scores.cost, speed.round(4)])[scores.violation == 0])
    found = gpuhydro.solve(problem, seeds=1, evaluations=3000, objectives=["cost", fastest])
    np.testing.assert_allclose(front_of(found.front.points.round(4)), expected, atol=2e-4)
    gpuhydro.save(found, tmp_path)
    assert list(rows(tmp_path / "front.csv")[0]) == ["point", "cost", "fastest"]


class Beams(gpuhydro.Problem):
    space = gpuhydro.Choices([5, 5])
    objectives = ("cost", "strength")
    maximised = ("strength",)

    def evaluate(self, designs):
        strength = jnp.where(designs[..., 0] == 3, jnp.nan, designs[..., 0] * designs[..., 1] * 20)
        return gpuhydro.Scores(designs.sum(-1), (designs[..., 1] < 1) * 1.0, objectives=-strength[..., None])


def test_a_users_own_problem_and_algorithm():
    def ask(generator, space, settings):
        return generator.integers(0, 5, (50, 2)), space

    sampler = gpuhydro.Algorithm(lambda key, space, settings: space, ask, lambda key, state, *_: state, on_host=True)
    with pytest.raises(InputError, match="give it fronts=True"):
        gpuhydro.solve(Beams(), sampler)
    expected = [[1, 0], [2, 20], [3, 40], [4, 80], [5, 120], [6, 160], [7, 240], [8, 320]]
    for method in (sampler._replace(fronts=True), "auto"):
        assert gpuhydro.solve(Beams(), method, seeds=1, evaluations=500).front.points.tolist() == expected

    class Forgetful(Beams):
        def evaluate(self, designs):
            return replace(super().evaluate(designs), objectives=None)

    with pytest.raises(InputError, match=r"names the objective 'strength', so evaluate must give Scores\.objectives"):
        gpuhydro.solve(Forgetful())


@pytest.mark.slow
def test_a_front_over_a_day_is_that_of_epanet(tmp_path):
    path = write_problem(tmp_path, VILLAGE, limits="min_pressure_m = 0", top=TOP + "[operation]\nduration_h = 24\n")
    problem = gpuhydro.load_problem(path)
    front = gpuhydro.solve(problem, seeds=1, evaluations=4000).front
    values, violation = objectives_in_float64(problem, every_design(problem))
    assert np.array_equal(front.cost, [cost for cost, _ in front_of(values[violation == 0])]) and len(front) > 5
    with epanet_on(tmp_path / "network.inp") as epanet:
        for design, value in zip(front.designs, front.values, strict=True):
            epanet.resize(problem.pipes, np.array(problem.diameters_m)[design])
            assert value == pytest.approx(least_through_time(epanet, 24, 0), abs=1e-3)


@pytest.mark.slow
def test_every_point_of_a_reinforcement_holds_in_every_fire(tmp_path):
    top = f'{TOP}actions = ["keep", "duplicate"]\n[fire]\nflow_lps = 30\nmin_pressure_m = 20\n'
    problem = gpuhydro.load_problem(write_problem(tmp_path, RING, limits="min_pressure_m = 15", top=top))
    values, violation = objectives_in_float64(problem, every_design(problem))
    without_fire = gpuhydro.load_problem(
        write_problem(tmp_path / "b", RING, limits="min_pressure_m = 15", top=top.split("[fire]")[0])
    )
    assert (without_fire.evaluate(every_design(problem)).violation == 0).sum() > (violation == 0).sum()
    front = gpuhydro.solve(problem, "nsga2", seeds=1, evaluations=6000, settings={"mutation_index": 2}).front
    np.testing.assert_allclose(front.points * (1, -1), front_of(values[violation == 0].round(9)), atol=1e-8)


TARGETS = {"two-loop": (50_000, 0.999), "hanoi": (100_000, 0.995)}
TARGETS |= dict.fromkeys(["pescara", "modena", "balerma"], (500_000, 1.0))


@pytest.mark.optimised
@pytest.mark.parametrize("name", [*slow("hanoi"), *long("two-loop", "pescara", "modena", "balerma")])
def test_auto_matches_the_best_known_front(name, load):
    known = np.loadtxt(public() / "fronts" / f"{name}.csv", delimiter=",", skiprows=1) * (1, -1)
    corner = known.max(0) + 0.1 * np.ptp(known, axis=0)
    evaluations, target = TARGETS[name]
    problem = load(name)
    front = gpuhydro.solve(problem, seeds=1, evaluations=evaluations, objectives=BOTH).front
    assert area(front.points * (1, -1), corner) >= target * area(known, corner)
    assert (np.diff(front.points, axis=0) > 0).all() and len(front) <= 1001
    if (CASES / name).exists():
        with epanet_on(CASES / name / "network.inp") as epanet:
            for design in front.designs:
                epanet.resize(problem.pipes, np.array(problem.diameters_m)[design])
                assert epanet.solve().pressure[epanet.junction].min() >= 30


@pytest.mark.long
def test_a_network_that_holds_as_it_stands_starts_its_front_at_no_cost(tmp_path):
    top = f'{TOP}actions = ["keep", "duplicate"]'
    problem = gpuhydro.load_problem(write_problem(tmp_path, RING.replace("R 60", "R 90"), top=top))
    values, violation = objectives_in_float64(problem, every_design(problem))
    result = gpuhydro.solve(problem, seeds=1, evaluations=6000)
    np.testing.assert_allclose(result.front.points * (1, -1), front_of(values[violation == 0].round(9)), atol=1e-8)
    assert result.best.cost == 0 and "No works" in gpuhydro.save(result, tmp_path / "out")[-1].read_text("utf-8")


@pytest.mark.slow
def test_auto_lowers_for_cuda_with_no_call_back(ring, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    loop = Plan(gpuhydro.load_problem(ring), "auto", {}, 10_000).loop

    def whole_run(seeds):
        return Loop.advance.__wrapped__(loop, loop.start(seeds, loop.traced), 0, 50, checkpoints(50), loop.traced).front

    module = jax.export.export(jax.jit(whole_run), platforms=["cuda"])(np.arange(4, dtype=np.uint32)).mlir_module()
    assert "stablehlo.while" in module and not any(word in module for word in ("callback", "outfeed", "xf64>"))
