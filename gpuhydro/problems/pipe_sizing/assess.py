"""Judge one solved design, beside EPANET's solution of the file that the user will get."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.assessment import Assessment, Check, Comparison, Works, judge, relative_margin
from gpuhydro.problems.pipe_sizing.checking import common_sense
from gpuhydro.problems.pipe_sizing.checking.confirmation import Confirmation, confirm
from gpuhydro.problems.pipe_sizing.checking.extended import extended_period
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics
from gpuhydro.problems.pipe_sizing.fire import report as fire_report
from gpuhydro.problems.pipe_sizing.fire.check import check_fires
from gpuhydro.problems.pipe_sizing.menus import kept
from gpuhydro.problems.pipe_sizing.model import DesignPeriod, Fires, Sizing
from gpuhydro.problems.pipe_sizing.period import report as period_report
from gpuhydro.problems.pipe_sizing.period.check import check_as_given, check_period, course_as_given
from gpuhydro.problems.pipe_sizing.reporting import drawing, moments, tables, works

# Heads disagree if they differ by more than both of these, which are ten times what the two solvers are tested to.
_DISAGREEMENT = 0.1  # m
_DISAGREEMENT_SHARE = 0.01  # of the head lost


def compare(sizing: Sizing, design: np.ndarray, solutions: list[Hydraulics]) -> list[Comparison]:
    """Each limit against whichever of the solutions is worse at each element."""
    laid = sizing.diameters(design) > 0
    comparisons = []
    for limit in sizing.limits:
        network = sizing.networks[limit.load]
        values = np.array([one.limited(limit, network)[limit.load] for one in solutions])
        worst = values.max(0) if limit.sense > 0 else values.min(0)
        found = limit.against(network, worst, laid & ~network.links.closed)
        comparisons.append(replace(found, load=sizing.loads[limit.load].name))
    return comparisons


def violation_in_epanet(sizing: Sizing, design: np.ndarray) -> float:
    comparisons = []
    if sizing.limits:
        if (solution := confirm(sizing, design).solution) is None:
            return np.inf
        comparisons += compare(sizing, design, [solution])
    if sizing.period is not None:
        if (run := check_period(sizing, sizing.period, design)).faults:
            return np.inf
        comparisons += run.record.comparisons
    in_fires = 0.0 if sizing.fires is None else float(check_fires(sizing, sizing.fires, design).violation.sum())
    return judge(comparisons)[0] + in_fires


@lru_cache(4)
def as_it_stands(sizing: Sizing) -> tuple[Sizing, np.ndarray]:
    """The same task with every pipe kept, and its one design."""
    variables = kept(sizing.network, sizing.sized.tolist())
    return replace(sizing, variables=tuple(variables)), np.zeros(len(variables), np.int32)


class _Findings(NamedTuple):
    """What is known of a design under its loads."""

    comparisons: list[Comparison]
    faults: list[Check]
    warnings: list[str]
    on_mended_copy: bool = False


def assess(sizing: Sizing, design: np.ndarray, cost: float, ours: Hydraulics | None) -> Assessment:
    """`ours` is the solution under any loads."""
    if sizing.period is None:
        found = _at_instants(sizing, design, cost, ours)
    else:
        found = _over_period(sizing, sizing.period, design, cost, ours)
    if sizing.fires is not None:
        found = _with_fires(found, sizing, sizing.fires, design)
    if not sizing.reinforces:
        return found
    done = Works(works.totals(sizing, design), holds_as_given=not violation_in_epanet(*as_it_stands(sizing)))
    return replace(found, works=done, tables={"works": works.works_table(sizing, design), **found.tables})


def _with_fires(found: Assessment, sizing: Sizing, fires: Fires, design: np.ndarray) -> Assessment:
    """EPANET alone judges them."""
    after = check_fires(sizing, fires, design)
    standing, unchanged = as_it_stands(sizing)
    before = check_fires(standing, fires, unchanged) if sizing.compares_with_given else None
    violation = found.violation + float(after.violation.sum())
    return replace(
        found,
        violation=violation,
        violations=found.violations + after.violations,
        tightest=sorted(found.tightest + ([] if after.violations else after.tightest), key=relative_margin),
        confirmed_by=None if violation else found.confirmed_by,
        tables={"hydrants": fire_report.table(sizing, fires, after, before), **found.tables},
        drawing=found.drawing | {"fire": fire_report.drawing(sizing, fires)},
        warnings=found.warnings + after.warnings,
        fire=fire_report.hydrants(fires, after, before),
    )


def _at_instants(sizing: Sizing, design: np.ndarray, cost: float, ours: Hydraulics | None) -> Assessment:
    """Under loads, a design is feasible only if both our solution and EPANET's meet every limit."""
    found = tables.cases(sizing, ours, None)
    shown = tables.tables(sizing, design, found, None)
    drawn = _drawing(sizing, moments.Solved(ours, None))
    comparisons, faults, warnings, on_mended_copy = _under_loads(sizing, design, ours)
    if ours is None:
        return Assessment(cost, np.inf, faults, tables=shown, drawing=drawn)
    violation, broken, tightest = judge(comparisons)
    if faults and not broken:
        violation = np.inf
        broken = faults
    if not broken:
        head = np.where(confirm(sizing, design).isolated, np.nan, ours.head)
        warnings += common_sense.on_hydraulics(sizing, np.fmin.reduce(head), np.fmax.reduce(head), ours.velocity.max(0))
    return Assessment(
        cost=cost,
        violation=violation,
        violations=broken,
        tightest=tightest,
        confirmed_by=None if broken else "EPANET",
        tables=shown,
        drawing=drawn,
        warnings=warnings,
        extended_period=extended_period(sizing, design),
        on_mended_copy=on_mended_copy,
    )


