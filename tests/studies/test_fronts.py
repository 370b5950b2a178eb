"""Studies of problems with two objectives, checked against plain rectangles, SciPy and moocore."""

import json
import shutil

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy import stats

import gpuhydro
from gpuhydro import Choices, Problem, Scores
from gpuhydro.cli import study_text
from gpuhydro.run import scheduler
from gpuhydro.studies import attainment
from gpuhydro.studies.definition import define
from gpuhydro.studies.pages import page
from gpuhydro.studies.tables import tables
from tests.support.paths import DATA
from tests.support.studies import chunks, rows, write_study
from tests.support.toys import Bowl

NSGA2 = '[[algorithms]]\nname = "nsga2"\n'
OBJECTIVES = 'objectives = ["cost", "resilience"]\n'
KNOWN = np.array([[450_000, 0.2], [600_000, 0.5], [2_500_000, 0.6], [3_000_000, 0.85]])
WEIGHTS = np.array([1.0, 2.3, 3.1, 4.7, 5.3, 6.9])
WORTHS = np.array([3.0, 1.0, 4.0, 2.0, 9.0, 5.0])


class Basket(Problem):
    """Six goods, each of which is worth less the more there is of it. A basket must hold at least `least`."""

    space = Choices([10] * 6)
    objectives = ("cost", "Net <worth>")
    maximised = ("Net <worth>",)

    def __init__(self, name="basket", least=5, known=None):
        self.name = name
        self.least = least
        self.best_known_front = known

    def evaluate(self, designs):
        worth = (jnp.sqrt(designs * 1.0) * WORTHS).sum(-1)
        short = jnp.maximum(self.least - designs.sum(-1), 0.0)
        return Scores((designs * WEIGHTS).sum(-1), short, objectives=-worth[..., None])


BASKET = Basket()
# With all six genes drawn afresh, the first variant learns nothing.
ENTRIES = [{"name": "nsga2", "set": {"population": 20, "mutation_index": 0.0, "mutations": [6.0, 1.0]}}]


def study(out, problems=(BASKET,), seeds=6, algorithms=ENTRIES, **more):
    budget = {} if "seconds" in more else {"evaluations": 400}
    options = {key: more.pop(key) for key in ("progress", "workers") if key in more}
    plan = {"problems": problems, "algorithms": algorithms, "seeds": seeds, **budget, **more}
    return gpuhydro.run_study(plan, out, **{"workers": 1, **options})


def written(folder):
    """Every table that does not depend on the clock."""
    paths = (path for path in folder.rglob("*.csv") if path.name != "times.csv")
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def rectangles(points, scale):
    """The hypervolume of costs and values, of which more is better, in strips by rising cost."""
    low, high = scale.min(0), scale.max(0)
    area, reached = 0.0, -0.1
    for cost, value in sorted(((points - low) / (high - low)).tolist()):
        if cost < 1.1 and value > reached:
            area += (1.1 - cost) * (value - reached)
            reached = value
    return area


