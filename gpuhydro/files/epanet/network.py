"""Read an EPANET file into a `Network`."""

from collections.abc import Mapping

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import listing
from gpuhydro.files.epanet import inp, omissions
from gpuhydro.files.epanet.curves import PSI_PER_FOOT, emitter_curves, pump_curve
from gpuhydro.files.epanet.engine import Engine, EngineError, kilowatt_caution, open_engine
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import TIME_ZERO, Bools, Curve, Floats, Kind, Law, Links, Load, Network, Nodes
from gpuhydro.model.units import FLOW, FOOT, LENGTH, VELOCITY, FileUnits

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
_PER_PSI = {EN.EN_PSI: 1.0, EN.EN_KPA: 6.895, EN.EN_BAR: 0.068948}  # as EPANET rounds them
_KINDS = {
    EN.EN_CVPIPE: Kind.PIPE,
    EN.EN_PIPE: Kind.PIPE,
    EN.EN_PUMP: Kind.PUMP,
    EN.EN_TCV: Kind.THROTTLE,
    EN.EN_PRV: Kind.REDUCING,
}
# Values of EN_PUMP_STATE.
_CLOSED = 2
_ACTIVE = 4
_VALVE_LENGTH = 1e-6
_SMOOTH = {Law.HAZEN_WILLIAMS: 150.0, Law.DARCY_WEISBACH: 1e-6, Law.CHEZY_MANNING: 0.009}


def read_network(file: TextFile, load: Load = TIME_ZERO, *, closed_off_allowed: bool = False) -> Network:
    """The network under one load. EPANET parses the file, and applies its patterns, multiplier and controls.

    A demand behind closed links is an error, unless it is allowed.
    """
    inp.check_lines(file)
    with open_engine(file, load) as engine, np.errstate(all="ignore"):
        # One trial is enough to set the demands, heads and statuses; the diameters may be placeholders.
        engine.snapshot(accuracy=0.1, trials=1)
        units = read_units(engine)
        law = Law(int(engine("getoption", EN.EN_HEADLOSSFORM)))
        flow = FOOT**3 / _FLOW_UNITS[engine("getflowunits")][1]
        nodes = _nodes(engine, engine.names.nodes, units)
        links = _links(engine, engine.names.links, law, units, flow)
        network = Network(
            title=inp.title(file),
            nodes=nodes,
            links=links,
            emitters=emitter_curves(engine, units, flow),
            backflow=bool(engine("getoption", EN.EN_EMITBACKFLOW)),
            unsupported=_unsupported(engine, links),
            law=law,
            viscosity=engine("getoption", EN.EN_SP_VISCOS) * WATER_VISCOSITY,
            specific_gravity=engine("getoption", EN.EN_SP_GRAVITY),
            duration=engine("gettimeparam", EN.EN_DURATION),
            units=units,
            flow_bias=flow / units.flow.size,
        )
    _check_finite(file, network)
    _check_joined(file, network)
    if not closed_off_allowed:
        _check_supplied(file, network, load)
    return network


def cautions(file: TextFile, network: Network) -> list[str]:
    """What the user should know about how the network is read and solved."""
    notes = omissions.read_differently(file)
    if network.unsupported:
        notes.append(f"EPANET solves this network, which is slower, because it has {'; '.join(network.unsupported)}.")
    with open_engine(file) as engine:
        return notes + engine_cautions(engine)


def engine_cautions(engine: Engine) -> list[str]:
    """Where EPANET itself does not do what the file says."""
    notes = kilowatt_caution(engine)
    disabled = [at for at in _on_pressure(engine) if not engine("getcontrolenabled", at)]
    if links := [engine.names.links[engine("getcontrol", at)[1] - 1] for at in disabled]:
        notes.append(
            f"The control of link {listing(links)} on a junction's pressure is marked DISABLED, but EPANET acts "
            "on it all the same, and so it acts here. To be rid of it, remove its line."
        )
    return notes


def read_units(engine: Engine) -> FileUnits:
    code = engine("getflowunits")
    length, diameter, velocity = ("m", "mm", "m_s") if code >= EN.EN_LPS else ("ft", "in", "ft_s")
    darcy = engine("getoption", EN.EN_HEADLOSSFORM) == Law.DARCY_WEISBACH.value
    roughness = 1e-3 * LENGTH[length].size if darcy else 1.0
    return FileUnits(LENGTH[length], LENGTH[diameter], VELOCITY[velocity], _FLOW_UNITS[code][0], roughness)


