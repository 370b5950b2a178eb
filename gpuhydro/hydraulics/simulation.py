"""Solve a network in a batch of scenarios."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.compiling import wide_jit
from gpuhydro.core.rows import column
from gpuhydro.core.scores import Status
from gpuhydro.core.tiles import tiled
from gpuhydro.errors import InputError
from gpuhydro.files.epanet.pool import Pool, own_flows
from gpuhydro.hydraulics import inputs
from gpuhydro.hydraulics.conditions import Conditions
from gpuhydro.hydraulics.hosted import HostedSolver
from gpuhydro.hydraulics.network import Network
from gpuhydro.hydraulics.solver import Sizes, Solver
from gpuhydro.hydraulics.state import Readings, State, readings, state_of
from gpuhydro.model.network import TIME_ZERO, Bools, Kind

# These leave the pattern of flows much as it is in the file, so that its own solution is a good start.
_GENTLE = {"roughness", "demand_multiplier", "extra_demand_m3_s", "source_head_m"}


def simulate(
    network: Network,
    *,
    diameter_m: Any = None,
    roughness: Any = None,
    demand_multiplier: Any = None,
    extra_demand_m3_s: Any = None,
    source_head_m: Any = None,
    closed: Any = None,
    setting: Any = None,
) -> State:
    """Solve a network's hydraulics at time zero, in any number of scenarios at once.

    Each input is an array whose leading axes broadcast with the others', or a mapping from some ids to (...) values.
    One that is left out is the network's own. A value counts only where it means something: a pump has no diameter,
    and a junction no source head. This works under `jit`, `vmap` and `grad`, and new values compile nothing new. It
    computes in float32, unless JAX's 64-bit mode is on.

    Args:
        network: From `read_network`.
        diameter_m: (..., links) of pipes and valves.
        roughness: (..., links) of pipes, in the unit of `network.roughness`.
        demand_multiplier: (..., nodes), (..., 1) or a number. It multiplies `network.demand_m3_s`.
        extra_demand_m3_s: (..., nodes), (..., 1) or a number. It is added at junctions, and is not multiplied.
        source_head_m: (..., nodes) of reservoirs and tanks.
        closed: (..., links) true where a link is closed. It replaces `network.closed`.
        setting: (..., links) of pumps and valves, in the units of `network.setting`. A pump at no speed is closed.

    Returns:
        Heads, pressures, flows and velocities, and a `Status` for each scenario. That is `INVALID` where a size is not
        positive, a pump's or throttle's setting is negative, or a value is not finite. The others are untouched.

    Raises:
        InputError: An input has the wrong shape, is not numbers, or names an unknown id.

    Example:
        factors = 1 + 0.1 * jax.random.normal(jax.random.key(0), (1000, len(network.node_ids)))
        state = gpuhydro.simulate(network, demand_multiplier=factors)
        state.pressure_m.min(axis=0)  # (nodes,)
    """
    if not isinstance(network, Network):
        raise InputError(f"simulate needs a Network, not a {type(network).__name__}. Call read_network on it first.")
    arguments = {
        "diameter_m": diameter_m,
        "roughness": roughness,
        "demand_multiplier": demand_multiplier,
        "extra_demand_m3_s": extra_demand_m3_s,
        "source_head_m": source_head_m,
        "closed": closed,
        "setting": setting,
    }
    given = {name: value for name, value in arguments.items() if value is not None}
    arrays = inputs.checked(network, given or {"demand_multiplier": 1.0})
    names = tuple(arrays)
    if names not in network._simulators:
        network._simulators[names] = _compiled(network, names)
    state: State = network._simulators[names](*arrays.values())
    return state


def _compiled(network: Network, names: tuple[str, ...]) -> Callable[..., State]:
    kernel = _Kernel(network, names)

    def over_scenarios(*arrays: jax.Array) -> State:
        leading = jnp.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        whole = [jnp.broadcast_to(array, (*leading, array.shape[-1])) for array in arrays]
        found = tiled(kernel, whole[0].shape[-1], kernel.solver.rows)(*whole)
        diameter = dict(zip(names, arrays, strict=True)).get("diameter_m", network.diameter_m)
        return state_of(network._model, found, jnp.asarray(diameter, found.flow.dtype))

    return wide_jit(over_scenarios)


class _Kernel:
    """Solves a tile of scenarios, with the inputs in `names` traced and the others compiled in."""

    def __init__(self, network: Network, names: tuple[str, ...]) -> None:
        self._network = network
        self._model = model = network._model
        self._names = names
        can_close = model.links.closed | ("closed" in names)
        datum = float(np.nanmax(model.nodes.head))
        if model.unsupported:
            self.solver: Solver = HostedSolver(Pool(network._file, [TIME_ZERO], model), model, datum, can_close)
        else:
            near = own_flows(network._file, model) if _GENTLE.issuperset(names) else None
            self.solver = Solver(model, datum, can_close, near=near)

    def __call__(self, *tiles: jax.Array) -> Readings:
        """Each tile is (nodes, scenarios), (links, scenarios) or (1, scenarios)."""
        given = _Given(dict(zip(self._names, tiles, strict=True)))
        sizes = self._sizes(given)
        conditions = Conditions.of([self.solver.network])
        conditions = self._at_links(given, self._at_nodes(given, conditions))
        solution = self.solver(sizes, conditions)
        solution = solution._replace(status=jnp.where(given.valid, solution.status, Status.INVALID).astype(jnp.int32))
        return readings(self._model, self.solver.datum, solution)

    def _sizes(self, given: "_Given") -> Sizes:
        links = self.solver.network.links
        is_pipe = links.kind == Kind.PIPE
        has_bore = (links.kind != Kind.PUMP) & (links.kind != Kind.EMITTER)
        unit = self._model.units.roughness
        diameter = given.take("diameter_m", links.diameter, has_bore, _positive)
        roughness = given.take("roughness", links.roughness / unit, is_pipe, _positive) * unit
        return Sizes(jnp.broadcast_to(diameter, (len(links.ids), given.valid.size)), roughness)

    def _at_nodes(self, given: "_Given", conditions: Conditions) -> Conditions:
        nodes = self.solver.network.nodes
        junction = ~nodes.source
        if "demand_multiplier" in given or "extra_demand_m3_s" in given:
            multiplier = given.take("demand_multiplier", np.ones(junction.size), junction)
            extra = given.take("extra_demand_m3_s", np.zeros(junction.size), junction)
            demand = column(nodes.demand, multiplier) * multiplier + extra
            conditions = conditions._replace(demand=demand * self._model.flow_bias)
        if "source_head_m" in given:
            of_the_file = np.arange(junction.size) < len(self._model.nodes.ids)
            head = given.take("source_head_m", np.nan_to_num(nodes.head), nodes.source & of_the_file)
            conditions = conditions._replace(source_head=head)
        return conditions

    def _at_links(self, given: "_Given", conditions: Conditions) -> Conditions:
        if "closed" not in given and "setting" not in given:
            return conditions
        links = self.solver.network.links
        is_pump = links.kind == Kind.PUMP
        is_throttle = links.kind == Kind.THROTTLE
        is_valve = ~is_pump & (links.kind != Kind.PIPE) & (links.kind != Kind.EMITTER)
        closed = given.take("closed", links.closed | links.valve_closed, links.kind != Kind.EMITTER) != 0
        if "setting" in given:

            def allowed(setting: jax.Array) -> jax.Array:
                held_open = is_valve[:, None] & jnp.isnan(setting)
                may_be_negative = ~(is_pump | is_throttle)[:, None]
                return held_open | (jnp.isfinite(setting) & (may_be_negative | (setting >= 0)))

            setting = given.take("setting", np.where(is_pump, links.speed, links.setting), is_pump | is_valve, allowed)
            stopped = is_pump[:, None] & (setting == 0)
            closed |= stopped
            conditions = conditions._replace(setting=setting)
            if is_pump.any():
                conditions = conditions._replace(speed=jnp.where(is_pump[:, None] & ~stopped, setting, 1))
            if is_throttle.any():
                throttling = is_throttle[:, None] & ~jnp.isnan(setting)
                minor_loss = jnp.where(throttling, setting, column(links.open_loss, setting))
                conditions = conditions._replace(minor_loss=minor_loss)
        return conditions._replace(closed=jnp.broadcast_to(closed, (len(links.ids), given.valid.size)))


class _Given:
    """The tiles of a call, and which scenarios have been `valid` in those taken so far."""

    def __init__(self, tiles: dict[str, jax.Array]) -> None:
        self._tiles = tiles
        self._like = next(iter(tiles.values()))
        self.valid = jnp.ones(self._like.shape[1], bool)

    def __contains__(self, name: str) -> bool:
        return name in self._tiles

    def take(
        self, name: str, default: np.ndarray, counts: Bools, allowed: Callable[[jax.Array], jax.Array] = jnp.isfinite
    ) -> jax.Array:
        """An input with a row for each of `default`, which stands in where it does not count or is invalid."""
        own = jnp.asarray(column(default, self._like))
        if name not in self._tiles:
            return own
        tile = self._tiles[name]
        if len(tile) == 1:
            tile = jnp.broadcast_to(tile, (default.size, tile.shape[1]))
        tile = jnp.pad(tile, ((0, default.size - len(tile)), (0, 0)))  # for emitters
        usable = allowed(tile)
        self.valid &= (usable | ~counts[:, None]).all(0)
        return jnp.where(usable & counts[:, None], tile, own)


def _positive(values: jax.Array) -> jax.Array:
    return (values > 0) & jnp.isfinite(values)
