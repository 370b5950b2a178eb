"""Cost and violation of a tile of dosing schedules."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.scores import SLACK, Scores, Status
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import LANES
from gpuhydro.model.network import Floats
from gpuhydro.problems.chlorine.model import Dosing, Schedule
from gpuhydro.problems.chlorine.response import Response
from gpuhydro.problems.chlorine.slots import UnsupportedError
from gpuhydro.problems.chlorine.tape import record
from gpuhydro.problems.chlorine.transport import Transport, kinetics, through_epanet

_SAFE_MARGIN = 0.005  # mg/L inside the limits, where neither rounding nor EPANET is likely to fail a schedule
_LEAST_MEAN = 1e-12  # mg/L: keeps the spread of no chlorine finite


class Evaluator:
    """A design is each booster's doses in turn. Under `choose` a rank from 0 to 1 for each booster follows."""

    def __init__(self, dosing: Dosing) -> None:
        self.dosing = dosing
        upper = np.append(dosing.most_dose, np.ones(len(dosing.boosters) if dosing.choose else 0))
        self.space = Box(np.zeros(upper.size), upper)
        self.needs_epanet: str | None = None
        self._transport: Transport
        try:
            self._transport = partial(kinetics, dosing, record(dosing))
        except UnsupportedError as error:
            self.needs_epanet = str(error)
            self._transport = partial(through_epanet, dosing)
        self.response = Response(dosing, self._transport) if dosing.affine else None
        self._compiled = jax.jit(self._transport)

    def decode(self, designs: Any) -> tuple[Any, Any]:
        """Doses and sites from (variables, candidates) designs. The highest ranks above zero are used."""
        dosing = self.dosing
        xp = designs.__array_namespace__()
        dose = designs[: dosing.most_dose.size]
        rank = designs[dosing.most_dose.size :]
        if not dosing.choose:
            return dose, xp.ones((len(dosing.boosters), dose.shape[1]), dtype=bool)
        order = xp.argsort(-rank, axis=0, stable=True)
        place = xp.argsort(order, axis=0)  # 0 is the highest rank
        used = (place < dosing.choose) & (rank > 0)
        return dose * xp.repeat(used, dosing.periods, axis=0), used

    def __call__(self, designs: jax.Array) -> Scores:
        """Score (variables, candidates) designs."""
        dosing = self.dosing
        response = self.response
        designs, valid = self.space.admit(designs)
        dose, used = self.decode(jnp.where(valid, designs, 0))
        if response is None:
            everywhere, grams = self._transport(dose, used)
            residual = everywhere[-24:, dosing.watched].reshape(-1, valid.size)
        else:
            inputs = response.inputs(dose, used)
            real = dose.dtype
            base, matrix = response.watched_rows()
            residual = base.astype(real)[:, None] + jnp.matmul(matrix.astype(real), inputs, precision="highest")
            grams = jnp.matmul(response.grams.astype(real), inputs, precision="highest")
        excess = jnp.maximum(dosing.least - residual, residual - dosing.most)
        violation = jnp.where(excess > SLACK, excess, 0).sum(0) + dosing.standing_violation
        violation = jnp.where(valid, violation, jnp.inf)
        status = jnp.where(valid, Status.SOLVED, Status.INVALID).astype(jnp.int32)
        cost = objective(dosing, residual, grams)
        clear = valid & (excess.max(0) < -_SAFE_MARGIN) & dosing.quality.supply.sound
        scale = dosing.least or min(dosing.most, 1)  # the excess that counts as 1 in a constraint
        return Scores(cost, violation, status, clear, excess / scale)

    def outcome(self, schedule: Schedule) -> tuple[Floats, Floats]:
        """One schedule's (hours, nodes) residuals and (boosters,) grams, in float64."""
        if self.response is not None:
            inputs: Floats = np.append(schedule.dose.ravel() / self.dosing.most_dose, schedule.used)
            return self.response.base + self.response.matrix @ inputs, self.response.grams @ inputs
        with jax.enable_x64(True):
            residual, grams = self._compiled(*(np.tile(part.reshape(-1, 1), LANES) for part in schedule))
        return np.asarray(residual)[..., 0], np.asarray(grams)[..., 0]


def objective(dosing: Dosing, residual: Any, grams: Any) -> Any:
    """The cost of (24 x watched, candidates) residuals and (boosters, candidates) grams."""
    if dosing.objective == "mass":
        return grams.sum(0)
    shares = dosing.shares.reshape(-1, 1).astype(residual.dtype)
    cost = (shares * ((residual - dosing.least) / dosing.most) ** 2).sum(0)
    return cost + dosing.spread_weight * (residual.max(0) - residual.min(0)) / (residual.mean(0) + _LEAST_MEAN)
