"""Read tables from text or a workbook, and write them as CSV."""

import codecs
import csv
import hashlib
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple, SupportsIndex

import numpy as np

from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files import cells
from gpuhydro.files.text import Source, TextFile, read_source, read_text
from gpuhydro.files.workbook import MAX_CELLS, Row, is_workbook, read_sheets
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.units import Dimension, Unit

Sign = Literal["any", "not negative", "positive"]
MAX_ROWS, _MAX_TITLE_ROWS = 1_000_000, 100
_Top = tuple[int, str, list[str], Iterator[Row]]
"""A row that may be the header: its line, its delimiter, its cells, and the rows below it."""


class Quantity(NamedTuple):
    """A column's header, its unit, and its values in SI. A blank is NaN."""

    key: str
    unit: Unit
    values: Floats


@dataclass(frozen=True)
class Table:
    """The rows under a header, with the line that each starts on."""

    file: TextFile
    delimiter: str
    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    named_by: str | None = None
    """The column that names each row in messages."""
    _marks: set[str] = field(default_factory=set)

    def error(self, message: str, row: SupportsIndex) -> InputError:
        return self.file.error(message, self.lines[row])

    def text(self, key: str) -> list[str]:
        """A column's cells."""
        if self.header.count(key) != 1:
            fault = "appears twice. Keep one." if key in self.header else "is missing. Add it."
            raise self.file.error(f"the column '{key}' {fault}", self.header_line)
        at = self.header.index(key)
        return [row[at] for row in self.rows]

    def positions(self, key: str, ids: Sequence[str]) -> Ints:
        """Where each row's id stands among `ids`. None may be unknown or repeated."""
        known = cells.Ids(ids)
        first: dict[int, int] = {}
        for row, cell in enumerate(self.text(key)):
            at = known.find(cell)
            if at is None:
                raise self.error(f"the network has no {key} '{cell}'. Write ids exactly as it does.", row)
            if first.setdefault(at, row) != row:
                raise self.error(f"{key} {cell} is also on line {self.lines[first[at]]}. Keep one.", row)
        return np.array(list(first), np.int32)

    def numbers(self, key: str, sign: Sign = "any", blanks: bool = False) -> Floats:
        """A column's values as written."""
        if not self._marks:
            # Only columns with a unit are evidence: an id such as 1.2 says nothing about decimal marks.
            measured = [at for at, name in enumerate(self.header) if "_" in name or name == key]
            self._marks.update(cells.decimal_marks(row[at] for row in self.rows for at in measured))
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.text(key)):
            if not cell and blanks:
                continue
            try:
                values[row] = value = cells.number(cell, self._marks, self.delimiter)
            except ValueError as error:
                fault = f"'{cell}' {error}. Correct it." if cell else "is blank. Give a number."
                raise self.error(f"{key}{self._of(row)} {fault}", row) from None
            if (sign != "any" and value < 0) or (sign == "positive" and value == 0):
                least = "above zero" if sign == "positive" else "of zero or more"
                raise self.error(f"{key}{self._of(row)} is {cell}. Give a number {least}.", row)
        return values

    def _of(self, row: int) -> str:
        return f" of {self.named_by} {self.text(self.named_by)[row]}" if self.named_by else ""

    def has(self, stem: str) -> bool:
        """Whether some column is `stem`, with or without a suffix."""
        return any(_is_form(key, stem) for key in self.header)

    def quantity(self, stem: str, dimension: Dimension, sign: Sign = "any", blanks: bool = False) -> Quantity:
        """The one column that gives `stem` in some unit of the dimension."""
        spellings = dimension.spellings(stem)
        keys = [key for key in self.header if key in spellings]
        if len(keys) > 1:
            raise self.file.error(f"the columns {listing(keys)} give the same thing. Keep one.", self.header_line)
        if not keys:
            near = [key for key in self.header if _is_form(key, stem)]
            fault = f"the column '{near[0]}' has no unit that is known" if near else f"there is no {stem} column"
            raise self.file.error(f"{fault}. Name it one of: {listing(list(spellings))}.", self.header_line)
        unit = spellings[keys[0]]
        return Quantity(keys[0], unit, self.numbers(keys[0], sign, blanks) * unit.size)

    def refuse_misspelt(self, known: Sequence[str], prefixes: tuple[str, ...]) -> None:
        """Columns of notes are ignored, but one that starts like a known column must be one."""
        for key in self.header:
            if key not in known and key.startswith(prefixes):
                raise self.file.error(f"unknown column '{key}'. {suggest(key, known)}", self.header_line)


