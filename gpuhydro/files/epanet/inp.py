"""The text of an EPANET file: its lines, the names that it defines, and edits to its pipes."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from gpuhydro.files.epanet.respelling import respelt
from gpuhydro.files.sections import Edits, Line, check_link_count, is_swmm, read_lines
from gpuhydro.files.text import TextFile
from gpuhydro.model.units import HOUR, MINUTE

NO_PIPE = 1e-3
"""A diameter that passes no water, in the file's unit, for a pipe that is left out and cannot be closed."""

NODE_SECTIONS = ("[JUNCTIONS]", "[RESERVOIRS]", "[TANKS]")
LINK_SECTIONS = ("[PIPES]", "[PUMPS]", "[VALVES]")
_OTHERS = """
    TITLE CONTROLS RULES DEMANDS SOURCES EMITTERS LEAKAGE PATTERNS CURVES QUALITY STATUS ROUGHNESS ENERGY REACTIONS
    MIXING REPORT TIMES OPTIONS COORDINATES VERTICES LABELS BACKDROP TAGS
"""
SECTIONS = (*NODE_SECTIONS, *LINK_SECTIONS, *(f"[{name}]" for name in _OTHERS.split()))
# EPANET makes up the values that a link's line lacks, or passes over the whole line.
_LINK_FIELDS = {
    "[PIPES]": (6, "pipe", "its two nodes, length, diameter and roughness"),
    "[PUMPS]": (4, "pump", "its two nodes, and HEAD with a curve or POWER with a number"),
    "[VALVES]": (6, "valve", "its two nodes, diameter, type and setting"),
}


class PipeEdit(NamedTuple):
    """New values for a pipe, in the file's units. A diameter of zero closes it, and None keeps what it has."""

    diameter: float | None
    roughness: float | None = None


class Names(NamedTuple):
    """Ids in the order in which EPANET numbers them."""

    nodes: tuple[str, ...]
    links: tuple[str, ...]
    patterns: tuple[str, ...]


class _Edits(Edits):
    """Edits after which EPANET reads each line as we do."""

    def text(self) -> str:
        edited = replace(self._file, text=super().text())
        return respelt(edited, data_lines(edited))


@lru_cache(4)  # each load, and each check, reads the same file again
def data_lines(file: TextFile) -> tuple[Line, ...]:
    lines = []
    links = 0
    for line in read_lines(file, SECTIONS):
        links += line.section in LINK_SECTIONS and not line.heading
        check_link_count(file, links)
        lines.append(line)
    return tuple(lines)


def under(lines: Iterable[Line], *sections: str) -> list[Line]:
    """The lines of data in these sections."""
    return [line for line in lines if line.section in sections and not line.heading]


def editing(file: TextFile) -> Edits:
    return _Edits(file, data_lines(file))


def title(file: TextFile) -> str:
    """The first line under [TITLE]."""
    lines = (line for line in data_lines(file) if line.section == "[TITLE]")
    return next((file.lines[line.number - 1].strip() for line in lines if line.tokens[0].upper() != "[TITLE]"), "")


def names(lines: Iterable[Line]) -> Names:
    """What these lines define, when they are read in this order."""
    lines = list(lines)
    nodes = under(lines, "[JUNCTIONS]") + under(lines, "[RESERVOIRS]", "[TANKS]")
    return Names(
        nodes=tuple(line.name for line in nodes),
        links=tuple(line.name for line in under(lines, *LINK_SECTIONS)),
        patterns=tuple(dict.fromkeys(line.name for line in under(lines, "[PATTERNS]"))),
    )


def link_tags(file: TextFile) -> dict[str, str]:
    """By id."""
    lines = [line.words for line in under(data_lines(file), "[TAGS]") if len(line.tokens) > 2]
    return {words[1]: words[2] for words in lines if words[0].upper().startswith("LINK")}


def check_lines(file: TextFile) -> None:
    """Refuse a file that is not EPANET's, and a link that it would complete or drop without a word."""
    if is_swmm(file):
        raise file.error("this is a SWMM file, and an EPANET file is needed. For a sewer, run gpuhydro init on it.")
    for line in under(data_lines(file), *LINK_SECTIONS):
        least, kind, fields = _LINK_FIELDS[line.section]
        if len(line.tokens) < least:
            raise file.error(f"{kind} {line.name} is incomplete. Give {fields}.", line.number)


def takes_saved_hydraulics(line: Line) -> bool:
    return line.section == "[OPTIONS]" and bool(re.match(r"HYDR\S* USE\S* .", " ".join(line.words).upper()))


def is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def clock(seconds: int) -> str:
    """A time as EPANET writes it."""
    return f"{seconds // HOUR}:{seconds % HOUR // MINUTE:02}:{seconds % MINUTE:02}"


def with_pipes(file: TextFile, pipes: Mapping[str, PipeEdit]) -> bytes:
    """The file with some pipes resized or closed. All else is as it was, but for spacing that EPANET would misread."""
    return resizing(file, pipes).text().encode(file.encoding)


def resizing(file: TextFile, pipes: Mapping[str, PipeEdit]) -> Edits:
    """The edits of `with_pipes`."""
    edits = editing(file)
    lines = data_lines(file)
    controlled = {line.words[1] for line in under(lines, "[CONTROLS]") if len(line.tokens) > 1}
    controlled |= {line.words[2] for line in under(lines, "[RULES]") if len(line.tokens) > 2}
    statuses = under(lines, "[STATUS]")
    last_range = max((line.number for line in statuses if len(line.tokens) > 2), default=0)
    for line in under(lines, "[PIPES]"):
        if (edit := pipes.get(line.name)) is None:
            continue
        if edit.diameter != 0:
            edits.change(line, resized(line.words, edit))
            continue
        edits.change(line, _closed(line.words, line.name in controlled))
        if last_range > line.number:  # a range of ids may open it again, and the last word on a link holds
            edits.put("[STATUS]", f"{line.tokens[0]} Closed")
    for line in statuses:
        if len(line.tokens) == 2 and line.name in pipes and pipes[line.name].diameter == 0:
            edits.change(line, {1: "Closed"})
    return edits


def with_run(file: TextFile, duration: int | None, demand_multiplier: float | None) -> TextFile:
    """The file with another duration in seconds, or another multiplier on every demand. None keeps its own."""
    edits = editing(file)
    if duration is not None:
        edits.put("[TIMES]", f"Duration {clock(duration)}", "DURA")
    if demand_multiplier is not None:
        edits.put("[OPTIONS]", f"Demand Multiplier {demand_multiplier:.15g}", "DEMAND MULT")
    return replace(file, text=edits.text())


def resized(words: list[str], edit: PipeEdit) -> dict[int, str]:
    """New words by position in: id, start, end, length, diameter, roughness, [minor loss], [status]."""
    values = {4: edit.diameter, 5: edit.roughness}
    texts = {at: f"{value:.15g}" for at, value in values.items() if value is not None}
    return {at: text for at, text in texts.items() if not is_number(words[at]) or float(words[at]) != float(text)}


def _closed(words: list[str], controlled: bool) -> dict[int, str]:
    fields = {4: str(NO_PIPE)} if controlled else {}  # a control could open it again
    if len(words) == 6:
        return {**fields, 6: "0", 7: "Closed"}
    has_minor_loss = len(words) > 7 or not words[6][:1].isalpha()
    return {**fields, 7 if has_minor_loss else 6: "Closed"}
