"""A result as JSON: what the commands print, and what `result.json` holds."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gpuhydro.core.assessment import Assessment, Check, ExtendedPeriod
from gpuhydro.core.objectives import COST, Front, dominated_share, hypervolume
from gpuhydro.core.problem import FileProblem, Problem
from gpuhydro.run.result import Result
from gpuhydro.search.settings import described
from gpuhydro.version import versions

FORMAT_VERSION = 1


def verdict(problem: Problem, assessment: Assessment) -> dict[str, Any]:
    """What is printed about one design."""
    return {
        **assessment.objectives,
        **({"objectives": [COST, *assessment.objectives]} if assessment.objectives else {}),
        "extended_period": None if assessment.extended_period is None else _as_json(assessment.extended_period),
        "operation": None if assessment.operation is None else asdict(assessment.operation),
        "works": None if assessment.works is None else asdict(assessment.works),
        "fire": None if assessment.fire is None else asdict(assessment.fire),
        "cost": assessment.cost,
        "cost_unit": problem.cost_unit,
        "feasible": assessment.feasible,
        "violation": assessment.violation,
        "confirmed_by": assessment.confirmed_by,
        "on_mended_copy": assessment.on_mended_copy,
        "violations": [_as_json(check) for check in assessment.violations],
        "tightest": [_as_json(check) for check in assessment.tightest],
        "warnings": assessment.warnings,
        **caveats(problem),
    }


def _as_json(finding: Check | ExtendedPeriod) -> dict[str, Any]:
    """Only a check in a fire has the key `hydrant`."""
    return asdict(finding, dict_factory=lambda fields: dict(pair for pair in fields if pair != ("hydrant", None)))


def caveats(problem: Problem) -> dict[str, list[str]]:
    """What qualifies every verdict on a problem. One of the user's own has no files, and so has none."""
    return {key: list(getattr(problem, key, ())) for key in ("placeholders", "left_out", "notes")}


def summary(result: Result) -> dict[str, Any]:
    """What `solve --json` prints."""
    problem = result.problem
    best = verdict(problem, result.best.assessment)
    least = result.optimum or result.lower_bound
    return jsonable(
        {
            "extended_period": best["extended_period"],
            **caveats(problem),
            "problem": problem.name,
            "algorithm": result.algorithm,
            "encoding": result.encoding,
            "settings": described(result.settings),
            "best": {**best, "seed": result.best.seed, "relaxed_cost": result.best.relaxed_cost},
            "best_known_cost": problem.best_known_cost,
            "optimum": result.optimum,
            "lower_bound": result.lower_bound,
            "gap": result.best.cost / least - 1 if least and result.best.feasible else None,
            "proven": result.proven,
            "doubt": result.doubt,
            "seeds": result.seeds,
            "costs": result.costs,
            "evaluations": result.evaluations,
            "seconds": result.seconds,
            "device": result.device,
            "workers": result.workers,
            "interrupted": result.interrupted,
            **({} if result.front is None else _front_summary(result.front, problem.best_known_front)),
        }
    )


def _front_summary(front: Front, best_known: np.ndarray | None) -> dict[str, Any]:
    against_known = None
    if best_known is not None:
        ours = front.second.minimised(front.points)
        known = front.second.minimised(best_known)
        against_known = {
            "hypervolume_ratio": hypervolume(ours, scale=known) / hypervolume(known, scale=known),
            "share_dominated": dominated_share(ours, known),
        }
    return {"against_best_known_front": against_known, **front.second.as_json(front.points)}


def inputs(problem: object) -> Mapping[Path, str]:
    """The SHA-256 of each file that a problem was read from."""
    return problem.inputs if isinstance(problem, FileProblem) else {}


def document(result: Result) -> dict[str, Any]:
    """What `result.json` holds: the summary, its provenance, and all that the report is drawn from."""
    problem = result.problem
    assessment = result.best.assessment
    rest = {
        "kind": problem.kind if isinstance(problem, FileProblem) else None,
        "title": problem.title if isinstance(problem, FileProblem) else "",
        "inputs": [{"file": path.name, "sha256": sha256} for path, sha256 in inputs(problem).items()],
        "stated": getattr(problem, "_stated", {}),
        "versions": versions(),
        "designs": result.designs,
        "checkpoints": result.checkpoints,
        "history": result.history,
        "tables": assessment.tables,
        "drawing": assessment.drawing,
    }
    if result.front is not None:
        rest |= {"front_designs": result.front.designs, "best_known_front": problem.best_known_front}
    return {"format_version": FORMAT_VERSION, **summary(result), **jsonable(rest)}


def jsonable(value: Any) -> Any:
    """Lists for arrays, and null for the numbers that JSON cannot hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else repr(value)
