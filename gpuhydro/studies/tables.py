"""A study's CSV files. They are written a row at a time, so that their size costs no memory."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpuhydro.files.tables import table_pieces
from gpuhydro.studies.results import Study

_NAMES = ["problem", "algorithm", "settings"]
_RUNS = [*_NAMES, "seed", "cost", "feasible", "evaluations", "evaluations_to_target", "violation"]
_CONVERGENCE = [*_NAMES, "variant", "dimension", "seed", "evaluations", "best_cost"]
_COMPARISONS = ["problem", "algorithm_a", "settings_a", "algorithm_b", "settings_b", "p", "p_holm", "a12", "better"]

NAMES = ["runs.csv", "summary.csv", "comparisons.csv", "convergence.csv", "ranks.csv"]


def tables(study: Study) -> dict[str, Iterable[bytes]]:
    plain = all(text.isascii() for runs in study.runs for text in runs._names.values())
    summary, ranks = study.summary, study.ranks
    content: list[tuple[Iterable[str], Iterable[Iterable[Any]]]] = [
        (_RUNS, _runs(study)),
        (summary[0], map(dict.values, summary)),
        (_COMPARISONS, map(dict.values, study.comparisons)),
        (_CONVERGENCE, _convergence(study)),
        *([(ranks[0], map(dict.values, ranks))] if ranks else []),
    ]
    return {name: table_pieces(header, rows, plain) for name, (header, rows) in zip(NAMES, content, strict=False)}


def _runs(study: Study) -> Iterator[list[Any]]:
    for runs in study.runs:
        names = list(runs._names.values())
        columns = (runs.seeds, runs.costs, runs.evaluations, runs.evaluations_to_target, runs.violations)
        for seed, cost, spent, needed, violation in zip(*columns, strict=True):
            outcome = (float(cost), "true") if violation == 0 else (None, "false")
            yield [
                *names,
                int(seed),
                *outcome,
                int(spent),
                int(needed) if needed < math.inf else None,
                float(violation),
            ]


def _convergence(study: Study) -> Iterator[list[Any]]:
    """A row for each recorded gain, and one at the end of each run, so that failed runs are counted too."""
    for runs in study.runs:
        names = [*runs._names.values(), runs._title, runs._job.variables]
        for chunk in runs._histories():
            for seed, history, found, spent in zip(*chunk, strict=True):
                gained = history < np.append(np.inf, history[:-1])
                points = dict(zip(found[gained].tolist(), history[gained].tolist(), strict=True))
                points[int(spent)] = float(history[-1]) if history[-1] < math.inf else "Inf"
                yield from ([*names, int(seed), *point] for point in points.items())
