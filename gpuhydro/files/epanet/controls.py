"""The simple controls of an open project."""

from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import Engine
from gpuhydro.files.epanet.units import pressure_unit, read_units, setting_units
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Command, LevelControl
from gpuhydro.model.operation import TimedControl

_A_STATUS = 1e10  # the toolkit gives this as the setting for OPEN, and its negative for CLOSED


def on_pressure(engine: Engine) -> list[int]:
    """The indices of the controls on a junction's pressure. EPANET 2.3 applies those that are disabled too."""
    nodes = {at: engine("getcontrol", at)[3] for at in range(1, engine("getcount", EN.EN_CONTROLCOUNT) + 1)}
    return [at for at, node in nodes.items() if node > 0 and not engine.sources[node - 1]]


def pressure_controls(engine: Engine, file: TextFile) -> tuple[LevelControl, ...]:
    """Those that act within a solve."""
    commands = _commands(engine, file)
    return tuple(_on_level(engine, at, commands[at], pressure_unit(engine)) for at in on_pressure(engine))


def step_controls(engine: Engine, file: TextFile) -> tuple[LevelControl | TimedControl, ...]:
    """Those that act between solves: on a tank's level, or at a time."""
    length = read_units(engine).length.size
    controls: list[LevelControl | TimedControl] = []
    for at, command in _commands(engine, file).items():
        kind, _, _, node, level = engine("getcontrol", at)
        if not engine("getcontrolenabled", at):
            continue
        if kind in (EN.EN_TIMER, EN.EN_TIMEOFDAY):
            controls.append(TimedControl(command, int(level), daily=kind == EN.EN_TIMEOFDAY))
        elif engine.sources[node - 1]:
            controls.append(_on_level(engine, at, command, length))
    return tuple(controls)


def _on_level(engine: Engine, index: int, command: Command, unit: float) -> LevelControl:
    kind, _, _, node, level = engine("getcontrol", index)
    elevation = engine("getnodevalue", node, EN.EN_ELEVATION) * read_units(engine).length.size
    return LevelControl(command, node - 1, above=kind == EN.EN_HILEVEL, head=elevation + level * unit)


def _commands(engine: Engine, file: TextFile) -> dict[int, Command]:
    """By the index of each control."""
    units = setting_units(engine)
    commands = {}
    for index, line in enumerate(inp.under(inp.data_lines(file), "[CONTROLS]"), 1):
        _, number, setting, _, _ = engine("getcontrol", index)
        link = number - 1
        kind = engine.link_types[link]
        if kind == EN.EN_GPV:  # the toolkit gives its curve, and not its status
            command = Command(link, line.words[2].upper().startswith("CLOSED"), None)
        elif kind == EN.EN_PIPE or abs(setting) == _A_STATUS:
            command = Command(link, setting <= 0, None)
        else:
            command = Command(link, kind == EN.EN_PUMP and setting == 0, setting * units[link])
        commands[index] = command
    return commands
