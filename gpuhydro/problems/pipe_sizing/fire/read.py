"""A problem file's [fire]: the hydrants, what each draws, and the limits that hold while it does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from gpuhydro.files.epanet.network import read_network
from gpuhydro.files.epanet.operation import read_operation
from gpuhydro.files.epanet.timetable import with_states
from gpuhydro.files.ids import Ids
from gpuhydro.files.tables import read_table
from gpuhydro.files.text import TextFile
from gpuhydro.files.toml import TomlFile, measured
from gpuhydro.model.network import Bools, Floats, Ints, Load, Network
from gpuhydro.model.units import DAY, FLOW, HOUR
from gpuhydro.problems.pipe_sizing.model import Fires, Limit
from gpuhydro.problems.pipe_sizing.reading.limits import BoundsSection, read_limits, under_load

_WITHIN = ("fire", None)


class FireSection(BoundsSection):
    nodes: object = "demand"
    flow: float | None = measured("flow", FLOW, gt=0)
    hour: float = Field(0.0, ge=0, le=87_600)
    demand_multiplier: float = Field(1.0, ge=0, le=1e6)


def read_fires(
    toml: TomlFile, section: FireSection, file: TextFile, sized: Ints, general: Sequence[Limit]
) -> tuple[Fires, list[TextFile]]:
    """With any tables that were read. `general` are the problem's own limits, which say where pressures count."""
    if section.min_pressure is None:
        raise toml.error("[fire] has no least pressure. Add one, such as min_pressure_m = 14.", "fire")
    (load,) = with_states(file, [Load("fire", round(HOUR * section.hour), section.demand_multiplier)])
    network = read_network(file, load)
    _, ever_draws = read_operation(file, network).drawing(network, max(int(network.duration), DAY))
    hydrants, flow, files = _hydrants(toml, section, network, ever_draws | network.drawing)

    limits, tables = read_limits(toml, [section], network, sized, per_pipe=())
    on_nodes = [limit for limit in under_load(general, 0, network) if limit.on == "node"]
    watched = np.concatenate([np.zeros(0, int), *(limit.elements for limit in on_nodes)])
    found = []
    for limit in limits:
        if limit.on == "pipe" or limit.from_table:
            found.append(limit)
            continue
        is_watched = np.isin(limit.elements, watched)
        only_burning = limit.at(~is_watched & np.isin(limit.elements, hydrants))
        found += [limit.at(is_watched), replace(only_burning, when_burning=True)]
    return Fires(load, network, hydrants, flow, tuple(one for one in found if one.elements.size)), files + tables


def _hydrants(
    toml: TomlFile, section: FireSection, network: Network, draws: Bools
) -> tuple[Ints, Floats, list[TextFile]]:
    nodes = section.nodes
    if isinstance(nodes, str) and nodes not in ("demand", "all"):
        return _from_table(toml, nodes, section.flow, network)
    if not isinstance(nodes, str | list):
        fix = 'Give "demand", a list of ids, or the name of a table.'
        raise toml.error(f"fire.nodes cannot be {nodes!r:.60}. {fix}", "nodes", _WITHIN)
    if section.flow is None:
        raise toml.error("[fire] has no flow. Add one, such as flow_lps = 30.", "fire")
    if isinstance(nodes, list):
        hydrants = _listed(toml, nodes, network)
    else:
        hydrants = np.flatnonzero(draws if nodes == "demand" else ~network.nodes.source).astype(np.int32)
    if not hydrants.size:
        fault = "the list is empty" if isinstance(nodes, list) else "no junction draws water"
        raise toml.error(f"[fire] has no hydrant, as {fault}. List some under nodes.", "fire")
    return hydrants, np.full(hydrants.size, section.flow), []


def _listed(toml: TomlFile, names: list[Any], network: Network) -> Ints:
    known = Ids(network.nodes.ids)
    hydrants = dict[int, None]()
    for name in map(str, names):
        if (node := known.find(name)) is None or network.nodes.source[node]:
            raise toml.error(f"the network has no junction '{name}'. {known.advice(name)}", "nodes", _WITHIN)
        if node in hydrants:
            raise toml.error(f"node {name} is listed twice. Keep one.", "nodes", _WITHIN)
        hydrants[node] = None
    return np.array(list(hydrants), np.int32)


def _from_table(
    toml: TomlFile, path: str, usual: float | None, network: Network
) -> tuple[Ints, Floats, list[TextFile]]:
    """`usual` is the flow where the table gives none."""
    table = read_table(toml.beside("nodes", path, _WITHIN), ["node"], named_by="node", may_be_list=True)
    hydrants = table.positions("node", network.nodes.ids)
    for row in np.flatnonzero(network.nodes.source[hydrants]):
        name = network.nodes.ids[hydrants[row]]
        raise table.error(f"node {name} is a reservoir or tank, and a hydrant is at a junction. Remove its row.", row)
    if usual is not None and not table.has("flow"):
        table.refuse_misspelt(list(FLOW.spellings("flow")), prefixes=("flo", "fire_flow"))
        return hydrants, np.full(hydrants.size, usual), [table.file]
    flow = table.quantity("flow", FLOW, "positive", blanks=usual is not None).values
    return hydrants, np.nan_to_num(flow, nan=usual or 0), [table.file]
