"""What in a network file does not come round every day: timed controls, rules on time, and longer patterns.

The limits hold on the last day of a run that is often longer than the file's own, and the doses repeat daily.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import Engine, EngineError
from gpuhydro.files.epanet.operation import read_pattern
from gpuhydro.files.epanet.rule_text import rule_texts
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile
from gpuhydro.model.units import DAY


class Timer(NamedTuple):
    """A control that acts once, so many seconds into the run."""

    line: Line
    link: str
    setting: float
    seconds: int


def timers(file: TextFile, engine: Engine) -> list[Timer]:
    """Those that are not disabled."""
    found = []
    for index, line in enumerate(inp.under(inp.data_lines(file), "[CONTROLS]"), 1):
        kind, link, setting, _, seconds = engine("getcontrol", index)
        if kind == EN.EN_TIMER and engine("getcontrolenabled", index):
            found.append(Timer(line, engine.names.links[link - 1], setting, int(seconds)))
    return found


def is_daily_timetable(timed: list[Timer], duration: int) -> bool:
    """Whether these switch each of their links back and forth, alike on every day of a run of whole days."""
    by_day = defaultdict[int, set[tuple[str, float, int]]](set)
    for timer in timed:
        by_day[timer.seconds // DAY].add((timer.link, timer.setting, timer.seconds % DAY))
    first = by_day[0]
    settings = defaultdict[str, set[float]](set)
    for link, setting, _ in first:
        settings[link].add(setting)
    switched = bool(first) and all(len(some) > 1 for some in settings.values())
    alike = all(by_day[day] == first for day in range(duration // DAY))
    return switched and alike and not duration % DAY and all(some <= first for some in by_day.values())


def rules_on_elapsed_time(file: TextFile) -> list[str]:
    def asks_time(line: Line) -> bool:
        words = [word.upper() for word in line.words[1:3]]
        return len(words) == 2 and words[0].startswith("SYST") and words[1].startswith("TIME")

    return [rule.name for rule in rule_texts(file) if any(map(asks_time, rule.lines[1:]))]


def patterns_not_daily(engine: Engine) -> dict[str, int]:
    """The patterns in use that differ from one day to the next, each with the seconds after which it repeats."""
    step = engine("gettimeparam", EN.EN_PATTERNSTEP)
    found = {}
    for index in sorted(_patterns_in_use(engine)):
        factors = read_pattern(engine, index)
        cycle = factors.size * step
        times = np.arange(0, cycle, math.gcd(step, DAY))
        if (factors[times // step] != factors[(times + DAY) % cycle // step]).any():
            found[engine.names.patterns[index - 1]] = cycle
    return found


def _patterns_in_use(engine: Engine) -> set[int]:
    """Of demands, reservoirs' heads, pumps' speeds and sources."""
    default = engine("getoption", EN.EN_DEMANDPATTERN)
    used = set(engine.links(EN.EN_LINKPATTERN).tolist())
    for node, is_source in enumerate(engine.sources, 1):
        if is_source:
            used.add(engine("getnodevalue", node, EN.EN_PATTERN))
        else:
            demands = range(1, engine("getnumdemands", node) + 1)
            drawn = [at for at in demands if engine("getbasedemand", node, at)]
            used |= {engine("getdemandpattern", node, at) or default for at in drawn}
        try:
            used.add(engine("getnodevalue", node, EN.EN_SOURCEPAT))
        except EngineError:  # it has no source
            continue
    return {int(index) for index in used if index > 0}
