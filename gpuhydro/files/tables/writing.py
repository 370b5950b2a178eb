"""Write tables as CSV."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from gpuhydro.files import cells

_ROWS_TO_A_PIECE = 4096


def table_bytes(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """CSV with every digit of each number."""
    raw = b"".join(table_pieces(columns, zip(*columns.values(), strict=True), plain=True))
    return raw if raw.isascii() else codecs.BOM_UTF8 + raw


def table_pieces(header: Iterable[str], rows: Iterable[Iterable[Any]], plain: bool) -> Iterator[bytes]:
    """The same, a piece at a time. Spreadsheets need a byte-order mark unless the text is `plain` ASCII."""
    yield b"" if plain else codecs.BOM_UTF8
    lines = chain([header], rows)
    while piece := list(islice(lines, _ROWS_TO_A_PIECE)):
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows(
            [cells.escape(value) if isinstance(value, str) else value for value in row] for row in piece
        )
        yield stream.getvalue().encode(errors="replace")
