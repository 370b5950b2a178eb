"""Read a pipe-sizing problem file and the files that it names."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from gpuhydro.errors import listing
from gpuhydro.files.cells import Ids
from gpuhydro.files.network import read_network
from gpuhydro.files.tables import Table, read_table
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import Ints, Network
from gpuhydro.model.units import LENGTH, PRESSURE, PRICE, VELOCITY
from gpuhydro.pipe_sizing.model import Catalogue, Limit, Sizing

_PER_NODE = {"min_pressure": PRESSURE, "max_pressure": PRESSURE, "min_head": PRESSURE}


class LimitsSection(Section):
    min_pressure: float | None = measured("min_pressure", PRESSURE)
    max_pressure: float | None = measured("max_pressure", PRESSURE)
    min_velocity: float | None = measured("min_velocity", VELOCITY, ge=0)
    max_velocity: float | None = measured("max_velocity", VELOCITY, gt=0)
    nodes: Literal["all", "demand"] = "all"
    per_node: str | None = None


class SizingFile(Section):
    kind: str
    network: str
    catalogue: str
    pipes: list[Any] | None = Field(None, min_length=1)
    best_known_cost: float | None = Field(None, gt=0)
    limits: LimitsSection


def read_sizing(toml: TomlFile) -> tuple[Sizing, float | None, list[TextFile]]:
    """The task, its best known cost, and every file that was read."""
    if "loads" in toml.data:
        raise toml.error("this version checks one load, at time zero. Remove [[loads]].", "loads")
    spec = toml.read(SizingFile)
    network_file = read_text(toml.beside("network", spec.network))
    network = read_network(network_file)
    sizes = read_table(toml.beside("catalogue", spec.catalogue), ["diameter", "cost"])
    files = [toml.file, network_file, sizes.file]
    sized = _sized(toml, spec.pipes, network)
    overrides: list[Limit] = []
    if spec.limits.per_node is not None:
        table = read_table(toml.beside("per_node", spec.limits.per_node), ["node"], named_by="node")
        files.append(table.file)
        overrides = _per_node(table, network)
    limits = [*_general(toml, spec.limits, network, sized, overrides), *overrides]
    limits = [limit for limit in limits if limit.elements.size]
    if not limits:
        raise toml.error("no limit applies to any node or pipe. Add one, such as min_pressure_m.", "limits")
    return Sizing(network, network_file, sized, _catalogue(sizes, network), tuple(limits)), spec.best_known_cost, files


def _sized(toml: TomlFile, names: list[Any] | None, network: Network) -> Ints:
    ids = network.pipes.ids
    if names is None:
        return np.arange(len(ids), dtype=np.int32)
    known, sized = Ids(ids), dict[int, None]()
    for name in map(str, names):
        at = known.find(name)
        if at is None:
            raise toml.error(f"the network has no pipe '{name}'. Write ids exactly as it does.", "pipes")
        if at in sized:
            raise toml.error(f"pipe {name} is listed twice. Keep one.", "pipes")
        sized[at] = None
    return np.array(list(sized), np.int32)


def _catalogue(table: Table, network: Network) -> Catalogue:
    diameter = table.quantity("diameter", LENGTH, "not negative")
    price = table.quantity("cost", PRICE, "not negative").values
    roughness = np.full(price.size, np.nan)
    if table.has("roughness"):
        table.refuse_misspelt(["roughness"], prefixes=("roughness",))
        roughness = table.numbers("roughness", "not negative", blanks=True) * network.units.roughness
        for row in np.flatnonzero((roughness == 0) & (diameter.values > 0)):
            raise table.error("roughness is 0. Give a number above zero, or leave it blank.", row)
    order = np.argsort(diameter.values, kind="stable")
    for at in np.flatnonzero(np.diff(diameter.values[order]) == 0):
        raise table.error(f"this diameter is also on line {table.lines[order[at]]}. Keep one.", order[at + 1])
    roughness = np.where(diameter.values > 0, roughness, np.nan)
    return Catalogue(diameter.values[order], price[order], roughness[order], diameter.unit)


def _per_node(table: Table, network: Network) -> list[Limit]:
    known = [key for stem, dimension in _PER_NODE.items() for key in dimension.spellings(stem)]
    stems = [stem for stem in _PER_NODE if table.has(stem)]
    columns = {stem: table.quantity(stem, _PER_NODE[stem], blanks=True) for stem in stems}
    table.refuse_misspelt(known, prefixes=("min", "max"))
    if not stems:
        fix = f"Add one of: {listing([f'{stem}_m' for stem in _PER_NODE])}."
        raise table.file.error(f"no column gives a limit. {fix}", table.header_line)
    nodes = table.positions("node", network.nodes.ids)
    limits = []
    for stem, (key, unit, values) in columns.items():
        given = ~np.isnan(values)
        for row in np.flatnonzero(given & network.nodes.source[nodes]):
            name = network.nodes.ids[nodes[row]]
            raise table.error(f"node {name} is a reservoir or tank, whose head is fixed. Remove its row.", row)
        datum = network.nodes.elevation[nodes[given]] * (stem != "min_head")
        limits.append(Limit(key, unit, "node", 1 if stem == "max_pressure" else -1, nodes[given], values[given], datum))
    return limits


def _general(
    toml: TomlFile, section: LimitsSection, network: Network, sized: Ints, overrides: list[Limit]
) -> list[Limit]:
    """The limits under [limits], at the elements for which no table gives one on the same side."""
    junctions = network.nodes.demand > 0 if section.nodes == "demand" else ~network.nodes.source
    limits = []
    for name in ("min_pressure", "max_pressure", "min_velocity", "max_velocity"):
        if (bound := getattr(section, name)) is None:
            continue
        key, unit = section.given(name)
        sense = 1 if name.startswith("max") else -1
        if sense == 1 and (least := getattr(section, f"min{name[3:]}")) is not None and least > bound:
            raise toml.error(f"{key} is below {section.given(f'min{name[3:]}')[0]}. Correct one of them.", key)
        if name.endswith("pressure"):
            taken = [node for limit in overrides if limit.sense == sense for node in limit.elements]
            nodes = np.setdiff1d(np.flatnonzero(junctions), taken).astype(np.int32)
            datum = network.nodes.elevation[nodes]
            limits.append(Limit(key, unit, "node", sense, nodes, np.full(nodes.size, bound), datum))
        else:
            pipes = np.arange(len(network.pipes.ids), dtype=np.int32) if sense == 1 else np.sort(sized)
            limits.append(Limit(key, unit, "pipe", sense, pipes, np.full(pipes.size, bound), np.zeros(pipes.size)))
    return limits
