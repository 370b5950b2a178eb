"""The text of EPANET and SWMM files: lines of tokens under [HEADINGS], and edits to them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gpuhydro.files.text import TextFile
from gpuhydro.files.words import quoted as quoted
from gpuhydro.files.words import unquoted, word_pattern

MAX_LINKS = 200_000
_MAX_CHARACTERS = 100_000  # in a line, before its comment
_MAX_INDENT = 200  # the characters before a heading that are looked at
_SHORTEST_HEADING = len("[PIPE")  # that may stand for a longer one


class Line(NamedTuple):
    """A line that holds data or a section's heading."""

    number: int
    section: str
    tokens: list[str]

    @property
    def heading(self) -> bool:
        return self.tokens[0].startswith("[")

    @property
    def name(self) -> str:
        return unquoted(self.tokens[0])

    @property
    def words(self) -> list[str]:
        """The tokens without their quotes."""
        return [unquoted(token) for token in self.tokens]


def read_lines(file: TextFile, names: Sequence[str]) -> Iterator[Line]:
    """Every line up to [END] that has something before its comment.

    A heading that is short for one of `names`, as [CONTROL] is in older files, stands for that one.
    """
    section = ""
    word = word_pattern(file)
    for number, text in enumerate(file.lines, 1):
        if len(data := text.partition(";")[0]) > _MAX_CHARACTERS:
            raise file.error("this line is too long. Shorten or split it.", number)
        if not (tokens := word.findall(data)):
            continue
        if tokens[0].startswith("[") and (section != "[TITLE]" or re.fullmatch(r"\[[A-Za-z_]+\]", tokens[0])):
            stem, end, _ = tokens[0].upper().partition("]")
            meant = (name for name in names if len(stem) >= _SHORTEST_HEADING and name.startswith(stem))
            section = next(meant, stem + end)
            if section == "[END]":
                return
        yield Line(number, section, tokens)


def has_section(file: TextFile, *stems: str) -> bool:
    """Whether some heading begins with one of these."""
    pattern = re.compile(rf"\[({'|'.join(stems)})\w*]", re.IGNORECASE)
    return any(_starts_a_line(file.text, found.start()) for found in pattern.finditer(file.text))


def _starts_a_line(text: str, at: int) -> bool:
    before = text[max(at - _MAX_INDENT, 0) : at]
    _, _, indent = before.replace("\r", "\n").rpartition("\n")
    return not indent.strip()


def is_swmm(file: TextFile) -> bool:
    return has_section(file, "CONDUIT", "OUTFALL", "XSECT", "SUBCATCH")


def check_link_count(file: TextFile, count: int) -> None:
    if count > MAX_LINKS:
        raise file.error(f"networks of over {MAX_LINKS:,} links are not read. Split it into parts.")


class Edits:
    """Changes to a file that leave every other character as it was."""

    def __init__(self, file: TextFile, lines: Iterable[Line]) -> None:
        self._file = file
        self._lines = list(lines)
        self._changed: dict[int, Mapping[int, str]] = {}
        self._dropped: set[int] = set()
        self._added: dict[str, list[str]] = {}
        self._following: dict[int, list[str]] = {}

    def change(self, line: Line, fields: Mapping[int, str]) -> None:
        """Swap tokens by position, or append them, keeping the spacing and the comment."""
        self._changed[line.number] = fields

    def follow(self, line: Line, tokens: Sequence[str]) -> None:
        """Add a line just after this one."""
        self._following.setdefault(line.number, []).append(" " + " ".join(tokens))

    def drop(self, section: str, keywords: str = "", element: str | None = None) -> None:
        """Drop the section's lines that begin with these abbreviated keywords, or with this id."""
        for number, within, tokens in self._lines:
            if within != section or tokens[0].startswith("[") or element not in (None, unquoted(tokens[0])):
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
        for number, fields in self._changed.items():
            lines[number - 1] = _replace(lines[number - 1], fields, word_pattern(self._file))
        newline = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"

        def add_after(number: int, added: list[str]) -> None:
            lines[number - 1] = newline.join([lines[number - 1].rstrip("\r\n"), *added, ""])

        for number, added in self._following.items():
            add_after(number, added)
        last = {line.section: line.number for line in self._lines}
        # A new section goes after every other, and so after any lines added to those.
        for section, added in sorted(self._added.items(), key=lambda item: item[0] not in last):
            if section in last:
                add_after(last[section], added)
            else:
                add_after(self._lines[-1].number, ["", section, *added])
        for number in self._dropped:
            lines[number - 1] = re.sub(r"\A[^\r\n]*(\r\r\n|\r\n|\r|\n)?", "", lines[number - 1])
        return "".join(lines)


def _replace(text: str, fields: Mapping[int, str], word: re.Pattern[str]) -> str:
    if not fields:
        return text
    spans = [match.span() for match in word.finditer(text.partition(";")[0])]
    end = spans[-1][1]
    text = text[:end] + "".join(f" {fields[at]}" for at in sorted(fields) if at >= len(spans)) + text[end:]
    for at in sorted((at for at in fields if at < len(spans)), reverse=True):
        text = text[: spans[at][0]] + fields[at] + text[spans[at][1] :]
    return text
