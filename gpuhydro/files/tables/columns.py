"""A table that a caller gives as a mapping of columns or as a DataFrame.

Its values are copied into a `Source`, so that it has a digest and travels to workers as a file does. None of the
guesses that a file needs apply to it: it has no titles, no row of units and no row of totals.
"""

import hashlib
import json
import math
import reprlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuhydro.errors import InputError
from gpuhydro.files import cells
from gpuhydro.files.tables import margins
from gpuhydro.files.tables.table import Table, TableFile, too_many_rows
from gpuhydro.files.text import COLUMNS_MARK, Source
from gpuhydro.files.values import is_pandas, items_of, scalar

Column = tuple[str, list[Any]]
"""A title, and the values under it."""

_NAMES_OF_IDS = (None, "id", "name")
"""An index that has one of these names holds ids, of whatever the table lists."""
_LARGEST_EXACT = 2**53  # above this, a float is no longer the whole number that it was made from


@dataclass(frozen=True)
class _ColumnsFile(TableFile):
    """It has rows and no lines. The header counts as line 0, so row n is line n + 1."""

    def place(self, line: int) -> str:
        return f"row {line - 1}"

    def error(self, message: str, line: int | None = None) -> InputError:
        where = f", {self.place(line)} (counting from 0)" if line else ""
        return InputError(f"{self.path}{where}: {message}")


def is_table(given: object) -> bool:
    return isinstance(given, Mapping) or is_pandas(given, "DataFrame") or is_pandas(given, "Series")


def columns_source(given: Any, name: str) -> Source:
    """A copy of the table's values. `name` stands for it in messages."""
    ids = None
    if isinstance(given, Mapping) and not any(is_pandas(column, "Series") for column in given.values()):
        columns = _of_mapping(given, name)
    else:
        columns, ids = _of_frame(_as_frame(given, name))
    content = {
        "columns": [[title, [_stored(value) for value in values]] for title, values in columns],
        "ids": None if ids is None else [_stored(value) for value in ids],
    }
    return Source(Path(name), COLUMNS_MARK + json.dumps(content).encode(), in_memory=True)


def read_columns(source: Source, named_by: str | None, most: int) -> Table:
    """The table in what `columns_source` made. Rows that are wholly blank are passed over, as in a file."""
    content = json.loads(source.raw.removeprefix(COLUMNS_MARK))
    columns = content["columns"]
    header = [cells.header_key(title) for title, _ in columns]
    if named_by and content["ids"] and not set(header).intersection(margins.id_headers(named_by)):
        columns = [(named_by, content["ids"]), *columns]
        header = [named_by, *header]
    titles = [title for title, _ in columns]
    rows = [[_cell(value) for value in row] for row in zip(*(values for _, values in columns), strict=True)]
    lines = [line for line, row in enumerate(rows, 1) if any(row)]
    rows = [row for row in rows if any(row)]
    unread = margins.data_columns(source.path.name, titles, header, rows)
    digest = hashlib.sha256(source.raw).hexdigest()
    file = _ColumnsFile(source.path, "", "utf-8", digest, in_memory=True, unread=unread)
    if len(rows) > most:
        raise too_many_rows(file, most)
    return Table(file, ",", header, header_line=0, rows=rows, lines=lines, named_by=named_by)


def _of_mapping(given: Mapping[Any, Any], name: str) -> list[Column]:
    columns: list[Column] = []
    for title, column in given.items():
        values = items_of(column)
        if values is None:
            raise InputError(
                f"{name}: the column '{title}' cannot be {reprlib.repr(column)}. "
                "Give a list or an array, with a value for each row."
            )
        columns.append((str(title), values))
        first_title, first_values = columns[0]
        if len(values) != len(first_values):
            raise InputError(
                f"{name}: the column '{title}' has length {len(values)}, and '{first_title}' has {len(first_values)}. "
                "Give each a value for every row, with None for a blank."
            )
    return columns


def _as_frame(given: Any, name: str) -> Any:
    """Columns that are series are matched by their indexes, as pandas would match them."""
    try:
        return sys.modules["pandas"].DataFrame(dict(given) if isinstance(given, Mapping) else given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name}: these columns do not make a table ({error}). Give each the same rows.") from None


def _of_frame(frame: Any) -> tuple[list[Column], list[Any] | None]:
    """The columns, among them each named level of the index; and the index, if it may hold the rows' ids."""
    index = frame.index
    levels = [level for level in index.names if level is not None and level not in frame.columns]
    columns = [(str(level), list(index.get_level_values(level).array)) for level in levels]
    columns += [(str(title), list(column.array)) for title, column in frame.items()]
    if index.nlevels > 1 or index.name not in _NAMES_OF_IDS:
        return columns, None
    only_counts_rows = index.name is None and list(index) == list(range(len(index)))
    return columns, None if only_counts_rows else list(index.array)


def _stored(given: Any) -> str | int | float | None:
    """A value as text, a finite number, or None for a blank."""
    value = scalar(given)
    if isinstance(value, bool):
        return str(value)
    if value is None or isinstance(value, str | int):
        return value
    if not isinstance(value, float):
        return f"<{type(value).__name__}>"  # it does no harm unless its column is read
    if not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    # One blank turns a column of whole ids into floats, and node 12.0 is node 12.
    return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT else value


def _cell(value: str | int | float | None) -> str:
    if value is None:
        return ""
    return cells.tidy(value) if isinstance(value, str) else cells.Number(value)
