"""Read a pipe-sizing problem file and the files that it names."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from gpuhydro.core.objectives import COST
from gpuhydro.errors import InputError
from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.ids import Ids
from gpuhydro.files.tables import read_table
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import TIME_ZERO, Floats, Ints, Kind, Load, Network
from gpuhydro.model.units import FLOW, HOUR, PRICE
from gpuhydro.problems.pipe_sizing import objectives
from gpuhydro.problems.pipe_sizing.fire.read import FireSection, read_fires
from gpuhydro.problems.pipe_sizing.menus import Catalogue, action_named
from gpuhydro.problems.pipe_sizing.model import Limit, Sizing
from gpuhydro.problems.pipe_sizing.period.read import EnergySection, OperationSection, read_period
from gpuhydro.problems.pipe_sizing.reading.catalogue import read_catalogue
from gpuhydro.problems.pipe_sizing.reading.decisions import decisions
from gpuhydro.problems.pipe_sizing.reading.limits import (
    ADD_A_LIMIT,
    LimitsSection,
    read_limits,
    under_load,
)
from gpuhydro.problems.pipe_sizing.reading.per_pipe import read_per_pipe
from gpuhydro.problems.pipe_sizing.reading.variables import Allowed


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
    actions: list[str] = Field(["replace"], min_length=1)
    lined_roughness: float | None = Field(None, gt=0)
    lining_cost: float | None = measured("lining_cost", PRICE, ge=0)
    groups: Literal["series", "tag"] | None = None
    per_pipe: str | None = None
    best_known_cost: float | None = Field(None, gt=0)
    objectives: list[str] = Field([COST])
    best_known_front: str | None = None
    limits: LimitsSection = Field(default_factory=lambda: LimitsSection.model_validate({}))
    loads: list[LoadSection] = Field([], min_length=1, max_length=1000)
    operation: OperationSection | None = None
    energy: EnergySection | None = None
    fire: FireSection | None = None


class Task(NamedTuple):
    sizing: Sizing
    best_known_cost: float | None
    given_file: TextFile
    """The network file as the user has it, and so with their line numbers."""
    files: list[TextFile]
    """Every one that was read."""
    notes: list[str]
    second: Any
    """The name of the objective that is traded against cost, or None."""
    known_fronts: Mapping[str, Floats]


def read_sizing(toml: TomlFile) -> Task:
    spec = toml.read(SizingFile)
    _refuse_misplaced(toml, spec)
    network_file = given_file = read_text(toml.beside("network", spec.network))
    network = read_network(network_file, closed_off_allowed=True)
    catalogue, catalogue_file = read_catalogue(toml.beside("catalogue", spec.catalogue), network)
    sized = _sized(toml, spec.pipes, network)
    per_pipe = read_per_pipe(toml, spec.per_pipe, network, sized)
    general, tables = read_limits(toml, [spec.limits], network, sized, per_pipe.limits)
    files = [toml.file, given_file, catalogue_file, *per_pipe.files, *tables]

    period = None
    if spec.operation is not None:
        period, network_file, tables = read_period(
            toml, spec.operation, spec.energy, spec.limits.per_tank, given_file, network, general
        )
        general = list(period.limits)
        files += tables

    loads = with_states(network_file, _loads(toml, spec.loads, network))
    networks = tuple(read_network(network_file, load) for load in loads)
    limits: list[Limit] = []
    at_time_zero = [] if period or (spec.fire and not general) else [spec.limits]
    for at, section in enumerate([load.limits for load in spec.loads] or at_time_zero):
        own, tables = read_limits(toml, [section, spec.limits], network, sized, per_pipe.limits)
        if not (found := under_load(own, at, networks[at])):
            under = f" under the load '{loads[at].name}'" if spec.loads else ""
            raise toml.error(f"no limit applies to any node or pipe{under}. {ADD_A_LIMIT}", "limits")
        limits += found
        files += tables
        general = general or own

    fires = None
    if spec.fire is not None:
        fires, tables = read_fires(toml, spec.fire, network_file, sized, general)
        files += tables

    allowed = _allowed(toml, spec, network, catalogue)
    variables, notes = decisions(toml, given_file, network, sized, spec.groups, allowed, per_pipe)
    sizing = Sizing(loads, networks, network_file, variables, catalogue, tuple(limits), tuple(general), period, fires)
    known_fronts: Mapping[str, Floats] = {}
    if spec.best_known_front is not None:
        table = read_table(toml.beside("best_known_front", spec.best_known_front), [COST])
        known_fronts = objectives.known_fronts(table)
        files.append(table.file)
    return Task(sizing, spec.best_known_cost, given_file, files, notes, _second(toml, spec), known_fronts)


def _second(toml: TomlFile, spec: SizingFile) -> Any:
    try:
        return objectives.second_among(spec.objectives)
    except InputError as error:
        message = str(error)
        raise toml.error(message[0].lower() + message[1:], "objectives") from None


def _allowed(toml: TomlFile, spec: SizingFile, network: Network, catalogue: Catalogue) -> Allowed:
    """For a pipe that has no row in `per_pipe`."""
    try:
        actions = frozenset(map(action_named, spec.actions))
    except ValueError as error:
        raise toml.error(str(error), "actions") from None
    roughness = None if spec.lined_roughness is None else spec.lined_roughness * network.units.roughness
    return Allowed(actions, catalogue, lined_roughness=roughness, lining_cost=spec.lining_cost)


def _refuse_misplaced(toml: TomlFile, spec: SizingFile) -> None:
    for at, load in enumerate(spec.loads):
        if load.limits.per_tank is not None:
            fault = "a load holds its tanks at their initial levels, and so has no per_tank"
            raise toml.error(f"{fault}. Move it to [limits].", "limits", ("loads", at))
    for key, value in (("per_tank", spec.limits.per_tank), ("energy", spec.energy)):
        if value is not None and spec.operation is None:
            raise toml.error(f"{key} needs a period to run through. Add [operation], with its duration_h.", key)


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
        loads[name] = Load(name, round(HOUR * section.hour), section.demand_multiplier, tuple(extra))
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
