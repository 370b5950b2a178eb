"""What is shown of a design's period of operation: its tanks and pumps, and the saving against the network as given."""

from typing import Any

import numpy as np

from gpuhydro.core.assessment import AsGiven, Columns, Operated, plain
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.course import Course
from gpuhydro.problems.pipe_sizing.model import DesignPeriod, Sizing
from gpuhydro.problems.pipe_sizing.period.check import check_as_given, course_as_given


def energy_cost(period: DesignPeriod, course: Course) -> float:
    """The present worth of a run's pumping, where the problem counts it."""
    if period.energy is None:
        return 0.0
    return float(period.energy.present_worth(*course.energy(period.operation)).sum())


def operated(sizing: Sizing, period: DesignPeriod, design: np.ndarray, course: Course) -> Operated:
    pumping = energy_cost(period, course)
    as_given = None
    if sizing.has_real_sizes:
        given = check_as_given(sizing, period)
        cost = (0.0 if sizing.reinforces else sizing.cost_as_given()) + energy_cost(period, given.record.course)
        saving = cost - float(sizing.costs(design).sum()) - pumping
        as_given = AsGiven(cost, saving, given.holds, _kwh(period, given.record.course))
    return Operated(
        duration_h=period.seconds / HOUR,
        demand_multiplier=period.demand_multiplier,
        energy_kwh=_kwh(period, course),
        energy_cost=None if period.energy is None else pumping,
        as_given=as_given,
    )


def _kwh(period: DesignPeriod, course: Course) -> float:
    kwh, _ = course.energy(period.operation)
    return float(kwh.sum())


def tables(sizing: Sizing, period: DesignPeriod, course: Course) -> dict[str, Columns]:
    """Of the tanks and the pumps, where there are any."""
    network = sizing.network
    length = sizing.level_unit
    found: dict[str, Columns] = {}
    if course.tanks.size and course.times:
        levels = np.array(course.levels) / length.size
        columns = {"initial": levels[0], "lowest": levels.min(0), "highest": levels.max(0), "final": levels[-1]}
        found["tanks"] = {
            "tank": [network.nodes.ids[at] for at in course.tanks],
            **{f"{name}_level_{length.suffix}": plain(values) for name, values in columns.items()},
        }
    if course.pumps.size and course.times:
        running = np.array(course.running)
        found["pumps"] = {
            "pump": [network.links.ids[at] for at in course.pumps],
            "hours_running": plain((running * course.step_hours).sum(0)),
            "starts": (running[1:] & ~running[:-1]).sum(0).tolist(),
            "energy_kwh": plain(course.energy(period.operation)[0]),
        }
    return found


def drawing(sizing: Sizing, period: DesignPeriod, course: Course) -> dict[str, Any]:
    """Levels are in the unit of the tables. Each list has an entry for each row of the tanks' or pumps' table."""
    size = sizing.level_unit.size
    bottom = sizing.network.nodes.elevation

    def over_time(run: Course) -> dict[str, Any]:
        return {
            "hours": plain(np.array(run.times) / HOUR),
            "levels": [plain(levels.round(4)) for levels in np.array(run.levels).T / size],
            "running": np.array(run.running, int).T.tolist(),
        }

    def limit_levels(at_end: bool) -> list[Any]:
        levels = np.full(bottom.size, np.nan)
        for limit in period.limits:
            if limit.on == "tank" and limit.at_end == at_end:
                levels[limit.elements] = limit.bound
        return plain(levels[course.tanks] / size)

    given = course_as_given(sizing, period)
    tanks = period.operation.tanks
    return {
        "design": over_time(course),
        "as_given": over_time(given) if given else None,
        "working_range": [plain((np.array([tank.lowest, tank.highest]) - bottom[tank.node]) / size) for tank in tanks],
        "min_level": limit_levels(at_end=False),
        "min_final_level": limit_levels(at_end=True),
    }
