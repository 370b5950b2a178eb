"""How the variants stand against each other, on each problem and over all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.studies import statistics
from gpuhydro.studies.manifest import ProblemRecord
from gpuhydro.studies.runs import Runs
from gpuhydro.studies.statistics import Friedman, Pair

_ENOUGH_PROBLEMS = 3  # ranks over fewer say no more than the problems do one by one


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

    @property
    def scores(self) -> list[np.ndarray]:
        """What the runs of each variant are judged by. Less is better, and an infeasible run's is infinite."""
        return [one.costs for one in self.runs]

    @cached_property
    def pairs(self) -> list[Pair]:
        return statistics.compare(self.scores)

    def a12(self, pair: Pair) -> float:
        """The chance that a run of the first has more than one of the second of what is measured, with ties as half."""
        return pair.a12

    @cached_property
    def ranks(self) -> np.ndarray:
        return statistics.mean_ranks(self.scores)

    @cached_property
    def order(self) -> list[int]:
        """Positions in `runs`, from best to worst. Of equals, the one that is faster to the target comes first."""
        return np.lexsort((np.array(self.expected_efforts), self.ranks)).tolist()

    @property
    def expected_efforts(self) -> list[float]:
        """To reach the target, with restarts."""
        return [row["expected_evaluations"] for row in self.summary]

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        return [_summary(one, self.target) for one in self.runs]

    @property
    def any_feasible(self) -> bool:
        return any(row["feasible_runs"] for row in self.summary)

    def front_as_json(self) -> dict[str, Any] | None:
        """The pooled front, where there are two objectives."""
        return None


class Standings:
    """The tables over all the problems, as lists of rows."""

    problems: Sequence[ProblemResults]

    @property
    def missing(self) -> int:
        """How many runs are still to be made."""
        raise NotImplementedError

    @property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each variant on each problem: its costs, success rate, expected evaluations, any hypervolumes."""
        return [dict(row) for results in self.problems for row in results.summary]

    @property
    def comparisons(self) -> list[dict[str, Any]]:
        """A row for each pair of variants on each problem: Mann-Whitney's `p`, `p_holm`, `a12` and `better`."""
        return [_comparison(results, pair) for results in self.problems for pair in results.pairs]

    @property
    def ranks(self) -> list[dict[str, Any]]:
        """A row for each variant, with its mean rank over the problems. Empty where `friedman` is None."""
        if (test := self.friedman) is None:
            return []
        whole = {"friedman_p": test.p, "critical_difference": test.critical_difference}
        return [
            {"algorithm": one.algorithm, "settings": one.columns["settings"], "mean_rank": rank, **whole}
            for one, rank in zip(self.problems[0].runs, test.ranks.tolist(), strict=True)
        ]

    @cached_property
    def friedman(self) -> Friedman | None:
        """Friedman's test. None unless the study is finished, and compares variants on three problems or more."""
        if self.missing or len(self.problems) < _ENOUGH_PROBLEMS or len(self.problems[0].runs) < 2:
            return None
        return statistics.friedman(np.array([results.ranks for results in self.problems]))


def tables_of(standings: Standings) -> dict[str, list[dict[str, Any]]]:
    tables = {"summary": standings.summary, "comparisons": standings.comparisons, "ranks": standings.ranks}
    fronts = [front for results in standings.problems if (front := results.front_as_json())]
    return tables | ({"fronts": fronts} if fronts else {})


def _summary(runs: Runs, target: Target) -> dict[str, Any]:
    feasible = runs.costs[np.isfinite(runs.costs)]
    count = len(runs.costs)
    successes = int(np.isfinite(runs.evaluations_to_target).sum())
    low, high = statistics.wilson(successes, count)
    return {
        **runs.columns,
        "runs": count,
        "feasible_runs": feasible.size,
        **_cost_summary(feasible),
        "success_rate": successes / count,
        "success_low": low,
        "success_high": high,
        "expected_evaluations": statistics.expected_runtime(runs.evaluations_to_target, runs.evaluations),
        "target": None if math.isnan(target.cost) else target.cost,
        "budget": runs.job.budget,
    }


def _cost_summary(costs: np.ndarray) -> dict[str, float | None]:
    if not costs.size:
        return dict.fromkeys(("best", "median", "mean", "worst", "std"))
    best = float(costs.min())
    mean, deviation = statistics.mean_and_deviation(costs, best)
    return {
        "best": best,
        "median": float(np.median(costs)),
        "mean": mean,
        "worst": float(costs.max()),
        "std": deviation,
    }


def _comparison(results: ProblemResults, pair: Pair) -> dict[str, Any]:
    first = results.runs[pair.first].columns
    second = results.runs[pair.second].columns
    return {
        "problem": first["problem"],
        "algorithm_a": first["algorithm"],
        "settings_a": first["settings"],
        "algorithm_b": second["algorithm"],
        "settings_b": second["settings"],
        "p": pair.p,
        "p_holm": pair.p_holm,
        "a12": results.a12(pair),
        "better": {pair.first: "a", pair.second: "b", None: None}[pair.better],
    }
