"""Read tables from text or a workbook, and write them as CSV."""

import codecs
import csv
import hashlib
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple, SupportsIndex

import numpy as np

from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files import cells, code_pages, margins
from gpuhydro.files.text import Source, TextFile, read_source, read_text
from gpuhydro.files.workbook import MAX_CELLS, Row, Sheet, is_workbook, read_sheets
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.units import Dimension, Unit

Sign = Literal["any", "not negative", "positive"]
MAX_ROWS, _MAX_TITLE_ROWS = 1_000_000, 100


class _Top(NamedTuple):
    """A row that may be the header."""

    line: int
    delimiter: str
    titles: list[str]
    below: Iterator[Row]


@dataclass(frozen=True)
class TableFile(TextFile):
    """The file of a table."""

    unread: dict[int, str] = field(default_factory=dict, compare=False)
    """A sentence for each column that looks like data and has not been read, by its position."""


def unused_columns(files: Iterable[TextFile]) -> tuple[str, ...]:
    """The columns that look like data and were not used, once the tables among these files have been read."""
    tables = [file for file in files if isinstance(file, TableFile)]
    return tuple(dict.fromkeys(sentence for table in tables for sentence in table.unread.values()))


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
    sheet: str | None = None
    unit_faults: Mapping[str, InputError] = field(default_factory=dict)
    """By column, where a row of units gives one that is unknown or is at odds with the header."""
    rivals: Sequence["Table"] = ()
    """The tables of other sheets that could be meant."""
    _marks: set[str] = field(default_factory=set)

    def error(self, message: str, row: SupportsIndex) -> InputError:
        advice = margins.advice(self.rows[row])
        return self.file.error(f"{advice} As it is, {message}" if advice else message, self.lines[row])

    def text(self, key: str) -> list[str]:
        """A column's cells."""
        column = self._cells(key)
        if self.file.encoding not in code_pages.READ_AS:
            return column
        return [cell if cell in self._untrimmed else cells.with_whole_letters(cell) for cell in column]

    def _cells(self, key: str) -> list[str]:
        at = self._column(key)
        if isinstance(self.file, TableFile):
            self.file.unread.pop(at, None)
        column = [row[at] for row in self.rows]
        for row, cell in enumerate(column):
            if fault := cells.fault(cell):
                raise self.file.error(f"under '{key}', {fault}", self.lines[row])
        return column

    @cached_property
    def _untrimmed(self) -> set[str]:
        """If an id also stands without them, the spaces beside it are only spaces."""
        return {cell for row in self.rows for cell in row if not isinstance(cell, cells.Trimmed)}

    def _column(self, key: str) -> int:
        name = next((name for name in margins.id_headers(key) if name in self.header), key)
        if self.header.count(name) != 1:
            fault = "appears twice. Keep one." if name in self.header else "is missing. Add it."
            raise self.file.error(f"the column '{name}' {fault}", self.header_line)
        return self.header.index(name)

    def positions(self, key: str, ids: Sequence[str]) -> Ints:
        """Where each row's id stands among `ids`. None may be unknown or repeated."""
        column = self._cells(key)
        known = cells.Ids(ids, column, unicode=self.file.encoding not in code_pages.READ_AS)
        first: dict[int, int] = {}
        for row, cell in enumerate(column):
            at = known.find(cell)
            if at is None and not cell:
                raise self.error(f"'{key}' is blank. Give an id.", row)
            if at is None:
                raise self.error(f"the network has no {key} '{cell}'. {known.advice(cell)}", row)
            if first.setdefault(at, row) != row:
                raise self.error(f"{key} {cell} is also on line {self.lines[first[at]]}. Keep one.", row)
        return np.array(list(first), np.int32)

    def numbers(self, key: str, sign: Sign = "any", blanks: bool = False) -> Floats:
        """A column's values as written."""
        if key in self.unit_faults:
            raise self.unit_faults[key]
        if not self._marks:
            # Only columns with a unit are evidence: an id such as 1.2 says nothing about decimal marks.
            measured = [at for at, name in enumerate(self.header) if margins.unit_of(name) or name == key]
            self._marks.update(cells.decimal_marks(row[at] for row in self.rows for at in measured))
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self._cells(key)):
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
        name = self.named_by and self.text(self.named_by)[row]
        return f" of {self.named_by} {name}" if name else ""

    def has(self, stem: str) -> bool:
        """Whether some column is `stem`, with or without a suffix."""
        self._refuse_rivals(stem)
        return any(_is_form(key, stem) for key in self.header)

    def _refuse_rivals(self, stem: str) -> None:
        for rival in self.rivals:
            if any(_is_form(key, stem) for key in rival.header):
                raise self.file.error(
                    f"the sheets '{self.sheet}' and '{rival.sheet}' could each be this table, and only one is read. "
                    "Join them, or hide or remove the one that is not meant."
                )

    def quantity(self, stem: str, dimension: Dimension, sign: Sign = "any", blanks: bool = False) -> Quantity:
        """The one column that gives `stem` in some unit of the dimension."""
        self._refuse_rivals(stem)
        spellings = dimension.spellings(stem)
        keys = [key for key in self.header if key in spellings]
        if len(keys) > 1:
            raise self.file.error(f"the columns {listing(keys)} give the same thing. Keep one.", self.header_line)
        if not keys:
            near = [key for key in self.header if _is_form(key, stem)]
            if near and near[0] in self.unit_faults:
                raise self.unit_faults[near[0]]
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
    if not source.raw.strip():
        raise InputError(f"{source.path}: this file is empty, and has no header. Save the table again.")
    search = _HeaderSearch(stems)
    if is_workbook(source):
        file = TextFile(source.path, "", "utf-8", hashlib.sha256(source.raw).hexdigest())
        tables = _tables_of_sheets(file, read_sheets(source), search, named_by, most)
    else:
        file = read_text(source)
        top = search.among(_tops_of_text(file))
        tables = [_table(file, top, named_by, most)] if top else []
    if not tables:
        raise search.failure(file)
    table, *others = tables
    if not table.rows and not may_be_empty:
        raise file.error("there are no rows under this header. Add them.", table.header_line)
    return replace(table, rivals=[other for other in others if _could_replace(other, table, stems)])


