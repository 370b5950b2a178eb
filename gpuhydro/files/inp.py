"""The text of an EPANET file: its sections, the form of it that the engine gets, and edits to its pipes."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from gpuhydro.files.text import TextFile

# The engine copies each line into a buffer of 1,024 bytes without checking its length.
_MAX_LINE_BYTES = 1020
_TOKEN = re.compile(r'"[^"\r\n]*"|[^ \t\r\n]+')
# The engine reads in one pass, so whatever defines an id goes before the sections that use it.
_DEFINING = ("[JUNCTIONS]", "[RESERVOIRS]", "[TANKS]", "[PIPES]", "[PUMPS]", "[VALVES]")
_NOT_PHYSICS = ("", "[TITLE]", "[REPORT]", "[LABELS]", "[BACKDROP]", "[TAGS]")


class Line(NamedTuple):
    """A line that holds data or a section's heading."""

    number: int
    section: str
    tokens: list[str]


class PipeEdit(NamedTuple):
    """New values for a pipe, in the file's units. A diameter of zero closes it."""

    diameter: float
    roughness: float | None = None


def data_lines(file: TextFile) -> Iterator[Line]:
    """Every line up to [END] that has something before its comment."""
    section = ""
    for number, text in enumerate(file.lines, 1):
        tokens = _TOKEN.findall(text.partition(";")[0])
        if not tokens:
            continue
        if tokens[0].startswith("[") and (section != "[TITLE]" or re.fullmatch(r"\[[A-Za-z]+\]", tokens[0])):
            section = "".join(tokens[0].upper().partition("]")[:2])
            if section == "[END]":
                return
        yield Line(number, section, tokens)


def title(file: TextFile) -> str:
    """The first line under [TITLE]."""
    lines = (line for line in data_lines(file) if line.section == "[TITLE]")
    return next((file.lines[line.number - 1].strip() for line in lines if line.tokens[0].upper() != "[TITLE]"), "")


def engine_lines(file: TextFile) -> list[tuple[int, str]]:
    """The lines to give the engine, each with its number in the file.

    Whatever would make the engine open another file (report, map or saved hydraulics) is left out.
    """
    lines = [
        line
        for line in data_lines(file)
        if line.section not in _NOT_PHYSICS
        and not (line.section == "[OPTIONS]" and line.tokens[0].upper().startswith(("HYDR", "MAP")))
    ]
    lines.sort(key=lambda line: _DEFINING.index(line.section) if line.section in _DEFINING else len(_DEFINING))
    numbered = [(line.number, " ".join(line.tokens)) for line in lines]
    for line, (number, text) in zip(lines, numbered, strict=True):
        if len(text.encode()) > _MAX_LINE_BYTES or any(len(token.encode()) > 200 for token in line.tokens):
            raise file.error("this line, or a word in it, is too long for EPANET. Shorten or split it.", number)
    return numbered


def with_pipes(file: TextFile, edits: Mapping[str, PipeEdit]) -> bytes:
    """The file with some pipes resized or closed, and every other character as it was."""
    lines = list(file.lines)
    for line in data_lines(file):
        edit = edits.get(line.tokens[0].strip('"'))
        if edit is None:
            continue
        if line.section == "[PIPES]":
            lines[line.number - 1] = _replace(lines[line.number - 1], _pipe_fields(line.tokens, edit))
        elif line.section == "[STATUS]" and edit.diameter == 0:
            lines[line.number - 1] = _replace(lines[line.number - 1], {1: "Closed"})
    return "".join(lines).encode(file.encoding)


def _pipe_fields(tokens: list[str], edit: PipeEdit) -> dict[int, str]:
    """New tokens by position in: id, start, end, length, diameter, roughness, [minor loss], [status]."""
    if edit.diameter > 0:
        values = {4: edit.diameter, 5: edit.roughness}
        return {at: f"{value:.15g}" for at, value in values.items() if value is not None}
    if len(tokens) == 6:
        return {6: "0", 7: "Closed"}
    return {6 if len(tokens) == 7 and tokens[6][0].isalpha() else 7: "Closed"}


def _replace(text: str, fields: Mapping[int, str]) -> str:
    """Swap or append tokens, keeping the spacing and the comment."""
    spans = [match.span() for match in _TOKEN.finditer(text.partition(";")[0])]
    end = spans[-1][1]
    text = text[:end] + "".join(f" {fields[at]}" for at in sorted(fields) if at >= len(spans)) + text[end:]
    for at in sorted((at for at in fields if at < len(spans)), reverse=True):
        text = text[: spans[at][0]] + fields[at] + text[spans[at][1] :]
    return text


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


class Edits:
    """Lines to take out of a file's sections, and lines to add at the ends of them."""

    def __init__(self, file: TextFile) -> None:
        self._file, self._lines = file, list(data_lines(file))
        self._dropped: set[int] = set()
        self._added: dict[str, list[str]] = {}

    def drop(self, section: str, keywords: str = "", element: str | None = None) -> None:
        """Drop the section's lines that begin with these abbreviated keywords, or with this id."""
        for number, within, tokens in self._lines:
            if within != section or tokens[0].startswith("[") or element not in (None, tokens[0].strip('"')):
                continue
            words = keywords.split()
            if [token.upper()[: len(word)] for token, word in zip(tokens, words, strict=False)] == words:
                self._dropped.add(number)

    def put(self, section: str, line: str, *replacing: str) -> None:
        """Add a line in place of those that begin with any of the given keywords."""
        for keywords in replacing:
            self.drop(section, keywords)
        self._added.setdefault(section, []).append(line)

    def text(self) -> str:
        lines = list(self._file.lines)
        newline = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
        last = {line.section: line.number for line in self._lines}
        # A new section goes after every other, and so after any lines added to those.
        for section, added in sorted(self._added.items(), key=lambda item: item[0] not in last):
            at = last.get(section, self._lines[-1].number) - 1
            block = added if section in last else ["", section, *added]
            lines[at] = lines[at].rstrip("\r\n") + newline + "".join(line + newline for line in block)
        for number in self._dropped:
            own = len(self._file.lines[number - 1].rstrip("\r\n"))
            lines[number - 1] = re.sub(r"\A(\r\r\n|\r\n|\r|\n)", "", lines[number - 1][own:])
        return "".join(lines)
