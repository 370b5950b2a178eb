"""Read an EPANET file into a `Network`, refusing by name whatever the solver would get wrong."""

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import listing
from gpuhydro.files import inp
from gpuhydro.files.engine import Engine, EngineError, open_engine
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Bools, Floats, Ints, Law, Network, Nodes, Pipes
from gpuhydro.model.units import FLOW, FOOT, LENGTH, VELOCITY, FileUnits

MAX_LINKS = 200_000

WATER_VISCOSITY = 1.1e-5 * FOOT**2
# Each flow unit, and how many of it EPANET takes a cubic foot a second to be.
_FLOW_UNITS = {
    EN.EN_CFS: (FLOW["cfs"], 1.0),
    EN.EN_GPM: (FLOW["gpm"], 448.831),
    EN.EN_MGD: (FLOW["mgd"], 0.64632),
    EN.EN_IMGD: (FLOW["imgd"], 0.5382),
    EN.EN_AFD: (FLOW["afd"], 1.9837),
    EN.EN_LPS: (FLOW["lps"], 28.317),
    EN.EN_LPM: (FLOW["lpm"], 1699.0),
    EN.EN_MLD: (FLOW["mld"], 2.4466),
    EN.EN_CMH: (FLOW["m3_h"], 101.94),
    EN.EN_CMD: (FLOW["m3_d"], 2446.6),
    EN.EN_CMS: (FLOW["m3_s"], 0.028317),
}


def read_network(file: TextFile) -> Network:
    """The network at time zero. EPANET parses the file and applies its patterns and multiplier."""
    check_lines(file)
    with open_engine(file) as engine:
        node_ids, link_ids = read_ids(engine)
        _refuse_unsupported(file, engine, node_ids, link_ids)
        # One trial is enough to set the demands and heads; the diameters may be placeholders.
        engine.snapshot(accuracy=0.1, trials=1)
        units = read_units(engine)
        network = Network(
            title=inp.title(file),
            nodes=_nodes(engine, node_ids, units),
            pipes=_pipes(engine, link_ids, units),
            law=Law(int(engine("getoption", EN.EN_HEADLOSSFORM))),
            viscosity=engine("getoption", EN.EN_SP_VISCOS) * WATER_VISCOSITY,
            duration=engine("gettimeparam", EN.EN_DURATION),
            units=units,
            flow_bias=FOOT**3 / _FLOW_UNITS[engine("getflowunits")][1] / units.flow.size,
        )
    _check_finite(file, network)
    _check_supplied(file, network)
    return network


