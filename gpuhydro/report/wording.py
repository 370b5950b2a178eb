"""Numbers and findings in words, shared by the terminal and the report. Inputs are in their JSON form."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from gpuhydro.core.defaults import TOLERANCE
from gpuhydro.core.phrases import counted, in_hours, spans
from gpuhydro.errors import listing

Json = Mapping[str, Any]

_FAULTS = {
    "cut_off": "is cut off from every source",
    "starved": "cannot be given its demand at any real pressure",
    "trials": "is unbalanced under the file's own options, though not with more trials: raise Trials",
    "unfinished": "could not be run to the end of the period",
    "not_converged": "could not solve the hydraulics",
}
_MOST_HYDRANTS = 40
_NO_WORKS = "No works: the network is kept as it stands"
_PLACES = ("nodes", "pipes")


def money(cost: float) -> str:
    """A cost, with cents only where they are among its first seven digits. One below 100 gets five digits."""
    if abs(cost) < 100:
        return f"{cost:.5g}"
    return f"{cost:,.0f}" if abs(cost) >= 1e6 or abs(cost - round(cost)) < 0.005 else f"{cost:,.2f}"


def about(seconds: float) -> str:
    """A length of time, in round figures."""
    amount, unit = next(
        (seconds / length, unit)
        for length, unit in ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
        if seconds >= 2 * length or length == 1
    )
    return f"about {counted(max(round(amount), 1), unit)}"


def priced(verdict: Json) -> str:
    return f"{money(verdict['cost'])} {verdict['cost_unit']}".strip()


def finding(check: Json, most_digits: int = 10) -> str:
    """One limit at one element, with enough digits to tell the value from the bound."""
    place = check["element"] if check["element_type"] == "solver" else f"{check['element_type']} {check['element']}"
    if check["hour"] is not None:
        place += f" at hour {check['hour']}"
    if check.get("load"):
        place += f" under '{check['load']}'"
    if check["value"] is None:
        return f"{place} {_FAULTS.get(check['limit'], 'fails ' + check['limit'])}"
    gap = abs(check["value"] - check["bound"])
    digits = min(max(1 - math.floor(math.log10(gap)), 2), 10) if gap > 10.0**-most_digits else 2
    value = f"{check['value']:,.{digits}f} {check['unit']}".strip()
    return f"{place}: {value}, against {check['limit']} = {round(check['bound'], max(digits, 4)):.12g}"


def one_of_each(checks: Sequence[Json]) -> list[Json]:
    """The first for each limit. One in a fire is another limit, although it has the same key."""
    first: dict[tuple[str, bool], Json] = {}
    for check in checks:
        first.setdefault((check["limit"], check.get("hydrant") is None), check)
    return list(first.values())


def blocking(violations: Sequence[Json]) -> list[str]:
    """A line for each broken limit: where it fails, and the worst case."""
    by_limit: dict[tuple[str, str | None], list[Json]] = {}
    for check in violations:
        if check.get("hydrant") is None:
            by_limit.setdefault((check["limit"], check.get("load")), []).append(check)
    lines = []
    for (limit, _), checks in by_limit.items():
        elements = list(dict.fromkeys(check["element"] for check in checks))
        where = f"{counted(len(elements), checks[0]['element_type'])} ({listing(elements, most=12)})"
        if hours := sorted({check["hour"] for check in checks} - {None}):
            where += f", {in_hours(hours)}"
        lines.append(finding(checks[0]) if len(checks) == 1 else f"{limit} at {where}; worst, {finding(checks[0])}")
    if in_fires := [check for check in violations if check.get("hydrant") is not None]:
        names = list(dict.fromkeys(check["hydrant"] for check in in_fires))
        lines.append(f"A fire at {counted(len(names), 'hydrant')} ({listing(names, most=_MOST_HYDRANTS)})")
        lines += [f"Worst, {finding(check)}" for check in one_of_each(in_fires)]
    return lines


def beyond_problem(verdict: Json) -> Json | None:
    """The run through the network file's duration, unless the problem's own period covers that."""
    period: Json | None = verdict.get("extended_period")
    operation = verdict.get("operation")
    return None if period and operation and period["duration_h"] <= operation["duration_h"] else period


def operated(verdict: Json) -> list[str]:
    """The period of operation, and the energy that it takes."""
    if not (operation := verdict.get("operation")):
        return []
    growth = operation["demand_multiplier"]
    demands = "the file's demands" if growth == 1 else f"{growth:g} times the file's demands"
    lines = [f"Judged at every step of {operation['duration_h']:g} hours, at {demands}"]
    if not operation["energy_kwh"]:
        return lines
    given = operation["as_given"]
    before = f", against {given['energy_kwh']:,.0f} as given" if given else ""
    counted_in = "That is no part of the cost"
    if operation["energy_cost"] is not None:
        counted_in = f"The cost includes {money(operation['energy_cost'])} as the present worth of that"
    return [*lines, f"The pumps use {operation['energy_kwh']:,.0f} kWh in that time{before}. {counted_in}"]


def saving(verdict: Json) -> list[str]:
    """A line on the cost against the network as given, for a feasible design."""
    given = (verdict.get("operation") or {}).get("as_given")
    if verdict.get("works") or not given or not verdict["feasible"] or not given["cost"]:
        return []
    share = given["saving"] / given["cost"]
    change = f"{money(abs(given['saving']))} ({abs(share):.1%}) {'less' if share > 0 else 'more'} than"
    standing = "meets" if given["holds"] else "does not meet"
    difference = "The same as" if abs(share) <= TOLERANCE else change
    as_given = f"the network as given, which at these prices costs {money(given['cost'])}, and {standing} the limits"
    return [f"{difference} {as_given}"]


def works(verdict: Json) -> list[str]:
    """What is done to an existing network, with a line for each action."""
    if not (done := verdict.get("works")):
        return []
    changes = [one for one in done["totals"] if one["action"] != "keep"]
    if not changes:
        return [_NO_WORKS]
    lines = [
        f"{one['action'].capitalize()} {counted(one['pipes'], 'pipe')}, {one['length']:,.0f} {one['unit']}, "
        f"for {money(one['cost'])}"
        for one in sorted(changes, key=lambda one: -one["cost"])
    ]
    kept = [f"Keep {counted(one['pipes'], 'pipe')}" for one in done["totals"] if one["action"] == "keep"]
    standing = "meets every limit with no works" if done["holds_as_given"] else "does not meet the limits"
    return [*lines, ". ".join([*kept, f"As it stands, the network {standing}"])]


def fires(verdict: Json) -> list[str]:
    """A line on the fire cases, which EPANET has all solved."""
    if not (fire := verdict.get("fire")):
        return []
    demand = "" if fire["demand_multiplier"] == 1 else f" and {fire['demand_multiplier']:g} times the demand"
    cases = f"{counted(fire['count'], 'hydrant')}, each in turn, at hour {fire['hour']:g}{demand}"
    failing = len(fire["failing"])
    line = f"Fire at {cases}. In EPANET, {failing or 'none'} {'fails' if failing < 2 else 'fail'}"
    unchanged = works(verdict)[:1] == [_NO_WORKS]
    if fire["failing_as_given"] is None or unchanged:
        return [line]
    return [f"{line}, against {len(fire['failing_as_given'])} as the network stands"]


def over_time(verdict: Json) -> list[str]:
    """How a design fares through its network file's duration. The first line is the verdict."""
    if (period := beyond_problem(verdict)) is None:
        return []
    run = f"the file's {period['duration_h']:g} hours"
    lines = []
    if period["hours"]:
        lines.append(f"Fails over {run}, {in_hours(period['hours'])}")
        places = [f"{counted(len(period[key]), key[:-1])} ({listing(period[key])})" for key in _PLACES if period[key]]
        lines += [f"At {' and '.join(places)}"] if places else []
        lines.append(f"Worst, {finding(period['violations'][0], most_digits=4)}")
    if period["checked_h"] < period["duration_h"]:
        lines.append(f"EPANET could be run through only {period['checked_h']:.4g} of {run}")
    growth = period.get("demand_multiplier", 1)
    times = "" if growth == 1 else f"{growth:g} times "
    lines = lines or [f"Holds through {run} in EPANET, at {times}the file's own demands"]
    if period["tanks"]:
        tanks = zip(period["tanks"], period["tanks_empty_h"], strict=True)
        lines.append(f"Tanks that run empty: {listing([f'{name} after {hours:.3g} h' for name, hours in tanks])}")
    return lines + _beside_run(period, has_operation=bool(verdict.get("operation")))


