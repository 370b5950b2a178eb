"""The tables of a result as one workbook, in the units of the user's files. Text is never a formula or a link."""

import io
import re
from collections.abc import Container
from datetime import datetime
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from gpuhydro.core.assessment import Columns
from gpuhydro.report import summary
from gpuhydro.report.columns import decimals
from gpuhydro.report.tables import every_table
from gpuhydro.report.wording import Json

NAME = "result.xlsx"
_LONGEST_NAME = 28  # of a sheet: Excel's 31, less room for a number
_WIDEST_COLUMN = 100
_MEASURED_ROWS = 200
_CREATED = datetime(2000, 1, 1)  # so that the same result gives the same file


def workbook(stored: Json) -> bytes:
    """The first sheet has the verdict, so that it travels with the numbers."""
    topics, sentences = zip(*summary.in_rows(stored), strict=True)
    sheets: dict[str, Columns] = {"Summary": {"topic": list(topics), "finding": list(sentences)}}
    for name, columns in every_table(stored).items():
        sheets[_sheet_name(name, {taken.lower() for taken in sheets})] = columns
    stream = io.BytesIO()
    with Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": _CREATED})
        for name, columns in sheets.items():
            _fill(book, book.add_worksheet(name), columns)
    return stream.getvalue()


def _sheet_name(name: str, taken: Container[str]) -> str:
    stem = re.sub(r"[\W_]+", " ", name).strip()[:_LONGEST_NAME].capitalize() or "Table"
    names = (stem if number == 1 else f"{stem} {number}" for number in range(1, 100))
    return next(one for one in names if one.lower() not in taken)


def _fill(book: Workbook, sheet: Worksheet, columns: Columns) -> None:
    """Headings are the keys of the CSV files, and each cell keeps every digit."""
    bold = book.add_format({"bold": True})
    for at, (key, values) in enumerate(columns.items()):
        places = decimals(key, values)
        shown = book.add_format({"num_format": "#,##0." + "0" * places}) if places else None
        longest = max((len(value) for value in values[:_MEASURED_ROWS] if isinstance(value, str)), default=0)
        sheet.set_column(at, at, min(max(len(key), longest, 10) + 3, _WIDEST_COLUMN), shown)
        sheet.write_string(0, at, key, bold)
        for row, value in enumerate(values, 1):
            _write(sheet, row, at, value)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, max(map(len, columns.values())), len(columns) - 1)


def _write(sheet: Worksheet, row: int, column: int, value: Any) -> None:
    if value is None or value == "":
        return
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float):
        sheet.write_number(row, column, value)
    elif (text := str(value).encode(errors="replace").decode()).startswith("<r>"):
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])  # XlsxWriter would take it for its own XML
    else:
        sheet.write_string(row, column, text)
