"""No value of a workbook vanishes or changes without a word."""

import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from gpuhydro import InputError
from gpuhydro.files.tables import read_table
from gpuhydro.files.text import Source
from gpuhydro.model.units import PRESSURE, PRICE

HEADER = ["node", "min_pressure_m", "note"]


def book(*rows, title="Limits"):
    made = openpyxl.Workbook()
    made.active.title = title
    for row in rows or (HEADER, ["J", 30], ["K", 20]):
        made.active.append(row)
    return made


def saved(made, *edits):
    """Its bytes, after each pair of `edits` to the markup: openpyxl saves no formula with a value."""
    stream, edited = io.BytesIO(), io.BytesIO()
    made.save(stream)
    with zipfile.ZipFile(stream) as before, zipfile.ZipFile(edited, "w") as after:
        parts = {
            name: before.read(name).decode().replace("<v></v>", "<v/>").replace(" />", "/>")
            for name in before.namelist()
        }
        for old, new in edits:
            (name,) = (name for name, text in parts.items() if old in text)
            parts[name] = parts[name].replace(old, new)
        for name, text in parts.items():
            after.writestr(name, text)
    return edited.getvalue()


def limits(raw):
    table = read_table(Source(Path("limits.xlsx"), raw), ["node"], named_by="node")
    table.has("max_pressure")
    values = table.quantity("min_pressure", PRESSURE, blanks=True).values
    return {node: value for node, value in zip(table.text("node"), values, strict=True) if not np.isnan(value)}


@pytest.mark.parametrize("cell", ["A2", "B2"])
@pytest.mark.parametrize(
    ("value", "shown_as", "cause"),
    [
        ("#N/A", "General", "error #N/A"),
        ("#DIV/0!", "General", "error #DIV/0!"),
        ("=10*3", "General", "formula with no saved value"),
        (datetime.date(2024, 5, 30), "d.m", "date"),
        (30.5, "d-mmm", "date"),
        (True, "General", "logical value TRUE"),
        (0.3, "0%", "percentage 30%"),
        (0.305, "0.0%", "percentage 30.5%"),
    ],
)
def test_a_cell_with_no_plain_value_is_named_only_where_it_is_read(cell, value, shown_as, cause):
    made = book()
    made.active["C2"] = value
    made.active["C2"].number_format = shown_as
    assert limits(saved(made)) == {"J": 30, "K": 20}
    made.active[cell] = value
    made.active[cell].number_format = shown_as
    with pytest.raises(InputError, match=f"limits.xlsx, line 2.*cell {cell} of the sheet 'Limits'.*{cause}"):
        limits(saved(made))


def test_a_row_or_a_header_of_nothing_but_errors_is_not_empty():
    with pytest.raises(InputError, match="cell B4"):
        limits(saved(book(HEADER, ["J", 30], [], ["#REF!", "#REF!"])))
    with pytest.raises(InputError, match=r"in the header.*cell C1"):
        limits(saved(book([*HEADER[:2], "#REF!"], ["J", 30, 60])))


def test_a_formula_gives_only_a_value_that_was_worked_out():
    made = book(HEADER, ["J", "=Z1"], ["K", 20])
    calculated = (' fullCalcOnLoad="1"', "")
    assert limits(saved(made, ("<v/>", "<v>30</v>"))) == {"J": 30, "K": 20}
    assert limits(saved(made, ("<v/>", "<v>0</v>"), calculated)) == {"J": 0, "K": 20}
    assert limits(saved(made, ('<c r="B2"', '<c r="B2" t="str"'), calculated)) == {"K": 20}
    with pytest.raises(InputError, match=r"B2.*no saved value"):  # as XlsxWriter leaves it
        limits(saved(made, ("<v/>", "<v>0</v>")))
    with pytest.raises(InputError, match=r"B2.*error #SPILL!"):
        limits(saved(made, ('<c r="B2"', '<c r="B2" t="e"'), ("<v/>", "<v>#SPILL!</v>")))


def test_a_merged_cell_holds_for_its_rows_and_not_for_its_columns():
    made = book(["Zone 2"], ["Node", "Min pressure"], [None, "m"], ["J", 30], ["K"], [], ["L", 20])
    for cells in ("A1:C1", "A2:A3", "B4:B6"):
        made.active.merge_cells(cells)
    assert limits(saved(made)) == {"J": 30, "K": 30, "L": 20}
    made = book(["node", "note", "min_pressure_m"], ["J", 30])
    made.active.merge_cells("B2:C2")
    with pytest.raises(InputError, match=r"B2.*merged across columns"):
        limits(saved(made))


@pytest.mark.parametrize("column", ["min_pressure_m", "max_pressure_m"])
def test_a_second_sheet_of_limits_is_refused_unless_one_is_hidden(column):
    made = book(["node", column], ["J", 99], title="Old")
    for title, rows in {
        "New": [HEADER, ["J", 30]],
        "Copy": [HEADER, ["J", 30]],
        "Map": [["node", "x"], ["J", 1]],
    }.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    with pytest.raises(InputError, match="sheets 'Old' and 'New'"):
        limits(saved(made))
    made.active = 1
    made["Old"].sheet_state = "hidden"
    assert limits(saved(made)) == {"J": 30}


def test_a_bill_on_another_sheet_is_no_second_catalogue():
    made = book(["diameter_mm", "cost_per_m"], [100, 10])
    bill = made.create_sheet("Bill")
    bill.append(["pipe", "diameter_mm", "cost"])
    bill.append(["P1", 100, 5000])
    table = read_table(Source(Path("sizes.xlsx"), saved(made)), ["diameter", "cost"])
    assert table.quantity("cost", PRICE).values.tolist() == [10]


def test_a_row_of_sums_with_no_label_is_no_size():
    made = book(["diameter_mm", "cost_per_m"], [100, 10], [200, 25], ["=SUM(A2:A3)", "=SUM(B2:B3)"])
    raw = saved(made, ("A3)</f><v/>", "A3)</f><v>300</v>"), ("B3)</f><v/>", "B3)</f><v>35</v>"))
    assert read_table(Source(Path("sizes.xlsx"), raw), ["diameter", "cost"]).text("diameter_mm") == ["100", "200"]
