"""What a cell of a table means: headers, numbers and ids in the forms that people save them in."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

_UNIT_WORDS = {"inch": "in", "inches": "in", "feet": "ft", "metres": "m", "meters": "m", "l_s": "lps"}
_MARKS = str.maketrans({"\u066b": ".", "\u066c": " ", "\u060c": ",", "\u2212": "-", "\u2019": " ", "'": " "})
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMULA = re.compile(r"'*[=+\-@]")
_CODE_PAGES = ("cp1256", "cp1251", "cp1250", "cp1253", "cp1254", "cp1255", "cp1257", "cp1252")


class Number(str):
    """A workbook's numeric cell, as text. Its decimal mark is not in doubt."""


def tidy(cell: str) -> str:
    """A cell without the spaces and invisible direction marks around it."""
    return cell.strip().strip("\ufeff\u200b\u200e\u200f\u202a\u202b\u202c").strip()


def header_key(cell: str) -> str:
    """`Diameter (mm)` as `diameter_mm`, and `Cost ($/m)` as `cost_per_m`."""
    text = unicodedata.normalize("NFKC", cell).lower()
    if text.strip().startswith("cost"):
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
    point, comma = _read(text, "."), _read(text, ",")
    if point is None or comma is None or point == comma:
        value = comma if point is None else point
        if value is None or abs(value) == float("inf"):
            raise ValueError("is not a finite number")
        return value
    if "." in text and marks != {","}:
        return point
    if "," in text and len(marks) == 1:
        return point if marks == {"."} else comma
    if "," in text and not marks and delimiter == ";":
        return comma
    raise ValueError(f"could be {point:g} or {comma:g}: use one decimal mark, and no thousands separators")


def escape(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `Ids` reads it back."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(cell: str) -> str:
    """The text that `escape` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


class Ids:
    """Finds an id of one file from the way that another file spells it."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._exact = {name: at for at, name in enumerate(ids)}
        self._loose: dict[str, set[int]] = {}
        for at, name in enumerate(ids):
            for form in _spellings(name):
                self._loose.setdefault(form, set()).add(at)

    def find(self, cell: str) -> int | None:
        """The id's position. Other digits or code pages are tried only if they leave one candidate."""
        for form in (unescape(cell), cell):
            if form in self._exact:
                return self._exact[form]
        found = {at for form in _spellings(unescape(cell)) for at in self._loose.get(form, ())}
        return found.pop() if len(found) == 1 else None


def _spellings(name: str) -> Iterator[str]:
    yield unicodedata.normalize("NFC", western(name))
    if not name.isascii():
        # A file in an unknown code page was read as Western European, so undo that.
        for assumed in ("cp1252", "latin-1"):
            for actual in _CODE_PAGES:
                with suppress(UnicodeError):
                    yield name.encode(assumed).decode(actual)
