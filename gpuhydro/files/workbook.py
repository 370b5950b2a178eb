"""The cells of an .xlsx workbook, as text."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator

from python_calamine import CalamineWorkbook

from gpuhydro.errors import InputError
from gpuhydro.files.cells import Number, tidy
from gpuhydro.files.text import MAX_BYTES, Source

MAX_CELLS = 10_000_000
Row = tuple[int, list[str]]
"""A row's number, from 1, and its cells."""

_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")


def is_workbook(source: Source) -> bool:
    return source.raw.startswith(b"PK\x03\x04")


def read_sheets(source: Source) -> list[list[Row]]:
    """The rows of each sheet that are not empty. A formula gives the value that was saved with it."""
    try:
        _check_size(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.raw))
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
        return [list(_rows(sheet.to_python(), sheet.start[0])) for sheet in sheets if sheet.start]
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
            widest, rows = b"", 0
            for found in _FILLED.finditer(archive.read(part)):
                widest, rows = max(widest, found[1].upper().rjust(8)), max(rows, int(found[2]))
            cells += rows * sum((letter - 64) * 26**at for at, letter in enumerate(widest.strip()[::-1]))
    if cells > MAX_CELLS:
        fix = "Clear any stray cell far from the table."
        raise InputError(f"{source.path}: workbooks that span over {MAX_CELLS:,} cells are not read. {fix}")


def _rows(values: Iterable[Iterable[object]], first: int) -> Iterator[Row]:
    for number, row in enumerate(values, first + 1):
        if any(texts := [_text(value) for value in row]):
            yield number, texts


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return tidy(str(value))
    return Number(int(value) if value == int(value) else repr(value))
