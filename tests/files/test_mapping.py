"""A problem that is given as a mapping is the problem that the same files make."""

import copy
import pickle
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import gpuhydro
from gpuhydro import InputError
from gpuhydro.files.mapping import read_mapping
from gpuhydro.files.tables import read_table
from gpuhydro.files.tables.columns import columns_source
from tests.support.paths import CASES
from tests.support.reference import epanet_on

BEST = [10, 6, 9, 3, 9, 6, 6, 0]


def keys_of(case):
    """A built-in problem's keys, with a DataFrame for each table."""
    keys = tomllib.loads((CASES / case / "problem.toml").read_text("utf-8"))
    for key in {"network", "catalogue"} & set(keys):
        path = CASES / case / keys[key]
        keys[key] = pd.read_csv(path) if path.suffix == ".csv" else path
    return keys


def two_loop(**changes):
    return keys_of("two-loop") | changes


@pytest.mark.parametrize("case", ["two-loop", "mays-wenzel", "three-source"])
def test_each_kind_scores_as_its_files_do_after_pickling(case, load):
    problem = pickle.loads(pickle.dumps(gpuhydro.load_problem(keys_of(case))))
    design = np.asarray(problem.space.from_unit(np.full((1, problem.space.variables), 0.7)))[0]
    ours = problem.assess(design)
    theirs = load(case).assess(design)
    assert (ours.cost, ours.violation) == (theirs.cost, theirs.violation)
    assert problem.left_out == load(case).left_out


@pytest.mark.parametrize(
    "table",
    [
        {"node": ["3", "6"], "min_pressure_m": (31, 30.3)},
        {"Node": np.array([3, 6]), "Min pressure (m)": np.array([31, 30.3], np.float32)},
        {"node": [3.0, np.nan, np.int8(6)], "min_pressure_m": [31, None, "30.3"]},
        {"min_pressure_m": pd.Series({3: 31, 6: 30.3}), "remark": pd.Series({6: object(), 3: "school"})},
        pd.DataFrame({"min_pressure_m": [31, 30.3]}, index=["3", "6"]),
        pd.DataFrame({"node": [3, 6], "min_pressure_m": [31, 30.3]}, index=[6, 3]),
        pd.DataFrame({"zone": "a", "node": [3, 6], "min_pressure_m": [31, 30.3]}).set_index(["zone", "node"]),
        pd.DataFrame({"node": [3, None, 6], "min_pressure_m": [31, None, 30.3]}).convert_dtypes(),
        pd.Series([31, 30.3], pd.Index([3, 6], name="name"), np.float32, name="min_pressure_m"),
    ],
)
def test_a_table_reads_alike_in_every_form(table):
    read = read_table(columns_source(table, "per_node"), ["node"], named_by="node")
    assert read.positions("node", ["1", "6", "3"]).tolist() == [2, 1]
    assert read.numbers("min_pressure_m").tolist() == [31, 30.3]


def test_blanks_are_blank_and_a_last_row_is_never_taken_for_totals():
    sizes = [1, 2, 3, 4, 5, 15]
    roughness = np.ma.masked_equal([0, 0, 0, 0, 0, 130], 0)
    table = read_table(columns_source({"diameter_in": sizes, "cost_per_m": sizes, "roughness": roughness}, "t"), [])
    np.testing.assert_equal(table.numbers("roughness", blanks=True), [*[np.nan] * 5, 130])


