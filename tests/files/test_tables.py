import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuhydro import InputError
from gpuhydro.files.tables import read_table, table_bytes
from gpuhydro.model.units import LENGTH

CLEAN = "pipe,diameter_mm\n007,304.8\n7,1016\n"


def workbook(*sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


FORMS = {
    "workbook": workbook([["pipe", "diameter_mm"], ["007", 304.8], [7, 1016]]),
    "later sheet": workbook(
        [["Notes"]], [["Sizes"], [], [None, "Pipe", "Diameter (m)"], [None, 7, 1.016], [None, "007", "0,3048"]]
    ),
    "clean": CLEAN.encode(),
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "padded": CLEAN.replace("\n", "\r\n").encode() + b"\x1a\0\0",
    "semicolons": b"sep=;\npipe;diameter_mm\n007;304,8\n7;1016\n",
    "tabs": b" PIPE \tDiameter (mm)\n7\t1 016\n007\t304,8\n",
    "quoted commas": b'pipe,diameter_mm\n007,"304,8"\n7,"1.016,0"\n',
    "thousands": b'pipe,diameter_mm\n007,304.8\n7,"1,016"\n',
    "persian": "pipe,diameter_mm\n۰۰۷,۳۰۴٫۸\n٧,١٠١٦\n".encode(),
    "title and gaps": "Pipe diameters, café\n\n,pipe,,Diameter [inches],note\n,007,,12,new\n,,,,\n,7,,40\n".encode(
        "cp1252"
    ),
}


def read(path, content, ids=("007", "7")):
    path.write_bytes(content)
    table = read_table(path, ["pipe", "diameter"])
    values = table.quantity("diameter", LENGTH, "not negative").values
    return values[np.argsort(table.positions("pipe", ids))]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(form, tmp_path):
    assert read(tmp_path / "t.csv", FORMS[form]) == pytest.approx([0.3048, 1.016])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("pipe,diameter_mm\n", "no rows"),
        ("pipe,size\n7,1\n", "column for: diameter"),
        ("pipe,diameter\n7,1\n", "no unit.*diameter_mm"),
        ("pipe,diameter_mm,diameter_in\n7,1,1\n", "same thing"),
        ("pipe,diameter_mm\n7,1\n7,2\n", "line 3.*also on line 2"),
        ("pipe,diameter_mm\n8,1\n", "line 2.*no pipe '8'"),
        ("pipe,diameter_mm\n7,nan\n", "line 2.*not a finite number"),
        ("pipe,diameter_mm\n7,1e999\n", "not a finite number"),
        ("pipe,diameter_mm\n7,-1\n", "zero or more"),
        ("pipe,diameter_mm\n7,\n", "blank"),
        ("pipe,diameter_mm\n7,304,8\n", "more cells"),
        ('pipe,diameter_mm\n7,"1,016"\n', "could be 1016 or 1.016"),
        ("pipe;diameter_mm\n007;304,8\n7;1.016\n", "line 3.*could be"),
    ],
)
def test_a_fault_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(tmp_path / "t.csv", text.encode())


def test_a_damaged_workbook_is_named(tmp_path):
    with pytest.raises(InputError, match=r"t\.xlsx.*not a readable workbook"):
        read(tmp_path / "t.xlsx", FORMS["workbook"][:900])


def test_an_id_is_found_across_code_pages(tmp_path):
    assert read(tmp_path / "t.csv", "pipe,diameter_m\nلوله,2\n".encode("cp1256"), ["لوله"]) == [2]


@given(
    ids=st.lists(st.text("'=+-@,;\"aé۷7", min_size=1, max_size=4), min_size=1, max_size=6, unique=True),
    size=st.floats(0, 1e6),
)
def test_what_is_written_reads_back_and_runs_no_formula(ids, size, tmp_path_factory):
    path, sizes = tmp_path_factory.mktemp("table") / "t.csv", [size + at for at in range(len(ids))]
    assert read(path, table_bytes({"pipe": ids, "diameter_m": sizes}), ids).tolist() == sizes
    assert not any(cell.startswith(tuple("=+-@")) for cell in read_table(path, ["pipe"]).text("pipe"))
