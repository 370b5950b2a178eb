"""The workbook and the GeoJSON, as other programs read them."""

import csv
import json

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import gpuhydro
from gpuhydro.report import geojson, workbook
from tests.support.reports import FORMULA, MARKUP, SCRIPT, SHEET_XML, released, stored_in
from tests.support.swmm import STREET, drafted


def features(folder, name):
    collection = json.loads((folder / f"result-{name}.geojson").read_text("utf-8"))
    assert collection["type"] == "FeatureCollection"
    return {next(iter(one["properties"].values())): one for one in collection["features"]}


def test_the_workbook_has_every_table_and_ids_stay_text(town):
    book = openpyxl.load_workbook(town / "result.xlsx")
    assert book.sheetnames == ["Summary", "Bill of quantities", "Pipes", "Nodes", "Seeds"]
    assert ("Verdict", "Feasible, confirmed by EPANET") in book["Summary"].values
    for name, columns in stored_in(town)["tables"].items():
        read = {key: values for key, *values in zip(*book[name.capitalize()].values, strict=True)}
        assert read == {key: pytest.approx(values, abs=1e-9) for key, values in columns.items()}
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {FORMULA, MARKUP, SCRIPT, SHEET_XML, "007", "10"} <= {cell.value for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]


@settings(max_examples=25)
@given(
    st.text(st.characters(exclude_categories=["Cs", "Cn"]), min_size=1), st.sampled_from(["", "=", "<r>", "_x0041_"])
)
def test_any_id_comes_back_from_the_workbook(town, tmp_path_factory, text, start):
    stored = stored_in(town)
    stored["tables"]["nodes"]["node"][0] = name = start + text + "</r>"
    path = tmp_path_factory.mktemp("book") / "result.xlsx"
    path.write_bytes(workbook.workbook(stored))
    assert CalamineWorkbook.from_path(path).get_sheet_by_name("Nodes").to_python()[1][0] == name


def test_the_layers_have_the_files_coordinates_and_the_design(town):
    nodes = features(town, "nodes")
    links = features(town, "links")
    assert nodes["007"]["geometry"] == {"type": "Point", "coordinates": [513800.25, 4100300.5]}
    bent = [[513000.25, 4100000.5], [513000.25, 4099500.5], [513500.25, 4099500.5]]
    assert links["9"]["geometry"] == {"type": "LineString", "coordinates": bent}
    assert list(links) == ["10", SCRIPT, FORMULA, "9"]
    with (town / "design.csv").open(encoding="utf-8-sig") as stream:
        sizes = [float(row["diameter_mm"]) for row in csv.DictReader(stream)]
    assert [link["properties"]["diameter_mm"] for link in links.values()] == sizes
    assert nodes[MARKUP]["properties"]["pressure_m"] > 15


def test_a_broken_limit_is_marked_on_its_feature(town):
    stored = stored_in(town)
    stored["best"]["violations"] = [{"element_type": "node", "element": "007"}]
    nodes = json.loads(geojson.layers(stored)[geojson.NODES])["features"]
    assert [one["properties"]["node"] for one in nodes if one["properties"]["limit_broken"]] == ["007"]


def test_no_coordinates_are_made_up(tmp_path):
    drafted(tmp_path, f"{STREET}[COORDINATES]\nM1 0 0\nM2 80 0\n")
    gpuhydro.save(gpuhydro.solve(tmp_path), tmp_path / "out")
    links = features(tmp_path / "out", "links")
    assert links["C1"]["geometry"]["coordinates"] == [[0, 0], [80, 0]] and links["C2"]["geometry"] is None
    assert geojson.layers(stored_in(released("kerman", tmp_path))) == {}


def test_drawing_again_adds_what_is_missing_and_keeps_the_users_workbook(tmp_path):
    folder = released("three-source", tmp_path)
    (folder / "result.xlsx").write_text("with my notes")
    gpuhydro.write_report(folder)
    assert (folder / "result.xlsx").read_text() == "with my notes"
    assert features(folder, "nodes")["9"]["properties"]["lowest_residual_mg_l"] == pytest.approx(0.2, abs=1e-3)
    (folder / "result.xlsx").unlink()
    gpuhydro.write_report(folder)
    assert "Doses" in openpyxl.load_workbook(folder / "result.xlsx").sheetnames
