"""Schedules as EPANET confirms them: the account of any one, and the best one."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpuhydro.core.assessment import Assessment, judge
from gpuhydro.core.capabilities import Exact
from gpuhydro.files.epanet.engine import mended_caution, open_as_written
from gpuhydro.model.network import Floats
from gpuhydro.problems.chlorine import assess, exact
from gpuhydro.problems.chlorine.evaluator import Evaluator
from gpuhydro.problems.chlorine.model import Schedule
from gpuhydro.problems.chlorine.network_file import applied
from gpuhydro.problems.chlorine.programme import Programme
from gpuhydro.problems.chlorine.response import Response
from gpuhydro.problems.chlorine.transport import in_epanet
from gpuhydro.problems.highs import Allowance

_CORRECTIONS = 5
_AIM_WITHIN = 0.8 * assess.CONFIRMED_WITHIN  # EPANET's difference moves a little with the doses
_REMEMBERED_RUNS = 32  # EPANET takes seconds, and a schedule is checked again when it is reported


class Confirmation:
    """It remembers EPANET's runs and the exact solver's answer, so every copy of a problem shares one."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.dosing = evaluator.dosing
        self._epanet = lru_cache(_REMEMBERED_RUNS)(self._run_epanet)
        self._solved: Exact | None = None
        self._solved_for = 0.0
        """The time limit that `_solved` ran into. Only a longer one is worth solving again for."""

    def design(self, schedule: Schedule) -> np.ndarray:
        """The (variables,) design that stands for a schedule."""
        return np.append(schedule.dose, schedule.used if self.dosing.choose else [])

    def in_epanet(self, schedule: Schedule) -> Floats:
        """EPANET's (hours, nodes) residuals, in mg/L."""
        return self._epanet(schedule.dose.tobytes(), schedule.used.tobytes())

    def violation(self, schedule: Schedule) -> float:
        """The violation in EPANET's residuals."""
        in_residuals, _, _ = judge(assess.compare(self.dosing, None, self.in_epanet(schedule)))
        return in_residuals + self.dosing.standing_violation

    def assess(self, schedule: Schedule) -> Assessment:
        outcome = self.evaluator.outcome(schedule)
        found = assess.assess(self.dosing, schedule, *outcome, None)
        # Our steps are coarser further back, which can make a settled run look unsettled. EPANET decides.
        if not (found.feasible or found.warnings):
            return found
        found = assess.assess(self.dosing, schedule, *outcome, self.in_epanet(schedule))
        with open_as_written(applied(self.dosing, schedule)) as engine:
            warnings = found.warnings + mended_caution(engine.mended)
            return replace(found, warnings=warnings, on_mended_copy=engine.mended is not None)

    def optimum(self, response: Response, allowance: Allowance) -> Exact:
        """The best schedule that the solver finds within the allowance, and that EPANET confirms."""
        if self._solved is not None and allowance.seconds <= self._solved_for:
            return self._solved
        found = self._solve(response, allowance)
        if not allowance.stop.is_set():
            self._solved = found
            self._solved_for = allowance.seconds if allowance.ended and found.caveat else math.inf
        return found

    def _run_epanet(self, dose: bytes, used: bytes) -> Floats:
        sites = np.frombuffer(used, bool)
        return in_epanet(self.dosing, Schedule(np.frombuffer(dose).reshape(sites.size, -1), sites))[0]

    def _solve(self, response: Response, allowance: Allowance) -> Exact:
        """Where EPANET finds a residual too far out, that limit is drawn in and the programme solved again."""
        dosing = self.dosing
        least, most = (np.full(24 * dosing.watched.size, bound) for bound in (dosing.least, dosing.most))
        first = exact.optimum(Programme(dosing, response, least, most), allowance)
        schedule = first.schedule
        caveat = first.caveat
        found = self.assess(schedule)
        if not dosing.quality.supply.sound:
            return Exact(self.design(schedule), found, "EPANET's hydraulics fail during the run")
        for _ in range(_CORRECTIONS):
            ours = self.evaluator.outcome(schedule)[0]
            if found.feasible or judge(assess.compare(dosing, ours, None))[0]:
                break
            caveat = first.caveat or "some limits were drawn in, so that EPANET confirms the schedule"
            error = (self.in_epanet(schedule) - ours)[-24:, dosing.watched].ravel()
            least = np.maximum(least, dosing.least - error - _AIM_WITHIN)
            most = np.minimum(most, dosing.most - error + _AIM_WITHIN)
            schedule = exact.optimum(Programme(dosing, response, least, most), allowance, schedule.used).schedule
            found = self.assess(schedule)
        if not caveat and found.feasible != first.within_limits:
            caveat = "whether the limits can be met is within the solver's tolerance"
        lower_bound = first.least_grams if caveat else None
        return Exact(self.design(schedule), found, caveat, lower_bound, none_feasible=not first.within_limits)
