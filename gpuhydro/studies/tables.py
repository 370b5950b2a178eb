"""A study's CSV files. They are written a row at a time, so that their size costs no memory."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpuhydro.files.tables import table_pieces
from gpuhydro.studies.results import Study, least_costs

_NAMES = ["problem", "algorithm", "settings"]
_RUNS = [*_NAMES, "seed", "cost", "feasible", "evaluations", "evaluations_to_target", "violation"]
_CONVERGENCE = [*_NAMES, "variant", "dimension", "seed", "evaluations", "best_cost"]
_COMPARISONS = ["problem", "algorithm_a", "settings_a", "algorithm_b", "settings_b", "p", "p_holm", "a12", "better"]
_FEWEST_COUNTS, _MOST_COUNTS = 16, 128  # the most is as many as a run records
_CONVERGENCE_ROWS = 500_000  # some tens of megabytes, beyond which the grid is thinned

NAMES = ["runs.csv", "summary.csv", "comparisons.csv", "convergence.csv", "ranks.csv"]


def tables(study: Study) -> dict[str, Iterable[bytes]]:
    plain = all(text.isascii() for runs in study.runs for text in runs.columns.values())
    summary = study.summary
    ranks = study.ranks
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
        names = list(runs.columns.values())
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
    """Every run at every count of one grid. IOHanalyzer stops reading a run at the first count that it lacks."""
    grid = _grid(study)
    for runs in study.runs:
        names = [*runs.columns.values(), runs.title, runs.job.variables]
        for seeds, history, found, _ in runs.histories():
            for seed, costs in zip(seeds.tolist(), least_costs(history, found, grid), strict=True):
                for count, cost in zip(grid.tolist(), costs.tolist(), strict=True):
                    yield [*names, seed, count, cost if cost < math.inf else "Inf"]


def _grid(study: Study) -> np.ndarray:
    """The counts of evaluations at which any run gained, and the last. If they are too many, a spread of them."""
    counts = np.array([max(runs.evaluations.max() for runs in study.runs)])
    for runs in study.runs:
        for _, history, found, _ in runs.histories():
            counts = np.union1d(counts, found[np.isfinite(history)])
    counts = np.unique(np.maximum(counts, 1))  # an exact answer takes none, and IOHanalyzer counts from 1
    size = min(max(_CONVERGENCE_ROWS // sum(len(runs.seeds) for runs in study.runs), _FEWEST_COUNTS), _MOST_COUNTS)
    if len(counts) <= size:
        return counts
    # Close at first and then even, to suit a logarithmic axis and a linear one.
    marks = np.concatenate([spacing(counts[0], counts[-1], size // 2) for spacing in (np.geomspace, np.linspace)])
    return np.unique(counts[np.searchsorted(counts, marks, side="right") - 1])
