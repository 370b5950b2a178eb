"""The lines of a SWMM file by section, and its ids, keywords and numbers as SWMM understands them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal

from gpuhydro.errors import InputError, listing
from gpuhydro.files.sections import Edits, Line, check_link_count, read_lines
from gpuhydro.files.text import TextFile
from gpuhydro.files.words import unquoted

# Every section. SWMM knows a heading by the letters before the bar, whatever follows them.
_HEADINGS = """
    TITLE| OPTION|S FILE|S RAINGAGE|S TEMPERATURE| EVAP|ORATION SUBCATCHMENT|S SUBAREA|S INFIL|TRATION AQUIFER|S
    GROUNDWATER| SNOWPACK|S JUNC|TIONS OUTFALL|S STORAGE| DIVIDER|S CONDUIT|S PUMP|S ORIFICE|S WEIR|S OUTLET|S
    XSECT|IONS TRANSECT|S LOSS|ES CONTROL|S POLLUT|ANTS LANDUSE|S BUILDUP| WASHOFF| COVERAGE|S INFLOW|S DWF| PATTERN|S
    RDII| HYDROGRAPH|S LOADING|S TREATMENT| CURVE|S TIMESERIES| REPORT| COORDINATE|S VERTICES| POLYGON|S LABEL|S
    SYMBOL|S BACKDROP| TAG|S PROFILE|S MAP| LID_CONTROL|S LID_USAGE| GWF| ADJUSTMENT|S EVENT|S STREET|S INLET_USAGE|
    INLET|S
"""
_BY_STEM = {heading.partition("|")[0]: f"[{heading.replace('|', '')}]" for heading in _HEADINGS.split()}
SECTIONS = tuple(_BY_STEM.values())

_OPTIONS = """
    FLOW_UNITS INFILTRATION FLOW_ROUTING LINK_OFFSETS FORCE_MAIN_EQUATION MIN_SLOPE ALLOW_PONDING SKIP_STEADY_STATE
    IGNORE_RAINFALL IGNORE_SNOWMELT IGNORE_GROUNDWATER IGNORE_RDII IGNORE_ROUTING IGNORE_QUALITY
    START_DATE START_TIME END_DATE END_TIME REPORT_START_DATE REPORT_START_TIME SWEEP_START SWEEP_END DRY_DAYS
    WET_STEP DRY_STEP ROUTING_STEP RULE_STEP REPORT_STEP VARIABLE_STEP LENGTHENING_STEP MINIMUM_STEP
    INERTIAL_DAMPING SLOPE_WEIGHTING NORMAL_FLOW_LIMITED SURCHARGE_METHOD MIN_SURFAREA MAX_TRIALS HEAD_TOLERANCE
    SYS_FLOW_TOL LAT_FLOW_TOL COMPATIBILITY THREADS TEMPDIR