def test_loads_with_tables_and_series_match_a_problem_file(tmp_path):
    fire = {
        "name": "fire",
        "extra_demand_lps": pd.Series({6: np.float32(12.5), 7: np.nan}),
        "limits": {"per_node": {"node": [6], "min_pressure_m": [29]}, "max_pressure_m": None},
    }
    given = gpuhydro.load_problem(two_loop(loads=({"demand_multiplier": np.int64(1)}, fire), pipes=np.arange(1, 9)))
    (tmp_path / "nodes.csv").write_text("node,min_pressure_m\n6,29\n")
    (tmp_path / "problem.toml").write_text(
        f"kind = 'pipe-sizing'\nnetwork = '{CASES}/two-loop/network.inp'\n"
        f"catalogue = '{CASES}/two-loop/catalogue.csv'\n[limits]\nmin_pressure_m = 30\n[[loads]]\n"
        "[[loads]]\nname = 'fire'\nextra_demand_lps = {6 = 12.5}\nlimits.per_node = 'nodes.csv'\n"
    )
    expected = gpuhydro.load_problem(tmp_path).assess(BEST)
    assert expected.violations
    assert given.assess(BEST).violations == expected.violations


def test_a_sewer_takes_a_table_of_prices_and_levels_by_outfall():
    pipe = {"from": [1], "to": [2], "length_m": [100], "ground_up_m": [10], "ground_down_m": [9], "inflow_lps": [5]}
    keys = {
        "kind": "sewer",
        "network": pd.DataFrame(pipe, index=["main"]),
        "diameters_mm": pd.Series([200]),
        "hydraulics": {"law": "manning", "n": np.float32(0.013)},
        "limits": {"min_depth_m": 2, "outfall_min_invert_m": {2: 7.5}},
        "cost": {"pipe_prices": {"diameter_mm": [200, 200], "max_depth_m": [1.5, None], "cost_per_m": [30, 70]}},
    }
    checked = gpuhydro.load_problem(keys).assess([0])
    assert checked.cost == pytest.approx(100 * 70)
    assert [(check.element, check.limit) for check in checked.violations] == [("main", "outfall_min_invert_m")]


def test_a_network_that_has_been_read_needs_its_file_no_more(tmp_path):
    path = tmp_path / "network.inp"
    path.write_bytes((CASES / "two-loop" / "network.inp").read_bytes())
    network = gpuhydro.read_network(path)
    path.unlink()
    checked = gpuhydro.load_problem(two_loop(network=network)).assess(BEST)
    assert (checked.cost, checked.confirmed_by) == (419_000, "EPANET")


def catalogue(diameter_mm, cost_per_m):
    return {"catalogue": {"diameter_mm": diameter_mm, "cost_per_m": cost_per_m}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (catalogue([100, 200], [1, -2]), r"catalogue, row 1 \(counting from 0\): cost_per_m is -2"),
        (catalogue([100, 200], [np.nan, 2]), "catalogue, row 0 .* cost_per_m is blank"),
        (catalogue([100, 200], [1, np.inf]), "row 1 .* 'inf'"),
        (catalogue([100, 200], [True, 2]), "row 0 .* 'True'"),
        (catalogue([100, 100], [1, 2]), "row 1 .* also on row 0"),
        (catalogue([100, 200], [1]), "'cost_per_m' has length 1, and 'diameter_mm' has 2"),
        (catalogue([100], 5), "the column 'cost_per_m' cannot be 5"),
        (catalogue([], []), "catalogue: this table has no rows"),
        ({"catalogue": {"diameter_mm": [100]}}, "catalogue: there is no column for: cost"),
        ({"catalogue": {"diameter": [100], "cost_per_m": [1]}}, "'diameter' has no unit"),
        ({"catalogue": [[100, 1]]}, "catalogue cannot be .* a mapping of columns"),
        ({"catalogue": "absent.csv"}, "at catalogue: absent.csv: no such file"),
        ({"network": {"pipe": [1]}}, "network: this is a table"),
        ({"network": 7}, "at network: 7 is not a network"),
        ({"network": None}, "'network' is missing"),
        ({"kind": "pipes"}, "at kind: .* no kind 'pipes'"),
        ({"name": 3}, "name cannot be 3"),
        ({"pipes": [1, 99]}, "at pipes: the network has no pipe '99'"),
        ({"limits": 30}, "limits cannot be 30. It should be a mapping"),
        ({"limits": {"min_presure_m": 30}}, "Did you mean 'min_pressure_m'"),
        ({"limits": {"per_node": pd.DataFrame({"min_pressure_m": [30, 31]})}}, "per_node: .* no column for: node"),
        ({"loads": [{}, {"hour": -1}]}, r"at loads\[1\], hour: "),
        ({"loads": [{"extra_demand_lps": {6: 1, "6": 2}}]}, r"loads\[0\].extra_demand_lps has the id 6 twice"),
        (
            {"loads": [{"limits": {"per_node": {"node": [2, 99], "min_pressure_m": [1, 1]}}}]},
            r"loads\[0\].limits.per_node, row 1 .* no node '99'",
        ),
    ],
)
def test_an_error_names_the_key_the_column_and_the_row(changes, message):
    with pytest.raises(InputError, match=message) as raised:
        gpuhydro.load_problem(two_loop(**changes))
    assert ", line" not in str(raised.value)


