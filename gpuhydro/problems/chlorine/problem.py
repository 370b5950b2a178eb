"""Chlorine dosing as a `Problem`."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from threading import Event

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment, judge
from gpuhydro.core.problem import Exact, FileProblem, Problem
from gpuhydro.core.scores import Scores
from gpuhydro.core.tiles import tiled, unconstrained
from gpuhydro.core.timed import PROOF_SECONDS
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import mended_caution, open_as_written
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.toml import TomlFile
from gpuhydro.model.network import Floats
from gpuhydro.problems.chlorine import assess, caveats, exact
from gpuhydro.problems.chlorine.designs import read_design
from gpuhydro.problems.chlorine.evaluator import Evaluator
from gpuhydro.problems.chlorine.highs import Allowance
from gpuhydro.problems.chlorine.model import Schedule
from gpuhydro.problems.chlorine.network_file import applied
from gpuhydro.problems.chlorine.programme import Programme
from gpuhydro.problems.chlorine.read import read_dosing
from gpuhydro.problems.chlorine.transport import in_epanet

_CORRECTIONS = 5
_AIM_WITHIN = 0.8 * assess.CONFIRMED_WITHIN  # EPANET's difference moves a little with the doses
_KINETICS_TILE = 64  # each candidate holds days of history at every node


class ChlorineDosing(FileProblem):
    """A design holds the dose of each of `boosters` in each period; under `choose`, a rank for each follows."""

    kind = "chlorine"
    penalty = 10.0
    _outputs = ("design.csv", "network.inp")

    def __init__(self, toml: TomlFile, encoding: str | None = None) -> None:
        if encoding is not None:
            raise InputError(f"A chlorine problem has no encodings, so '{encoding}' cannot apply. Leave it out.")
        dosing, self.best_known_cost, files = read_dosing(toml)
        self.title = inp.title(dosing.network_file)
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self.cost_unit = "g/day" if dosing.objective == "mass" else "(uniformity)"
        self.boosters = tuple(dosing.quality.nodes[node] for node in dosing.sites)
        self._dosing = dosing
        self._evaluator = evaluator = Evaluator(dosing)
        self.space = evaluator.space
        self.placeholders = tuple(caveats.placeholders(dosing, toml.file))
        self.left_out = tuple(caveats.left_out(dosing))
        self.notes = tuple(caveats.notes(dosing))
        if cause := evaluator.needs_epanet:
            self.notes += (f"EPANET evaluates this problem, which is much slower, because of {cause}.",)
        rows = dosing.watched.size * 24
        self._budget = (3, self._budget[1])  # EPANET takes seconds to confirm each seed
        if evaluator.response is None:
            self._budget = (1, 1000 if evaluator.needs_epanet else 10_000)
            self._on_host = bool(evaluator.needs_epanet)
            rows = 2000 * len(dosing.quality.nodes)
        shape = (self.space.variables, rows, None if evaluator.response else _KINETICS_TILE)
        self._scores = tiled(unconstrained(evaluator), *shape)
        self._with_constraints = tiled(evaluator, *shape)
        # EPANET takes seconds, and a schedule is checked again when it is reported.
        self._epanet = lru_cache(32)(self._run_epanet)
        self._solved: Exact | None = None
        self._solved_for = 0.0
        """The time limit that `_solved` ran into. Only a longer one is worth solving again for."""

    def evaluate(self, designs: ArrayLike) -> Scores:
        return self._scores(device_numbers(designs))

    def assess(self, design: ArrayLike) -> Assessment:
        design = self._one_design(design)
        found = self._assess(self._schedule(design))
        return replace(found, cost=float(self._rescore(np.asarray(design)[None])[0][0]))

    def assess_file(self, path: str | Path) -> Assessment:
        return self._assess(read_design(self._dosing, path_argument(path, "a design file")))

    def _constrained(self, designs: jax.Array) -> Scores:
        return self._with_constraints(designs)

    def _smooth(self) -> Problem:
        if (cause := self._evaluator.needs_epanet) and self._evaluator.response is None:
            raise InputError(f"EPANET evaluates this problem, because of {cause}, and gives no gradients. Use de.")
        return self

    def _schedule(self, design: ArrayLike) -> Schedule:
        values = np.asarray(design, float)
        if values.shape != (self.space.variables,) or np.isnan(values).any():
            raise InputError(f"A design is {self.space.variables} numbers.")
        dose, used = self._evaluator.decode(values.clip(0, self._evaluator.space.upper)[:, None])
        return Schedule(dose.reshape(len(used), -1), used[:, 0])

    def _design(self, schedule: Schedule) -> np.ndarray:
        return np.append(schedule.dose, schedule.used if self._dosing.choose else [])

    def _run_epanet(self, dose: bytes, used: bytes) -> Floats:
        sites = np.frombuffer(used, bool)
        return in_epanet(self._dosing, Schedule(np.frombuffer(dose).reshape(sites.size, -1), sites))[0]

    def _in_epanet(self, schedule: Schedule) -> Floats:
        return self._epanet(schedule.dose.tobytes(), schedule.used.tobytes())

    def _assess(self, schedule: Schedule) -> Assessment:
        outcome = self._evaluator.outcome(schedule)
        found = assess.assess(self._dosing, schedule, *outcome, None)
        # Our steps are coarser further back, which can make a settled run look unsettled. EPANET decides.
        if not (found.feasible or found.warnings):
            return found
        found = assess.assess(self._dosing, schedule, *outcome, self._in_epanet(schedule))
        with open_as_written(applied(self._dosing, schedule)) as engine:
            warnings = found.warnings + mended_caution(engine.mended)
            return replace(found, warnings=warnings, on_mended_copy=engine.mended is not None)

    def _confirm(self, design: np.ndarray) -> float:
        in_residuals = judge(assess.compare(self._dosing, None, self._in_epanet(self._schedule(design))))[0]
        return in_residuals + self._dosing.standing_violation

    def _exact(self, only_if_proven: bool = False) -> Exact | None:
        return self._exact_within(None, Event(), only_if_proven)

    def _exact_within(self, seconds: float | None, stop: Event, only_if_proven: bool = False) -> Exact | None:
        if not exact.applies(self._dosing):
            return None
        seconds = self._dosing.time_limit if seconds is None else seconds
        if only_if_proven:
            seconds = min(seconds, PROOF_SECONDS)
        found = self._solved
        if found is None or seconds > self._solved_for:
            allowance = Allowance(seconds, stop)
            found = self._solve(allowance)
            if not stop.is_set():
                self._solved = found
                self._solved_for = seconds if allowance.ended and found.doubt else math.inf
        return None if only_if_proven and found.doubt else found

    def _solve(self, allowance: Allowance) -> Exact:
        """Where EPANET finds a residual too far out, that limit is drawn in and the programme solved again."""
        dosing, response = self._dosing, self._evaluator.response
        assert response is not None
        least, most = (np.full(24 * dosing.watched.size, bound) for bound in (dosing.least, dosing.most))
        first = exact.optimum(Programme(dosing, response, least, most), allowance)
        schedule, doubt = first.schedule, first.doubt
        found = self._assess(schedule)
        if not dosing.quality.supply.sound:
            return Exact(self._design(schedule), found, "EPANET's hydraulics fail during the run")
        for _ in range(_CORRECTIONS):
            ours = self._evaluator.outcome(schedule)[0]
            if found.feasible or judge(assess.compare(dosing, ours, None))[0]:
                break
            doubt = first.doubt or "some limits were drawn in, so that EPANET confirms the schedule"
            error = (self._in_epanet(schedule) - ours)[-24:, dosing.watched].ravel()
            least = np.maximum(least, dosing.least - error - _AIM_WITHIN)
            most = np.minimum(most, dosing.most - error + _AIM_WITHIN)
            schedule = exact.optimum(Programme(dosing, response, least, most), allowance, schedule.used).schedule
            found = self._assess(schedule)
        if not doubt and found.feasible != first.within_limits:
            doubt = "whether the limits can be met is within the solver's tolerance"
        return Exact(self._design(schedule), found, doubt, first.least_grams if doubt else None)

    def _files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        file = applied(self._dosing, self._schedule(design))
        return {"design.csv": table_bytes(assessment.tables["doses"]), "network.inp": file.raw}
