"""What a file's timed controls, and its rules on time alone, have done to each link by a given time.

EPANET works it out, on a stand-in network that has only the controlled links. So rule steps, priorities and the
start of the clock all mean what they mean there, and the answer depends on no design and no tank's level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.files.epanet.rule_text import TIME_WORDS, rule_texts
from gpuhydro.files.epanet.toolkit import STARTS_ACTIVE, STATE_ACTIVE, STATE_CLOSED
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile
from gpuhydro.files.words import quoted
from gpuhydro.model.network import LinkState, Load

# Every link runs downhill between two heads that wide pipes hold, so that the solver never closes one.
_FRAME = """\
[JUNCTIONS]
~above 0
~below 0
[RESERVOIRS]
~high 1
~low 0
[PIPES]
~in ~high ~above 1 10000 150
~out ~below ~low 1 10000 150
[CURVES]
~lift 1 1
[OPTIONS]
UNBALANCED CONTINUE
"""


def with_states(file: TextFile, loads: Sequence[Load]) -> tuple[Load, ...]:
    """The loads, each with the statuses and settings that are in force at its time."""
    times = sorted({load.seconds for load in loads} - {0})
    controls = [line for line in inp.under(inp.data_lines(file), "[CONTROLS]") if _is_timed(line)]
    rules = [rule for rule in rule_texts(file) if rule.on_time_alone]
    acted_on = {line.words[1] for line in controls} | {link for rule in rules for link in rule.links}
    if not times or not acted_on:
        return tuple(loads)
    with open_engine(file) as engine:
        links = {name: at for at, name in enumerate(engine.names.links) if name in acted_on}
        definitions = [_stand_in(engine, at) for at in links.values()]
    copied = inp.under(inp.data_lines(file), "[TIMES]") + controls
    copied += [line for rule in rules for line in rule.lines]
    definitions += [f"{line.section}\n{' '.join(line.tokens)}\n" for line in copied]
    text = _FRAME + "".join(definitions)
    with open_engine(replace(file, text=text)) as engine:
        states = dict(zip(times, _states_at(engine, times, links), strict=True))
    return tuple(load._replace(states=states.get(load.seconds, ())) for load in loads)


def _is_timed(control: Line) -> bool:
    return control.words[4].upper().startswith(TIME_WORDS)


def _stand_in(engine: Engine, link: int) -> str:
    """A link that starts in the same state, and that takes the same commands.

    A flow control valve stands for each valve with a setting, as its status alone shows whether it has one.
    """
    name = quoted(engine.names.links[link])
    kind = engine.link_types[link]
    status = engine("getlinkvalue", link + 1, EN.EN_INITSTATUS)
    setting = engine("getlinkvalue", link + 1, EN.EN_INITSETTING)
    if kind == EN.EN_PUMP:
        definition = f"[PUMPS]\n{name} ~above ~below HEAD ~lift SPEED {setting!r}\n"
    elif kind in (EN.EN_PIPE, EN.EN_GPV):
        definition = f"[PIPES]\n{name} ~above ~below 1000 1 100\n"
    else:
        definition = f"[VALVES]\n{name} ~above ~below 1 FCV {setting!r} 1\n"
    if status == EN.EN_CLOSED:
        return f"{definition}[STATUS]\n{name} CLOSED\n"
    held_open = kind != EN.EN_PUMP and status != STARTS_ACTIVE
    return f"{definition}[STATUS]\n{name} OPEN\n" if held_open else definition


def _states_at(engine: Engine, times: list[int], links: dict[str, int]) -> Iterator[tuple[LinkState, ...]]:
    """Run the stand-in through these rising times. `links` gives each link's place in the user's network."""
    engine("settimeparam", EN.EN_DURATION, times[-1] + 1)
    engine("initH", EN.EN_INITFLOW)
    states: tuple[LinkState, ...] = ()
    next_step = 0
    for time in times:
        while next_step <= time:
            engine("runH")
            states = tuple(_states(engine, links))
            next_step += engine("nextH")
        yield states


def _states(engine: Engine, links: dict[str, int]) -> Iterator[LinkState]:
    statuses = engine.links(EN.EN_PUMP_STATE).tolist()
    settings = engine.links(EN.EN_SETTING).tolist()
    for name, kind, status, setting in zip(engine.names.links, engine.link_types, statuses, settings, strict=True):
        if name in links:
            has_setting = kind == EN.EN_PUMP or (kind == EN.EN_FCV and status >= STATE_ACTIVE)
            yield LinkState(links[name], status == STATE_CLOSED, setting if has_setting else None)