def test_the_problem_and_the_callers_objects_leave_each_other_alone():
    keys = two_loop(name="mine", pipes=list(range(1, 9)))
    before = copy.deepcopy(keys)
    problem = gpuhydro.load_problem(keys)
    pd.testing.assert_frame_equal(keys["catalogue"], before["catalogue"])
    assert keys | {"catalogue": None} == before | {"catalogue": None}
    keys["catalogue"]["cost_per_m"] = 0
    keys["limits"]["min_pressure_m"] = 99
    keys["pipes"].pop()
    checked = pickle.loads(pickle.dumps(problem)).assess(BEST)
    assert (problem.name, checked.cost, checked.feasible) == ("mine", 419_000, True)


def test_the_digest_follows_the_values_and_not_their_form(tmp_path):
    def digest(keys):
        toml, _ = read_mapping(keys)
        return toml.file.sha256, {name: source.raw for name, source in toml.sources.items()}

    keys = two_loop()
    (tmp_path / "copy.inp").write_bytes(keys["network"].read_bytes())
    same = two_loop(network=str(tmp_path / "copy.inp"), catalogue=keys["catalogue"].to_dict("list"))
    assert digest(dict(reversed(same.items()))) == digest(keys)
    assert digest(two_loop(limits={"min_pressure_m": 31})) != digest(keys)


@pytest.mark.slow
def test_a_saved_result_has_a_network_that_holds_in_epanet(tmp_path):
    gpuhydro.save(gpuhydro.solve(two_loop(), "random", seeds=1, evaluations=1000, workers=1), tmp_path)
    assert "catalogue" in (tmp_path / "report.html").read_text("utf-8")
    assert gpuhydro.load_problem(two_loop()).assess_file(tmp_path / "design.csv").feasible
    with epanet_on(tmp_path / "network.inp") as reference:
        assert reference.solve().pressure[reference.junction].min() >= 30


@pytest.mark.usefixtures("no_figures")
def test_a_study_resumes_until_a_value_changes(tmp_path):
    def run(keys):
        plan = {"problems": [keys], "algorithms": ["random"], "seeds": 2, "evaluations": 200}
        gpuhydro.run_study(plan, tmp_path, workers=1)
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunks/*/*")}

    stored = run(two_loop())
    assert stored
    assert run(two_loop()) == stored
    dearer = two_loop()
    dearer["catalogue"].loc[0, "cost_per_m"] += 1
    with pytest.raises(InputError, match="catalogue of the problem 'pipe-sizing' changed"):
        run(dearer)


@pytest.mark.slow
def test_neither_pandas_nor_wntr_is_imported_unasked():
    keys = two_loop(network=str(CASES / "two-loop" / "network.inp"), **catalogue([300, 400], [1, 2]))
    script = f"import sys, gpuhydro; gpuhydro.load_problem({keys}); print({{'pandas', 'wntr'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
