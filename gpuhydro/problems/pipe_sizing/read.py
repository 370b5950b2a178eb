"""Read a pipe-sizing problem file and the files that it names."""

from typing import Any

import numpy as np
from pydantic import Field

from gpuhydro.files.cells import Ids
from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.tables import Table, read_table
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import TIME_ZERO, Ints, Kind, Load, Network
from gpuhydro.model.units import FLOW, LENGTH, PRICE
from gpuhydro.problems.pipe_sizing.limits import LimitsSection, read_limits, under_load
from gpuhydro.problems.pipe_sizing.model import Catalogue, Limit, Sizing, Variable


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
    best_known_cost: float | None = Field(None, gt=0)
    limits: LimitsSection = Field(default_factory=lambda: LimitsSection.model_validate({}))
    loads: list[LoadSection] = Field([], min_length=1, max_length=1000)


def read_sizing(toml: TomlFile) -> tuple[Sizing, float | None, list[TextFile]]:
    """The task, its best known cost, and every file that was read."""
    spec = toml.read(SizingFile)
    network_file = read_text(toml.beside("network", spec.network))
    network = read_network(network_file, closed_off_allowed=True)
    sizes = read_table(toml.beside("catalogue", spec.catalogue), ["diameter", "cost"])
    sized = _sized(toml, spec.pipes, network)
    standing, tables = read_limits(toml, [spec.limits], network, sized)
    loads = with_states(network_file, _loads(toml, spec.loads, network))
    networks = [read_network(network_file, load) for load in loads]
    limits: list[Limit] = []
    for at, own in enumerate([section.limits for section in spec.loads] or [spec.limits]):
        general, read = read_limits(toml, [own, spec.limits], network, sized)
        if not (found := under_load(general, at, networks[at])):
            under = f" under the load '{loads[at].name}'" if spec.loads else ""
            fix = "Add one under [limits], such as min_pressure_m."
            raise toml.error(f"no limit applies to any node or pipe{under}. {fix}", "limits")
        limits = limits + found
        tables = tables + read
        standing = standing or general
    catalogue = _catalogue(sizes, network)
    variables = tuple(Variable((pipe,), catalogue) for pipe in sized.tolist())
    sizing = Sizing(loads, tuple(networks), network_file, variables, catalogue, tuple(limits), tuple(standing))
    return sizing, spec.best_known_cost, [toml.file, network_file, sizes.file, *tables]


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
