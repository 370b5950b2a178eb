"""How a line of an EPANET or SWMM file falls into words."""

import re
from collections import defaultdict
from functools import lru_cache

from gpuhydro.files.text import TextFile

NO_BREAK = "\u00a0"
WORD = re.compile(r'"[^"\r\n]*"?|[^ \t\r\n]+')
"""A word as the engines mean it: in quotes, or else up to the next space or tab."""
_WORD_BEFORE_NO_BREAK = re.compile(rf'"[^"\r\n]*"?|[^ \t\r\n{NO_BREAK}]+')
_AFTER_LEAD_BYTE = re.compile(rf"(?<=[^\x00-\x7f{NO_BREAK}]){NO_BREAK}")
_PROSE = ("[TITLE", "[LABEL", "[TAG", "[BACKDROP")


def unquoted(word: str) -> str:
    """Only a quote that opens a word is no part of it: `12"` is a possible id."""
    return word[1:].removesuffix('"') if word.startswith('"') else word


def quoted(name: str) -> str:
    return f'"{name}"' if not name or " " in name or "\t" in name else name


@lru_cache(4)
def word_pattern(file: TextFile) -> re.Pattern[str]:
    """What matches a word in this file.

    Text pasted from a document has no-break spaces between its words. But the same character may be part of an id,
    and its byte is half of many letters in Shift-JIS and GBK. It separates words unless each one belongs to an id.
    """
    if NO_BREAK not in file.text or _only_in_ids(file):
        return WORD
    return _WORD_BEFORE_NO_BREAK


def _only_in_ids(file: TextFile) -> bool:
    """Whether each no-break space is in quotes, in an id that is defined and then used, or after a lead byte."""
    rows = _rows(file)
    in_doubt = {word for _, words in rows for word in words if NO_BREAK in word and not word.startswith('"')}
    rows = [(section, [unquoted(word) for word in words]) for section, words in rows]
    defined_in = defaultdict[str, set[str]](set)
    named_in = defaultdict[str, set[str]](set)
    for section, words in rows:
        if len(words) > 1:
            defined_in[words[0]].add(section)
        for word in words:
            named_in[word].add(section)
    ids = {word for word in in_doubt if defined_in[word] and len(named_in[word]) > 1}
    for section, words in rows:
        if len(words) > 3 and all(defined_in[node] - {section} for node in words[1:3]):
            ids.add(words[0])  # a link's, which nothing else need name
    if file.encoding == "utf-8":
        return in_doubt <= ids
    return not any(NO_BREAK in _AFTER_LEAD_BYTE.sub("", word) for word in in_doubt - ids)


def _rows(file: TextFile) -> list[tuple[str, list[str]]]:
    """The words of each line that is not prose, with its section."""
    rows = []
    section = _PROSE[0]
    for text in file.lines:
        words = WORD.findall(text.partition(";")[0])
        heading = bool(words) and words[0].lstrip(NO_BREAK).startswith("[")
        if heading:
            section = words[0].upper()
        if heading or (words and not section.startswith(_PROSE)):
            rows.append((section, words))
    return rows
