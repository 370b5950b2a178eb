"""The runs of a stored study. A few numbers for each run are held in memory, and the rest is read when asked for."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.errors import InputError, path_argument
from gpuhydro.studies import statistics
from gpuhydro.studies.manifest import JobRecord, Manifest, ProblemRecord
from gpuhydro.studies.statistics import Friedman, Pair
from gpuhydro.studies.store import MANIFEST, Part, Store

_ENOUGH_PROBLEMS = 3  # ranks over fewer say no more than the problems do one by one


@dataclass(frozen=True, eq=False)
class Runs:
    """One algorithm, with one choice of settings, on one problem. Arrays have a row for each seed."""

    problem: str
    algorithm: str
    settings: dict[str, Any]
    seeds: np.ndarray = field(repr=False)
    costs: np.ndarray = field(repr=False)
    """Infinite where nothing feasible was found."""
    violations: np.ndarray = field(repr=False)
    evaluations: np.ndarray = field(repr=False)
    evaluations_to_target: np.ndarray = field(repr=False)
    """Infinite where the target was not reached."""
    job: JobRecord = field(repr=False)
    _parts: list[Part] = field(repr=False)

    @property
    def designs(self) -> np.ndarray:
        """Each run's best design, or its least violating one."""
        return np.concatenate([part.read("designs")[0] for part in self._parts])

    @property
    def provenance(self) -> list[dict[str, Any]]:
        """For each stored chunk, the `device` and the package `versions` that made it."""
        return [part.about for part in self._parts]

    def histories(self) -> Iterator[list[np.ndarray]]:
        """A chunk at a time: seeds, their least costs so far, the evaluations to each, and those in all."""
        return (part.read("seeds", "history", "found", "evaluations") for part in self._parts)

    @property
    def columns(self) -> dict[str, str]:
        """What identifies these runs in a row of a table."""
        settings = json.dumps(self.settings, sort_keys=True, ensure_ascii=False)
        return {"problem": self.problem, "algorithm": self.algorithm, "settings": settings}

    @property
    def title(self) -> str:
        """A name that no other variant has."""
        words = [str(value) if key == "encoding" else f"{key} = {value}" for key, value in self.settings.items()]
        return f"{self.algorithm} ({', '.join(words)})" if words else self.algorithm