def read_ids(engine: Engine) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Of the nodes, and of the links."""
    nodes = tuple(engine("getnodeid", at) for at in _indices(engine, EN.EN_NODECOUNT))
    return nodes, tuple(engine("getlinkid", at) for at in _indices(engine, EN.EN_LINKCOUNT))


def read_units(engine: Engine) -> FileUnits:
    code = engine("getflowunits")
    length, diameter, velocity = ("m", "mm", "m_s") if code >= EN.EN_LPS else ("ft", "in", "ft_s")
    darcy = engine("getoption", EN.EN_HEADLOSSFORM) == Law.DARCY_WEISBACH.value
    roughness = 1e-3 * LENGTH[length].size if darcy else 1.0
    return FileUnits(LENGTH[length], LENGTH[diameter], VELOCITY[velocity], _FLOW_UNITS[code][0], roughness)


def read_ends(engine: Engine) -> Ints:
    """(2, links) start and end nodes."""
    return np.array([engine("getlinknodes", at) for at in _indices(engine, EN.EN_LINKCOUNT)], np.int32).T - 1


def read_positions(engine: Engine) -> Floats:
    return np.array([_position(engine, at) for at in _indices(engine, EN.EN_NODECOUNT)])


def read_bends(engine: Engine) -> tuple[Floats, ...]:
    return tuple(_bends(engine, at) for at in _indices(engine, EN.EN_LINKCOUNT))


def _indices(engine: Engine, count: int) -> range:
    return range(1, engine("getcount", count) + 1)


def _nodes(engine: Engine, ids: tuple[str, ...], units: FileUnits) -> Nodes:
    source = np.array([engine("getnodetype", at + 1) != EN.EN_JUNCTION for at in range(len(ids))])
    return Nodes(
        ids=ids,
        elevation=engine.nodes(EN.EN_ELEVATION) * units.length.size,
        demand=np.where(source, 0.0, engine.nodes(EN.EN_FULLDEMAND) * units.flow.size),
        source=source,
        head=np.where(source, engine.nodes(EN.EN_HEAD) * units.length.size, np.nan),
        position=read_positions(engine),
    )


def _position(engine: Engine, node: int) -> list[float]:
    try:
        return list(engine("getcoord", node))
    except EngineError:
        return [np.nan, np.nan]


def _pipes(engine: Engine, ids: tuple[str, ...], units: FileUnits) -> Pipes:
    start, end = read_ends(engine)
    one_way, blocked = _tank_limits(engine, start, end)
    return Pipes(
        ids=ids,
        start=start,
        end=end,
        length=engine.links(EN.EN_LENGTH) * units.length.size,
        diameter=engine.links(EN.EN_DIAMETER) * units.diameter.size,
        roughness=engine.links(EN.EN_ROUGHNESS) * units.roughness,
        minor_loss=engine.links(EN.EN_MINORLOSS),
        closed=(engine.links(EN.EN_INITSTATUS) == EN.EN_CLOSED) | blocked,
        one_way=one_way,
        bends=read_bends(engine),
    )


def _bends(engine: Engine, link: int) -> Floats:
    points = [engine("getvertex", link, at + 1) for at in range(engine("getvertexcount", link))]
    return np.array(points).reshape(-1, 2)


def _tank_limits(engine: Engine, start: Ints, end: Ints) -> tuple[Ints, Bools]:
    """The one direction that full or empty tanks leave each pipe, and the pipes that they leave none."""
    level = engine.nodes(EN.EN_TANKLEVEL)
    tank = engine.nodes(EN.EN_TANKDIAM) > 0
    full = tank & (level >= engine.nodes(EN.EN_MAXLEVEL)) & (engine.nodes(EN.EN_CANOVERFLOW) == 0)
    empty = tank & (level <= engine.nodes(EN.EN_MINLEVEL))
    no_forward, no_backward = empty[start] | full[end], full[start] | empty[end]
    return no_backward.astype(np.int32) - no_forward, no_forward & no_backward


def check_lines(file: TextFile) -> None:
    """EPANET 2.3 makes up the length, diameter and roughness of a pipe whose line is cut short."""
    links = 0
    for line in inp.data_lines(file):
        if line.section in ("[PIPES]", "[PUMPS]", "[VALVES]") and not line.tokens[0].startswith("["):
            links += 1
            if links > MAX_LINKS:
                raise file.error(f"networks of over {MAX_LINKS:,} links are not read.")
            if line.section == "[PIPES]" and len(line.tokens) < 6:
                fields = "its two nodes, length, diameter and roughness"
                raise file.error(f"pipe {line.tokens[0]} is incomplete. Give {fields}.", line.number)


def _refuse_unsupported(file: TextFile, engine: Engine, node_ids: tuple[str, ...], link_ids: tuple[str, ...]) -> None:
    kinds = np.array([engine("getlinktype", at + 1) for at in range(len(link_ids))])
    controls = (engine("getcontrol", at + 1) for at in range(engine("getcount", EN.EN_CONTROLCOUNT)))
    leaking = (engine.links(EN.EN_LEAK_AREA) > 0) | (engine.links(EN.EN_LEAK_EXPAN) > 0)
    elements = {
        "pump": np.array(link_ids)[kinds == EN.EN_PUMP],
        "valve": np.array(link_ids)[kinds > EN.EN_PUMP],
        "check valve in pipe": np.array(link_ids)[kinds == EN.EN_CVPIPE],
        "emitter at node": np.array(node_ids)[engine.nodes(EN.EN_EMITTER) > 0],
        "leakage in pipe": np.array(link_ids)[leaking & (kinds <= EN.EN_PIPE)],
        "control on link": np.unique([link_ids[control[1] - 1] for control in controls]),
    }
    found = [f"{kind} {listing(ids.tolist())}" for kind, ids in elements.items() if ids.size]
    if engine("getdemandmodel")[0] == EN.EN_PDA:
        found.append("pressure-driven demand")
    if found:
        raise file.error(
            f"this version cannot solve: {'; '.join(found)}. "
            "Use a network of pipes, junctions, reservoirs and tanks, with fixed demands."
        )


def _check_finite(file: TextFile, network: Network) -> None:
    """EPANET reads "nan" and "inf" as numbers."""
    nodes, pipes = network.nodes, network.pipes
    for element, ids, quantity, values in (
        ("node", nodes.ids, "elevation", nodes.elevation),
        ("node", nodes.ids, "demand", nodes.demand),
        ("node", nodes.ids, "head", np.where(nodes.source, nodes.head, 0.0)),
        ("pipe", pipes.ids, "length", pipes.length),
        ("pipe", pipes.ids, "diameter", pipes.diameter),
        ("pipe", pipes.ids, "roughness", pipes.roughness),
        ("pipe", pipes.ids, "minor loss", pipes.minor_loss),
    ):
        for at in np.flatnonzero(~np.isfinite(values))[:1]:
            raise file.error(f"the {quantity} of {element} {ids[at]} is not finite. Give a number.")
    if not np.isfinite(network.viscosity):
        raise file.error("the viscosity under [OPTIONS] is not finite. Give a number.")


def _check_supplied(file: TextFile, network: Network) -> None:
    """A junction behind closed pipes is allowed if it has no demand, as in EPANET."""
    unjoined = network.cut_off(np.zeros_like(network.pipes.closed))
    closed_off = network.cut_off(network.pipes.closed) & (network.nodes.demand != 0)
    for cut, fix in (
        (unjoined, "Add a pipe that joins it to the network, or remove it."),
        (closed_off, "Open a closed pipe that leads to it."),
    ):
        if cut.any():
            names = listing([network.nodes.ids[at] for at in np.flatnonzero(cut)])
            raise file.error(f"node {names} is cut off from every source. {fix}")
