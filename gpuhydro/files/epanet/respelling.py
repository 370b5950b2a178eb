"""Lines that EPANET would split into other words than their writer meant, and spellings of them that it reads rightly.

After a word in quotes EPANET 2 miscounts what is left of the line. It then drops the last word, or reads on into
what an earlier line left in its buffer. It also stops at the fortieth word, and takes no no-break space for a space.
"""

import re
from collections.abc import Iterable, Iterator

from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile
from gpuhydro.files.words import NO_BREAK, WORD, word_pattern

MAX_WORDS = 40
_FACTORS_TO_A_LINE = 12
_NEVER_USED = ("", "[TITLE]", "[LABELS]", "[BACKDROP]")
_SPACE = re.compile(rb"[ \t\r\n]|\Z")
_CLOSING = re.compile(rb'["\r\n]|\Z')


def misread(file: TextFile, lines: Iterable[Line]) -> Iterator[tuple[Line, str]]:
    """Each line that EPANET may misread, with the cause."""
    no_break_separates = word_pattern(file) is not WORD
    for line in lines:
        text = file.lines[line.number - 1]
        if line.section in _NEVER_USED and not line.heading:
            continue
        if line.section == "[PATTERNS]" and len(line.tokens) > MAX_WORDS:
            yield line, f"it reads only {MAX_WORDS} words of a line"
        elif no_break_separates and WORD.findall(text.partition(";")[0]) != line.tokens:
            yield line, "it does not take a no-break space for a space"
        elif '"' in text and not _survives_quotes(text, line, file.encoding):
            yield line, "it loses count of a line after a word in quotes"


def respelt(file: TextFile, lines: Iterable[Line]) -> str:
    """The file's text, with other spacing in the lines that EPANET may misread."""
    texts = list(file.lines)
    for line, _ in misread(file, lines):
        body = texts[line.number - 1].rstrip("\r\n")
        ending = texts[line.number - 1][len(body) :]
        data, semicolon, comment = body.partition(";")
        if len(line.tokens) > MAX_WORDS:
            parts = [" ".join(tokens) for tokens in pattern_rows(line.tokens)]
        else:
            parts = [_with_plain_spaces(data, word_pattern(file))]
        parts = [padded(part, file.encoding) for part in parts]
        texts[line.number - 1] = (ending or "\n").join(parts) + semicolon + comment + ending
    return "".join(texts)


def pattern_rows(tokens: list[str]) -> list[list[str]]:
    """One line of a pattern as several."""
    name, *factors = tokens
    return [[name, *factors[at : at + _FACTORS_TO_A_LINE]] for at in range(0, len(factors), _FACTORS_TO_A_LINE)]


def padded(data: str, encoding: str) -> str:
    """A line's data, followed by spaces wherever EPANET's count of it can end.

    Each word in quotes takes the count one short, so it ends before the semicolon. The bytes of such a word after
    its first space take it over, so it ends in the comment.
    """
    in_quotes = [word for word in WORD.findall(data) if word.startswith('"')]
    if not in_quotes:
        return data
    closing = '"' if in_quotes[-1].count('"') == 1 else ""
    over = sum(len(word.encode(encoding)) for word in in_quotes if re.search("[ \t]", word))
    return data + closing + " " * (len(in_quotes) + 1) + (";" + " " * over if over else "")


def _with_plain_spaces(data: str, word: re.Pattern[str]) -> str:
    return re.sub(f"({word.pattern})|{NO_BREAK}", lambda found: found[1] or " ", data)


def _survives_quotes(text: str, line: Line, encoding: str) -> bool:
    """Whether EPANET gets the line's words, also on Windows, where it sees no carriage return."""
    meant = [word.encode(encoding) for word in line.words]
    raw = text.encode(encoding)
    return all(_words_for_epanet(form) == meant for form in (raw, raw.replace(b"\r\n", b"\n")))


def _words_for_epanet(raw: bytes) -> list[bytes] | None:
    """The words that EPANET finds in a line, or None if it reads on into the comment or beyond the line."""
    data, _, comment = raw.partition(b";")
    harmless = len(data) + 1 + len(comment) - len(comment.lstrip(b" \t\r\n"))
    words: list[bytes] = []
    at = 0
    left = len(data)
    while left > 0 and at < len(data):
        size = _next(_SPACE, data, at) - at
        if size == left:
            return [*words, data[at:]]
        left -= size + 1
        if data[at : at + 1] == b'"':
            end = _next(_CLOSING, data, at + 1)
            words.append(data[at + 1 : end])
        elif (end := at + size) > at:
            words.append(data[at:end])
        at = end + 1
    return words if at + left <= harmless else None


def _next(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    return next(pattern.finditer(data, start)).start()