def setting_units(engine: Engine, units: FileUnits) -> Floats:
    """(links,) the SI size of the unit in which the engine takes each link's setting."""
    unit = int(engine("getoption", EN.EN_PRESS_UNITS))
    if unit in _PER_PSI:
        pressure = FOOT / (PSI_PER_FOOT * _PER_PSI[unit] * engine("getoption", EN.EN_SP_GRAVITY))
    else:
        pressure = FOOT if unit == EN.EN_FEET else 1.0
    holds_pressure = np.isin(engine.link_types, [EN.EN_PRV, EN.EN_PSV, EN.EN_PBV])
    return np.select([holds_pressure, engine.link_types == EN.EN_FCV], [pressure, units.flow.size], 1.0)


def read_positions(engine: Engine) -> Floats:
    return np.array([_position(engine, at) for at in _indices(engine, EN.EN_NODECOUNT)])


def read_bends(engine: Engine) -> tuple[Floats, ...]:
    return tuple(_bends(engine, at) for at in _indices(engine, EN.EN_LINKCOUNT))


def _indices(engine: Engine, count: int) -> range:
    return range(1, engine("getcount", count) + 1)


def _nodes(engine: Engine, ids: tuple[str, ...], units: FileUnits) -> Nodes:
    source = engine.sources
    return Nodes(
        ids=ids,
        elevation=engine.nodes(EN.EN_ELEVATION) * units.length.size,
        demand=np.where(source, 0.0, engine.nodes(EN.EN_FULLDEMAND) * units.flow.size),
        source=source,
        tank=engine.nodes(EN.EN_TANKDIAM) > 0,
        head=np.where(source, engine.nodes(EN.EN_HEAD) * units.length.size, np.nan),
        position=read_positions(engine),
    )


def _position(engine: Engine, node: int) -> list[float]:
    try:
        return list(engine("getcoord", node))
    except EngineError:
        return [np.nan, np.nan]


def _links(engine: Engine, ids: tuple[str, ...], law: Law, units: FileUnits, flow: float) -> Links:
    start, end = engine.ends
    code = engine.link_types
    kind = np.array([_KINDS.get(one, Kind.CONTROL) for one in code], np.int32)
    pipe = kind == Kind.PIPE
    pump = kind == Kind.PUMP
    check = code == EN.EN_CVPIPE
    # This gives any link's status, and tells a closure by the file from one by the solver.
    status = engine.links(EN.EN_PUMP_STATE)
    setting = engine.links(EN.EN_SETTING)
    switched = kind > Kind.THROTTLE
    switched[[engine("getcontrol", at)[1] - 1 for at in _on_pressure(engine)]] = True
    set_to_zero = np.isin(np.arange(len(ids)), [state.link for state in engine.load.states if state.setting == 0])
    has_setting = (status == _ACTIVE) | (setting > 0) | set_to_zero
    has_setting &= (kind >= Kind.THROTTLE) & (code != EN.EN_GPV)
    throttling = has_setting & (kind == Kind.THROTTLE)
    full, empty = _full_and_empty(engine)
    no_forward = empty[start] | full[end]
    no_backward = full[start] | empty[end] | pump | check
    closed = ((status == _CLOSED) & ~check | pump & (setting == 0)) & ~switched
    return Links(
        ids=ids,
        kind=kind,
        start=start,
        end=end,
        length=np.where(pipe, engine.links(EN.EN_LENGTH) * units.length.size, _VALVE_LENGTH),
        diameter=np.where(pump, 1.0, engine.links(EN.EN_DIAMETER) * units.diameter.size),
        roughness=np.where(pipe, engine.links(EN.EN_ROUGHNESS) * units.roughness, _SMOOTH[law]),
        minor_loss=np.where(throttling, setting, engine.links(EN.EN_MINORLOSS)),
        closed=closed | no_forward & no_backward,
        switched=switched,
        one_way=no_backward.astype(np.int32) - no_forward,
        speed=np.where(pump & (setting != 0), setting, 1.0),
        setting=np.where(has_setting, setting * setting_units(engine, units), np.nan),
        open_loss=engine.links(EN.EN_MINORLOSS),
        valve_closed=(kind > Kind.THROTTLE) & (status == _CLOSED) & ~has_setting,
        curves={at: pump_curve(engine, at, units, flow) for at in np.flatnonzero(pump).tolist()},
        bends=read_bends(engine),
    )


