"""A copy of an EPANET file that holds only what is computed with, in the syntax and spacing that EPANET 2.3 reads."""

from functools import lru_cache
from typing import NamedTuple

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.respelling import MAX_WORDS, padded, pattern_rows
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile
from gpuhydro.files.words import quoted

MAX_LINE_BYTES = 1020
"""EPANET reads the rest of a longer line as a line of its own."""
MAX_WORD_BYTES = 200
"""EPANET copies a word that it complains of into a short buffer, without checking its length."""
MAX_ID_BYTES = 31

_DEFINING = (*inp.NODE_SECTIONS, *inp.LINK_SECTIONS)
_MAP = ("[COORDINATES]", "[VERTICES]")
_NOT_PHYSICS = ("", "[TITLE]", "[REPORT]", "[LABELS]", "[BACKDROP]", "[TAGS]")
_OTHER_FILES = ("HYDR", "MAP")
_SOURCE_TYPES = ("CONCEN", "MASS", "SETPOINT", "FLOWPACED")


class Copy(NamedTuple):
    """The lines to give EPANET, each with its number in the user's file, and the names that they define."""

    lines: tuple[tuple[int, bytes], ...]
    names: inp.Names

    @property
    def raw(self) -> bytes:
        return b"".join(line + b"\n" for _, line in self.lines)


@lru_cache(4)
def mended(file: TextFile, ids_first: bool) -> Copy:
    """The copy. Whatever would make EPANET open another file (report, map or saved hydraulics) is left out.

    EPANET reads in one pass. With `ids_first`, whatever defines an id goes before the sections that use it. That is
    only for a file that cannot be read in its own order, since a range of ids covers only those defined by then.
    """
    lines = [line for line in inp.data_lines(file) if _is_physics(line)]
    junctions = {line.name for line in inp.under(lines, "[JUNCTIONS]")}
    lines = [new for line in lines for new in _in_todays_syntax(line, junctions)]
    lines.sort(key=lambda line: line.section in _MAP)
    if ids_first:
        lines.sort(key=lambda line: _DEFINING.index(line.section) if line.section in _DEFINING else len(_DEFINING))
    shorter = {name: f"~id-{at}" for at, name in enumerate(unterminated_ids(file))}
    numbered = []
    section = ""
    for line in lines:
        _refuse_unsafe(file, line)
        if line.section != section:
            section = line.section
            numbered.append((line.number, section.encode(file.encoding, "replace")))
        if not line.heading:
            numbered.append((line.number, _spelt(file, line, shorter)))
    return Copy(tuple(numbered), inp.names(lines))


def unterminated_ids(file: TextFile) -> list[str]:
    """EPANET does not mark the end of a pattern's or curve's id of the greatest length, and finds it only by luck."""
    names = dict.fromkeys(line.name for line in inp.under(inp.data_lines(file), "[PATTERNS]", "[CURVES]"))
    return [name for name in names if len(name.encode(file.encoding)) == MAX_ID_BYTES]


def _is_physics(line: Line) -> bool:
    names_a_file = line.section == "[OPTIONS]" and line.name.upper().startswith(_OTHER_FILES)
    return line.section not in _NOT_PHYSICS and not names_a_file


def _spelt(file: TextFile, line: Line, renamed: dict[str, str]) -> bytes:
    data = " ".join(quoted(renamed.get(word, word)) for word in line.words)
    raw = padded(data, file.encoding).encode(file.encoding)
    if len(raw) > MAX_LINE_BYTES:
        raise file.error("this line is too long for EPANET. Shorten or split it.", line.number)
    return raw


def _refuse_unsafe(file: TextFile, line: Line) -> None:
    """Refuse an id that is too long, and the faults that crash EPANET where it should complain."""
    words = line.words
    defines = line.section in (*_DEFINING, "[PATTERNS]", "[CURVES]") and not line.heading
    if defines and (size := len(words[0].encode(file.encoding))) > MAX_ID_BYTES:
        fault = f"the id {words[0]:.80} has {size} bytes, and EPANET allows an id at most {MAX_ID_BYTES} bytes"
        raise file.error(f"{fault}. Shorten it wherever it stands.", line.number)
    if defines and line.section not in _DEFINING and quoted(words[0]) != words[0]:
        raise file.error("EPANET allows no space in the id of a pattern or curve. Rename it.", line.number)
    if any(len(word.encode(file.encoding)) > MAX_WORD_BYTES for word in words):
        raise file.error("a word in this line is too long for EPANET. Shorten it.", line.number)
    if line.section in ("[TIMES]", "[CONTROLS]", "[RULES]") and any(map(_is_overlong_time, words)):
        raise file.error("a time has at most hours, minutes and seconds. Correct it.", line.number)
    last = words[-1].upper()
    bare_source = line.section == "[SOURCES]" and len(words) == 2 and last.startswith(_SOURCE_TYPES)
    bare_priority = line.section == "[RULES]" and len(words) == 1 and last.startswith("PRIO")
    if bare_source or bare_priority:
        raise file.error(f"a number must follow {words[-1]}. Add it.", line.number)


def _is_overlong_time(word: str) -> bool:
    parts = [part for part in word.split(":") if part]
    return len(parts) > 3 and all(map(inp.is_number, parts[:3]))


def _in_todays_syntax(line: Line, junctions: set[str]) -> list[Line]:
    number, section, tokens = line
    if section == "[PUMPS]" and len(tokens) > 3:
        return _pump(line)
    if section == "[DEMANDS]" and line.name.upper().startswith("MULT") and line.name not in junctions:
        return [Line(number, "[OPTIONS]", ["DEMAND", "MULTIPLIER", *tokens[1:]])]
    if section == "[PATTERNS]" and len(tokens) > MAX_WORDS:
        return [Line(number, section, row) for row in pattern_rows(tokens)]
    return [line]


def _pump(line: Line) -> list[Line]:
    """EPANET 1 gave a power; or a head and its flow; or the shutoff head, and then two heads each with its flow."""
    number, section, tokens = line
    ends = tokens[:3]
    values = tokens[3:]
    if not all(map(inp.is_number, values)) or len(values) not in (1, 2, 5, 6):
        return [line]
    if len(values) == 1:
        return [Line(number, section, [*ends, "POWER", *values])]
    if len(values) == 2:
        points = [(values[1], values[0])]
    else:
        points = [("0", values[0]), (values[2], values[1]), (values[4], values[3])]
    curve = f"~pump-line-{number}"
    return [Line(number, section, [*ends, "HEAD", curve]), *(Line(number, "[CURVES]", [curve, *at]) for at in points)]
