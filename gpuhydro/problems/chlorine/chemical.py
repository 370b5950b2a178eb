"""The chemical that a network file names, and its unit.

Both are read from the text. EPANET only prints the unit, and after the word Chemical it does not even keep it.
"""

import re

from gpuhydro.files.epanet import inp
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile

_MG_PER_LITRE = re.compile(
    r"(?<![^\s(\[])(mg ?(/|per|[.·*])? ?(l|lt|liter|litre|dm[3³])(\^?-1|⁻¹)?|ppm|g/m[3³])(?![^\s)\]])", re.IGNORECASE
)
_SOME_UNIT = re.compile(r"/|%|\b(pp[bt]|(mc|[unmk]|[^\x00-\x7f]{1,2})gl?|\w?mol)\b|micro|gram", re.IGNORECASE)
_CHLORINE = re.compile(r"chem|[ck]h?l[oó]+r|\bcl(2|\b)|hocl", re.IGNORECASE)


def refuse_other_unit(file: TextFile) -> None:
    """Limits and doses are in mg/L, so the file's concentrations must be too."""
    line = _option(file)
    if line is None or not _SOME_UNIT.search(_without_mg_l(line)):
        return
    stated = " ".join(line.words[2:] or line.words[1:])
    raise file.error(
        f"its quality is in {stated}, and only mg/L is read. Convert its sources, initial quality, limiting potential "
        "and any rate that is not of first order, and write: Quality Chlorine mg/L",
        line.number,
    )


def other_name(file: TextFile) -> str | None:
    """The name of the file's chemical, unless that can be chlorine."""
    line = _option(file)
    name = "" if line is None else _without_mg_l(line).strip(" ()[]")
    return name if name and not _CHLORINE.search(name) else None


def _option(file: TextFile) -> Line | None:
    options = inp.under(inp.data_lines(file), "[OPTIONS]")
    stating = [line for line in options if line.name.upper().startswith("QUAL") and len(line.tokens) > 1]
    # What follows Trace is a node's id.
    return stating[-1] if stating and not stating[-1].words[1].upper().startswith("TRACE") else None


def _without_mg_l(line: Line) -> str:
    return _MG_PER_LITRE.sub("", " ".join(line.words[1:]))