def least_costs(history: np.ndarray, found: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(runs, counts) the least cost that each run is known to have reached within so many evaluations."""
    return np.stack([np.where(found <= count, history, np.inf).min(1) for count in counts], 1)


class Target(NamedTuple):
    cost: float
    """NaN where there is none, because no run was feasible."""
    source: str
    threshold: float
    """The most that a success may cost."""


@dataclass(frozen=True, eq=False)
class ProblemResults:
    """Every variant on one problem."""

    problem: ProblemRecord
    target: Target
    runs: list[Runs]

    @cached_property
    def pairs(self) -> list[Pair]:
        return statistics.compare([one.costs for one in self.runs])

    @cached_property
    def ranks(self) -> np.ndarray:
        return statistics.mean_ranks([one.costs for one in self.runs])

    @cached_property
    def order(self) -> list[int]:
        """Positions in `runs`, from best to worst. Of equals, the one that is faster to the target comes first."""
        return np.lexsort(([row["expected_evaluations"] for row in self.summary], self.ranks)).tolist()

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        return [_summary(one, self.target) for one in self.runs]


@dataclass(frozen=True, eq=False)
class Study:
    """What `run_study` and `read_study` return. Tables are lists of rows, as in the files of the same names.

    Attributes:
        folder: Where it is stored.
        runs: For each variant on each problem, its (seeds,) `costs`, in the problem's cost unit and infinite where
            nothing feasible was found, its (seeds,) `evaluations` and its (seeds, variables) `designs`.
        summary: A row for each of `runs`, with its costs, success rate and expected evaluations.
        comparisons: A row for each pair of variants on each problem.
        ranks: A row for each variant, with its mean rank over three problems or more.
        missing: How many runs are still to be made.
        problems: The same results by problem, each with its `target`.
        manifest: What was asked for, as in study.json.

    Example:
        study = gpuhydro.read_study("comparison")
        best = max(study.summary, key=lambda row: row["success_rate"])
    """

    folder: Path
    manifest: Manifest = field(repr=False)
    problems: list[ProblemResults] = field(repr=False)

    @property
    def runs(self) -> list[Runs]:
        return [one for results in self.problems for one in results.runs]

    @property
    def missing(self) -> int:
        """How many runs are still to be made."""
        return sum(job.seeds for job in self.manifest.jobs) - sum(len(one.seeds) for one in self.runs)

    @property
    def summary(self) -> list[dict[str, Any]]:
        return [dict(row) for results in self.problems for row in results.summary]

    @property
    def comparisons(self) -> list[dict[str, Any]]:
        return [_comparison(results.runs, pair) for results in self.problems for pair in results.pairs]

    @property
    def ranks(self) -> list[dict[str, Any]]:
        """Empty unless there are enough problems."""
        if (test := self.friedman) is None:
            return []
        whole = {"friedman_p": test.p, "critical_difference": test.critical_difference}
        return [
            {"algorithm": one.algorithm, "settings": one.columns["settings"], "mean_rank": rank, **whole}
            for one, rank in zip(self.problems[0].runs, test.ranks.tolist(), strict=True)
        ]

    @cached_property
    def friedman(self) -> Friedman | None:
        if self.missing or len(self.problems) < _ENOUGH_PROBLEMS or len(self.problems[0].runs) < 2:
            return None
        return statistics.friedman(np.array([results.ranks for results in self.problems]))


def read_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study's folder, whether or not it is finished.

    Args:
        folder: The `out` of `run_study`, or the --out of the command.

    Returns:
        The `Study` of the runs that are stored. Its `missing` counts the others.

    Example:
        for runs in gpuhydro.read_study("comparison").runs:
            print(runs.title, runs.costs.min())
    """
    store = Store(path_argument(folder, "a folder"))
    if (manifest := store.manifest()) is None:
        raise InputError(
            f"{store.folder}: {MANIFEST} is missing or damaged. If this is a study's folder, run the study again: "
            "it will keep the runs that are here."
        )
    by_problem = []
    for problem in manifest.problems:
        jobs = [job for job in manifest.jobs if job.problem == problem.name]
        stored = [(job, parts) for job in jobs if (parts := store.parts(job.key, job.wanted))]
        if stored:
            target = _target(problem, [part for _, parts in stored for part in parts], manifest.tolerance)
            by_problem.append(ProblemResults(problem, target, [_runs(job, parts, target) for job, parts in stored]))
    return Study(store.folder, manifest, by_problem)


def _target(problem: ProblemRecord, parts: list[Part], tolerance: float) -> Target:
    if problem.optimum is not None:
        cost = problem.optimum
        source = "the proven optimum"
    elif problem.best_known_cost is not None:
        cost = problem.best_known_cost
        source = "the best known cost"
    else:
        least = min(float(_feasible(*part.read("costs", "violations")).min()) for part in parts)
        cost = least if least < math.inf else math.nan
        source = "the least cost in this study"
    return Target(cost, source, cost + tolerance * abs(cost))


def _feasible(costs: np.ndarray, violations: np.ndarray) -> np.ndarray:
    return np.where(violations == 0, costs, np.inf)


def _runs(job: JobRecord, parts: list[Part], target: Target) -> Runs:
    columns = []
    for part in parts:
        seeds, costs, violations, spent, history, found = part.read(
            "seeds", "costs", "violations", "evaluations", "history", "found"
        )
        to_target = np.where(history <= target.threshold, found, np.inf).min(1)
        columns.append((seeds, _feasible(costs, violations), violations, spent, to_target))
    seeds, costs, violations, spent, to_target = map(np.concatenate, zip(*columns, strict=True))
    return Runs(job.problem, job.algorithm, job.settings, seeds, costs, violations, spent, to_target, job, parts)


def _summary(runs: Runs, target: Target) -> dict[str, Any]:
    feasible = runs.costs[np.isfinite(runs.costs)]
    count = len(runs.costs)
    successes = int(np.isfinite(runs.evaluations_to_target).sum())
    low, high = statistics.wilson(successes, count)
    spread: dict[str, float | None] = dict.fromkeys(("best", "median", "mean", "worst", "std"))
    if feasible.size:
        best = feasible.min()
        excess = feasible - best  # so that equal costs have exactly that mean, and no deviation
        found = {"best": best, "median": np.median(feasible), "mean": best + excess.mean(), "worst": feasible.max()}
        spread |= {key: float(value) for key, value in found.items()}
        spread["std"] = float(excess.std(ddof=1)) if feasible.size > 1 else None
    return {
        **runs.columns,
        "runs": count,
        "feasible_runs": feasible.size,
        **spread,
        "success_rate": successes / count,
        "success_low": low,
        "success_high": high,
        "expected_evaluations": statistics.expected_evaluations(runs.evaluations_to_target, runs.evaluations),
        "target": None if math.isnan(target.cost) else target.cost,
    }


def _comparison(runs: list[Runs], pair: Pair) -> dict[str, Any]:
    first = runs[pair.first].columns
    second = runs[pair.second].columns
    return {
        "problem": first["problem"],
        "algorithm_a": first["algorithm"],
        "settings_a": first["settings"],
        "algorithm_b": second["algorithm"],
        "settings_b": second["settings"],
        "p": pair.p,
        "p_holm": pair.p_holm,
        "a12": pair.a12,
        "better": {pair.first: "a", pair.second: "b", None: None}[pair.better],
    }
