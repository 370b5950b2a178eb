"""Read a pipe-sizing problem file and the files that it names."""

from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from gpuhydro.files.cells import Ids
from gpuhydro.files.epanet.inp import link_tags
from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.epanet.operation import read_operation
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.tables import Table, read_table
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import TIME_ZERO, Ints, Kind, Load, Network
from gpuhydro.model.units import FLOW, LENGTH, PRICE
from gpuhydro.problems.pipe_sizing import groups, operating
from gpuhydro.problems.pipe_sizing.limits import LimitsSection, read_limits, tank_limits, under_load
from gpuhydro.problems.pipe_sizing.model import Catalogue, DesignPeriod, Limit, Sizing
from gpuhydro.problems.pipe_sizing.operating import EnergySection, OperationSection
from gpuhydro.problems.pipe_sizing.per_pipe import PerPipe, read_per_pipe, variables

_ADD_A_LIMIT = "Add one under [limits], such as min_pressure_m."


class LoadSection(Section):
    name: str | None = Field(None, min_length=1)
    hour: float = Field(0.0, ge=0, le=87_600)
    demand_multiplier: float = Field(1.0, ge=0, le=1e6)
    extra_demand: dict[str, float] | None = measured("extra_demand", FLOW)
    limits: LimitsSection = Field(default_factory=lambda: LimitsSection.model_validate({}))


class SizingFile(Section):
    kind: str
    network: str
    catalogue: str
    pipes: list[Any] | None = Field(None, min_length=1)
    groups: Literal["series", "tag"] | None = None
    per_pipe: str | None = None
    best_known_cost: float | None = Field(None, gt=0)
    limits: LimitsSection = Field(default_factory=lambda: LimitsSection.model_validate({}))
    loads: list[LoadSection] = Field([], min_length=1, max_length=1000)
    operation: OperationSection | None = None
    energy: EnergySection | None = None


class Task(NamedTuple):
    sizing: Sizing
    best_known_cost: float | None
    network_file: TextFile
    """As the user has it, and so with their line numbers."""
    files: list[TextFile]
    """Every one that was read."""


def read_sizing(toml: TomlFile) -> Task:
    spec = toml.read(SizingFile)
    _refuse_misplaced(toml, spec)
    network_file = given_file = read_text(toml.beside("network", spec.network))
    network = read_network(network_file, closed_off_allowed=True)
    sizes = read_table(toml.beside("catalogue", spec.catalogue), ["diameter", "cost"])
    files = [toml.file, given_file, sizes.file]
    sized = _sized(toml, spec.pipes, network)
    catalogue = _catalogue(sizes, network)
    per_pipe = PerPipe({}, [], {})
    if spec.per_pipe is not None:
        table = read_table(toml.beside("per_pipe", spec.per_pipe), ["pipe"], named_by="pipe", may_be_empty=True)
        per_pipe = read_per_pipe(table, network, sized, catalogue)
        files.append(table.file)
    standing, tables = read_limits(toml, [spec.limits], network, sized, per_pipe.limits)
    files += tables

    period = None
    if spec.operation is not None:
        seconds = operating.period_seconds(toml, spec.operation, network)
        network_file = operating.as_operated(given_file, network, spec.operation, seconds)
        operation = read_operation(network_file, network)
        if spec.limits.per_tank is not None:
            source = toml.beside("per_tank", spec.limits.per_tank)
            table = read_table(source, ["tank"], named_by="tank", may_be_empty=True)
            standing = standing + tank_limits(table, network, operation.tanks)
            files.append(table.file)
        _, draws = operation.drawing(network, seconds)
        if not any(not limit.when_drawing or draws[limit.elements].any() for limit in standing):
            raise toml.error(f"no limit applies over the period. {_ADD_A_LIMIT}", "operation")
        energy = operating.energy_price(toml, spec.energy, operation, seconds) if spec.energy else None
        period = DesignPeriod(seconds, spec.operation.demand_multiplier, operation, tuple(standing), energy)

    loads = with_states(network_file, _loads(toml, spec.loads, network))
    networks = [read_network(network_file, load) for load in loads]
    limits: list[Limit] = []
    for at, own in enumerate([section.limits for section in spec.loads] or ([] if period else [spec.limits])):
        general, tables = read_limits(toml, [own, spec.limits], network, sized, per_pipe.limits)
        if not (found := under_load(general, at, networks[at])):
            under = f" under the load '{loads[at].name}'" if spec.loads else ""
            raise toml.error(f"no limit applies to any node or pipe{under}. {_ADD_A_LIMIT}", "limits")
        limits += found
        files += tables
        standing = standing or general

    together = _together(toml, spec.groups, given_file, network, per_pipe)
    decisions = variables(groups.grouped(sized, together), catalogue, per_pipe)
    sizing = Sizing(loads, tuple(networks), network_file, decisions, catalogue, tuple(limits), tuple(standing), period)
    return Task(sizing, spec.best_known_cost, given_file, files)


