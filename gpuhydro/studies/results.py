"""Open a stored study."""

import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from gpuhydro.core.objectives import Front
from gpuhydro.errors import InputError, path_argument
from gpuhydro.studies.equal_time import EqualTime, at_equal_time
from gpuhydro.studies.fronts import FrontResults, front_results
from gpuhydro.studies.manifest import JobRecord, Manifest, ProblemRecord
from gpuhydro.studies.runs import Runs
from gpuhydro.studies.standings import ProblemResults, Standings, Target
from gpuhydro.studies.store import MANIFEST, Part, Store


@dataclass(frozen=True, eq=False)
class Study(Standings):
    """What `run_study` and `read_study` return. Tables are lists of rows, as in the files of the same names.

    Example:
        study = gpuhydro.read_study("comparison")
        best = max(study.summary, key=lambda row: row["success_rate"])
    """

    folder: Path
    """Where it is stored."""
    manifest: Manifest = field(repr=False)
    """What was asked for, as in study.json."""
    problems: list[ProblemResults] = field(repr=False)
    """The same results by problem, each with its `target`."""

    @property
    def runs(self) -> list[Runs]:
        """The runs of each variant on each problem.

        Each has its (seeds,) `costs`, in the problem's cost unit and infinite where nothing feasible was found, its
        (seeds,) `evaluations` and `seconds`, and its (seeds, variables) `designs`. With two objectives, those are of
        each front's cheapest point, and it has `measures` and `fronts()` too.
        """
        return [one for results in self.problems for one in results.runs]

    @property
    def missing(self) -> int:
        """How many runs are still to be made."""
        return self.manifest.runs - sum(len(one.seeds) for one in self.runs)

    @cached_property
    def equal_time(self) -> EqualTime | None:
        # A run keeps only its last front, so it cannot be cut short.
        """Its own `summary`, `comparisons` and `ranks`, from what the runs had found after equal seconds.

        None unless every search was timed, and None for fronts.
        """
        return None if self.manifest.has_fronts else at_equal_time(self.problems, self.missing)

    @cached_property
    def fronts(self) -> dict[str, Front]:
        """With two objectives, the `Front` of all the runs on each problem, by the problem's name."""
        return {one.problem.name: one.pooled_front() for one in self.problems if isinstance(one, FrontResults)}


def read_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study's folder, whether or not it is finished.

    Args:
        folder: The `out` of `run_study`, or the --out of the command.

    Returns:
        The `Study` of the runs that are stored. Its `missing` counts the others.

    Raises:
        InputError: If the folder has no sound study.json.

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
    by_problem: list[ProblemResults] = []
    for problem in manifest.problems:
        jobs = [job for job in manifest.jobs if job.problem == problem.name]
        stored = [(job, parts) for job in jobs if (parts := store.parts(job.key, job.wanted))]
        if stored:
            target = _target(problem, [part for _, parts in stored for part in parts], manifest.tolerance)
            runs = [_runs(problem, job, parts, target) for job, parts in stored]
            if problem.front:
                by_problem.append(front_results(problem, problem.front, target, runs))
            else:
                by_problem.append(ProblemResults(problem, target, runs))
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


def _runs(problem: ProblemRecord, job: JobRecord, parts: list[Part], target: Target) -> Runs:
    columns = []
    for part in parts:
        seeds, costs, violations, spent, history, found = part.read(
            "seeds", "costs", "violations", "evaluations", "history", "found"
        )
        to_target = np.where(history <= target.threshold, found, np.inf).min(1)
        columns.append((seeds, _feasible(costs, violations), violations, spent, to_target, part.seconds()))
    seeds, costs, violations, spent, to_target, seconds = map(np.concatenate, zip(*columns, strict=True))
    return Runs(
        problem=job.problem,
        algorithm=job.algorithm,
        settings=job.settings,
        seeds=seeds,
        costs=costs,
        violations=violations,
        evaluations=spent,
        evaluations_to_target=to_target,
        seconds=seconds,
        job=job,
        _parts=parts,
        _second=problem.front.second if problem.front else None,
    )
