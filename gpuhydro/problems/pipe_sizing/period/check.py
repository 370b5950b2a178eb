"""EPANET's verdict on a design over the problem's period of operation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuhydro.core.assessment import Check, judge
from gpuhydro.core.phrases import spans
from gpuhydro.errors import listing
from gpuhydro.files.epanet.engine import mended_caution
from gpuhydro.model.units import HOUR
from gpuhydro.problems.pipe_sizing.checking.course import Course
from gpuhydro.problems.pipe_sizing.checking.epanet_run import ACCURACIES, Record, Trial, run_in_epanet
from gpuhydro.problems.pipe_sizing.checking.extended import trials_fault
from gpuhydro.problems.pipe_sizing.checking.written import Written, written
from gpuhydro.problems.pipe_sizing.model import DesignPeriod, Sizing

_NOTICEABLE = 0.05  # m or m/s beyond a limit, in a run at the file's own accuracy


class PeriodCheck(NamedTuple):
    record: Record
    as_filed: Record
    """The same run, with the file's own trials and accuracy."""
    faults: list[Check]
    warnings: list[str]

    @property
    def holds(self) -> bool:
        return not self.faults and not judge(self.record.comparisons)[0]


def check_period(sizing: Sizing, period: DesignPeriod, design: np.ndarray) -> PeriodCheck:
    """EPANET must balance every step at its finest accuracy, and also under the file's own options.

    Where it cannot do so for the network as given, the fault is not the design's, and it becomes a warning.
    """
    return _check(sizing, period, tuple(design.tolist()))


@lru_cache(2)  # a search checks its best design, and then that is assessed beside the network as it stands
def _check(sizing: Sizing, period: DesignPeriod, options: tuple[int, ...]) -> PeriodCheck:
    trial = Trial(written(sizing, np.array(options)), sizing.network, period.limits, period.seconds)
    given, given_as_filed = _runs_as_given(sizing, period)
    record = run_in_epanet(trial, ACCURACIES if given.accuracy > ACCURACIES[0] else ACCURACIES[:1])
    as_filed = run_in_epanet(trial, accuracies=None)

    faults = _faults(record, period)
    warnings = mended_caution(record.mended)
    if record.accuracy > ACCURACIES[0] and not record.unbalanced:
        warnings.append(f"EPANET balances some steps of this network only at an accuracy of {record.accuracy:g}.")
    if record.unstable:
        warnings.append(
            f"EPANET warns that some link keeps opening and closing, at hour {spans(sorted(record.unstable))}."
        )
    if too_few_trials := trials_fault(record, as_filed):
        if given_as_filed.unbalanced:
            warnings.append(
                "With the file's own options, EPANET is unbalanced at some steps, as it is for the network as given. "
                "It balances with more trials, as here: raise Trials under [OPTIONS]."
            )
        else:
            faults += too_few_trials
    found = PeriodCheck(record, as_filed, faults, warnings)
    return found._replace(warnings=warnings + _at_own_accuracy(as_filed)) if found.holds else found


def check_as_given(sizing: Sizing, period: DesignPeriod) -> PeriodCheck:
    """Of the network with the sizes in its file."""
    record, as_filed = _runs_as_given(sizing, period)
    return PeriodCheck(record, as_filed, _faults(record, period), [])


def course_as_given(sizing: Sizing, period: DesignPeriod) -> Course | None:
    """None where the file's sizes are placeholders, and so are nothing to compare a design with."""
    return check_as_given(sizing, period).record.course if sizing.has_real_sizes else None


@lru_cache(4)
def _runs_as_given(sizing: Sizing, period: DesignPeriod) -> tuple[Record, Record]:
    """As a design is judged, and with the file's own options."""
    trial = Trial(Written.unchanged(sizing.network_file, sizing.network), sizing.network, period.limits, period.seconds)
    return run_in_epanet(trial), run_in_epanet(trial._replace(limits=()), accuracies=None)


def _faults(record: Record, period: DesignPeriod) -> list[Check]:
    if record.time >= period.seconds:
        return record.faults
    return [*record.faults, Check("EPANET", "unfinished", None, None, "", "solver", record.time // HOUR)]


def _at_own_accuracy(as_filed: Record) -> list[str]:
    """A sentence, if the user who opens the file will see a limit broken."""
    places = {
        f"{one.element_type} {one.elements[at]}": None
        for one in as_filed.comparisons
        for at in np.flatnonzero(one.excess > _NOTICEABLE).tolist()
    }
    if not places:
        return []
    return [
        f"At the file's own accuracy, EPANET switches links at other times, and shows limits broken at "
        f"{listing(list(places))}. The design has little margin there. To repeat this check, set Accuracy to 0.00001."
    ]
