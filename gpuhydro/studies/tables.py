"""A study's CSV files. They are written a row at a time, so that their size costs no memory."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gpuhydro.core.objectives import COST, POINT
from gpuhydro.files.tables import table_pieces
from gpuhydro.run.record import CHECKPOINTS
from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.results import Study
from gpuhydro.studies.runs import least_costs
from gpuhydro.studies.standings import Standings

_NAMES = ["problem", "algorithm", "settings"]
_RUNS = [*_NAMES, "seed", "cost", "feasible", "evaluations", "evaluations_to_target", "violation"]
_CONVERGENCE = [*_NAMES, "variant", "dimension", "seed", "evaluations", "best_cost"]
_TIMES = [*_NAMES, "seed", "seconds", "seconds_to_target", "cost_at_equal_time", "hardware"]
_COMPARISONS = ["problem", "algorithm_a", "settings_a", "algorithm_b", "settings_b", "p", "p_holm", "a12", "better"]
_FEWEST_COUNTS = 16  # on the grid of convergence.csv. The most is as many as a run records
_CONVERGENCE_ROWS = 500_000  # some tens of megabytes, beyond which the grid is thinned

_EQUAL_TIME = "equal-time-"
_STANDINGS = ["summary.csv", "comparisons.csv", "ranks.csv"]

NAMES = ["runs.csv", "convergence.csv", "times.csv", *_STANDINGS, *(_EQUAL_TIME + name for name in _STANDINGS)]

_Table = tuple[Iterable[str], Iterable[Iterable[Any]]]
"""A header, and rows."""


def tables(study: Study) -> dict[str, Iterable[bytes]]:
    """Times have files of their own, so that the others are the same however fast the runs were."""
    plain = all(text.isascii() for runs in study.runs for text in runs.columns.values())
    content: dict[str, _Table] = {
        "runs.csv": ([*_RUNS, *study.runs[0].measures], _runs(study)),
        "convergence.csv": (_CONVERGENCE, _convergence(study)),
        **_standings(study),
    }
    if any(np.isfinite(runs.seconds).any() for runs in study.runs):
        content["times.csv"] = (_TIMES, _times(study))
    if study.equal_time:
        content |= {_EQUAL_TIME + name: table for name, table in _standings(study.equal_time).items()}
    return {name: table_pieces(header, rows, plain) for name, (header, rows) in content.items()}


def front_table(results: FrontResults) -> bytes:
    """The pooled front, with a run that found each point."""
    header = [POINT, COST, results.second.name, "algorithm", "settings", "seed"]
    found_by = [[runs.algorithm, runs.columns["settings"]] for runs in results.runs]
    points = zip(results.pooled_points.tolist(), results.pool.origins.tolist(), strict=True)
    rows = ([number, *point, *found_by[at], seed] for number, (point, (at, seed, _)) in enumerate(points))
    plain = all(text.isascii() for texts in (header, *found_by) for text in texts)
    return b"".join(table_pieces(header, rows, plain))


def _standings(standings: Standings) -> dict[str, _Table]:
    summary = standings.summary
    content: dict[str, _Table] = {
        "summary.csv": (summary[0], map(dict.values, summary)),
        "comparisons.csv": (_COMPARISONS, map(dict.values, standings.comparisons)),
    }
    if ranks := standings.ranks:
        content["ranks.csv"] = (ranks[0], map(dict.values, ranks))
    return content


def _runs(study: Study) -> Iterator[list[Any]]:
    for runs in study.runs:
        names = list(runs.columns.values())
        columns = (runs.seeds, runs.costs, runs.evaluations, runs.evaluations_to_target, runs.violations)
        for seed, cost, spent, needed, violation, *measures in zip(*columns, *runs.measures.values(), strict=True):
            outcome = (float(cost), "true") if violation == 0 else (None, "false")
            yield [
                *names,
                int(seed),
                *outcome,
                int(spent),
                int(needed) if needed < math.inf else None,
                float(violation),
                *(None if np.isnan(measure) else measure.item() for measure in measures),
            ]


def _times(study: Study) -> Iterator[list[Any]]:
    if study.equal_time:
        costs = [runs.costs for results in study.equal_time.problems for runs in results.runs]
    else:
        costs = [np.full(len(runs.seeds), np.nan) for runs in study.runs]
    for runs, at_equal_time in zip(study.runs, costs, strict=True):
        names = list(runs.columns.values())
        numbers = np.column_stack([runs.seconds, runs.seconds_to_target, at_equal_time])
        for seed, row, hardware in zip(runs.seeds, numbers, runs.hardware, strict=True):
            known = [float(number) if math.isfinite(number) else None for number in row]
            yield [*names, int(seed), *known, hardware]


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
    affordable = _CONVERGENCE_ROWS // sum(len(runs.seeds) for runs in study.runs)
    size = min(max(affordable, _FEWEST_COUNTS), CHECKPOINTS)
    if len(counts) <= size:
        return counts
    # Close at first and then even, to suit a logarithmic axis and a linear one.
    marks = np.concatenate([spacing(counts[0], counts[-1], size // 2) for spacing in (np.geomspace, np.linspace)])
    return np.unique(counts[np.searchsorted(counts, marks, side="right") - 1])