def _could_replace(other: Table, table: Table, stems: Sequence[str]) -> bool:
    """A copy is no rival. Nor is a sheet that lacks a unit, as a bill with a cost for each pipe is no catalogue."""

    def with_units(header: list[str]) -> set[str]:
        return {stem for stem in stems for key in header if _is_form(key, stem) and margins.unit_of(key)}

    differs = (other.header, other.rows) != (table.header, table.rows)
    return bool(other.rows) and differs and with_units(other.header) >= with_units(table.header)


class _HeaderSearch:
    """Looks for the row that names every stem, and remembers the one that came nearest."""

    def __init__(self, stems: Sequence[str]) -> None:
        self._stems = stems
        self._nearest_line = 0
        self._nearest_stems: list[str] = []

    def among(self, tops: Iterable[_Top]) -> _Top | None:
        """A title such as "Node limits, zone 2" is passed over if a better header stands between it and the numbers."""
        best, most_names = None, 0
        for top in tops:
            if best and (top.delimiter == best.delimiter and any(map(cells.values, top.titles))):
                break
            header = [cells.header_key(cell) for cell in top.titles]
            found = [stem for stem in self._stems if any(_is_form(key, stem) for key in header)]
            if len(found) == len(self._stems) and sum(map(bool, header)) > 1:
                names = sum(key in self._stems or margins.unit_of(key) is not None for key in header)
                if best is None or names > most_names:
                    best, most_names = top, names
            elif len(found) > len(self._nearest_stems) and not re.search("[,;\t]", "".join(top.titles)):
                self._nearest_line = top.line
                self._nearest_stems = found
        return best

    def failure(self, file: TextFile) -> InputError:
        if len(self._nearest_stems) == len(self._stems):
            return file.error("this header has only one column. Add a column of values.", self._nearest_line)
        missing = listing([stem for stem in self._stems if stem not in self._nearest_stems])
        return file.error(
            f"found no header with a column for: {missing}. Name the columns in a row above the values, "
            "separated by commas, semicolons or tabs.",
            self._nearest_line,
        )


def _is_form(key: str, stem: str) -> bool:
    return key == stem or key.startswith(f"{stem}_")


def _tops_of_text(file: TextFile) -> Iterator[_Top]:
    if max(map(file.text.count, ",;\t")) > MAX_CELLS:
        raise file.error(f"tables of over {MAX_CELLS:,} cells are not read.")
    for line in range(min(len(file.lines), _MAX_TITLE_ROWS)):
        for delimiter in ",;\t":
            titles = [cell for _, row in _parse(file, delimiter, line, line + 1) for cell in row]
            yield _Top(line + 1, delimiter, titles, _parse(file, delimiter, line + 1, None))


