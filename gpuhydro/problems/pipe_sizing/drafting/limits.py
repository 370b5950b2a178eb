"""The limits that `init` writes, in the units of the user's file, with those of single elements in tables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.errors import listing
from gpuhydro.model.network import Bools, Floats, Kind, Network
from gpuhydro.model.operation import Tank
from gpuhydro.model.units import Unit
from gpuhydro.problems.pipe_sizing.drafting import standards
from gpuhydro.problems.pipe_sizing.drafting.survey import Survey

NODE_TABLE = "limits.csv"
PIPE_TABLE = "pipes.csv"
TANK_TABLE = "tanks.csv"
FIRE_TABLE = "fire-limits.csv"
# An element that is asked for what it has gets this much room, and its limit is then rounded outward to about the same.
_PRESSURE_ROOM = 0.1  # m
_VELOCITY_ROOM = 0.01  # m/s
_LEVEL_ROOM = 0.01  # m
_DIAMETER_ROOM = 0.001  # m
_PUMPING_MAIN = "must be able to carry a pump's flow"
_NO_DEMAND = "draws no water"


class Scale(NamedTuple):
    """How one quantity is written."""

    unit: Unit
    room: float

    def rounded(self, values: Floats | float, sense: int) -> Floats:
        """SI values in the unit, rounded up for a `sense` of 1 and down for -1."""
        per_step = 10.0 ** round(math.log10(self.unit.size / self.room))
        steps = np.round(np.asarray(values) / self.unit.size * per_step, 6)
        return np.asarray(sense * np.ceil(sense * steps) / per_step)

    def eased(self, has: Floats, wanted: Floats | float, sense: int) -> tuple[Floats, Bools]:
        """Limits in the unit, and where they are eased from those `wanted`. `sense` is 1 for maxima."""
        worse = sense * (has / self.unit.size - wanted) > 1e-9
        return np.where(worse, self.rounded(np.where(worse, has, 0) + sense * self.room, sense), wanted), worse


class DraftLimits(NamedTuple):
    general: dict[str, float]
    tables: dict[str, Columns]
    """By the name of the file. One that would have no rows is left out."""
    eased: list[str]
    """A sentence for each limit that the network as given does not meet."""
    least_pressure: tuple[str, float]
    in_fire: float
    """The least pressure during a fire, in the unit of that key."""

    def for_fires(self) -> Columns | None:
        """The nodes that are asked for less than others. A fire may take as much from them, but not below zero."""
        key, usual = self.least_pressure
        nodes = self.tables.get(NODE_TABLE, {key: []})
        rows = [at for at, value in enumerate(nodes[key]) if value is not None]
        if not rows:
            return None
        least = np.array([nodes[key][at] for at in rows])
        lowered = least - (usual - self.in_fire)
        in_fire = plain(np.where(least < 0, lowered, lowered.clip(0)).round(3))
        return {"node": [nodes["node"][at] for at in rows], key: in_fire, "note": [nodes["note"][at] for at in rows]}


def draft_limits(
    network: Network, found: Survey, draws: Bools, pressure_unit: Unit, tanks: Sequence[Tank]
) -> DraftLimits:
    """`draws` marks the junctions that ever draw water."""
    pressure = Scale(pressure_unit, _PRESSURE_ROOM)
    speed = Scale(network.units.velocity, _VELOCITY_ROOM)
    general = {
        f"min_pressure_{pressure.unit.suffix}": float(pressure.rounded(standards.LEAST_PRESSURE, 1)),
        f"max_pressure_{pressure.unit.suffix}": float(pressure.rounded(standards.MOST_PRESSURE, -1)),
        f"max_velocity_{speed.unit.suffix}": float(speed.rounded(standards.MOST_VELOCITY, -1)),
    }
    least, most, fastest = general.items()
    parts = {
        NODE_TABLE: _nodes(network, found, draws, pressure, least, most),
        PIPE_TABLE: _pipes(network, found, speed, fastest),
        TANK_TABLE: _tanks(network, found, tanks),
    }
    tables = {name: columns for name, (columns, _) in parts.items() if columns["note"]}
    eased = [f"{name} {words}." for name, (_, sentences) in parts.items() for words in sentences]
    return DraftLimits(general, tables, eased, least, float(pressure.rounded(standards.FIRE_PRESSURE, 1)))


def _named(words: str, ids: Sequence[str], which: Bools) -> list[str]:
    return [f"{words} {listing([ids[at] for at in np.flatnonzero(which).tolist()])}"] if which.any() else []


def _nodes(
    network: Network, found: Survey, draws: Bools, scale: Scale, least: tuple[str, float], most: tuple[str, float]
) -> tuple[Columns, list[str]]:
    ids = network.nodes.ids
    junction = ~network.nodes.source
    minima, low = scale.eased(found.least_pressure, np.where(draws, least[1], 0), -1)
    maxima, high = scale.eased(found.most_pressure, most[1], 1)
    minima = np.where(found.least_pressure >= 0, np.maximum(minima, 0), minima)
    rows = np.flatnonzero(junction & (low | high | ~draws))
    columns = {
        "node": [ids[at] for at in rows],
        least[0]: plain(np.where(low | ~draws, minima, np.nan)[rows]),
        most[0]: plain(np.where(high, maxima, np.nan)[rows]),
        "note": [standards.AS_IT_STANDS if low[at] or high[at] else _NO_DEMAND for at in rows],
    }
    label = scale.unit.label
    return columns, [
        *_named(f"asks less than {least[1]:g} {label} where the network has less: node", ids, junction & low & draws),
        *_named("allows the negative pressure that the network has at node", ids, junction & low & ~draws),
        *_named(f"allows more than {most[1]:g} {label} where the network has more: node", ids, junction & high),
    ]


def _pipes(network: Network, found: Survey, scale: Scale, fastest: tuple[str, float]) -> tuple[Columns, list[str]]:
    ids = network.links.ids
    key, bound = fastest
    maxima, fast = scale.eased(np.where(network.links.kind == Kind.PIPE, found.velocity, 0), bound, 1)
    unit = network.units.diameter
    needed = np.minimum(np.sqrt(4 / np.pi * found.pumped / standards.MOST_VELOCITY), network.links.diameter)
    least = Scale(unit, _DIAMETER_ROOM).rounded(needed, -1)
    is_main = needed > standards.LEAST_DIAMETER
    rows = np.flatnonzero(fast | is_main)
    columns = {
        "pipe": [ids[at] for at in rows],
        key: plain(np.where(fast, maxima, np.nan)[rows]),
        f"min_diameter_{unit.suffix}": plain(np.where(is_main, least, np.nan)[rows]),
        "note": [standards.AS_IT_STANDS if fast[at] else _PUMPING_MAIN for at in rows],
    }
    return columns, _named(f"allows more than {bound:g} {scale.unit.label} where the network has more: pipe", ids, fast)


def _tanks(network: Network, found: Survey, tanks: Sequence[Tank]) -> tuple[Columns, list[str]]:
    scale = Scale(network.units.length, _LEVEL_ROOM)
    nodes = [tank.node for tank in tanks]
    ids = [network.nodes.ids[node] for node in nodes]
    bottom = network.nodes.elevation[nodes]
    reserve = np.array([standards.reserve_head(tank) for tank in tanks])
    lowest, low = scale.eased(found.least_pressure[nodes], ((reserve - bottom) / scale.unit.size).round(6), -1)
    final, short = scale.eased(found.final_level, ((network.nodes.head[nodes] - bottom) / scale.unit.size).round(9), -1)
    columns = {
        "tank": ids,
        f"min_level_{scale.unit.suffix}": plain(lowest.clip(0)),
        f"min_final_level_{scale.unit.suffix}": plain(final.clip(0)),
        "note": [standards.AS_IT_STANDS if eased else "" for eased in low | short],
    }
    return columns, [
        *_named("keeps less than a tenth of the range where the network does: tank", ids, low),
        *_named("lets a tank end below its initial level where the network does: tank", ids, short),
    ]
