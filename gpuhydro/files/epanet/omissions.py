"""What an EPANET file holds that bears on its hydraulics and is not used, or is not used as EPANET would."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from gpuhydro.errors import listing
from gpuhydro.files.epanet import inp, wntr_model
from gpuhydro.files.epanet.respelling import misread
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile
from gpuhydro.files.words import WORD

# Options whose value is their third word. The others have it second.
_TWO_WORD_OPTIONS = ("SPEC", "EMIT", "DEMAND", "MINI", "REQ", "BACK", "PRESSURE EXP")
_OPTIONS_WITH_NO_EFFECT = ("MAP", "HYDR", "VERI", "SEGM", "PATT", "QUAL")
_USUAL_PATTERN = "1"  # EPANET's editor names it in every file, whether or not it exists
_END = re.compile(r"\s*\[END]", re.IGNORECASE)


def unused(file: TextFile) -> list[str]:
    """A sentence for each kind of line that EPANET accepts and then passes over, and that we pass over too."""
    lines = inp.data_lines(file)
    numbers = defaultdict[str, list[int]](list)
    for line, what in (*_at_wrong_elements(lines), *_options(lines), *_surplus(lines)):
        numbers[what].append(line.number)
    if after := _after_end(file):
        numbers["what follows [END]"] = after
    found = [f"Like EPANET, this passes over {what} ({_where(some)})." for what, some in numbers.items()]
    for line in inp.under(lines, "[OPTIONS]"):
        if inp.takes_saved_hydraulics(line):
            found.append(f"The saved hydraulics that line {line.number} names are not used: the network is solved.")
    return found + wntr_model.losses(file)


def read_differently(file: TextFile) -> list[str]:
    """A sentence for each way in which EPANET, reading this file, may find other values than it holds."""
    numbers = defaultdict[str, list[int]](list)
    for line, cause in misread(file, inp.data_lines(file)):
        numbers[cause].append(line.number)
    return [
        f"EPANET may misread {_where(some)} of {file.path.name}, as {cause}. Here every word counts, and a network "
        "file that is written has spacing that EPANET reads rightly."
        for cause, some in numbers.items()
    ]


def _where(numbers: list[int]) -> str:
    return f"{'line' if len(numbers) == 1 else 'lines'} {listing([str(number) for number in numbers])}"


def _at_wrong_elements(lines: Sequence[Line]) -> Iterator[tuple[Line, str]]:
    sources = {line.name for line in inp.under(lines, "[RESERVOIRS]", "[TANKS]")}
    pipes = {line.name for line in inp.under(lines, "[PIPES]")}
    for line in inp.under(lines, "[DEMANDS]", "[EMITTERS]"):
        if line.name in sources:
            yield line, "a demand or emitter at a reservoir or tank"
    for line in inp.under(lines, "[LEAKAGE]"):
        if line.name not in pipes:
            yield line, "leakage in a pump or valve"
    for line in inp.under(lines, "[STATUS]"):
        if len(line.tokens) == 2 and line.name in pipes and inp.is_number(line.words[1]):
            yield line, "a number as the status of a pipe, which must be Open or Closed"


def _options(lines: Sequence[Line]) -> Iterator[tuple[Line, str]]:
    patterns = {line.name for line in inp.under(lines, "[PATTERNS]")}
    for line in inp.under(lines, "[OPTIONS]"):
        text = " ".join(line.words).upper()
        value_at = 2 if text.startswith(_TWO_WORD_OPTIONS) else 1
        if len(line.words) <= value_at and not text.startswith(_OPTIONS_WITH_NO_EFFECT):
            yield line, "an option with no value"
        elif text.startswith("PATT") and "".join(line.words[1:2]) not in {*patterns, _USUAL_PATTERN, ""}:
            yield line, f"the default pattern {line.words[1]}, which is not defined"


def _surplus(lines: Sequence[Line]) -> Iterator[tuple[Line, str]]:
    for line in inp.under(lines, "[ROUGHNESS]"):
        yield line, "the section [ROUGHNESS]"
    for line in inp.under(lines, "[PUMPS]"):
        if len(line.tokens) % 2 == 0 and not inp.is_number(line.words[3]):
            yield line, "a pump's last word, which has no value after it"
    for line in inp.under(lines, "[CURVES]"):
        if len(line.tokens) > 3 and inp.is_number(line.words[3]):
            yield line, "the points of a curve after the first in a line"
    for line in inp.under(lines, "[CONTROLS]"):
        if {"AND", "OR"} & {word.upper() for word in line.words[6:]}:
            yield line, "the conditions of a simple control after its first"
    acting = False
    for line in inp.under(lines, "[RULES]"):
        acting = line.name.upper().startswith(("THEN", "ELSE")) or (acting and line.name.upper().startswith("AND"))
        if acting and line.words[-1].upper() == "ACTIVE":
            yield line, "a rule's order that a valve be ACTIVE, which must give its SETTING"
    for line in inp.under(lines, ""):
        if len(line.tokens) > 1 and all(map(inp.is_number, line.words[1:])):
            yield line, "values above the first heading"


def _after_end(file: TextFile) -> list[int]:
    """The numbers of the lines that hold data under a heading after [END]."""
    numbers = []
    ended = False
    headed = False
    for number, text in enumerate(file.lines, 1):
        if _END.match(text):
            ended = True
            headed = False
        elif ended and (word := WORD.search(text.partition(";")[0])):
            if word[0].startswith("["):
                headed = True
            elif headed:
                numbers.append(number)
    return numbers
