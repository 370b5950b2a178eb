"""The simple controls of an open project."""

from typing import NamedTuple

from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import Engine
from gpuhydro.files.epanet.units import pressure_unit, read_units, setting_units
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Command, LevelControl
from gpuhydro.model.operation import TimedControl

_A_STATUS = 1e10  # the toolkit gives this as the setting for OPEN, and its negative for CLOSED


class Control(NamedTuple):
    """One as the toolkit has it, in the file's units, but with links and nodes counted from 0."""

    kind: int
    link: int
    setting: float
    node: int
    """It is -1 in a timed control."""
    level: float
    """Or the time, in seconds."""
    enabled: bool
    place: int
    """Among the file's controls, from 0."""


def on_pressure(engine: Engine) -> list[Control]:
    """The controls on a junction's pressure. EPANET 2.3 applies those that are disabled too."""
    return [control for control in _controls(engine) if control.node >= 0 and not engine.sources[control.node]]


def pressure_controls(engine: Engine, file: TextFile) -> tuple[LevelControl, ...]:
    """Those that act within a solve."""
    commands = _commands(engine, file)
    unit = pressure_unit(engine)
    return tuple(_on_level(engine, control, commands[control.place], unit) for control in on_pressure(engine))


def step_controls(engine: Engine, file: TextFile) -> tuple[LevelControl | TimedControl, ...]:
    """Those that act between solves: on a tank's level, or at a time."""
    length = read_units(engine).length.size
    controls: list[LevelControl | TimedControl] = []
    for control, command in zip(_controls(engine), _commands(engine, file), strict=True):
        if not control.enabled:
            continue
        if control.kind in (EN.EN_TIMER, EN.EN_TIMEOFDAY):
            controls.append(TimedControl(command, int(control.level), daily=control.kind == EN.EN_TIMEOFDAY))
        elif engine.sources[control.node]:
            controls.append(_on_level(engine, control, command, length))
    return tuple(controls)


def _controls(engine: Engine) -> list[Control]:
    controls = []
    for index in engine.indices(EN.EN_CONTROLCOUNT):
        kind, link, setting, node, level = engine("getcontrol", index)
        enabled = bool(engine("getcontrolenabled", index))
        controls.append(Control(kind, link - 1, setting, node - 1, level, enabled, place=index - 1))
    return controls


def _on_level(engine: Engine, control: Control, command: Command, unit: float) -> LevelControl:
    elevation = engine("getnodevalue", control.node + 1, EN.EN_ELEVATION) * read_units(engine).length.size
    head = elevation + control.level * unit
    return LevelControl(command, control.node, above=control.kind == EN.EN_HILEVEL, head=head)


def _commands(engine: Engine, file: TextFile) -> list[Command]:
    """That of each control."""
    units = setting_units(engine)
    lines = inp.under(inp.data_lines(file), "[CONTROLS]")
    commands = []
    for control, line in zip(_controls(engine), lines, strict=True):
        link = control.link
        setting = control.setting
        kind = engine.link_types[link]
        if kind == EN.EN_GPV:  # the toolkit gives its curve, and not its status
            command = Command(link, line.words[2].upper().startswith("CLOSED"), None)
        elif kind == EN.EN_PIPE or abs(setting) == _A_STATUS:
            command = Command(link, setting <= 0, None)
        else:
            command = Command(link, kind == EN.EN_PUMP and setting == 0, setting * units[link])
        commands.append(command)
    return commands
