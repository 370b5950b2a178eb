"""The text of an EPANET file: the form of it that the engine gets, and edits to its pipes."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from gpuhydro.files.sections import Edits, Line, is_swmm, read_lines, too_many_links
from gpuhydro.files.text import TextFile

NO_PIPE = 1e-3
"""A diameter that passes no water, in the file's unit, for a pipe that is left out and cannot be closed."""

# The engine copies each line into a buffer of 1,024 bytes without checking its length.
_MAX_LINE_BYTES = 1020
_MAX_TOKENS = 40  # and it ignores the rest of a line
# The engine reads in one pass, so whatever defines an id goes before the sections that use it.
_DEFINING = ("[JUNCTIONS]", "[RESERVOIRS]", "[TANKS]", "[PIPES]", "[PUMPS]", "[VALVES]")
_NOT_PHYSICS = ("", "[TITLE]", "[REPORT]", "[LABELS]", "[BACKDROP]", "[TAGS]")
_OTHERS = "CONTROLS RULES DEMANDS SOURCES EMITTERS PATTERNS CURVES REACTIONS TIMES OPTIONS COORDINATES"
_SECTIONS = (*_DEFINING, *_NOT_PHYSICS, *(f"[{name}]" for name in _OTHERS.split()))
_METRIC = ("LPS", "LPM", "MLD", "CMH", "CMD", "CMS", "SI")


class PipeEdit(NamedTuple):
    """New values for a pipe, in the file's units. A diameter of zero closes it."""

    diameter: float
    roughness: float | None = None


def data_lines(file: TextFile) -> Iterator[Line]:
    return read_lines(file, _SECTIONS)


def editing(file: TextFile) -> Edits:
    return Edits(file, data_lines(file))


def title(file: TextFile) -> str:
    """The first line under [TITLE]."""
    lines = (line for line in data_lines(file) if line.section == "[TITLE]")
    return next((file.lines[line.number - 1].strip() for line in lines if line.tokens[0].upper() != "[TITLE]"), "")


def check_lines(file: TextFile) -> None:
    """Refuse what EPANET would misread. It makes up the missing values of a pipe whose line is cut short."""
    if is_swmm(file):
        raise file.error("this is a SWMM file, and an EPANET file is needed. For a sewer, run gpuhydro init on it.")
    links = 0
    for line in data_lines(file):
        if line.section in ("[PIPES]", "[PUMPS]", "[VALVES]") and not line.heading:
            too_many_links(file, links := links + 1)
            if line.section == "[PIPES]" and len(line.tokens) < 6:
                fields = "its two nodes, length, diameter and roughness"
                raise file.error(f"pipe {line.name} is incomplete. Give {fields}.", line.number)


def engine_lines(file: TextFile, metric_power: float) -> list[tuple[int, str]]:
    """The lines to give the engine, each with its number in the file.

    Older syntax is mended, and a pump's kilowatts are divided by `metric_power`. Whatever would make the engine
    open another file (report, map or saved hydraulics) is left out.
    """
    lines = [
        line
        for line in data_lines(file)
        if line.section not in _NOT_PHYSICS
        and not (line.section == "[OPTIONS]" and line.name.upper().startswith(("HYDR", "MAP")))
    ]
    units = [line.tokens[-1] for line in lines if line.section == "[OPTIONS]" and line.name.upper().startswith("UNIT")]
    power = metric_power if units and units[-1].upper().startswith(_METRIC) else 1.0
    named = {line.name for line in lines if line.section == "[JUNCTIONS]"}
    lines = [new for line in lines for new in _mended(line, power, named)]
    lines.sort(key=lambda line: _DEFINING.index(line.section) if line.section in _DEFINING else len(_DEFINING))
    numbered, section = [], ""
    for line in lines:
        text = " ".join(line.tokens)
        if len(text.encode()) > _MAX_LINE_BYTES or any(len(token.encode()) > 200 for token in line.tokens):
            raise file.error("this line, or a word in it, is too long for EPANET. Shorten or split it.", line.number)
        if line.section != section:
            numbered.append((line.number, section := line.section))
        if not line.heading:
            numbered.append((line.number, text))
    return numbered


def _mended(line: Line, power: float, junctions: set[str]) -> list[Line]:
    number, section, tokens = line
    if section == "[PUMPS]" and len(tokens) > 3:
        return _pump(line, power)
    if section == "[DEMANDS]" and line.name.upper().startswith("MULT") and line.name not in junctions:
        return [Line(number, "[OPTIONS]", ["DEMAND", "MULTIPLIER", *tokens[1:]])]
    if section == "[PATTERNS]" and len(tokens) >= _MAX_TOKENS:
        return [Line(number, section, [tokens[0], *tokens[at : at + 24]]) for at in range(1, len(tokens), 24)]
    return [line]


def _pump(line: Line, power: float) -> list[Line]:
    """EPANET 1 gave a power; or a head and its flow; or the shutoff head, and then two heads each with its flow."""
    number, section, tokens = line
    rest, points = tokens[3:], []
    if all(map(_is_number, rest)) and len(rest) in (1, 2, 5, 6):
        points = [rest[::-1]] if len(rest) == 2 else [["0", rest[0]], rest[2:0:-1], rest[4:2:-1]] * (len(rest) > 2)
        rest = ["HEAD", f"~pump-line-{number}"] if points else ["POWER", *rest]
    for at in range(1, len(rest), 2):
        if power != 1 and rest[at - 1].upper().startswith("POWE") and _is_number(rest[at]):
            rest[at] = repr(float(rest[at]) / power)
    curve = [Line(number, "[CURVES]", [rest[1], *point]) for point in points]
    return [Line(number, section, [*tokens[:3], *rest]), *curve]


def _is_number(token: str) -> bool:
    try:
        float(token)
    except ValueError:
        return False
    return True


def with_pipes(file: TextFile, pipes: Mapping[str, PipeEdit]) -> bytes:
    """The file with some pipes resized or closed, and every other character as it was."""
    edits, lines = editing(file), list(data_lines(file))
    acting = (line.tokens for line in lines if line.section in ("[CONTROLS]", "[RULES]"))
    controlled = {
        name.strip('"') for tokens in acting for word, name in pairwise(tokens) if word.upper() in ("LINK", "PIPE")
    }
    for line in lines:
        if (edit := pipes.get(line.name)) is None:
            continue
        if line.section == "[PIPES]":
            edits.change(line, _pipe_fields(line.tokens, edit, line.name in controlled))
        elif line.section == "[STATUS]" and edit.diameter == 0:
            edits.change(line, {1: "Closed"})
    return edits.text().encode(file.encoding)


def _pipe_fields(tokens: list[str], edit: PipeEdit, controlled: bool) -> dict[int, str]:
    """New tokens by position in: id, start, end, length, diameter, roughness, [minor loss], [status]."""
    if edit.diameter > 0:
        values = {4: edit.diameter, 5: edit.roughness}
        texts = {at: f"{value:.15g}" for at, value in values.items() if value is not None}
        return {
            at: text for at, text in texts.items() if not _is_number(tokens[at]) or float(tokens[at]) != float(text)
        }
    fields = {4: str(NO_PIPE)} if controlled else {}  # a control could open it again
    if len(tokens) == 6:
        return {**fields, 6: "0", 7: "Closed"}
    return {**fields, 6 if len(tokens) == 7 and tokens[6][0].isalpha() else 7: "Closed"}