def _refuse_misplaced(toml: TomlFile, spec: SizingFile) -> None:
    for at, load in enumerate(spec.loads):
        if load.limits.per_tank is not None:
            fault = "a load holds its tanks at their initial levels, and so has no per_tank"
            raise toml.error(f"{fault}. Move it to [limits].", "limits", ("loads", at))
    for key, value in (("per_tank", spec.limits.per_tank), ("energy", spec.energy)):
        if value is not None and spec.operation is None:
            raise toml.error(f"{key} needs a period to run through. Add [operation], with its duration_h.", key)


def _together(toml: TomlFile, rule: str | None, file: TextFile, network: Network, own: PerPipe) -> list[list[int]]:
    """Sets of links that take one size. A pipe that `per_pipe` gives a group is in that one alone."""
    by_rule = groups.in_series(network) if rule == "series" else []
    if rule == "tag":
        tags = link_tags(file)
        by_rule = groups.sharing({at: tags[name] for at, name in enumerate(network.links.ids) if name in tags})
        if not by_rule:
            raise toml.error("the network file gives no link a tag. Add some under its [TAGS].", "groups")
    return [[link for link in links if link not in own.groups] for links in by_rule] + groups.sharing(own.groups)


def _loads(toml: TomlFile, sections: list[LoadSection], network: Network) -> tuple[Load, ...]:
    loads = dict[str, Load]()
    known = Ids(network.nodes.ids)
    for at, section in enumerate(sections):
        name = section.name or f"load {at + 1}"
        key = section.given("extra_demand")[0]
        extra = []
        if name in loads:
            raise toml.error(f"two loads are named '{name}'. Rename one.", "name", ("loads", at))
        for written, flow in (section.extra_demand or {}).items():
            if (node := known.find(written)) is None or network.nodes.source[node]:
                fault = f"the network has no junction '{written}'. Write ids exactly as it does, in quotes."
                raise toml.error(fault, key, ("loads", at))
            extra.append((node, flow / network.units.flow.size))
        loads[name] = Load(name, round(3600 * section.hour), section.demand_multiplier, tuple(extra))
    return tuple(loads.values()) or (TIME_ZERO,)


def _sized(toml: TomlFile, names: list[Any] | None, network: Network) -> Ints:
    pipe = network.links.kind == Kind.PIPE
    if not pipe.any():
        raise toml.error("the network has no pipe to size. Add one under its [PIPES].", "network")
    if names is None:
        return np.flatnonzero(pipe).astype(np.int32)
    known = Ids(network.links.ids)
    sized = dict[int, None]()
    for name in map(str, names):
        at = known.find(name)
        if at is None:
            raise toml.error(f"the network has no pipe '{name}'. Write ids exactly as it does.", "pipes")
        if not pipe[at]:
            raise toml.error(f"{name} is a pump or a valve, and only pipes are sized. Remove it.", "pipes")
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
        raise table.error(f"this diameter is also on {table.place(order[at])}. Keep one.", order[at + 1])
    roughness = np.where(diameter.values > 0, roughness, np.nan)
    return Catalogue(diameter.values[order], price[order], roughness[order], diameter.unit)
