"""Read an EPANET file into a `Network`."""

from collections.abc import Iterable

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import listing
from gpuhydro.files.epanet import inp, omissions
from gpuhydro.files.epanet.controls import on_pressure, pressure_controls
from gpuhydro.files.epanet.curves import emitter_curves, leak_curves, pump_curve, valve_curves
from gpuhydro.files.epanet.engine import Engine, EngineError, kilowatt_caution, open_engine
from gpuhydro.files.epanet.toolkit import STATE_ACTIVE, STATE_CLOSED
from gpuhydro.files.epanet.units import computed_flow, pressure_unit, read_units, setting_units
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import (
    CONTROL_VALVES,
    TIME_ZERO,
    VALVES_WITH_SETTINGS,
    Curve,
    Floats,
    Kind,
    Law,
    Links,
    Load,
    Network,
    Nodes,
    PressureDriven,
)
from gpuhydro.model.units import FOOT, FileUnits

WATER_VISCOSITY = 1.1e-5 * FOOT**2
_KINDS = {
    EN.EN_CVPIPE: Kind.PIPE,
    EN.EN_PIPE: Kind.PIPE,
    EN.EN_PUMP: Kind.PUMP,
    EN.EN_TCV: Kind.THROTTLE,
    EN.EN_PRV: Kind.REDUCING,
    EN.EN_PSV: Kind.SUSTAINING,
    EN.EN_FCV: Kind.FLOW_CONTROL,
    EN.EN_PBV: Kind.BREAKER,
    EN.EN_GPV: Kind.GENERAL,
    EN.EN_PCV: Kind.POSITIONAL,
}
# A pump or a valve is held as a pipe that is too short and too smooth to lose anything by friction.
_VALVE_LENGTH = 1e-6
_SMOOTH = {Law.HAZEN_WILLIAMS: 150.0, Law.DARCY_WEISBACH: 1e-6, Law.CHEZY_MANNING: 0.009}