"""
_MAX_TOKENS = 40  # SWMM ignores the rest of a line
_SHORTEST_ABBREVIATION = 4
_LARGEST = 1e15  # so that products of a few numbers stay finite

Sign = Literal["any", "not negative", "positive"]


def key(name: str) -> bytes:
    """An id in the form in which SWMM compares it: only the letters A to Z lose their case."""
    return unquoted(name).encode(errors="surrogatepass").upper()


def field(line: Line, at: int) -> str:
    """A token without its quotes. One that the line lacks is empty."""
    return unquoted(line.tokens[at]) if at < len(line.tokens) else ""


def keyword(token: str, words: Iterable[str]) -> str | None:
    """The first of the words that a token begins with, as in SWMM, or else the only one that it is short for."""
    token = token.upper()
    longer = []
    for word in words:
        if token.startswith(word):
            return word
        if word.startswith(token):
            longer.append(word)
    return longer[0] if len(longer) == 1 and len(token) >= _SHORTEST_ABBREVIATION else None


def value_of(token: str) -> float:
    """NaN for whatever is not a number of ordinary size."""
    try:
        value = float(token)
    except ValueError:
        return math.nan
    return value if abs(value) < _LARGEST and "_" not in token else math.nan


class Input:
    """A SWMM file. Indexing it with a heading gives the data lines of every section of that name."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self._lines: list[Line] = []
        self._data = defaultdict[str, list[Line]](list)
        section = "[TITLE]"
        for line in read_lines(file, SECTIONS):
            heading = _heading(line.tokens[0], section)
            section = heading or section
            self._lines.append(Line(line.number, section, line.tokens[:_MAX_TOKENS]))
            if not heading:
                self._data[section].append(self._lines[-1])
                check_link_count(file, len(self["[CONDUITS]"]))

        self._options: dict[str, Line] = {}
        self.unknown_options: list[Line] = []
        for line in self["[OPTIONS]"]:
            if (name := keyword(line.name, _OPTIONS.split())) is None:
                self.unknown_options.append(line)
            elif len(line.tokens) > 1:
                self._options[name] = line

    def __getitem__(self, section: str) -> Sequence[Line]:
        return self._data.get(section, ())

    @property
    def unknown_sections(self) -> list[str]:
        return [section for section in self._data if section not in SECTIONS]

    def by_key(self, section: str) -> dict[bytes, list[Line]]:
        """The lines of each id."""
        grouped: dict[bytes, list[Line]] = {}
        for line in self[section]:
            grouped.setdefault(key(line.name), []).append(line)
        return grouped

    def last_by_key(self, section: str) -> dict[bytes, Line]:
        """For a section in which a later line for an id takes the place of an earlier one."""
        return {key(line.name): line for line in self[section]}

    def option(self, name: str) -> Line | None:
        return self._options.get(name)

    def setting(self, name: str, words: Sequence[str]) -> str:
        """The word that an option is set to. The first is the default."""
        line = self.option(name)
        return words[0] if line is None else self.choice(line, 1, "value", words)

    def switched_on(self, name: str) -> bool:
        return self.setting(name, ("NO", "YES")) == "YES"

    def choice(self, line: Line, at: int, what: str, words: Sequence[str]) -> str:
        if (word := keyword(field(line, at), words)) is None:
            raise self._fault(line, at, what, f"Use one of: {listing(words)}.")
        return word

    def number(self, line: Line, at: int, what: str, sign: Sign = "any", usual: float = math.nan) -> float:
        """`usual` stands for a token that is left out. SWMM reads a pair of quotes as zero."""
        value = value_of(field(line, at) or "0") if at < len(line.tokens) else usual
        if math.isnan(value) or (sign != "any" and value < 0) or (sign == "positive" and value == 0):
            bound = {"any": "", "not negative": " of zero or more", "positive": " above zero"}[sign]
            raise self._fault(line, at, what, f"Give a number{bound}, with a decimal point.")
        return value

    def undefined(self, line: Line, at: int, what: str, section: str) -> InputError:
        """The error for a token that names something which the file lacks."""
        fault = f"this line of {line.section} names {what} {field(line, at)}, which is not defined"
        return self.file.error(f"{fault}. Correct the name, or add it under {section}.", line.number)

    def editing(self) -> Edits:
        return Edits(self.file, self._lines)

    def _fault(self, line: Line, at: int, what: str, fix: str) -> InputError:
        found = line.tokens[at] if at < len(line.tokens) else "missing"
        return self.file.error(f"the {what} of {line.name} is {found}. {fix}", line.number)


def _heading(token: str, section: str) -> str | None:
    """The section that a line's first token begins, if it does. A title may have other text in brackets."""
    if not token.startswith("["):
        return None
    if stem := keyword(token[1:].partition("]")[0], _BY_STEM):
        return _BY_STEM[stem]
    return token if section != "[TITLE]" or re.fullmatch(r"\[[A-Z_]+\]", token) else None
