"""A table that has been read: its columns as ids, numbers and quantities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, SupportsIndex

import numpy as np

from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files import cells, code_pages
from gpuhydro.files.ids import Ids
from gpuhydro.files.tables import margins
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.units import Dimension, Unit

Sign = Literal["any", "not negative", "positive"]

STRAY_ROW = -1
"""In `TableFile.unread`, the place of a first row that has words but neither an id nor units."""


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
    stray_faults: Mapping[str, InputError] = field(default_factory=dict)
    """By column, where the first row has a word but neither an id nor units. That row is not among `rows`."""
    rivals: Sequence["Table"] = ()
    """The tables of other sheets that could be meant."""
    _marks: set[str] = field(default_factory=set)

    def error(self, message: str, row: SupportsIndex) -> InputError:
        advice = None if self.file.in_memory else margins.advice(self.rows[row])
        return self.file.error(f"{advice} As it is, {message}" if advice else message, self.lines[row])

    def place(self, row: SupportsIndex) -> str:
        """What a message calls this row: its line, if it is in a file."""
        return self.file.place(self.lines[row])

    def text(self, key: str) -> list[str]:
        """A column's cells."""
        column = self._cells(key)
        if self.file.encoding not in code_pages.READ_AS:
            return column
        return [cell if cell in self._untrimmed else cells.with_whole_letters(cell) for cell in column]

    def _cells(self, key: str) -> list[str]:
        at = self._column(key)
        if key in self.stray_faults:
            raise self.stray_faults[key]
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
        known = Ids(ids, column, unicode=self.file.encoding not in code_pages.READ_AS)
        first: dict[int, int] = {}
        for row, cell in enumerate(column):
            at = known.find(cell)
            if at is None and not cell:
                raise self.error(f"'{key}' is blank. Give an id.", row)
            if at is None:
                raise self.error(f"the network has no {key} '{cell}'. {known.advice(cell)}", row)
            if first.setdefault(at, row) != row:
                raise self.error(f"{key} {cell} is also on {self.place(first[at])}. Keep one.", row)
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
        return any(is_form(key, stem) for key in self.header)

    def _refuse_rivals(self, stem: str) -> None:
        for rival in self.rivals:
            if any(is_form(key, stem) for key in rival.header):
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
            near = [key for key in self.header if is_form(key, stem)]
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


def too_many_rows(file: TextFile, most: int) -> InputError:
    return file.error(f"tables of over {most:,} rows are not read here. Split it into parts.")


def is_form(key: str, stem: str) -> bool:
    """Whether a header is `stem`, with or without a suffix."""
    return key == stem or key.startswith(f"{stem}_")
