"""The cells of an .xlsx workbook, as text."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple

from python_calamine import CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from gpuhydro.errors import InputError
from gpuhydro.files.cells import Number, Sum, Unreadable, tidy
from gpuhydro.files.tables.sheet_xml import Markup, Place, cell_name, column_number, read_markup
from gpuhydro.files.text import MAX_BYTES, ZIP_MARK, Source

MAX_CELLS = 10_000_000
Row = tuple[int, list[str]]
"""A row's number, from 1, and its cells."""

_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")


class Sheet(NamedTuple):
    """The rows of a sheet that are not empty."""

    name: str
    hidden: bool
    rows: list[Row]


def is_workbook(source: Source) -> bool:
    return source.raw.startswith(ZIP_MARK)


def read_sheets(source: Source) -> list[Sheet]:
    """The sheets, with the hidden ones last. A formula gives the value that was saved with it."""
    try:
        _check_size(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.raw))
        markup = read_markup(source.raw)
        sheets = []
        for about in book.sheets_metadata:
            if about.name in markup:
                rows = list(_rows(book.get_sheet_by_name(about.name), markup[about.name]))
                sheets.append(Sheet(about.name, about.visible != SheetVisibleEnum.Visible, rows))
        return sorted(sheets, key=lambda sheet: sheet.hidden)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException:  # a panic in the library is not an Exception
        raise InputError(f"{source.path}: this is not a readable workbook. Save it again as .xlsx or CSV.") from None


def _check_size(source: Source) -> None:
    """The library holds the whole rectangle that a sheet's cells span, and aborts if that does not fit."""
    with zipfile.ZipFile(io.BytesIO(source.raw)) as archive:
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise ValueError
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{source.path}: workbooks that unpack to over {MAX_BYTES // 10**6} MB are not read.")
        cells = 0
        for part in archive.infolist():
            widest = b""
            rows = 0
            for found in _FILLED.finditer(archive.read(part)):
                widest = max(widest, found[1].upper().rjust(8))  # padded, so that AA comes after Z
                rows = max(rows, int(found[2]))
            cells += rows * column_number(widest.strip().decode())
    if cells > MAX_CELLS:
        fix = "Clear any stray cell far from the table."
        raise InputError(f"{source.path}: workbooks that span over {MAX_CELLS:,} cells are not read. {fix}")


def _rows(sheet: CalamineSheet, markup: Markup) -> Iterator[Row]:
    top, left = sheet.start or (0, 0)
    filled: dict[Place, str] = {}
    for row, values in enumerate(sheet.to_python() if sheet.start else [], top):
        for column, value in enumerate(values, left):
            if value != "" and (text := _text(value, sheet.name, (row, column))):
                filled[row, column] = text
    for place in markup.sums:
        if isinstance(filled.get(place), Number):
            filled[place] = Sum(filled[place])
    for place, (shown, fault) in markup.faults.items():
        filled[place] = _unreadable(shown, sheet.name, place, fault)

    rows: dict[int, dict[int, str]] = {}
    for (row, column), text in filled.items():
        rows.setdefault(row, {})[column] = text
    for first, last in markup.merged:
        _spread(rows, sheet.name, first, last)
    for row, texts in sorted(rows.items()):
        yield row + 1, [texts.get(column, "") for column in range(max(texts) + 1)]


def _spread(rows: dict[int, dict[int, str]], sheet: str, first: Place, last: Place) -> None:
    """A merged cell holds for each row that it spans. Across columns, a number could belong to any of them."""
    top, left = first
    bottom, right = last
    text = rows.get(top, {}).get(left)
    if text is None:
        return
    if right > left and isinstance(text, Number):
        text = _unreadable(text, sheet, first, "is merged across columns. Unmerge it, and fill in each.")
    columns = range(left, right + 1) if isinstance(text, Unreadable) else [left]
    for row in filter(rows.__contains__, range(top, bottom + 1)):
        rows[row].update(dict.fromkeys(columns, text))


def _text(value: object, sheet: str, place: Place) -> str:
    if isinstance(value, bool):
        shown = str(value).upper()
        return _unreadable(shown, sheet, place, f"is the logical value {shown}. Type a number or an id there.")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        fix = "Format it as a number, or as text for an id, and type it again."
        return _unreadable(str(value), sheet, place, f"has become a date or a time, {value}. {fix}")
    if isinstance(value, int | float) and math.isfinite(value):
        return Number(int(value) if value == int(value) else repr(value))
    return tidy(str(value))


def _unreadable(shown: str, sheet: str, place: Place, fault: str) -> Unreadable:
    return Unreadable(shown, f"cell {cell_name(place)} of the sheet '{sheet}' {fault}")
