"""What the markup of an .xlsx workbook says of its cells, beyond the values that calamine gives.

Calamine gives a blank for an error and for a formula that was never worked out, and a fraction for a percentage.
"""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, fromstring, iterparse

Place = tuple[int, int]
"""A cell's row and column, from 0."""

_PERCENT_FORMATS = {"9", "10"}  # those that are built in: 0% and 0.00%
_SUM = re.compile(r"(?:SUM\(|SUBTOTAL\(\d+,)([A-Z]+\d+):[A-Z]+\d+\)")
_UNSAVED = "is a formula with no saved value. Open the workbook in a spreadsheet, recalculate it and save it."


@dataclass
class Markup:
    """Of one sheet."""

    faults: dict[Place, tuple[str, str]] = field(default_factory=dict)
    """For each cell that has no plain value: its text, and the cause with the fix."""
    sums: list[Place] = field(default_factory=list)
    """The cells that add up their own column."""
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    """The first and last cell of each merged range."""


def read_markup(raw: bytes) -> dict[str, Markup]:
    """The markup of each sheet of cells, by its name."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        main = next(name for name in parts if name.endswith("workbook.xml"))
        folder, name = posixpath.split(main)

        def read(target: str) -> bytes:
            return archive.read(parts[posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/").lower()])

        book = fromstring(read(name))
        links = {link.get("Id"): link.attrib for link in fromstring(read(f"_rels/{name}.rels"))}
        percentages: set[str] = set()
        for link in links.values():
            if link["Type"].endswith("/styles"):
                percentages = _percent_styles(fromstring(read(link["Target"])))
        # A program that cannot calculate saves each formula with a zero, and asks the spreadsheet to work it out.
        stale = any(mode.get("fullCalcOnLoad") in ("1", "true") for mode in book.iterfind("{*}calcPr"))
        sheets = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = links[next(value for key, value in sheet.items() if key.endswith("}id"))]
            if link["Type"].endswith("/worksheet"):
                sheets[sheet.attrib["name"]] = _markup(read(link["Target"]), percentages, stale)
        return sheets


def cell_name(place: Place) -> str:
    """As a spreadsheet has it, such as B2."""
    letters = ""
    column = place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def column_number(letters: str) -> int:
    """From 1, for A."""
    column = 0
    for letter in letters.upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return column


def _place(name: str) -> Place:
    letters = name.rstrip("0123456789")
    return int(name[len(letters) :]) - 1, column_number(letters) - 1


def _percent_styles(styles: Element) -> set[str]:
    """The numbers of the styles that show a hundred times the value. A sign in quotes or escaped is only a label."""
    formats = set(_PERCENT_FORMATS)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get("formatCode", "")):
            formats.add(custom.attrib["numFmtId"])
    return {str(at) for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats}


def _markup(xml: bytes, percentages: set[str], stale: bool) -> Markup:
    markup = Markup()
    row = -1
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            first, _, last = element.attrib["ref"].partition(":")
            markup.merged.append((_place(first), _place(last or first)))
        elif tag == "row":
            row = int(element.get("r", row + 2)) - 1
            place = (row, -1)
            for cell in element:
                place = _place(cell.attrib["r"]) if "r" in cell.attrib else (row, place[1] + 1)
                _note(markup, cell, place, percentages, stale)
            element.clear()
    return markup


def _note(markup: Markup, cell: Element, place: Place, percentages: set[str], stale: bool) -> None:
    content = {part.tag.rpartition("}")[2]: part.text or "" for part in cell}
    value = content.get("v")
    formula = content.get("f")
    kind = cell.get("t", "n")
    empty_text = kind == "str" and value == "" and not stale  # as from =IF(A1, 30, "")
    unsaved = (not value and not empty_text and "is" not in content) or (stale and value == "0")
    if formula is not None and unsaved:
        markup.faults[place] = (f"={formula}", _UNSAVED)
    elif kind == "e":
        markup.faults[place] = (value or "#N/A", f"holds the error {value}. Correct it, or clear it.")
    elif kind == "n" and value and cell.get("s", "0") in percentages:
        shown = f"{100 * float(value):g}%"
        markup.faults[place] = (shown, f"is the percentage {shown}. Format it as a number, in the unit of its column.")
    elif (added := _SUM.fullmatch((formula or "").replace("$", ""))) and _place(added[1])[1] == place[1]:
        markup.sums.append(place)
