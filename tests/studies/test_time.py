"""Seconds and budgets in seconds, on a clock that only the searches move."""

import json
import shutil
from concurrent.futures import Future
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

import gpuhydro
from gpuhydro.cli import study_text
from gpuhydro.run import host_loop, loop, payloads
from gpuhydro.run.plan import Plan
from gpuhydro.run.scheduler import ChunkResult
from gpuhydro.studies import calibration, time_verdict
from gpuhydro.studies.definition import define
from tests.support.studies import chunks, rows, write_study
from tests.support.toys import Bowl, Stairs, walker

BOWL = Bowl()
STAIRS = Stairs()
WALKER = walker()._replace(settings={"pace": 1.0, "tick": 1.0})
"""A generation of 128 takes `tick` seconds."""
COMPILING = 1000.0


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """A compiled loop's first call is slow. Each new group of seeds takes the next `slowness`, while there is one."""
    clock = SimpleNamespace(now=0.0, slowness=[1.0])
    advance = loop.Loop.advance
    compiled = set()

    def timed(self, runs, start, stop, marks, traced):
        if self not in compiled:
            compiled.add(self)
            clock.now += COMPILING
        if start == stop and len(clock.slowness) > 1:  # a new group of seeds
            clock.slowness.pop(0)
        clock.now += int(stop - start) * float(traced.get("tick", [1])[0]) * clock.slowness[0]
        return advance(self, runs, start, stop, marks, traced)

    timed.trace = advance.trace
    monkeypatch.setattr(loop.Loop, "advance", timed)
    for module in (loop, host_loop):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def entry(label, pace, tick):
    return {"name": WALKER, "label": label, "set": {"pace": pace, "tick": tick}}


def study(out, entries, problems=(STAIRS,), seeds=5, **budget):
    plan = {"problems": problems, "algorithms": entries, "seeds": seeds, **(budget or {"evaluations": 128 * 50})}
    return gpuhydro.run_study(plan, out, workers=1)


def column(table, key):
    return {row["algorithm"]: row[key] for row in table}


RIVALS = [entry("slow", 2, 4), entry("quick", 0.75, 1), entry("nearly", 0.5, 1.125)]
"""In 50 generations they reach steps 100, 38 and 25. In the 50 s that `quick` takes, `slow` reaches step 24."""


def test_seeds_share_their_groups_time_whether_or_not_it_is_full():
    plan = Plan(BOWL, "random", {"population": 10}, 10 * 30)
    assert plan.width(cpu=True) == 12
    for seeds in (range(1), range(12), range(11, 14)):
        assert [run.seconds for run in plan.run(seeds)] == [30 / 12] * len(seeds)


def test_a_search_on_the_host_is_timed_without_compiling_each_size(clock):
    class SlowToTrace(Stairs):
        def evaluate(self, designs):
            clock.now += COMPILING
            return super().evaluate(designs)

    def ask(rng, sizes, settings):
        clock.now += 0.25
        return np.zeros((sizes[0], 1)), sizes[1:]

    search = gpuhydro.Algorithm(lambda *_: [3, 3, 14, 3], ask, lambda rng, sizes, *_: sizes, on_host=True)
    runs = Plan(SlowToTrace(), search, {}, 23).run(range(2))
    assert [run.seconds for run in runs] == [1, 1] and clock.now > 2 * COMPILING