def read_table(
    source: Path | Source,
    stems: Sequence[str],
    named_by: str | None = None,
    may_be_empty: bool = False,
    most: int = MAX_ROWS,
) -> Table:
    """Read the table whose header has a column for each of `stems`, whatever its delimiter or its sheet."""
    source = read_source(source)
    if is_workbook(source):
        file = TextFile(source.path, "", "utf-8", hashlib.sha256(source.raw).hexdigest())
        tops = _tops_of_sheets(source)
    else:
        tops = _tops_of_text(file := read_text(source))
    closest: tuple[int, list[str]] = (0, [])
    for line, delimiter, titles, below in tops:
        header = [cells.header_key(cell) for cell in titles]
        found = [stem for stem in stems if any(_is_form(key, stem) for key in header)]
        if len(found) == len(stems) and sum(map(bool, header)) > 1:
            if len(rows := list(islice(below, most + 1))) > most:
                raise file.error(f"tables of over {most:,} rows are not read here. Split it into parts.")
            if not rows and not may_be_empty:
                raise file.error("there are no rows under this header. Add them.", line)
            return replace(_table(file, delimiter, header, line, rows), named_by=named_by)
        if len(found) > len(closest[1]) and not re.search("[,;\t]", "".join(titles)):
            closest = (line, found)
    missing = listing([stem for stem in stems if stem not in closest[1]] or stems)
    raise file.error(
        f"found no header with a column for: {missing}. Name the columns in a row above the values, "
        "separated by commas, semicolons or tabs.",
        closest[0],
    )


def _is_form(key: str, stem: str) -> bool:
    return key == stem or key.startswith(f"{stem}_")


def _tops_of_text(file: TextFile) -> Iterator[_Top]:
    if max(map(file.text.count, ",;\t")) > MAX_CELLS:
        raise file.error(f"tables of over {MAX_CELLS:,} cells are not read.")
    for line in range(min(len(file.lines), _MAX_TITLE_ROWS)):
        for delimiter in ",;\t":
            titles = [cell for _, row in _parse(file, delimiter, line, line + 1) for cell in row]
            yield line + 1, delimiter, titles, _parse(file, delimiter, line + 1, None)


def _tops_of_sheets(source: Source) -> Iterator[_Top]:
    for rows in read_sheets(source):
        for at, (line, titles) in enumerate(rows[:_MAX_TITLE_ROWS]):
            yield line, "\t", titles, islice(rows, at + 1, None)


def _parse(file: TextFile, delimiter: str, start: int, stop: int | None) -> Iterator[Row]:
    """The rows that are not empty, among these lines."""
    lines = (line.rstrip("\r\n") + "\n" for line in islice(file.lines, start, stop))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(tidied := [cells.tidy(cell) for cell in row]):
                yield start + reader.line_num, tidied
    except csv.Error as error:
        raise file.error(f"not a readable table ({error}). Check its quotes.", start + reader.line_num) from None


def _table(file: TextFile, delimiter: str, header: list[str], header_line: int, parsed: list[Row]) -> Table:
    width = max(at for at, key in enumerate(header) if key) + 1
    for line, row in parsed:
        if any(row[len(header) :]) or (delimiter == "," and any(cell.isdigit() for cell in row[width:])):
            raise file.error(
                "this row has more cells than the header. If a number has a comma in it, use a decimal point, "
                "or separate the cells with semicolons.",
                line,
            )
    if width * len(parsed) > MAX_CELLS:
        raise file.error(f"tables of over {MAX_CELLS:,} cells are not read.")
    rows = [row[:width] + [""] * (width - len(row)) for _, row in parsed]
    return Table(file, delimiter, header[:width], header_line, rows, [line for line, _ in parsed])


def table_bytes(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """CSV with every digit of each number."""
    raw = b"".join(table_pieces(columns, zip(*columns.values(), strict=True), True))
    return raw if raw.isascii() else codecs.BOM_UTF8 + raw


def table_pieces(header: Iterable[str], rows: Iterable[Iterable[Any]], plain: bool) -> Iterator[bytes]:
    """The same, a piece at a time. Spreadsheets need a byte-order mark unless the text is `plain` ASCII."""
    yield b"" if plain else codecs.BOM_UTF8
    lines = chain([header], rows)
    while piece := list(islice(lines, 4096)):
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(
            [cells.escape(value) if isinstance(value, str) else value for value in row] for row in piece
        )
        yield stream.getvalue().encode(errors="replace")