def _on_pressure(engine: Engine) -> list[int]:
    """The indices of the controls on a junction's pressure. EPANET 2.3 applies those that are disabled too."""
    nodes = {at: engine("getcontrol", at)[3] for at in _indices(engine, EN.EN_CONTROLCOUNT)}
    return [at for at, node in nodes.items() if node > 0 and not engine.sources[node - 1]]


def _bends(engine: Engine, link: int) -> Floats:
    points = [engine("getvertex", link, at + 1) for at in range(engine("getvertexcount", link))]
    return np.array(points).reshape(-1, 2)


def _full_and_empty(engine: Engine) -> tuple[Bools, Bools]:
    """The tanks that take no water, and those that give none."""
    level = engine.nodes(EN.EN_TANKLEVEL)
    tank = engine.nodes(EN.EN_TANKDIAM) > 0
    full = tank & (level >= engine.nodes(EN.EN_MAXLEVEL)) & (engine.nodes(EN.EN_CANOVERFLOW) == 0)
    return full, tank & (level <= engine.nodes(EN.EN_MINLEVEL))


def _unsupported(engine: Engine, links: Links) -> tuple[str, ...]:
    valves = links.kind > Kind.THROTTLE
    leaking = (engine.links(EN.EN_LEAK_AREA) > 0) | (engine.links(EN.EN_LEAK_EXPAN) > 0)
    elements = {
        "control valve": valves,
        "leakage in pipe": leaking & (links.kind == Kind.PIPE),
        "a control on a junction's pressure, for link": links.switched & ~valves,
    }
    ids = np.array(links.ids)
    found = [f"{what} {listing(ids[where].tolist())}" for what, where in elements.items() if where.any()]
    return (*found, "pressure-driven demand") if engine("getdemandmodel")[0] == EN.EN_PDA else tuple(found)


def _check_finite(file: TextFile, network: Network) -> None:
    """EPANET reads "nan" and "inf" as numbers."""
    nodes = network.nodes
    links = network.links

    def sums(curves: Mapping[int, Curve], count: int) -> Floats:
        chosen = (curves.get(at) for at in range(count))
        return np.array([sum((*one[:2], *one.resistance, *one.lift)) if one else 0.0 for one in chosen])

    for element, ids, quantity, values in (
        ("node", nodes.ids, "elevation", nodes.elevation),
        ("node", nodes.ids, "demand", nodes.demand),
        ("node", nodes.ids, "head", np.where(nodes.source, nodes.head, 0.0)),
        ("node", nodes.ids, "emitter", sums(network.emitters, len(nodes.ids))),
        ("pipe", links.ids, "length", links.length),
        ("link", links.ids, "diameter", links.diameter),
        ("pipe", links.ids, "roughness", links.roughness),
        ("link", links.ids, "minor loss", links.minor_loss),
        ("pump", links.ids, "speed", links.speed),
        ("pump", links.ids, "curve or power", sums(links.curves, len(links.ids))),
    ):
        for at in np.flatnonzero(~np.isfinite(values))[:1]:
            raise file.error(f"the {quantity} of {element} {ids[at]} is not finite. Give a number.")
    for option, value in (("viscosity", network.viscosity), ("specific gravity", network.specific_gravity)):
        if not np.isfinite(value):
            raise file.error(f"the {option} under [OPTIONS] is not finite. Give a number.")


def _check_joined(file: TextFile, network: Network) -> None:
    if nodes := [network.nodes.ids[at] for at in np.flatnonzero(network.cut_off(np.zeros_like(network.links.closed)))]:
        fix = "Add a pipe that joins it to the network, or remove it."
        raise file.error(f"node {listing(nodes)} is cut off from every source. {fix}")


def _check_supplied(file: TextFile, network: Network, load: Load) -> None:
    """A junction behind closed links is allowed if it has no demand, as in EPANET."""
    links = network.links
    isolated = network.cut_off(network.links.closed)
    if nodes := [network.nodes.ids[at] for at in np.flatnonzero(isolated & (network.nodes.demand != 0))]:
        gates = np.flatnonzero(links.closed & (isolated[links.start] != isolated[links.end])).tolist()
        under = f" under the load '{load.name}'" if load.name else ""
        timed = any(state.closed and state.link in gates for state in load.states)
        raise file.error(
            f"node {listing(nodes)} is cut off from every source{under}. Open a closed pipe, pump or valve that leads "
            f"to it: {listing([links.ids[at] for at in gates])}{', which is closed at that hour' if timed else ''}."
        )