def undominated(points):
    unique = np.unique(points, axis=0)
    beaten = [((unique[:, 0] <= cost) & (unique[:, 1] >= value)).sum() > 1 for cost, value in unique]
    return unique[~np.array(beaten)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return tmp_path_factory.mktemp("fronts")


@pytest.fixture
def baskets(made, no_figures):
    """A finished study with no best known front. It is made once, and must not be changed."""
    return gpuhydro.read_study(made / "baskets") if (made / "baskets").exists() else study(made / "baskets")


@pytest.mark.slow
def test_two_loop_from_a_file_to_the_network_of_a_point(run, tmp_path):
    (tmp_path / "known.csv").write_text("Cost,Resilience\n" + "\n".join(f"{cost},{value}" for cost, value in KNOWN))
    top = f'{OBJECTIVES}best_known_front = "known.csv"\nseeds = 3\nevaluations = 1000'
    out = tmp_path / "out"
    ran = run("study", write_study(tmp_path, NSGA2, '"two-loop"', top), "--out", out, "--workers", 1, "--json")
    assert ran.status == 0
    found = gpuhydro.read_study(out)
    fronts = [front.points for front in found.runs[0].fronts()]
    for row, points in zip(rows(out / "runs.csv"), fronts, strict=True):
        beaten = [((points[:, 0] <= cost) & (points[:, 1] >= value)).any() for cost, value in KNOWN]
        assert float(row["hypervolume"]) == pytest.approx(rectangles(points, KNOWN), rel=1e-12)
        assert float(row["hypervolume_ratio"]) == pytest.approx(rectangles(points, KNOWN) / rectangles(KNOWN, KNOWN))
        assert float(row["share_dominated"]) == np.mean(beaten) > 0
        assert (int(row["points"]), float(row["cost"])) == (len(points), points[0, 0])

    pooled = undominated(np.concatenate(fronts)).tolist()
    table = rows(out / "front-two-loop" / "front.csv")
    assert [[float(row["cost"]), float(row["resilience"])] for row in table] == pooled
    assert all(point in fronts[int(row["seed"])].tolist() for row, point in zip(table, pooled, strict=True))
    printed = json.loads(ran.out)
    assert [[point["cost"], point["resilience"]] for point in printed["fronts"][0]["front"]] == pooled
    assert printed["summary"][0]["hypervolume"] == pytest.approx(np.median([rectangles(f, KNOWN) for f in fronts]))
    checked = gpuhydro.save_point("two-loop", out / "front-two-loop", 7)
    assert checked.confirmed_by == "EPANET"
    assert [checked.cost, checked.objectives["resilience"]] == pytest.approx(pooled[7])

    shown = (out / "report.html").read_text("utf-8")
    assert "scaled to the best known front, which has 4 points" in shown
    assert not [word for word in ("Success", "cheaper", "Cheaper", "The target") if word in shown]
    assert "Best known front" in (out / "figures" / "two-loop-attainment.svg").read_text("utf-8")


def test_with_no_known_front_the_pooled_one_is_the_scale(baskets):
    fronts = [front for runs in baskets.runs for front in runs.fronts()]
    pooled = baskets.fronts["basket"]
    np.testing.assert_array_equal(pooled.points, undominated(np.concatenate([front.points for front in fronts])))
    for front in (pooled, *fronts):
        by_hand = np.column_stack([front.designs @ WEIGHTS, np.sqrt(front.designs) @ WORTHS])
        np.testing.assert_allclose(front.points, by_hand, rtol=1e-12)
    table = rows(baskets.folder / "runs.csv")
    expected = [rectangles(front.points, pooled.points) for front in fronts]
    assert [float(row["hypervolume"]) for row in table] == pytest.approx(expected, rel=1e-12)
    assert {row["hypervolume_ratio"] + row["share_dominated"] for row in table} == {""}
    first = expected[:6]
    spread = [baskets.summary[0][f"hypervolume{end}"] for end in ("_best", "", "_mean", "_worst", "_std")]
    assert spread == pytest.approx([max(first), np.median(first), np.mean(first), min(first), np.std(first, ddof=1)])


def test_the_test_is_scipys_and_more_hypervolume_is_better(baskets):
    sampled, searched = (runs.measures["hypervolume"] for runs in baskets.runs)
    test = stats.mannwhitneyu(sampled, searched, method="exact")
    (pair,) = baskets.comparisons
    assert (pair["p"], pair["a12"]) == pytest.approx((test.pvalue, test.statistic / 36))
    assert np.median(searched) > np.median(sampled) and pair["better"] == "b"
    assert "mutations = 1.0) is best" in " ".join(study_text.study(baskets).split())


def test_attainment_is_moocores(baskets, monkeypatch):
    runs = baskets.runs[0]
    fronts = list(runs.minimised_fronts())
    sets = np.repeat(range(len(fronts)), [len(front) for front in fronts])
    costs = attainment.corners(runs)
    curves = attainment.attainment(runs, costs)
    for curve, percentile in zip(curves, (100 / len(fronts), 50, 100), strict=True):
        steps = curve < np.append(np.inf, curve[:-1])
        expected = moocore.eaf(np.concatenate(fronts), sets, percentiles=[percentile])[:, :2]
        np.testing.assert_array_equal(np.column_stack([costs, curve])[steps], expected)

    monkeypatch.setattr(attainment, "MOST_COSTS", 9)
    monkeypatch.setattr(attainment, "_MOST_RUNS", 2)
    np.testing.assert_array_equal(attainment.corners(runs), np.linspace(costs[0], costs[-1], 9))
    np.testing.assert_array_equal(attainment.attainment(runs, costs)[::2], curves[::2])


@pytest.mark.slow
def test_the_page_keeps_names_as_text_and_says_what_the_scale_is(baskets):
    files = page.render_study(baskets)
    shown = files["report.html"].decode()
    assert "scaled to the pooled front of these runs" in shown
    assert "Net &lt;worth&gt;" in shown and "<worth>" not in shown
    drawn = ("attainment", "attainment-differences", "hypervolumes", "sweep-1")
    assert set(files) == {
        "report.html",
        *(f"figures/basket-{name}.{form}" for name in drawn for form in ("svg", "pdf")),
    }


class Lightest(Basket):
    """Its second objective is minimised, and grows with the cost: so a front is one point."""

    objectives = ("cost", "weight")

    def evaluate(self, designs):
        count = designs.sum(-1) * 1.0
        return Scores(1 + count, jnp.zeros_like(count), objectives=2 + count[..., None])


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_a_minimised_objective_whose_fronts_are_single_points(tmp_path):
    entry = {"name": "nsga2", "set": {"population": 20, "mutations": [1.0, 2.0], "crossover": [0.5, 0.9]}}
    found = study(tmp_path, [Lightest(known=[[0, 42], [40, 2]])], seeds=2, algorithms=[entry])
    for runs in found.runs:
        corner = 1.1 - runs.costs / 40, 1.1 - (runs.costs - 1) / 40
        assert runs.measures["points"].tolist() == [1, 1]
        assert runs.measures["hypervolume"] == pytest.approx(corner[0] * corner[1])
    files = page.render_study(found)
    assert b"Lower is better" in files["report.html"]
    assert b"Median hypervolume" in files["figures/basket-heat-map-1-1.svg"]


def test_a_broken_study_ends_as_a_whole_one(baskets, tmp_path, monkeypatch):
    def press(done, total):
        if len(chunks(tmp_path)) > 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(scheduler, "_SECONDS", 0)
    study(tmp_path, seeds=2)
    with pytest.raises(KeyboardInterrupt):
        study(tmp_path, progress=press)
    assert 0 < gpuhydro.read_study(tmp_path).missing < 8
    damaged = min(chunks(tmp_path))
    with np.load(damaged) as arrays:
        kept = {name: arrays[name] for name in arrays if name != "front_points"}
    np.savez(damaged, **kept)
    study(tmp_path)
    assert written(tmp_path) == written(baskets.folder)


def test_fewer_seeds_give_the_front_and_designs_of_those_seeds(baskets, tmp_path):
    shutil.copytree(baskets.folder, tmp_path / "cut")
    before = chunks(tmp_path / "cut")
    for name in ("cut", "new"):
        study(tmp_path / name, seeds=2, first_seed=3)
    assert written(tmp_path / "cut") == written(tmp_path / "new") != written(baskets.folder)
    assert chunks(tmp_path / "cut") == before


def test_a_report_keeps_the_designs_only_while_they_are_the_fronts(baskets, tmp_path):
    out = shutil.copytree(baskets.folder, tmp_path / "out")
    (out / "runs.csv").unlink()
    gpuhydro.write_report(out)
    assert written(out) == written(baskets.folder)
    shutil.rmtree(out / "chunks" / baskets.runs[1].job.key)
    gpuhydro.write_report(out)
    assert [path.name for path in (out / "front-basket").iterdir()] == ["front.csv"]


def test_a_known_front_is_only_for_reporting(baskets, tmp_path):
    out = shutil.copytree(baskets.folder, tmp_path / "out")
    before = chunks(out)
    (tmp_path / "known.csv").write_text("cost;Net <worth>\n10;10,5\n200;70\n")
    found = study(out, best_known_front={"basket": tmp_path / "known.csv"})
    assert chunks(out) == before
    expected = [rectangles(front.points, np.array([[10, 10.5], [200, 70]])) for front in found.runs[0].fronts()]
    assert found.runs[0].measures["hypervolume"].tolist() == pytest.approx(expected)
    with pytest.raises(gpuhydro.InputError, match="would be overwritten"):
        study(out, best_known_front=out / "front-basket" / "front.csv")


def test_a_problem_file_gives_the_objectives_and_a_front_unless_the_study_does(tmp_path):
    path = write_study(tmp_path, NSGA2, top="")
    problem = tmp_path / "town" / "problem.toml"
    problem.write_text(f'{OBJECTIVES}best_known_front = "own.csv"\n{problem.read_text()}')
    (tmp_path / "town" / "own.csv").write_text("cost,resilience\n1,0.25\n")
    (tmp_path / "other.csv").write_text("cost,resilience\n2,0.5\n")
    assert define(path).known_fronts["town"].points.tolist() == [[1, 0.25]]
    path.write_text(f'best_known_front = "other.csv"\n{path.read_text()}')
    assert define(path).known_fronts["town"].points.tolist() == [[2, 0.5]]


def test_a_dry_run_counts_the_missing_fronts(baskets):
    plan = {"problems": [BASKET], "algorithms": ENTRIES, "seeds": 8, "evaluations": 400}
    size = gpuhydro.estimate_study(plan, baskets.folder, workers=1)
    assert (size.runs, size.missing) == (16, 4) and size.seconds > 0


def test_other_objectives_are_refused_by_name(baskets, tmp_path):
    single = Basket()
    single.objectives = ("cost",)
    with pytest.raises(
        gpuhydro.InputError, match="for least cost and most Net <worth>, and now is for least cost alone"
    ):
        study(shutil.copytree(baskets.folder, tmp_path / "out"), [single])


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_runs_with_no_front_rank_last_and_problems_are_ranked_together(tmp_path):
    far_ahead = [[1.0, 500.0], [2.0, 600.0]]
    problems = [Basket("hard", least=44, known=far_ahead), Basket("impossible", least=55), BASKET]
    found = study(tmp_path, problems, seeds=8, evaluations=40)
    hard = found.problems[0]
    has_front = np.array([runs.measures["points"] > 0 for runs in hard.runs])
    assert 0 < has_front.mean() < 1 and not any(runs.measures["hypervolume"].any() for runs in hard.runs)
    assert hard.ranks.tolist() == stats.rankdata(~has_front).reshape(2, -1).mean(1).tolist()
    assert np.isinf(hard.scores).tolist() == (~has_front).tolist()
    by_problem = stats.rankdata([results.ranks for results in found.problems], axis=1)
    assert [row["mean_rank"] for row in found.ranks] == pytest.approx(by_problem.mean(0).tolist())

    assert len(found.fronts["impossible"]) == 0 and rows(tmp_path / "front-impossible" / "front.csv") == []
    for shown in (" ".join(study_text.study(found).split()), page.render_study(found)["report.html"].decode()):
        assert "No run found a feasible design, so there is no front." in shown
        assert "too far beyond the best known front" in shown


@pytest.mark.usefixtures("no_figures")
def test_a_budget_in_seconds_is_the_comparison_at_equal_time(tmp_path):
    found = study(tmp_path, seeds=2, seconds=0.005)
    assert all(runs.job.budget - 20 < runs.evaluations.min() <= runs.job.budget for runs in found.runs)
    assert all(row["hypervolume"] > 0 for row in found.summary)
    assert found.equal_time is None and [name for name in tables(found) if "time" in name] == ["times.csv"]


@pytest.mark.usefixtures("no_figures")
def test_only_a_study_of_fronts_needs_the_newer_format(baskets, tmp_path):
    found = study(tmp_path, [Bowl()], seeds=1, algorithms=["random"])
    plain = json.loads((tmp_path / "study.json").read_text())
    released = json.loads((DATA / "stored" / "study-1" / "study.json").read_text())
    assert plain["format_version"] == 1 and list(plain["problems"][0]) == list(released["problems"][0])
    assert list(rows(tmp_path / "runs.csv")[0])[-1] == "violation" and found.fronts == {}
    with pytest.raises(gpuhydro.InputError, match="no fronts"):
        next(found.runs[0].fronts())
    assert json.loads((baskets.folder / "study.json").read_text())["format_version"] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entries": NSGA2.replace("nsga2", "de")}, "'de' on two-loop: The algorithm 'de' has a single objective"),
        ({"entries": NSGA2.replace("nsga2", "exact")}, "'exact' has a single objective"),
        ({"top": OBJECTIVES.replace("resil", "resl")}, "line 2: on two-loop: There is no objective 'reslience'"),
        ({"top": "objectives = 2"}, "must be a list"),
        ({"problems": '"two-loop", "kerman"'}, "on kerman: Only pipe sizing has objectives"),
        ({"top": 'best_known_front = "known.csv"'}, "needs two objectives, and two-loop has only cost"),
        ({"top": OBJECTIVES + 'best_known_front = "no.csv"'}, "relative to this file"),
        ({"top": OBJECTIVES + "best_known_front = [1]"}, "line 3: best_known_front cannot be [1]"),
        ({"top": OBJECTIVES + 'best_known_front = { two-lop = "known.csv" }'}, "Did you mean 'two-loop'"),
        ({"top": OBJECTIVES + 'best_known_front = "known.csv"', "problems": '"two-loop", "town"'}, "is one table"),
        ({"top": OBJECTIVES + 'best_known_front = "known.csv"'}, "resilience"),
    ],
)
def test_a_fault_stops_the_study_before_it_writes(changes, message, run, tmp_path):
    (tmp_path / "known.csv").write_text("cost,todini\n1,0.2\n")
    path = write_study(tmp_path, **{"entries": NSGA2, "problems": '"two-loop"', "top": OBJECTIVES, **changes})
    ran = run("study", path, "--out", tmp_path / "out")
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert message in ran.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        ([BASKET, Bowl()], "two objectives in basket, but one in problem"),
        *(([Basket(known=known)], "best_known_front of basket cannot be") for known in ([1, 2], [[1, np.nan]], "a")),
    ],
)
def test_faults_in_problems_of_your_own(problems, message):
    with pytest.raises(gpuhydro.InputError, match=message):
        define({"problems": problems, "algorithms": ["nsga2"]})


@pytest.mark.slow
def test_workers_give_the_same_tables(baskets, tmp_path):
    study(tmp_path, workers=2)
    assert written(tmp_path) == written(baskets.folder)