@pytest.mark.slow
def test_the_winner_at_equal_evaluations_loses_at_equal_time(tmp_path):
    found = study(tmp_path, RIVALS)
    assert column(found.summary, "median") == {"slow": 60, "quick": 62, "nearly": 75}
    assert [row["better"] for row in found.comparisons] == ["a", "a", "a"]
    assert [runs.seconds.tolist() for runs in found.runs] == [[200] * 5, [50] * 5, [56.25] * 5]

    summary = rows(tmp_path / "equal-time-summary.csv")
    assert column(summary, "median") == {"slow": "76.0", "quick": "62.0", "nearly": "75.0"}
    assert column(summary, "seconds") == {"slow": "50.0", "quick": "50.0", "nearly": "56.25"}
    assert column(summary, "expected_seconds") == {"slow": "80.0", "quick": "inf", "nearly": "inf"}
    assert (summary[0]["whole_seconds"], summary[0]["success_rate"]) == ("200.0", "0.0")
    assert [row["better"] for row in rows(tmp_path / "equal-time-comparisons.csv")] == ["b", "b", "a"]
    times = [list(row.values())[3:7] for row in rows(tmp_path / "times.csv")]
    assert times[4:6] == [["4", "200.0", "80.0", "76.0"], ["0", "50.0", "", "62.0"]]

    slow, quick, _ = (runs.title for runs in found.runs)
    for shown in ((tmp_path / "report.html").read_text("utf-8"), " ".join(study_text.study(found).split())):
        assert f"{slow} is best" in shown and f"At equal time, 50 s a run, {quick} is best" in shown
        assert f"{slow} is expected at the target soonest, after 80 s" in shown
    drawn = {path.stem for path in tmp_path.glob("figures/*.svg")}
    assert drawn >= {"problem-equal-time-costs", "problem-convergence-seconds", "problem-runtime-seconds"}


@pytest.mark.usefixtures("no_figures")
def test_ranks_over_problems_are_given_at_equal_time_too(tmp_path):
    study(tmp_path, RIVALS)
    manifest = json.loads((tmp_path / "study.json").read_text())
    names = "abc"  # three problems that share the one's runs
    manifest["problems"] = [manifest["problems"][0] | {"name": name} for name in names]
    manifest["jobs"] = [job | {"problem": name} for name in names for job in manifest["jobs"]]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    gpuhydro.write_report(tmp_path)
    assert [row["mean_rank"] for row in rows(tmp_path / "ranks.csv")] == ["1.0", "2.0", "3.0"]
    assert [row["mean_rank"] for row in rows(tmp_path / "equal-time-ranks.csv")] == ["3.0", "1.0", "2.0"]
    assert "quick (pace = 0.75, tick = 1.0) has the best" in time_verdict.overall(gpuhydro.read_study(tmp_path))


@pytest.mark.usefixtures("no_figures")
def test_a_search_that_gives_up_cuts_no_other_short(tmp_path, clock):
    def ask(rng, asked, settings):
        clock.now += 1
        return None if asked else np.full((2, 1), 10), True

    quitter = gpuhydro.Algorithm(lambda *_: False, ask, lambda rng, asked, *_: asked, name="quitter", on_host=True)
    found = study(tmp_path / "a", [quitter, *RIVALS[:2]])
    assert column(found.equal_time.summary, "seconds") == {"quitter": 2, "slow": 50, "quick": 50}
    (caveat,) = time_verdict.caveats(study(tmp_path / "b", [quitter], seconds=30))
    assert "off the 30 s asked for: quitter on problem took 2 s" in caveat


@pytest.mark.usefixtures("no_figures")
def test_seconds_give_each_variant_the_evaluations_that_it_makes_in_that_time(tmp_path):
    found = study(tmp_path, [entry("slow", 2, 4), entry("quick", 0.75, 1)], seconds=50)
    assert column(found.summary, "budget") == {"slow": 128 * 50 / 4, "quick": 128 * 50}
    assert column(found.summary, "median") == column(found.equal_time.summary, "median") == {"slow": 76, "quick": 62}
    assert [runs.seconds[0] for runs in found.runs] == [48, 50] and not time_verdict.caveats(found)
    assert "this is the result at equal time" in time_verdict.on_problem(found.equal_time.problems[0])[0]
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 2


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("disturbed", range(3))
def test_one_slow_trial_does_not_change_the_budget(disturbed, tmp_path, clock):
    clock.slowness = [1.0] * (disturbed + 1) + [1.5, 1.0]
    assert study(tmp_path, [entry("one", 1, 1)], seconds=50).summary[0]["budget"] == 128 * 50


def test_a_trial_for_a_gpu_fills_a_group_as_wide_as_the_studys():
    def submit(worker, chunk):
        """A group makes 1,000 evaluations a second in every lane, however many it has."""
        evaluations = chunk.plan.evaluations
        run = SimpleNamespace(evaluations=evaluations, seconds=evaluations / 1000 / len(chunk.seeds))
        done = Future()
        done.set_result(ChunkResult([run], 1.0, "gpu", {}))
        return done

    gpu = SimpleNamespace(on_cpu=False, workers=lambda: [0], submit=submit)
    (job,) = define({"problems": [STAIRS], "algorithms": [WALKER], "seeds": 30, "seconds": 2}).jobs
    assert calibration.calibrate({"key": job}, 2, gpu, Event()) == {"key": 2 * 1000 * 32}


