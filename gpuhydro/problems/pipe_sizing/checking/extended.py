"""How a design fares through its network file's whole duration, which the problem need not ask it to."""

import numpy as np

from gpuhydro.core.assessment import Check, ExtendedPeriod, OtherDemand, judge
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.epanet_run import Record, Trial, run_in_epanet
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.problems.pipe_sizing.model import Sizing


def extended_period(
    sizing: Sizing, design: np.ndarray, over_period: tuple[Record, Record] | None = None
) -> ExtendedPeriod | None:
    """The run is at the file's own demands, with any growth. None where the file has no duration.

    `over_period` are the runs through the problem's period, as judged and as filed, which may serve here too.
    """
    network = sizing.network
    if not (seconds := int(network.duration)):
        return None
    ends_with_period = sizing.period is not None and sizing.period.seconds == seconds
    if over_period and ends_with_period and not over_period[0].unbalanced:  # or a looser accuracy is worth a try
        record, as_filed = over_period
    else:
        limits = [limit for limit in sizing.general_limits if ends_with_period or not limit.at_end]
        trial = Trial(written(sizing, design), network, limits, seconds)
        record = run_in_epanet(trial)
        as_filed = run_in_epanet(trial._replace(limits=()), accuracies=None)
    too_few_trials = trials_fault(record, as_filed)
    broken = [*record.faults, *too_few_trials, *judge(record.comparisons)[1]]
    hours = record.hours | (as_filed.unbalanced if too_few_trials else set())
    other_demands = [load for load in sizing.loads if load.multiplier != 1 or load.extra]

    def failing(element_type: str) -> list[str]:
        return [*dict.fromkeys(check.element for check in broken if check.element_type == element_type)]

    return ExtendedPeriod(
        feasible=not broken and record.time >= seconds,
        duration_h=seconds / HOUR,
        checked_h=record.time / HOUR,
        hours=sorted(hours) if broken else [],
        nodes=failing("node"),
        pipes=failing("pipe"),
        tanks=[network.nodes.ids[node] for node in record.emptied],
        tanks_empty_h=list(record.emptied.values()),
        violations=broken,
        unstable_hours=sorted(record.unstable),
        has_tanks=bool(network.nodes.tank.any()),
        demand_multiplier=sizing.period.demand_multiplier if sizing.period else 1.0,
        not_covered=[OtherDemand(load.name or "", load.multiplier, bool(load.extra)) for load in other_demands],
    )


def trials_fault(record: Record, as_filed: Record) -> list[Check]:
    """The run that the user will make, with the file's own trials and accuracy, must balance too."""
    if record.unbalanced or not as_filed.unbalanced:
        return []
    return [Check("EPANET", "trials", None, None, "", "solver", min(as_filed.unbalanced))]
