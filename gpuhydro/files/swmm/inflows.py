"""The peak of the dry-weather and direct inflows at each node of a SWMM file.

Patterns repeat, so a flow is held as a calendar: its value in each month, day of the week from Sunday, and hour.
"""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from gpuhydro.files.sections import Line
from gpuhydro.files.swmm.lines import Input, field, key, keyword
from gpuhydro.files.swmm.series import Series, TimeSeries
from gpuhydro.model.network import Floats

_CALENDAR = (12, 7, 24)
_PATTERN_SHAPES = {"MONTHLY": (12, 1, 1), "DAILY": (7, 1), "HOURLY": (24,), "WEEKEND": (24,)}
_WEEKEND = np.isin(np.arange(7), (0, 6))[:, None]
_THURSDAY = 4  # the first day of 1970


class Inflow(NamedTuple):
    """What enters at one node, in the file's unit. Water that is drawn off is negative."""

    dry_weather: Line | None
    direct: tuple[Line, ...]
    """Only the last of these counts."""
    peak: float
    """Of the two together."""
    direct_peak: float


def is_flow(line: Line, pollutants: Container[bytes]) -> bool:
    """Whether a line of [DWF] or [INFLOWS] gives water. A pollutant's name may begin with FLOW too."""
    constituent = field(line, 1)
    return key(constituent) not in pollutants and keyword(constituent, ["FLOW"]) is not None


def read_inflows(inp: Input, nodes: Container[bytes], series: TimeSeries) -> dict[bytes, Inflow]:
    """Peaks over every hour of the year and the whole of each time series, whatever the dates of the run."""
    dry_weather, direct = (_flow_lines(inp, section, nodes) for section in ("[DWF]", "[INFLOWS]"))
    calendars = _Calendars(inp, series)
    inflows = {}
    for node in dry_weather | direct:
        dry_line = dry_weather[node][-1] if node in dry_weather else None
        dry_flow = calendars.dry_weather(dry_line) if dry_line else 0.0
        direct_flow = calendars.direct(direct[node][-1]) if node in direct else 0.0
        peak = float(np.max(dry_flow + direct_flow))
        inflows[node] = Inflow(dry_line, tuple(direct.get(node, ())), peak, float(np.max(direct_flow)))
    return inflows


def _flow_lines(inp: Input, section: str, nodes: Container[bytes]) -> dict[bytes, list[Line]]:
    pollutants = inp.by_key("[POLLUTANTS]")
    by_node: dict[bytes, list[Line]] = {}
    for line in inp[section]:
        if is_flow(line, pollutants):
            if key(line.name) not in nodes:
                raise inp.undefined(line, 0, "node", "[JUNCTIONS]")
            by_node.setdefault(key(line.name), []).append(line)
    return by_node


class _Calendars:
    """The calendar of a line, in any shape that broadcasts to a whole one."""

    def __init__(self, inp: Input, series: TimeSeries) -> None:
        self._inp = inp
        self._series = series
        self._pattern_lines = inp.by_key("[PATTERNS]")
        self._patterns: dict[bytes, tuple[str, Floats]] = {}
        self._highest: dict[tuple[bytes, float], Floats] = {}

    def dry_weather(self, line: Line) -> Floats:
        """SWMM reads four patterns, in any order, and keeps the last of each type."""
        factors = dict(self._pattern(line, at) for at in range(3, 7) if field(line, at))
        return self._inp.number(line, 2, "dry-weather flow") * _combined(factors)

    def direct(self, line: Line) -> Floats:
        """The baseline times its pattern, plus the series times its scale factor. Water takes no units factor."""
        factors = dict([self._pattern(line, 7)]) if field(line, 7) else {}
        flow = self._inp.number(line, 6, "baseline inflow", usual=0) * _combined(factors)
        scale = self._inp.number(line, 5, "inflow's scale factor", usual=1)
        if not field(line, 2) or (series := self._series.named(line, 2)) is None:
            return flow
        sign = float(np.sign(scale))
        signed = (key(field(line, 2)), sign)
        if signed not in self._highest:
            self._highest[signed] = _highest(Series(series.hours, sign * series.values))
        return flow + abs(scale) * self._highest[signed]

    def _pattern(self, line: Line, at: int) -> tuple[str, Floats]:
        name = key(field(line, at))
        if name not in self._pattern_lines:
            raise self._inp.undefined(line, at, "pattern", "[PATTERNS]")
        if name not in self._patterns:
            self._patterns[name] = _read_pattern(self._inp, self._pattern_lines[name])
        return self._patterns[name]


def _read_pattern(inp: Input, lines: list[Line]) -> tuple[str, Floats]:
    """A pattern's type and factors. SWMM pads a short one with 1, and ignores the end of a long one."""
    kind = inp.choice(lines[0], 1, "pattern type", list(_PATTERN_SHAPES))
    places = [(line, at) for line in lines for at in range(1, len(line.tokens))][1:]
    factors = np.ones(_PATTERN_SHAPES[kind])
    for slot, (line, at) in enumerate(places[: factors.size]):
        factors.flat[slot] = inp.number(line, at, "multiplier")
    return kind, factors


def _combined(factors: dict[str, Floats]) -> Floats:
    """A weekend pattern takes the place of the hourly one on Saturday and Sunday."""
    hourly = factors.get("HOURLY", np.ones(1))
    if "WEEKEND" in factors:
        hourly = np.where(_WEEKEND, factors["WEEKEND"], hourly)
    return factors.get("MONTHLY", 1.0) * factors.get("DAILY", 1.0) * hourly


def _highest(series: Series) -> Floats:
    """The calendar of a series' highest values. Before and after its times, a series gives no flow."""
    whole_hours = np.arange(np.ceil(series.hours[0]), series.hours[-1])
    edges = np.union1d(series.hours, whole_hours)
    values = np.interp(edges, *series)
    # Between two edges the series is straight, and no pattern changes.
    hour = np.floor((edges[:-1] + edges[1:]) / 2).astype(np.int64)
    month = hour.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64) % 12
    weekday = (hour // 24 + _THURSDAY) % 7
    highest = np.zeros(_CALENDAR)
    np.maximum.at(highest, (month, weekday, hour % 24), np.maximum(values[:-1], values[1:]))
    return highest
