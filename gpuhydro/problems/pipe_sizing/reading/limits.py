"""Turn a problem file's [limits], and those of its loads, into bounds on elements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.tables import Quantity, Table, read_table
from gpuhydro.files.text import TextFile
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import Ints, Kind, Network
from gpuhydro.model.operation import Tank
from gpuhydro.model.units import HEADLOSS, LENGTH, PRESSURE, VELOCITY, Dimension
from gpuhydro.problems.pipe_sizing.model import Limit

ADD_A_LIMIT = "Add one under [limits], such as min_pressure_m."
_SAME_LEVEL = 1e-6  # m
_PER_TANK = {"min_level": LENGTH, "min_final_level": LENGTH}
_PER_NODE = {"min_pressure": PRESSURE, "max_pressure": PRESSURE, "min_head": PRESSURE}


class BoundsSection(Section):
    min_pressure: float | None = measured("min_pressure", PRESSURE)
    max_pressure: float | None = measured("max_pressure", PRESSURE)
    min_velocity: float | None = measured("min_velocity", VELOCITY, ge=0)
    max_velocity: float | None = measured("max_velocity", VELOCITY, gt=0)
    max_headloss: float | None = measured("max_headloss", HEADLOSS, gt=0)
    per_node: str | None = None


class LimitsSection(BoundsSection):
    nodes: Literal["all", "demand"] = "all"
    per_tank: str | None = None


def read_limits(
    toml: TomlFile, sections: Sequence[BoundsSection], network: Network, sized: Ints, per_pipe: Sequence[Limit]
) -> tuple[list[Limit], list[TextFile]]:
    """The limits, and any table that was read. Each key is taken from the first of `sections` that gives it."""

    def giving(name: str) -> BoundsSection:
        return next((section for section in sections if name in section.model_fields_set), sections[0])

    overrides = list(per_pipe)
    files = []
    if (name := giving("per_node").per_node) is not None:
        table = read_table(toml.beside("per_node", name), ["node"], named_by="node", may_be_empty=True)
        overrides += _per_node(table, network)
        files = [table.file]
    scope = giving("nodes")
    when_drawing = isinstance(scope, LimitsSection) and scope.nodes == "demand"
    limits = []
    for name in ("min_pressure", "max_pressure", "min_velocity", "max_velocity", "max_headloss"):
        if (bound := getattr(giving(name), name)) is None:
            continue
        key, unit = giving(name).given(name)
        sense = 1 if name.startswith("max") else -1
        lower = name.replace("max", "min")
        if (least := getattr(giving(lower), lower, None)) is not None and least > bound:
            raise toml.error(f"{key} is below {giving(lower).given(lower)[0]}. Correct one of them.", key)
        if name.endswith("pressure"):
            rivals = [limit for limit in overrides if limit.on == "node" and limit.sense == sense]
            nodes = _left_by(rivals, np.flatnonzero(~network.nodes.source))
            datum = network.nodes.elevation[nodes]
            bounds = np.full(nodes.size, bound)
            limits.append(Limit(key, unit, "node", sense, nodes, bounds, datum, when_drawing=when_drawing))
        else:
            rivals = [limit for limit in overrides if limit.on == "pipe" and limit.key.startswith(name)]
            pipes = _left_by(rivals, np.flatnonzero(network.links.kind == Kind.PIPE) if sense == 1 else sized)
            limits.append(Limit(key, unit, "pipe", sense, pipes, np.full(pipes.size, bound), np.zeros(pipes.size)))
    return [_for_liquid(limit, network) for limit in limits + overrides if limit.elements.size], files


def _left_by(overrides: Sequence[Limit], elements: np.ndarray) -> Ints:
    """The elements at which a general limit holds, as no table gives them one of their own."""
    taken = [at for limit in overrides for at in limit.elements]
    return np.setdiff1d(elements, taken).astype(np.int32)


def _for_liquid(limit: Limit, network: Network) -> Limit:
    """As in EPANET, a denser liquid gives a pressure in psi, kPa or bar with less head."""
    if limit.on != "node" or limit.unit in LENGTH.units:
        return limit
    unit = limit.unit._replace(size=limit.unit.size / network.specific_gravity)
    return replace(limit, unit=unit, bound=limit.bound / network.specific_gravity)


def under_load(limits: Sequence[Limit], load: int, network: Network) -> list[Limit]:
    """The limits at the elements where they hold under one load."""
    found = []
    for limit in limits:
        holds = network.drawing[limit.elements] if limit.when_drawing else np.ones(limit.elements.size, bool)
        if holds.any():
            found.append(replace(limit.at(holds), load=load))
    return found


def _limit_columns(table: Table, dimensions: Mapping[str, Dimension], prefixes: tuple[str, ...]) -> dict[str, Quantity]:
    """By stem, those that the table has. A column that starts with one of `prefixes` and is no limit is misspelt."""
    columns = {stem: table.quantity(stem, dimensions[stem], blanks=True) for stem in dimensions if table.has(stem)}
    known = [key for stem, dimension in dimensions.items() for key in dimension.spellings(stem)]
    table.refuse_misspelt(known, prefixes)
    if not columns:
        fix = f"Add one of: {listing([f'{stem}_m' for stem in dimensions])}."
        raise table.file.error(f"no column gives a limit. {fix}", table.header_line)
    return columns


def _per_node(table: Table, network: Network) -> list[Limit]:
    columns = _limit_columns(table, _PER_NODE, prefixes=("min", "max"))
    nodes = table.positions("node", network.nodes.ids)
    limits = []
    for stem, (key, unit, values) in columns.items():
        given = ~np.isnan(values)
        for row in np.flatnonzero(given & network.nodes.source[nodes]):
            name = network.nodes.ids[nodes[row]]
            raise table.error(f"node {name} is a reservoir or tank, whose head is fixed. Remove its row.", row)
        datum = network.nodes.elevation[nodes[given]] * (stem != "min_head")
        sense = 1 if stem == "max_pressure" else -1
        limits.append(Limit(key, unit, "node", sense, nodes[given], values[given], datum, from_table=True))
    return limits


def tank_limits(table: Table, network: Network, tanks: Sequence[Tank]) -> list[Limit]:
    """From a `per_tank` table, whose levels are above each tank's bottom."""
    columns = _limit_columns(table, _PER_TANK, prefixes=("min", "max", "final"))
    listed = [tanks[at] for at in table.positions("tank", [network.nodes.ids[tank.node] for tank in tanks])]
    nodes = np.array([tank.node for tank in listed], np.int32)
    bottom = network.nodes.elevation[nodes]
    top = np.array([tank.highest for tank in listed]) - bottom
    limits = []
    for stem, (key, unit, levels) in columns.items():
        for row in np.flatnonzero((levels < 0) | (levels > top + _SAME_LEVEL)):
            fault = f"{key} is {levels[row] / unit.size:.6g}, which is outside tank {network.nodes.ids[nodes[row]]}"
            raise table.error(f"{fault}. Give a level above its bottom, from 0 to {top[row] / unit.size:.6g}.", row)
        if (given := ~np.isnan(levels)).any():
            limit = Limit(key, unit, "tank", -1, nodes[given], levels[given], bottom[given], from_table=True)
            limits.append(replace(limit, at_end=stem == "min_final_level"))
    return limits
