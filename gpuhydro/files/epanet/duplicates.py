"""Lay a new pipe beside an existing one, in the text of an EPANET file."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.epanet.mending import MAX_ID_BYTES
from gpuhydro.files.epanet.rule_text import rule_texts
from gpuhydro.files.sections import Edits, Line
from gpuhydro.files.text import TextFile
from gpuhydro.files.words import quoted

_SUFFIX = "_dup"
# The sections whose lines a duplicate shares, with the place of the pipe's id in them.
_SHARED = {"[STATUS]": 0, "[CONTROLS]": 1, "[VERTICES]": 0}


def duplicate_ids(links: Sequence[str], pipes: Iterable[str], encoding: str) -> dict[str, str]:
    """For each of `pipes`, an id that is short enough and that no other link has, in any letter case."""
    taken = {name.casefold() for name in links}
    numbers = count(1)
    found = {}
    for pipe in pipes:
        name = pipe + _SUFFIX
        while name.casefold() in taken or len(name.encode(encoding)) >= MAX_ID_BYTES:
            name = f"{next(numbers)}{_SUFFIX}"
        taken.add(name.casefold())
        found[pipe] = name
    return found


def with_watched_flow(file: TextFile) -> set[str]:
    """The links whose flow some rule tests. A duplicate would take a part of that flow out of its sight."""
    tests = (line.words for rule in rule_texts(file) for line in rule.lines if len(line.tokens) > 3)
    return {words[2] for words in tests if words[3].upper().startswith("FLOW")}


def add_duplicates(edits: Edits, file: TextFile, ids: Mapping[str, str], sizes: Mapping[str, inp.PipeEdit]) -> None:
    """Each has the route, minor loss, check valve and status of its pipe, and follows the same controls and rules."""
    lines = inp.data_lines(file)

    def repeat(line: Line, place: int, changes: Mapping[int, str]) -> None:
        tokens = {**changes, place: quoted(ids[line.words[place]])}
        edits.follow(line, [tokens.get(at, token) for at, token in enumerate(line.tokens)])

    for line in inp.under(lines, "[PIPES]"):
        if line.name in ids:
            repeat(line, 0, inp.resized(line.words, sizes[line.name]))
    ranges = [line for line in inp.under(lines, "[STATUS]") if len(line.tokens) > 2]
    for line in inp.under(lines, *_SHARED):
        place = _SHARED[line.section]
        if len(line.tokens) > place and line.words[place] in ids and line not in ranges:
            repeat(line, place, {})
    for line in (line for rule in rule_texts(file) for line in rule.actions):
        if line.words[2] in ids:
            repeat(line, 2, {0: "AND"})
    if ranges and ids:  # a range of ids may take in one of the two and not the other
        for pipe, status in _first_statuses(file, ids).items():
            edits.put("[STATUS]", f"{quoted(ids[pipe])} {status}")


def _first_statuses(file: TextFile, pipes: Iterable[str]) -> dict[str, str]:
    """Of those that have no check valve, since one that does cannot be given any."""
    with open_engine(file) as engine:
        place = {name: at for at, name in enumerate(engine.names.links)}
        is_open = engine.links(EN.EN_INITSTATUS)
        plain = [pipe for pipe in pipes if engine.link_types[place[pipe]] == EN.EN_PIPE]
    return {pipe: "Open" if is_open[place[pipe]] else "Closed" for pipe in plain}