def _over_period(
    sizing: Sizing, period: DesignPeriod, design: np.ndarray, cost: float, ours: Hydraulics | None
) -> Assessment:
    """The period is judged by EPANET alone, since two solvers may switch a pump at different times."""
    loads = _under_loads(sizing, design, ours) if sizing.limits else _Findings([], [], [])
    run = check_period(sizing, period, design)
    course = run.record.course
    violation, broken, tightest = judge(run.record.comparisons + loads.comparisons)
    faults = run.faults + loads.faults
    found = tables.cases(sizing, ours if sizing.limits else None, course)
    drawn = _drawing(sizing, moments.Solved(ours if sizing.limits else None, course))
    warnings = list(dict.fromkeys(run.warnings + loads.warnings))
    if not faults and not broken:
        as_given = course_as_given(sizing, period)
        warnings += common_sense.on_hydraulics(sizing, found.head.min(0), course.most_head, found.velocity.max(0))
        warnings += common_sense.on_tanks(sizing.network, period.operation.tanks, course, as_given)
        warnings += common_sense.on_pumps(sizing.network, course, as_given) if as_given else []
    return Assessment(
        cost=cost,
        violation=np.inf if faults else violation,
        violations=faults + broken,
        tightest=tightest,
        confirmed_by=None if faults or broken else "EPANET",
        tables=tables.tables(sizing, design, found, course) | period_report.tables(sizing, period, course),
        drawing=drawn | {"operation": period_report.drawing(sizing, period, course)},
        warnings=warnings,
        extended_period=extended_period(sizing, design, (run.record, run.as_filed)),
        on_mended_copy=run.record.mended is not None,
        operation=period_report.operated(sizing, period, design, course),
    )


def _drawing(sizing: Sizing, solved: moments.Solved) -> dict[str, Any]:
    """With the network as given, unless the file's sizes are placeholders."""
    if not sizing.compares_with_given:
        return drawing.geometry(sizing) | {"moments": moments.drawing(sizing, solved, None)}
    before, broken = _as_given(sizing)
    return drawing.geometry(sizing) | {
        "moments": moments.drawing(sizing, solved, before),
        "as_given": drawing.as_given(sizing, broken),
    }


@lru_cache(4)
def _as_given(sizing: Sizing) -> tuple[moments.Solved, list[Check]]:
    """EPANET's solution of the network as it stands, and the limits that it breaks outside any fire."""
    under_loads = course = None
    broken: list[Check] = []
    if sizing.limits or sizing.period is None:
        standing, unchanged = as_it_stands(sizing)
        epanet = confirm(standing, unchanged)
        under_loads = epanet.solution
        broken += epanet.faults if under_loads is None else judge(compare(standing, unchanged, [under_loads]))[1]
    if sizing.period is not None:
        run = check_as_given(sizing, sizing.period)
        course = run.record.course
        broken += run.faults + judge(run.record.comparisons)[1]
    return moments.Solved(under_loads, course), broken


def _under_loads(sizing: Sizing, design: np.ndarray, ours: Hydraulics | None) -> _Findings:
    epanet = confirm(sizing, design)
    if ours is None:
        return _Findings([], _why_unsolved(sizing, design, epanet), [])
    solutions = [ours] if epanet.solution is None else [ours, epanet.solution]
    warnings = epanet.warnings + _disagreement(sizing, ours, epanet)
    return _Findings(compare(sizing, design, solutions), epanet.faults, warnings, epanet.on_mended_copy)


def _disagreement(sizing: Sizing, ours: Hydraulics, epanet: Confirmation) -> list[str]:
    """A sentence, if EPANET's heads are not those of our tables."""
    if epanet.solution is None:
        return []
    gap = np.where(epanet.isolated, 0, np.abs(ours.head - epanet.solution.head))
    lost = ours.head.max(1, keepdims=True) - ours.head
    if not (gap > np.maximum(_DISAGREEMENT, _DISAGREEMENT_SHARE * lost)).any():
        return []
    node = sizing.network.nodes.ids[gap.max(0).argmax()]
    length = sizing.network.units.length
    return [
        f"EPANET's head at node {node} differs from the one in these tables by {gap.max() / length.size:.3g} "
        f"{length.label}. Each limit is judged by the worse of the two."
    ]


def _why_unsolved(sizing: Sizing, design: np.ndarray, epanet: Confirmation) -> list[Check]:
    absent = sizing.diameters(design) == 0
    for load, network in zip(sizing.loads, sizing.networks, strict=True):
        cut = network.cut_off(absent | network.links.closed, directed=True) & (network.nodes.demand > 0)
        cut |= network.cut_off(absent | network.links.closed) & (network.nodes.demand < 0)
        if names := [network.nodes.ids[at] for at in np.flatnonzero(cut)]:
            return [Check(name, "cut_off", None, None, "", "node", load=load.name) for name in names]
    return epanet.faults or [Check("gpuhydro", "not_converged", None, None, "", "solver")]