@pytest.mark.usefixtures("no_figures")
def test_a_budget_outlasts_a_slower_machine_and_a_lost_manifest(tmp_path, clock, monkeypatch):
    entries = [{"name": "random", "set": {"population": 10}}]
    assert study(tmp_path / "a", entries, [BOWL], seeds=2, seconds=2).summary[0]["budget"] == 240  # in groups of 12
    (tmp_path / "b").mkdir()
    shutil.copy(tmp_path / "a" / "study.json", tmp_path / "b")
    (tmp_path / "a" / "study.json").unlink()
    clock.slowness = [3.0]
    monkeypatch.setattr(payloads, "processor", lambda: "Abacus")
    resumed = study(tmp_path / "a", entries, [BOWL], seconds=2)
    study(tmp_path / "b", entries, [BOWL], seconds=2)
    assert (tmp_path / "a" / "runs.csv").read_bytes() == (tmp_path / "b" / "runs.csv").read_bytes()
    alone = gpuhydro.solve(BOWL, "random", seeds=5, evaluations=240, settings={"population": 10}, workers=1)
    assert resumed.runs[0].costs.tolist() == alone.costs.tolist() and len(set(alone.costs)) > 1

    assert [row["hardware"] == "Abacus" for row in rows(tmp_path / "a" / "times.csv")] == [0, 0, 1, 1, 1]
    hardware, missed = time_verdict.caveats(resumed)
    assert "different hardware" in hardware and "Abacus" in hardware and "took 6 s" in missed


@pytest.mark.usefixtures("no_figures")
def test_a_budget_that_is_changed_or_cannot_be_met_is_refused(tmp_path):
    entries = [entry("one", 1, 1)]
    with pytest.raises(gpuhydro.InputError, match=r"seconds = 0.5 does not suit 'one' on problem: 64 .* too few"):
        study(tmp_path, entries, seconds=0.5)
    study(tmp_path, entries, seconds=10)
    with pytest.raises(gpuhydro.InputError, match=r"seconds was 10.0 and is now 20.0"):
        study(tmp_path, entries, seconds=20)
    with pytest.raises(gpuhydro.InputError, match=r"was seconds = 10.0 and is now evaluations = 1,280"):
        study(tmp_path, entries, evaluations=1280)


def test_a_dry_run_counts_the_seconds_of_the_runs_and_their_trials(tmp_path):
    plan = {"problems": [STAIRS], "algorithms": [entry("one", 1, 1)], "seeds": 10, "seconds": 3600}
    size = gpuhydro.estimate_study(plan, tmp_path / "out", workers=1)
    assert round(size.seconds / 3600) == 10 + 1 and not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_figures")
def test_runs_stored_without_times_get_none(tmp_path):
    study(tmp_path, RIVALS, seeds=1)
    for path in chunks(tmp_path):
        with np.load(path) as arrays:
            older = {name: arrays[name] for name in arrays if name != "seconds"}
        np.savez(path, **older)
    extended = study(tmp_path, RIVALS, seeds=2)
    assert [row["seconds"] for row in rows(tmp_path / "times.csv")] == ["", "200.0", "", "50.0", "", "56.25"]
    assert extended.equal_time is None and "the time of 3 runs was not stored" in time_verdict.caveats(extended)[0]


@pytest.mark.usefixtures("no_figures")
def test_an_exact_answer_has_no_time_and_the_command_prints_the_others(run, tmp_path):
    entries = '[[algorithms]]\nname = "exact"\n[[algorithms]]\nname = "random"\nset = { population = 128 }'
    plan = write_study(tmp_path, entries, '"mays-wenzel"', "seeds = 2\nseconds = 5")
    printed = run("study", plan, "--out", tmp_path / "out", "--workers", 1, "--json").json
    assert column(printed["summary"], "budget") == {"exact": None, "random": 640}
    timed = printed["equal_time"]["summary"]
    assert column(timed, "seconds") == {"exact": None, "random": 5}
    assert column(timed, "best") == column(printed["summary"], "best")
