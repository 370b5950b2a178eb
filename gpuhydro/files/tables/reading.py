"""Find a table in text or in a workbook, among the titles, units and totals around it."""

import csv
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gpuhydro.errors import InputError, listing
from gpuhydro.files import cells
from gpuhydro.files.tables import margins
from gpuhydro.files.tables.columns import read_columns
from gpuhydro.files.tables.table import STRAY_ROW, Table, TableFile, is_form, too_many_rows
from gpuhydro.files.tables.workbook import MAX_CELLS, Row, Sheet, is_workbook, read_sheets
from gpuhydro.files.text import COLUMNS_MARK, Source, TextFile, read_source, read_text

MAX_ROWS = 1_000_000
_MAX_TITLE_ROWS = 100
_DELIMITERS = ",;\t"


class _Top(NamedTuple):
    """A row that may be the header."""

    line: int
    delimiter: str
    titles: list[str]
    below: Iterator[Row]


def read_table(
    source: Path | Source,
    stems: Sequence[str],
    named_by: str | None = None,
    may_be_empty: bool = False,
    most: int = MAX_ROWS,
    may_be_list: bool = False,
) -> Table:
    """Read the table whose header has a column for each of `stems`, whatever its delimiter or its sheet.

    If it `may_be_list`, one column of ids will do.
    """
    source = read_source(source)
    if source.in_memory:
        return _given_table(source, stems, named_by, may_be_empty, most)
    if not source.raw.strip():
        raise InputError(f"{source.path}: this file is empty, and has no header. Save the table again.")
    search = _HeaderSearch(stems, may_be_list)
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


def _given_table(source: Source, stems: Sequence[str], named_by: str | None, may_be_empty: bool, most: int) -> Table:
    if not source.raw.startswith(COLUMNS_MARK):
        raise InputError(f"{source.path}: this is not a table. Give a path, a mapping of columns or a DataFrame.")
    table = read_columns(source, named_by, most)
    if missing := [stem for stem in stems if not table.has(stem)]:
        present = listing(table.header) or "no columns"
        raise table.file.error(f"there is no column for: {listing(missing)}. Add that. The table has {present}.")
    if not table.rows and not may_be_empty:
        raise table.file.error("this table has no rows. Add them.")
    return table


def _could_replace(other: Table, table: Table, stems: Sequence[str]) -> bool:
    """A copy is no rival. Nor is a sheet that lacks a unit, as a bill with a cost for each pipe is no catalogue."""

    def with_units(header: list[str]) -> set[str]:
        return {stem for stem in stems for key in header if is_form(key, stem) and margins.unit_of(key)}

    differs = (other.header, other.rows) != (table.header, table.rows)
    return bool(other.rows) and differs and with_units(other.header) >= with_units(table.header)


class _HeaderSearch:
    """Looks for the row that names every stem, and remembers the one that came nearest."""

    def __init__(self, stems: Sequence[str], may_be_list: bool) -> None:
        self._stems = stems
        self._list_headers = margins.id_headers(stems[0]) if may_be_list else ()
        self._nearest_line = 0
        self._nearest_stems: list[str] = []

    def among(self, tops: Iterable[_Top]) -> _Top | None:
        """A title such as "Node limits, zone 2" is passed over if a better header stands between it and the numbers."""
        best = None
        most_names = 0
        for top in tops:
            if best and (top.delimiter == best.delimiter and any(map(cells.values, top.titles))):
                break
            header = [cells.header_key(cell) for cell in top.titles]
            found = [stem for stem in self._stems if any(is_form(key, stem) for key in header)]
            fully_split = not any(delimiter in title for title in top.titles for delimiter in _DELIMITERS)
            is_list = fully_split and "".join(header) in self._list_headers
            several_columns = sum(map(bool, header)) > 1
            if len(found) == len(self._stems) and (several_columns or is_list):
                names = sum(key in self._stems or margins.unit_of(key) is not None for key in header) - is_list
                if best is None or names > most_names:
                    best = top
                    most_names = names
            elif len(found) > len(self._nearest_stems) and fully_split:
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


def _check_cells(file: TextFile, count: int) -> None:
    if count > MAX_CELLS:
        raise file.error(f"tables of over {MAX_CELLS:,} cells are not read.")


def _tops_of_text(file: TextFile) -> Iterator[_Top]:
    _check_cells(file, max(map(file.text.count, _DELIMITERS)))
    for line in range(min(len(file.lines), _MAX_TITLE_ROWS)):
        for delimiter in _DELIMITERS:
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
    stray_faults = {}
    left_out = {}
    if parsed and margins.is_units(parsed[0][1], titles, id_column):
        line, units = parsed.pop(0)
        header, faults = margins.with_units(titles, units)
        unit_faults = {key: file.error(fault, line) for key, fault in faults.items()}
        words = margins.stray_words(titles, units) if named_by else {}
        for key, word in words.items():
            fault = f"this row has '{word}' under '{key}', but no {named_by}. Give an id, or remove the row."
            stray_faults[key] = file.error(fault, line)
        if stray_faults:
            left_out[STRAY_ROW] = f"Line {line} of {file.path.name} has no {named_by} and no units, and is left out."
    rows = [row for _, row in parsed]
    if margins.ends_in_totals(rows, header, id_column):
        rows.pop()
    lines = [line for line, _ in parsed[: len(rows)]]
    unread = margins.data_columns(file.path.name, titles, header, rows) | left_out
    source = TableFile(**{part.name: getattr(file, part.name) for part in fields(file)}, unread=unread)
    return Table(
        source,
        top.delimiter,
        header,
        top.line,
        rows,
        lines,
        named_by,
        unit_faults=unit_faults,
        stray_faults=stray_faults,
    )


def _body(file: TextFile, top: _Top, most: int) -> list[Row]:
    """The rows under a header, all of one length, without the repeats of the header that a printed table has."""
    parsed = [(line, row) for line, row in islice(top.below, most + 1) if row != top.titles]
    if len(parsed) > most or next(top.below, None):
        raise too_many_rows(file, most)
    if file.text:  # a workbook has none, and its cells cannot have been split
        _refuse_split_cells(file, top, parsed)
    overhanging = [len(row) for _, row in parsed if any(row[len(top.titles) :])]
    width = max(overhanging, default=len(top.titles))
    _check_cells(file, width * len(parsed))
    return [(line, row[:width] + [""] * (width - len(row))) for line, row in parsed]


def _refuse_split_cells(file: TextFile, top: _Top, rows: list[Row]) -> None:
    """A decimal comma between commas pushes a row's cells past the header, or its digits under a blank title."""
    named = max(at for at, title in enumerate(top.titles) if cells.header_key(title)) + 1
    for line, row in rows:
        past_the_header = any(row[len(top.titles) :])
        stray_digits = top.delimiter == "," and any(cell.isdigit() for cell in row[named:])
        if past_the_header or stray_digits:
            raise file.error(
                "this row has more cells than the header. If a number has a comma in it, use a decimal point, "
                "or separate the cells with semicolons.",
                line,
            )
