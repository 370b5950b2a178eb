"""Chlorine dosing as a `Problem`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import CostHints, Effort, Exact
from gpuhydro.core.defaults import PROOF_SECONDS
from gpuhydro.core.scores import Scores
from gpuhydro.errors import InputError
from gpuhydro.files.epanet import inp
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.base import Scorers, WaterProblem
from gpuhydro.problems.chlorine import caveats, exact
from gpuhydro.problems.chlorine.confirmation import Confirmation
from gpuhydro.problems.chlorine.designs import read_design
from gpuhydro.problems.chlorine.evaluator import Evaluator
from gpuhydro.problems.chlorine.model import Schedule
from gpuhydro.problems.chlorine.network_file import applied
from gpuhydro.problems.chlorine.read import read_dosing
from gpuhydro.problems.highs import Allowance

_KINETICS_TILE = 64  # each candidate holds days of history at every node
_KINETICS_ROWS_PER_NODE = 2000  # roughly the length of that history
# EPANET takes seconds to confirm each seed, so there are few.
_BY_RESPONSE = CostHints(seeds=3, timed_solver=True)
_BY_KINETICS = CostHints(seeds=1, evaluations=10_000, timed_solver=True)
_IN_EPANET = CostHints(seeds=1, evaluations=1000, on_host=True, timed_solver=True)


class ChlorineDosing(WaterProblem):
    """Choose where to inject chlorine, and how much in each period of the day.

    A design holds the doses of each of `boosters` in turn, one for each period: in mg/min at a mass booster, and in
    mg/L at any other. Under `choose`, a rank from 0 to 1 for each booster follows, and the highest above 0 are used.
    The cost is the grams injected on the last day, or else the measure of uniformity. The violation is in mg/L.

    Args:
        problem: as for `load_problem`. Its kind must be "chlorine".
        encoding: None, as there is only one.

    Attributes:
        boosters: the id of each booster's node.

    Example:
        problem = gpuhydro.ChlorineDosing("three-source")
        grams_a_day = gpuhydro.solve(problem).best.cost
    """

    kind = "chlorine"
    penalty = 10.0
    design_file_names = ("design.csv", "network.inp")

    def _known_encoding(self, encoding: str | None) -> None:
        if encoding is not None:
            raise InputError(f"A chlorine problem has no encodings, so '{encoding}' cannot apply. Leave it out.")

    def _read(self, toml: TomlFile) -> None:
        dosing, self._file_best_known_cost, files = read_dosing(toml)
        self.title = inp.title(dosing.network_file)
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self.cost_unit = "g/day" if dosing.objective == "mass" else "(uniformity)"
        self.boosters = tuple(dosing.quality.nodes[node] for node in dosing.sites)
        self._dosing = dosing
        self._evaluator = evaluator = Evaluator(dosing)
        self.placeholders = tuple(caveats.placeholders(dosing, toml.file))
        self.left_out = tuple(caveats.left_out(dosing))
        self.notes = tuple(caveats.notes(dosing))
        if cause := evaluator.needs_epanet:
            self.notes += (f"EPANET evaluates this problem, which is much slower, because of {cause}.",)
        self._confirmation = Confirmation(evaluator)
        if evaluator.response is not None:
            self.cost_hints = _BY_RESPONSE
        else:
            self.cost_hints = _IN_EPANET if evaluator.needs_epanet else _BY_KINETICS

    def _compile(self) -> None:
        evaluator = self._evaluator
        self.space = evaluator.space
        if evaluator.response is not None:
            self._scorers = Scorers.of(evaluator, self.space.variables, 24 * self._dosing.watched.size)
        else:
            rows = _KINETICS_ROWS_PER_NODE * len(self._dosing.quality.nodes)
            self._scorers = Scorers.of(evaluator, self.space.variables, rows, _KINETICS_TILE)

    def _assess(self, design: np.ndarray, full: Scores) -> Assessment:
        return replace(self._confirmation.assess(self._schedule(design)), cost=float(full.cost))

    def _assess_file(self, path: Path) -> Assessment:
        schedule = read_design(self._dosing, path)
        nearest = self._confirmation.design(schedule).clip(0, self._evaluator.space.upper)
        return self._as_evaluated(self._confirmation.assess(schedule), nearest)

    def _schedule(self, design: ArrayLike) -> Schedule:
        values = np.asarray(design, float)
        if values.shape != (self.space.variables,) or np.isnan(values).any():
            raise InputError(f"A design is {self.space.variables} numbers.")
        dose, used = self._evaluator.decode(values.clip(0, self._evaluator.space.upper)[:, None])
        return Schedule(dose.reshape(len(used), -1), used[:, 0])

    def continuous_relaxation(self) -> None:
        """None, as doses are real already, and gradient methods search this problem itself.

        Raises:
            InputError: where only EPANET can evaluate the doses, and so there are no gradients.
        """
        if (cause := self._evaluator.needs_epanet) and self._evaluator.response is None:
            raise InputError(f"EPANET evaluates this problem, because of {cause}, and gives no gradients. Use de.")

    def check_independently(self, design: np.ndarray) -> float:
        """Run one design in EPANET.

        Args:
            design: (variables,) doses, and any ranks.

        Returns:
            The sum of the excesses over the limits in mg/L, where they are above 0.005. It is 0 if the design holds,
            and at least 1 if EPANET's hydraulics fail.
        """
        return self._confirmation.violation(self._schedule(design))

    def solve_exactly(self, effort: Effort) -> Exact | None:
        """Solve a linear, quadratic or mixed-integer programme. `solve(problem, "exact")` calls this.

        Args:
            effort: the `seconds` that it may take, by default `time_limit_s`, and the event that `stop`s it.

        Returns:
            The best schedule that was found, with EPANET's check of it. None where residuals are not linear in the
            doses, and for uniformity with `choose` or a `spread_weight`.
        """
        response = self._evaluator.response
        if response is None or not exact.applies(self._dosing):
            return None
        seconds = self._dosing.time_limit if effort.seconds is None else effort.seconds
        if effort.only_if_proven:
            seconds = min(seconds, PROOF_SECONDS)
        return self._confirmation.optimum(response, Allowance(seconds, effort.stop))

    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        """The files that `save` writes for one design.

        Args:
            design: (variables,) doses, and any ranks.
            assessment: what `assess` gave for it.

        Returns:
            By name, the content of design.csv, and of network.inp with a source at each booster that is used.
        """
        file = applied(self._dosing, self._schedule(design))
        return {"design.csv": table_bytes(assessment.tables["doses"]), "network.inp": file.raw}