def read_network(file: TextFile, load: Load = TIME_ZERO, *, closed_off_allowed: bool = False) -> Network:
    """The network under one load. EPANET parses the file, and applies its patterns, multiplier and controls.

    A demand behind closed links is an error, unless it is allowed.
    """
    inp.check_lines(file)
    with open_engine(file, load) as engine, np.errstate(all="ignore"):
        engine.apply_load()
        units = read_units(engine)
        law = Law(int(engine("getoption", EN.EN_HEADLOSSFORM)))
        flow = computed_flow(engine)
        nodes = _nodes(engine, units)
        links = _links(engine, nodes, law, units, flow)
        network = Network(
            title=inp.title(file),
            nodes=nodes,
            links=links,
            emitters=emitter_curves(engine, units, flow),
            backflow=bool(engine("getoption", EN.EN_EMITBACKFLOW)),
            leaks=leak_curves(engine),
            pressure_driven=_pressure_driven(engine),
            pressure_controls=pressure_controls(engine, file),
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


def cautions(file: TextFile) -> list[str]:
    """What the user should know about how the network is read and solved."""
    notes = omissions.read_differently(file)
    with open_engine(file) as engine:
        return notes + engine_cautions(engine)


def engine_cautions(engine: Engine) -> list[str]:
    """Where EPANET itself does not do what the file says."""
    notes = kilowatt_caution(engine)
    if links := [engine.names.links[control.link] for control in on_pressure(engine) if not control.enabled]:
        notes.append(
            f"The control of link {listing(links)} on a junction's pressure is marked DISABLED, but EPANET acts "
            "on it all the same, and so it acts here. To be rid of it, remove its line."
        )
    return notes


def read_positions(engine: Engine) -> Floats:
    return np.array([_position(engine, at) for at in engine.indices(EN.EN_NODECOUNT)])


def read_bends(engine: Engine) -> tuple[Floats, ...]:
    return tuple(_bends(engine, at) for at in engine.indices(EN.EN_LINKCOUNT))


def _nodes(engine: Engine, units: FileUnits) -> Nodes:
    source = engine.sources
    tank = engine.nodes(EN.EN_TANKDIAM) > 0
    level = engine.nodes(EN.EN_TANKLEVEL)
    return Nodes(
        ids=engine.names.nodes,
        elevation=engine.nodes(EN.EN_ELEVATION) * units.length.size,
        demand=np.where(source, 0.0, engine.nodes(EN.EN_FULLDEMAND) * units.flow.size),
        source=source,
        tank=tank,
        full=tank & (level >= engine.nodes(EN.EN_MAXLEVEL)) & (engine.nodes(EN.EN_CANOVERFLOW) == 0),
        empty=tank & (level <= engine.nodes(EN.EN_MINLEVEL)),
        head=np.where(source, engine.nodes(EN.EN_HEAD) * units.length.size, np.nan),
        position=read_positions(engine),
    )


def _position(engine: Engine, node: int) -> list[float]:
    try:
        return list(engine("getcoord", node))
    except EngineError:
        return [np.nan, np.nan]


def _links(engine: Engine, nodes: Nodes, law: Law, units: FileUnits, flow: float) -> Links:
    ids = engine.names.links
    start, end = engine.ends
    code = engine.link_types
    kind = np.array([_KINDS[one] for one in code], np.int32)
    pipe = kind == Kind.PIPE
    pump = kind == Kind.PUMP
    check = code == EN.EN_CVPIPE
    # This gives any link's status, and tells a closure by the file from one by the solver.
    status = engine.links(EN.EN_PUMP_STATE)
    setting = engine.links(EN.EN_SETTING)
    switched = np.isin(kind, CONTROL_VALVES)
    switched[[control.link for control in on_pressure(engine)]] = True
    set_to_zero = np.isin(np.arange(len(ids)), [state.link for state in engine.load.states if state.setting == 0])
    has_setting = (status >= STATE_ACTIVE) | (setting != 0) | set_to_zero
    has_setting &= np.isin(kind, VALVES_WITH_SETTINGS)
    throttling = has_setting & (kind == Kind.THROTTLE)
    no_forward = nodes.empty[start] | nodes.full[end]
    no_backward = nodes.full[start] | nodes.empty[end] | pump | check
    starts_closed = ((status == STATE_CLOSED) & ~check) | (pump & (setting == 0))
    return Links(
        ids=ids,
        kind=kind,
        start=start,
        end=end,
        length=np.where(pipe, engine.links(EN.EN_LENGTH) * units.length.size, _VALVE_LENGTH),
        diameter=np.where(pump, 1.0, engine.links(EN.EN_DIAMETER) * units.diameter.size),
        roughness=np.where(pipe, engine.links(EN.EN_ROUGHNESS) * units.roughness, _SMOOTH[law]),
        minor_loss=np.where(throttling, setting, engine.links(EN.EN_MINORLOSS)),
        closed=(starts_closed & ~switched) | (no_forward & no_backward),
        starts_closed=starts_closed,
        check_valve=check,
        switched=switched,
        one_way=no_backward.astype(np.int32) - no_forward,
        speed=np.where(pump & (setting != 0), setting, 1.0),
        setting=np.where(has_setting, setting * setting_units(engine), np.nan),
        open_loss=engine.links(EN.EN_MINORLOSS),
        curves={at: pump_curve(engine, at, units, flow) for at in np.flatnonzero(pump).tolist()},
        valve_curves=valve_curves(engine, units, flow),
        bends=read_bends(engine),
    )


def _bends(engine: Engine, link: int) -> Floats:
    points = [engine("getvertex", link, at + 1) for at in range(engine("getvertexcount", link))]
    return np.array(points).reshape(-1, 2)


def _pressure_driven(engine: Engine) -> PressureDriven | None:
    model, minimum, required, exponent = engine("getdemandmodel")
    unit = pressure_unit(engine)
    return PressureDriven(minimum * unit, required * unit, exponent) if model == EN.EN_PDA else None


def _check_finite(file: TextFile, network: Network) -> None:
    """EPANET reads "nan" and "inf" as numbers."""
    nodes = network.nodes
    links = network.links

    def sums(curves: Iterable[tuple[int, Curve]], count: int) -> list[float]:
        """Of all the numbers in the curves at each node or link. A node may have two for its leaks."""
        totals = [0.0] * count
        for at, curve in curves:
            totals[at] += float(sum((curve.nominal, curve.exponent, *curve.resistance, *curve.lift)))
        return totals

    for element, ids, quantity, values in (
        ("node", nodes.ids, "elevation", nodes.elevation),
        ("node", nodes.ids, "demand", nodes.demand),
        ("node", nodes.ids, "head", np.where(nodes.source, nodes.head, 0.0)),
        ("node", nodes.ids, "emitter", sums(network.emitters.items(), len(nodes.ids))),
        ("pipe", links.ids, "length", links.length),
        ("link", links.ids, "diameter", links.diameter),
        ("pipe", links.ids, "roughness", links.roughness),
        ("link", links.ids, "minor loss", links.minor_loss),
        ("node", nodes.ids, "leakage", sums(network.leaks, len(nodes.ids))),
        ("valve", links.ids, "setting", np.where(np.isnan(links.setting), 0.0, links.setting)),
        ("pump", links.ids, "speed", links.speed),
        ("pump", links.ids, "curve or power", sums(links.curves.items(), len(links.ids))),
    ):
        for at in np.flatnonzero(~np.isfinite(values))[:1]:
            raise file.error(f"the {quantity} of {element} {ids[at]} is not finite. Give a number.")
    for option, value in (("viscosity", network.viscosity), ("specific gravity", network.specific_gravity)):
        if not np.isfinite(value):
            raise file.error(f"the {option} under [OPTIONS] is not finite. Give a number.")


def _check_joined(file: TextFile, network: Network) -> None:
    isolated = network.cut_off(shut=np.zeros_like(network.links.closed))
    if nodes := [network.nodes.ids[at] for at in np.flatnonzero(isolated)]:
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
