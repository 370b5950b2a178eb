"""Dosing as a linear or quadratic programme, where residuals are affine in the doses.

The variables are the doses and then each site's use. A dose is counted in a unit that raises no watched residual by
more than 1 mg/L, so the solver's tolerances mean the same whatever maximum the user gave.
"""

import numpy as np
from scipy.sparse import csc_array, eye_array, hstack

from gpuhydro.model.network import Bools, Floats
from gpuhydro.problems.chlorine.model import Dosing, Schedule
from gpuhydro.problems.chlorine.response import Response
from gpuhydro.problems.highs import SMALLEST_ENTRY, Model

_MARGIN = 2e-7  # mg/L inside each limit, to cover the solver's tolerance
_MOST_RESIDUAL = 1e6  # mg/L, which is the weight of the water itself
_MOST_ELASTIC = 1e3  # mg/L from one dose in a schedule that fails anyway
_VIOLATION_PRICE = 1e6  # of 1 mg/L beyond a limit, in typical doses, so that mass only breaks ties
_LEAST_CURVATURE = 1e-3  # so that a dose which reaches no consumer is not scaled by zero


class Programme:
    """Residuals must lie between `least` and `most`, which are (24 x watched,)."""

    def __init__(self, dosing: Dosing, response: Response, least: Floats, most: Floats) -> None:
        self.dosing = dosing
        self.doses = doses = dosing.most_dose.size
        self.sites = len(dosing.boosters)
        self.shuts_source: Bools = np.asarray(response.matrix[..., doses:].any((0, 1)))
        """(sites,) those whose use shuts off the file's own chlorine."""

        self._base, matrix = response.watched_rows()
        full_dose = np.maximum(matrix[:, :doses].max(0), 1)  # each maximum, in its unit
        self._unit = dosing.most_dose / full_dose
        per_unit = np.append(1 / full_dose, np.ones(self.sites))
        matrix = matrix * per_unit
        self._matrix = np.where(np.abs(matrix) > SMALLEST_ENTRY, matrix, 0)

        grams = response.grams.sum(0) * per_unit
        injecting = grams[grams > 0]
        self.grams = float(np.quantile(injecting, 0.5, method="lower")) if injecting.size else 1.0
        """The mass in one unit of cost, which is that of a typical dose."""
        self.price = grams.clip(0) / self.grams

        # A row that no variable moves is met or not whatever the doses. Left in, it could only fail on the margin.
        moved = self._matrix.any(1) | (self._base < least) | (self._base > most)
        self._rows = self._matrix[moved]
        self._low = (least - self._base + _MARGIN * (least > 0))[moved]
        self._high = (most - self._base - _MARGIN)[moved]

        useful, allowed = self._dose_bounds()
        self._most_elastic = np.minimum(full_dose, useful).clip(max=_MOST_ELASTIC)
        self.most_dose = np.minimum(full_dose, allowed).clip(0, _MOST_RESIDUAL)
        """(doses,) what some best schedule stays within, if there is a feasible one."""
        if dosing.objective == "mass":
            self.most_dose = np.minimum(self.most_dose, useful)

    def _dose_bounds(self) -> tuple[Floats, Floats]:
        """The dose that alone meets every minimum that it reaches, and the dose that alone breaks a maximum."""
        effect = self._rows[:, : self.doses]
        lost = -self._rows[:, self.doses :].clip(max=0).sum(1)  # if every source is shut off
        reached = effect > 0
        divisor = np.where(reached, effect, 1)
        useful = np.max((self._low + lost)[:, None] / divisor, axis=0, where=reached, initial=0)
        allowed = np.min((self._high + lost)[:, None] / divisor, axis=0, where=reached, initial=np.inf)
        return useful, allowed

    def _bounds(self, most_dose: Floats, used: Bools | None) -> tuple[Floats, Floats]:
        if used is None:
            return np.zeros(self.doses + self.sites), np.append(most_dose, np.ones(self.sites))
        most_dose = most_dose * np.repeat(used, self.dosing.periods)
        return np.append(np.zeros(self.doses), used), np.append(most_dose, used)

    def least_mass(self, used: Bools | None) -> Model:
        """With these sites in use. None leaves the use of each free, between 0 and 1."""
        return Model(self.price, self._bounds(self.most_dose, used), self._rows, (self._low, self._high))

    def least_violation(self, used: Bools | None) -> Model:
        """As `least_mass`, with two more variables for each row, by which it may miss its limits."""
        count = len(self._rows)
        lower, upper = self._bounds(self._most_elastic, used)
        lower = np.append(lower, np.zeros(2 * count))
        upper = np.append(upper, np.full(2 * count, np.inf))
        cost = np.append(self.price, np.full(2 * count, _VIOLATION_PRICE)) / np.sqrt(_VIOLATION_PRICE)
        matrix = hstack([csc_array(self._rows), eye_array(count), -eye_array(count)])
        return Model(cost, (lower, upper), matrix, (self._low, self._high))

    def most_uniform(self) -> tuple[Model, Floats]:
        """A programme in the doses times the scale that is returned. The active-set solver needs unit curvature."""
        root = np.sqrt(self.dosing.shares.ravel())
        weighted = root[:, None] * self._matrix[:, : self.doses]
        offset = root * (self._base - self.dosing.least)
        scale = np.maximum(np.linalg.norm(weighted, axis=0), _LEAST_CURVATURE)
        weighted /= scale
        bounds = np.zeros(self.doses), self.most_dose * scale
        rows = self._rows[:, : self.doses] / scale
        return Model(weighted.T @ offset, bounds, rows, (self._low, self._high), weighted.T @ weighted), scale

    def used(self, values: Floats) -> Bools:
        return values[self.doses : self.doses + self.sites] > 0.5

    def schedule(self, values: Floats, used: Bools) -> Schedule:
        dosing = self.dosing
        dose = (values[: self.doses] * self._unit).clip(0, dosing.most_dose).reshape(-1, dosing.periods)
        if dosing.choose:  # a site is not needed if it neither doses nor shuts off a source
            used = used & (dose.any(1) | self.shuts_source)
        return Schedule(dose * used[:, None], used)