def _tables_of_sheets(
    file: TextFile, sheets: list[Sheet], search: _HeaderSearch, named_by: str | None, most: int
) -> list[Table]:
    """The table of each sheet that has one. Hidden sheets count only where no other does."""
    tables: list[Table] = []
    shown = False
    for name, hidden, rows in sheets:
        if hidden and shown:
            break
        heads = enumerate(rows[:_MAX_TITLE_ROWS])
        if top := search.among(_Top(line, "\t", titles, islice(rows, at + 1, None)) for at, (line, titles) in heads):
            tables.append(replace(_table(file, top, named_by, most), sheet=name))
            shown = not hidden
    return tables


def _parse(file: TextFile, delimiter: str, start: int, stop: int | None) -> Iterator[Row]:
    """The rows that are not empty, among these lines."""
    lines = (line.rstrip("\r\n") + "\n" for line in islice(file.lines, start, stop))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if stop is None and (inside := _rows_in_quotes(row, delimiter)):
                fault = "a quotation mark opens a cell that takes in the rows below it. Close it, or remove it."
                raise file.error(fault, start + reader.line_num - inside)
            tidied = [cells.tidy(cell) for cell in row]
            if any(tidied) and not tidied[0].startswith("```"):  # the fence of a table that was copied from Markdown
                yield start + reader.line_num, tidied
    except csv.Error as error:
        raise file.error(f"not a readable table ({error}). Check its quotes.", start + reader.line_num) from None


def _rows_in_quotes(row: list[str], delimiter: str) -> int:
    """How many further lines a cell spans, if one of them has a number between delimiters and so is no note."""
    for cell in (cell for cell in row if "\n" in cell):
        lines = [line.split(delimiter) for line in cell.removesuffix("\n").split("\n")[1:]]
        if any(len(parts) >= max(len(row) - 1, 2) and any(map(cells.values, parts)) for parts in lines):
            return len(lines)
    return 0


def _table(file: TextFile, top: _Top, named_by: str | None, most: int) -> Table:
    for title in top.titles:
        if title.startswith(("#", "=")) and (fault := cells.fault(title)):
            raise file.error(f"in the header, {fault}", top.line)
    parsed = _body(file, top, most)
    titles = top.titles + [""] * (len(parsed[0][1]) - len(top.titles) if parsed else 0)
    header = [cells.header_key(title) for title in titles]
    id_column = next((at for at, key in enumerate(header) if named_by and key in margins.id_headers(named_by)), None)
    unit_faults = {}
    if parsed and margins.is_units(parsed[0][1], titles, id_column):
        line, units = parsed.pop(0)
        header, faults = margins.with_units(titles, units)
        unit_faults = {key: file.error(fault, line) for key, fault in faults.items()}
    rows = [row for _, row in parsed]
    if margins.ends_in_totals(rows, header, id_column):
        rows.pop()
    lines = [line for line, _ in parsed[: len(rows)]]
    unread = margins.data_columns(file.path.name, titles, header, rows)
    source = TableFile(**{part.name: getattr(file, part.name) for part in fields(file)}, unread=unread)
    return Table(source, top.delimiter, header, top.line, rows, lines, named_by, unit_faults=unit_faults)


def _body(file: TextFile, top: _Top, most: int) -> list[Row]:
    """The rows under a header, all of one length, without the repeats of the header that a printed table has."""
    parsed = [(line, row) for line, row in islice(top.below, most + 1) if row != top.titles]
    if len(parsed) > most or next(top.below, None):
        raise file.error(f"tables of over {most:,} rows are not read here. Split it into parts.")
    named = max(at for at, title in enumerate(top.titles) if cells.header_key(title)) + 1
    for line, row in parsed if file.text else ():  # a workbook's cells cannot have been split
        if any(row[len(top.titles) :]) or (top.delimiter == "," and any(cell.isdigit() for cell in row[named:])):
            raise file.error(
                "this row has more cells than the header. If a number has a comma in it, use a decimal point, "
                "or separate the cells with semicolons.",
                line,
            )
    width = max([len(top.titles), *(len(row) for _, row in parsed if any(row[len(top.titles) :]))])
    if width * len(parsed) > MAX_CELLS:
        raise file.error(f"tables of over {MAX_CELLS:,} cells are not read.")
    return [(line, row[:width] + [""] * (width - len(row))) for line, row in parsed]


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
