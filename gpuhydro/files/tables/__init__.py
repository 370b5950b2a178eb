"""Read tables from text, a workbook or a caller's columns, and write them as CSV."""

from gpuhydro.files.tables.reading import read_table
from gpuhydro.files.tables.table import Quantity, Table, unused_columns
from gpuhydro.files.tables.writing import table_bytes, table_pieces

__all__ = ["Quantity", "Table", "read_table", "table_bytes", "table_pieces", "unused_columns"]
