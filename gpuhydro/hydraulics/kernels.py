"""What `simulate` does to one tile of scenarios. The inputs that are named are traced, and the others compiled in."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import Status
from gpuhydro.files.epanet.own_solution import own_solution
from gpuhydro.hydraulics.conditions import Conditions
from gpuhydro.hydraulics.given import Given
from gpuhydro.hydraulics.history import envelope
from gpuhydro.hydraulics.loops.solver import Solver
from gpuhydro.hydraulics.network import Network
from gpuhydro.hydraulics.nodal.roles import Roles
from gpuhydro.hydraulics.nodal.solver import NodalSolver
from gpuhydro.hydraulics.period.runs import Outcome, Runs, solver_through_time
from gpuhydro.hydraulics.period.stepping import Scenario, Stepper
from gpuhydro.hydraulics.state import Readings, readings
from gpuhydro.model.network import Bools

# These leave the pattern of flows much as it is in the file, so that its own solution is a good start.
_GENTLE = {"roughness", "demand_multiplier", "extra_demand_m3_s", "source_head_m"}


class Period(NamedTuple):
    """What kind of run is wanted."""

    seconds: int
    history: bool
    moving_switches: bool
    """Whether derivatives follow the times at which tanks reach their levels."""


class AtTimeZero:
    """One solve, from a tile of each input in `names`."""

    def __init__(self, network: Network, names: tuple[str, ...]) -> None:
        self._model = network._model
        self._names = names
        self.solver = _solver(network, names)

    def __call__(self, *tiles: jax.Array) -> Readings:
        given = Given(self.solver.network, dict(zip(self._names, tiles, strict=True)))
        solution = self.solver(given.sizes(), self._conditions(given))
        status = jnp.where(given.valid, solution.status, Status.INVALID).astype(jnp.int32)
        return readings(self._model, self.solver.datum, solution._replace(status=status))

    def _conditions(self, given: Given) -> Conditions:
        nodes = self.solver.network.nodes
        links = self._model.links
        conditions = self.solver.conditions([self._model])
        if "demand_multiplier" in given or "extra_demand_m3_s" in given:
            multiplier = given.at_junctions("demand_multiplier", 1.0)
            demand = column(nodes.demand, multiplier) * multiplier + given.at_junctions("extra_demand_m3_s", 0.0)
            conditions = conditions._replace(demand=demand * self._model.flow_bias)
        if "source_head_m" in given:
            of_the_file = np.arange(len(nodes.ids)) < len(self._model.nodes.ids)
            head = given.take("source_head_m", np.nan_to_num(nodes.head), nodes.source & of_the_file)
            conditions = conditions._replace(source_head=head)
        if "closed" in given:
            conditions = conditions._replace(closed=given.closed(links.starts_closed))
        if "setting" in given:
            conditions = conditions._replace(setting=given.setting(links.speed_or_setting))
        return conditions


def _solver(network: Network, names: tuple[str, ...]) -> Solver | NodalSolver:
    """The loop solver gives up where a demand is cut off, and so gets no network in which one may be."""
    model = network._model
    links = model.links
    datum = model.highest_head
    may_draw = (model.nodes.demand != 0) | ("extra_demand_m3_s" in names)
    stranded = model.cut_off(links.closed, directed=True) & may_draw
    if model.regulated or "closed" in names or "setting" in names or stranded.any():
        roles = _roles(links.closed, names, may_draw)
        return NodalSolver(model, datum, own_solution(network._file, model), roles)
    near = None
    if _GENTLE.issuperset(names):
        own = own_solution(network._file, model)
        near = None if own.emitted is None else np.append(own.flow, own.emitted)
    return Solver(model, datum, links.closed, near=near)


def _roles(closed: Bools, names: tuple[str, ...], may_draw: Bools) -> Roles:
    """Where `closed` is an input, a scenario may open or close any link."""
    is_input = "closed" in names
    return Roles(may_close=closed | is_input, never_open=closed & (not is_input), may_draw=may_draw)


class ThroughTime:
    """A whole run, from a tile of each input in `names`."""

    def __init__(self, network: Network, names: tuple[str, ...], period: Period) -> None:
        self._model = model = network._model
        self._operation = operation = network._operation
        self._names = names
        roles = _roles(operation.closed, names, may_draw=np.full(len(model.nodes.ids), "extra_demand_m3_s" in names))
        self.solver = solver_through_time(model, operation, own_solution(network._file, model), roles)
        watch = None if period.history else partial(envelope, model, self.solver.datum)
        self._runs = Runs(Stepper(operation, self.solver, period.moving_switches), period.seconds, watch)

    def __call__(self, *tiles: jax.Array) -> Outcome:
        given = Given(self._model, dict(zip(self._names, tiles, strict=True)))
        devices = self.solver.devices
        closed = given.spread(take(given.closed(self._operation.closed), devices.links))
        setting = given.spread(take(given.setting(self._operation.setting), devices.links))
        volume, head_shift = self._at_sources(given, like=setting)
        multiplier = given.at_junctions("demand_multiplier", 1.0) if "demand_multiplier" in given else None
        extra = given.at_junctions("extra_demand_m3_s", 0.0) if "extra_demand_m3_s" in given else None
        built = self.solver.build(given.sizes())
        switches = devices.switches(closed, setting)
        return self._runs(Scenario(built, switches, volume, head_shift, multiplier, extra, given.valid))

    def _at_sources(self, given: Given, like: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """The tanks' first volumes, and how far the reservoirs are raised."""
        nodes = self._model.nodes
        tanks = self._runs.stepper.tanks
        own_head = nodes.head[tanks.nodes]
        own_volume = given.spread(jnp.asarray(column(tanks.volumes(own_head), like)))
        if "source_head_m" not in given:
            return own_volume, None
        head = take(given.take("source_head_m", np.nan_to_num(nodes.head), nodes.source), tanks.nodes)
        shift = head - column(own_head, head)
        volume, in_range = tanks.filled_to(column(own_head - self.solver.datum, head) + shift)
        given.valid &= in_range.all(0)
        # A tank that starts exactly at a control's level must not be moved off it by rounding.
        unmoved = own_volume + (volume - jax.lax.stop_gradient(volume))
        return jnp.where(shift == 0, unmoved, volume), shift