def _beside_run(period: Json, has_operation: bool) -> list[str]:
    """What the run does not show, and what to do about a failure. Results of the first release lack these keys."""
    lines = []
    growth = period.get("demand_multiplier", 1)
    if loads := [_other_demand(load) for load in period.get("not_covered", [])]:
        lines.append(f"That run is at a demand multiplier of {growth:g}, and does not cover {listing(loads, most=3)}")
    if hours := period.get("unstable_hours"):
        lines.append(f"EPANET warns that some link keeps opening and closing, at hour {spans(hours)}")
    if has_operation and not period["feasible"]:
        lines.append("To design for all of it, raise duration_h under [operation]")
    elif period["nodes"] or period["pipes"]:
        if period.get("has_tanks", bool(period["tanks"])):
            lines.append("Loads treat tanks as fixed. To design for the whole duration, add [operation]")
        else:
            lines.append("Add a load at an hour that fails, and look at what the controls and patterns do then")
    return lines


def _other_demand(load: Json) -> str:
    changes = [f"{load['demand_multiplier']:g} times the demand"] if load["demand_multiplier"] != 1 else []
    changes += ["extra demand"] if load["extra_demand"] else []
    return f"'{load['load']}' ({', and '.join(changes)})"


def feasibility(verdict: Json) -> str:
    if not verdict["feasible"]:
        return "Infeasible"
    words = "Feasible"
    if (period := beyond_problem(verdict)) and not period["feasible"]:
        operation = verdict.get("operation")
        words += f" for the first {operation['duration_h']:g} hours only" if operation else " under its loads only"
    if not verdict["confirmed_by"]:
        partial = " as the problem is stated, but part of the model is left out" if verdict.get("left_out") else ""
        return words + partial
    copy = " on a mended copy of the network file" if verdict.get("on_mended_copy") else ""
    return f"{words}, confirmed by {verdict['confirmed_by']}{copy}"


