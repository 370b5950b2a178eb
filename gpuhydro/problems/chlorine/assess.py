"""Judge one schedule, beside EPANET's run of the file that the user will get."""

import numpy as np

from gpuhydro.core.assessment import Assessment, Check, Comparison, judge
from gpuhydro.model.network import Floats
from gpuhydro.problems.chlorine import tables
from gpuhydro.problems.chlorine.evaluator import objective
from gpuhydro.problems.chlorine.model import Dosing, Schedule

CONFIRMED_WITHIN = 0.005
"""How far, in mg/L, EPANET's residuals may be outside the limits."""
_SETTLED = 0.01  # mg/L between the last two days: about what a field test can tell apart


def compare(dosing: Dosing, ours: Floats | None, epanet: Floats | None) -> list[Comparison]:
    """Each limit against our (hours, nodes) residuals, or against EPANET's where those are out by too much."""
    shape = (24, dosing.watched.size)
    names = [dosing.quality.nodes[node] for node in dosing.watched] * 24
    hours = np.repeat(dosing.hours, shape[1]).tolist()
    comparisons = []
    for key, sense, bound in (("min_mg_l", -1, dosing.least), ("max_mg_l", 1, dosing.most)):
        if bound in (0, np.inf):
            continue
        value = np.full(shape, bound) if ours is None else ours[-24:, dosing.watched]
        if epanet is not None:
            theirs = epanet[-24:, dosing.watched]
            unconfirmed = sense * (theirs - bound) > CONFIRMED_WITHIN
            worse = sense * (theirs - value) > 0
            value = np.where(unconfirmed & worse, theirs, value)
        value = value.ravel()
        bounds = np.full(value.size, bound)
        comparisons.append(Comparison(key, "node", names, "mg/L", value, bounds, sense * (value - bound), hours))
    return comparisons


def _booster_limits(dosing: Dosing, schedule: Schedule) -> list[Comparison]:
    comparisons = []
    for booster, dose in zip(dosing.boosters, schedule.dose, strict=True):
        key = "max_" + booster.unit.lower().replace("/", "_")
        value = dose.max(keepdims=True)
        bound = np.array([booster.most])
        name = [dosing.quality.nodes[booster.node]]
        comparisons.append(Comparison(key, "booster", name, booster.unit, value, bound, value / bound - 1))
    if dosing.choose:
        count = np.array([schedule.used.sum()], float)
        most = np.array([dosing.choose], float)
        comparisons.append(Comparison("choose", "number of", ["boosters"], "", count, most, count - most))
    return comparisons


def _hydraulic_faults(dosing: Dosing) -> list[Check]:
    """Enough checks to name every node and every hour: each node at its first hour, and each hour's first node."""
    supply = dosing.quality.supply
    faults = []
    for fault, where in (("cut_off", supply.cut_off), ("starved", supply.starved)):
        nodes = np.flatnonzero(where.any(0)).tolist()
        hours = np.flatnonzero(where.any(1)).tolist()
        first_hours = {(int(where[:, node].argmax()), node) for node in nodes}
        first_nodes = {(hour, int(where[hour].argmax())) for hour in hours}
        for hour, node in sorted(first_hours | first_nodes):
            faults.append(Check(dosing.quality.nodes[node], fault, None, None, "", "node", hour))
    unbalanced = np.flatnonzero(supply.unbalanced).tolist()
    return faults + [Check("EPANET", "not_converged", None, None, "", "solver", hour) for hour in unbalanced]


def assess(dosing: Dosing, schedule: Schedule, residual: Floats, grams: Floats, epanet: Floats | None) -> Assessment:
    """`epanet` is its residuals. They may be left out only for a schedule that already fails, and has settled."""
    limits = compare(dosing, residual, epanet)
    violation, broken, _ = judge(limits + _booster_limits(dosing, schedule), nearest=0)
    broken = _hydraulic_faults(dosing) + broken
    watched = residual[-24:, dosing.watched]
    return Assessment(
        cost=float(objective(dosing, watched.reshape(-1, 1), grams[:, None])[0]),
        violation=violation + dosing.standing_violation,
        violations=broken,
        tightest=judge(limits)[2],
        confirmed_by=None if broken or epanet is None else "EPANET",
        tables=tables.tables(dosing, schedule, residual[-24:], grams),
        drawing=tables.drawing(dosing, watched),
        warnings=_unsettled(dosing, (residual if epanet is None else epanet)[:, dosing.watched]),
    )


def _unsettled(dosing: Dosing, residual: Floats) -> list[str]:
    change = np.abs(residual[24:] - residual[:-24])
    if change.max() > _SETTLED:
        node = dosing.quality.nodes[dosing.watched[change.max(0).argmax()]]
        differs = f"the last day differs from the one before by {change.max():.3g} mg/L at node {node}"
        return [f"The run has not settled: {differs}. Unless the network's own days differ, give a longer duration_h."]
    if len(change) < 24:
        return ["The run is too short to show that it has settled, which takes two days. Give a longer duration_h."]
    return []
