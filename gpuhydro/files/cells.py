"""What a cell of a table means: headers, numbers and ids in the forms that people save them in."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Self

from gpuhydro.files import code_pages

_UNIT_WORDS = {"inch": "in", "inches": "in", "feet": "ft", "metres": "m", "meters": "m", "l_s": "lps"}
_UNIT_WORDS |= {"hectares": "ha", "acre": "ac", "acres": "ac", "minutes": "min", "mins": "min"}
_UNIT_WORDS |= {"mm_hr": "mm_h", "in_hr": "in_h"}
_MARKS = str.maketrans({"\u066b": ".", "\u066c": " ", "\u060c": ",", "\u2212": "-", "\u2019": " ", "'": " "})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WITH_UNIT = re.compile(r"[$€£¥]? ?[+-]?[\d.,]+ ?([^\W\d_][\w/]*|[$€£¥%\"])?")
_NUMERALS_ALONE = re.compile(r"[\d.,eE+-]+")
_FORMULA = re.compile(r"'*[=+\-@]")
# Excel's errors in any language, such as #N/A, #DIV/0! and #WERT!; LibreOffice's; and a number too wide for its column.
_ERROR = re.compile(r"#(N/[ADBT]|NV|\u041d/\u0414|SAKNAS|YOK|[^\d\s]\S*[!?])|#{3,}|Err:\d{3}")


class Number(str):
    """A workbook's numeric cell, as text. Its decimal mark is not in doubt."""


class Sum(Number):
    """One that a formula has added up from its own column."""


class Unreadable(str):
    """A workbook's cell that is neither a number nor text. It does no harm unless its column is read."""

    fault: str
    """Which cell it is, what it holds, and the fix."""

    def __new__(cls, shown: str, fault: str) -> Self:
        cell = super().__new__(cls, shown)
        cell.fault = fault
        return cell


class Trimmed(str):
    """A cell that had spaces around it. What looks like a space may be a part of an id."""

    whole: str


def tidy(cell: str) -> str:
    """A cell without the spaces and invisible direction marks around it."""
    text = cell.strip().strip("\ufeff\u200b\u200e\u200f\u202a\u202b\u202c").strip()
    if text == cell:
        return text
    trimmed = Trimmed(text)
    trimmed.whole = cell
    return trimmed


def with_whole_letters(cell: str) -> str:
    """The cell, with any byte of a letter that `tidy` took for a space: 0xA0 and 0x85 are both."""
    if isinstance(cell, Trimmed) and not cell.isascii():
        whole = cell.whole.strip(" \t\r\n")
        if code_pages.readings(whole, code_pages.MULTIBYTE):
            return whole
    return cell


def fault(cell: str) -> str | None:
    """Why a cell has no value, if a spreadsheet failed to give it one."""
    if isinstance(cell, Unreadable):
        return cell.fault
    if cell.startswith(("#", "Err:")) and _ERROR.fullmatch(cell):
        return f"this cell holds the spreadsheet error {cell}. Correct it, and save the table again."
    return None


def header_key(cell: str) -> str:
    """`Diameter (mm)` as `diameter_mm`, and `Cost ($/m)` as `cost_per_m`."""
    text = unicodedata.normalize("NFKC", cell).lower()
    if text.strip().startswith(("cost", "lining")):
        text = re.sub(r"[(\[][^/]*/|/", " per ", text, count=1)
    key = "_".join(re.findall(r"[^\W_]+", text))
    return re.sub(f"(?<=_)({'|'.join(_UNIT_WORDS)})$", lambda match: _UNIT_WORDS[match[1]], key)


def western(text: str) -> str:
    """Persian, Arabic and other digits as 0 to 9."""
    return text if text.isascii() else "".join(str(unicodedata.decimal(char, char)) for char in text)


def _bare(cell: str) -> str:
    text = unicodedata.normalize("NFKC", western(cell)).translate(_MARKS)
    return re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", text).strip()


def _read(text: str, mark: str) -> float | None:
    """The number if `mark` is the decimal mark, and the other one may set off thousands."""
    other = "," if mark == "." else "."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", text):
        text = text.replace(other, "")
    plain = text.replace(mark, ".")
    return float(plain) if other not in text and _PLAIN.fullmatch(plain) else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    marks = set()
    for text in (_bare(cell) for cell in cells if not (cell.isdigit() or isinstance(cell, Number))):
        possible = [mark for mark in ".," if _read(text, mark) is not None]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def number(cell: str, marks: set[str], delimiter: str) -> float:
    """The value of a cell in a table that is known to use these decimal `marks`.

    Raises `ValueError` with the cause, such as `1,016` with nothing to show which of two numbers it is.
    """
    if isinstance(cell, Number):
        return float(cell)
    text = _bare(cell)
    point = _read(text, ".")
    comma = _read(text, ",")
    if point is None or comma is None or point == comma:
        value = comma if point is None else point
        if value is None or abs(value) == float("inf"):
            raise ValueError(_why_no_number(text))
        return value
    if "." in text and marks != {","}:
        return point
    if "," in text and len(marks) == 1:
        return point if marks == {"."} else comma
    if "," in text and not marks and delimiter == ";":
        return comma
    raise ValueError(f"could be {point:g} or {comma:g}: use one decimal mark, and no thousands separators")


def _why_no_number(text: str) -> str:
    if text.startswith("="):
        return "is a formula, and not its value"
    if _WITH_UNIT.fullmatch(text) and not _NUMERALS_ALONE.fullmatch(text):
        return "has a unit or a sign beside the number, which must stand alone, in the unit of its column"
    return "is not a finite number"


def values(cell: str) -> set[float]:
    """Each number that a cell could be, whatever the decimal mark of its table."""
    if isinstance(cell, Number):
        return {float(cell)}
    text = _bare(cell)
    return {value for mark in ".," if (value := _read(text, mark)) is not None}


def escape(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `Ids` reads it back."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(cell: str) -> str:
    """The text that `escape` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
