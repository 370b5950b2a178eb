"""Judge one schedule, beside EPANET's run of the file that the user will get."""

import numpy as np

from gpuhydro.core.assessment import Assessment, Check, Columns, Comparison, judge, plain
from gpuhydro.model.network import Floats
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
    quality = dosing.quality
    return Assessment(
        cost=float(objective(dosing, watched.reshape(-1, 1), grams[:, None])[0]),
        violation=violation + dosing.standing_violation,
        violations=broken,
        tightest=judge(limits)[2],
        confirmed_by=None if broken or epanet is None else "EPANET",
        tables=_tables(dosing, schedule, residual[-24:], grams),
        drawing={
            **{axis: plain(values) for axis, values in zip("xy", quality.position.T, strict=True)},
            "bends": [points[np.isfinite(points).all(1)].tolist() for points in quality.bends],
            "links": _links(dosing),
            "hours": dosing.hours.tolist(),
            "residuals": watched.round(6).tolist(),
            "limits": plain(np.array([dosing.least, dosing.most])),
        },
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


def _links(dosing: Dosing) -> Columns:
    quality = dosing.quality
    units = dosing.quality.units
    return {
        "pipe": list(quality.links),
        "from": [quality.nodes[at] for at in quality.start],
        "to": [quality.nodes[at] for at in quality.end],
        f"length_{units.length.suffix}": plain(quality.length / units.length.size),
        f"diameter_{units.diameter.suffix}": plain(quality.diameter / units.diameter.size),
        "sized": (quality.length > 0).tolist(),
    }


def _tables(dosing: Dosing, schedule: Schedule, residual: Floats, grams: Floats) -> dict[str, Columns]:
    quality = dosing.quality
    used = np.flatnonzero(schedule.used)
    boosters = [dosing.boosters[at] for at in used]
    names = [quality.nodes[booster.node] for booster in boosters]
    periods = np.arange(dosing.periods)
    everywhere = np.arange(len(quality.nodes))
    return {
        "doses": {
            "node": np.repeat(names, periods.size).tolist(),
            "period": np.tile(periods + 1, used.size).tolist(),
            "dose": schedule.dose[used].ravel().tolist(),
            "unit": np.repeat([booster.unit for booster in boosters], periods.size).tolist(),
            "from_hour": plain(np.tile(periods * 24 / periods.size, used.size)),
            "to_hour": plain(np.tile((periods + 1) * 24 / periods.size, used.size)),
        },
        "boosters": {
            "node": names,
            "type": [booster.type.name.lower().replace("_", "-") for booster in boosters],
            "grams_a_day": plain(grams[used]),
        },
        "nodes": {
            "node": list(quality.nodes),
            "lowest_residual_mg_l": plain(residual.min(0).round(6)),
            "mean_residual_mg_l": plain(residual.mean(0).round(6)),
            "highest_residual_mg_l": plain(residual.max(0).round(6)),
            "limited": np.isin(everywhere, dosing.watched).tolist(),
            "booster": np.isin(everywhere, dosing.sites[used]).tolist(),
            "source": (~quality.junction).tolist(),
        },
    }