def proviso(summary: Json) -> str:
    """What the headline adds where a result rests on made-up values, or on only part of the user's model."""
    words = {"placeholders": "placeholder values", "left_out": "part of the model left out"}
    found = [phrase for key, phrase in words.items() if summary.get(key)]
    return f", with {' and '.join(found)}" if found else ""


def gap(summary: Json) -> str | None:
    """How the best cost stands against the proven optimum, or else the best known."""
    known = summary["best_known_cost"]
    optimum = summary["optimum"]
    best = summary["best"]
    if summary["proven"]:
        return "The proven optimum" if best["feasible"] else "It is proven that no design meets these limits"
    if summary["doubt"] and summary["gap"] is not None:
        bound = (
            f"at most {100 * summary['gap']:.3g}% above the optimum, which is at least {money(summary['lower_bound'])}"
        )
        return f"Gap: {bound}. The result is not proven: {summary['doubt']}"
    if summary["doubt"]:
        return f"The result is not proven: {summary['doubt']}"
    if not best["feasible"]:
        return None if optimum is None else f"A feasible design exists: the proven optimum is {money(optimum)}"
    if summary["gap"] is not None:
        return f"Gap: {100 * summary['gap']:.3g}% above the proven optimum, {money(optimum)}"
    if known is None:
        return None
    share = best["cost"] / known - 1
    if abs(share) <= TOLERANCE:
        return "Equal to the best known cost"
    return f"{100 * abs(share):.3g}% {'above' if share > 0 else 'below'} the best known cost, {money(known)}"


def rounded(best: Json) -> list[str]:
    """A line, if the best design was rounded from a feasible one with real sizes."""
    cost = best["relaxed_cost"]
    return [] if cost is None else [f"Rounded from a design with real sizes that costs {money(cost)}"]


def searched(summary: Json) -> bool:
    """Whether seeds played any part."""
    return any(summary["evaluations"])


def spread(summary: Json) -> str:
    """How the seeds fared."""
    costs = [cost for cost in summary["costs"] if cost is not None]
    words = f"{len(costs):,} of {len(summary['costs']):,} feasible"
    if len(summary["costs"]) == 1 or not costs:
        return words
    reached = sum(cost - min(costs) <= TOLERANCE * abs(min(costs)) for cost in costs)
    return f"{words}; {reached:,} at the best cost; median {money(statistics.median(costs))}, worst {money(max(costs))}"


def effort(summary: Json) -> str:
    """What was run, for how long and where."""
    method = summary["algorithm"] + (f" on {summary['encoding']}" if summary["encoding"] else "")
    evaluations = f" {counted(total, 'evaluation')}" if (total := sum(summary["evaluations"])) else ""
    workers = f", with {count} workers" if (count := summary.get("workers", 1)) > 1 else ""
    return f"{method},{evaluations} in {summary['seconds']:.1f} s on {summary['device']}{workers}"
