"""A WNTR model, against WNTR's own solver and against EPANET on the file that WNTR writes."""

import pickle

import numpy as np
import pytest
import wntr
from wntr.network import controls

import gpuhydro
from gpuhydro.files.epanet.sources import network_source
from tests.support.paths import CASES
from tests.support.reference import epanet_on


def town(units="LPS"):
    """A pump and a tank feed one loop. All values are in SI, as WNTR takes them."""
    model = wntr.network.WaterNetworkModel()
    model.options.hydraulic.inpfile_units = units
    model.add_pattern("day", [1.25, 0.5])
    model.add_reservoir("R", base_head=10)
    model.add_tank("T", elevation=40, init_level=3, max_level=6, diameter=10)
    for name, demand in {"A": 0.0, "B": 0.02, "C": 0.03}.items():
        model.add_junction(name, base_demand=demand, demand_pattern="day", elevation=5)
    model.add_curve("lift", "HEAD", [(0.05, 38)])
    model.add_pump("P", "R", "A", "HEAD", "lift")
    for start, end in ("AB", "BC", "AC", "CT"):
        model.add_pipe(start + end, start, end, length=400, diameter=0.2, roughness=120)
    return model


def sizing(model):
    catalogue = {"diameter_mm": [150, 200], "cost_per_m": [1, 2]}
    keys = {"kind": "pipe-sizing", "network": model, "catalogue": catalogue, "limits": {"min_pressure_m": 20}}
    return gpuhydro.load_problem(keys)


def close_when(model, name, condition):
    action = controls.ControlAction(model.get_link("AC"), "status", wntr.network.LinkStatus.Closed)
    model.add_control(name, controls.Control(condition, action))


@pytest.mark.parametrize(("units", "column", "metres"), [("LPS", "head_m", 1), ("GPM", "head_ft", 0.3048)])
def test_the_heads_are_epanets_and_wntrs_in_the_models_own_units(units, column, metres, tmp_path):
    model = town(units)
    problem = sizing(model)
    nodes = problem.assess([1] * 4).tables["nodes"]
    heads = np.array(nodes[column]) * metres
    assert problem.left_out == ()
    wntr.network.write_inpfile(model, str(tmp_path / "town.inp"))
    with epanet_on(tmp_path / "town.inp") as reference:
        by_node = dict(zip(reference.nodes, reference.solve().head, strict=True))
    assert heads == pytest.approx([by_node[node] for node in nodes["node"]], abs=1e-3)
    own = wntr.sim.WNTRSimulator(model).run_sim().node["head"].iloc[0]
    assert heads == pytest.approx(own[list(nodes["node"])].to_numpy(), abs=0.01)


def test_the_model_is_unchanged_and_gives_the_same_bytes_under_any_name():
    model = town()
    model.add_control("unnamed", controls.Rule(controls.SimTimeCondition(model, ">", 3600), [_open(model)], name=""))
    model.get_node("B").add_leak(model, area=0.01, start_time=0)
    before = pickle.dumps(model)
    source = network_source(model)
    assert pickle.dumps(model) == before
    model.name = "renamed"
    assert network_source(model) == source


def _open(model):
    return controls.ControlAction(model.get_link("AC"), "status", wntr.network.LinkStatus.Open)


def test_what_the_file_cannot_hold_is_named_and_not_miswritten():
    model = town()
    model.get_node("B").add_leak(model, area=0.01)
    model.get_pattern("day").wrap = False
    model.options.time.pattern_interpolation = True
    model.options.hydraulic.demand_model = "PDD"
    model.options.hydraulic.required_pressure = 15
    model.get_node("C").required_pressure = 25
    tank = model.get_node("T")
    close_when(model, "by-head", controls.ValueCondition(tank, "head", "<", 41))  # as a level, this would hold at once
    close_when(model, "hourly", controls.SimTimeCondition(model, "=", 0, repeat=3600))
    close_when(model, "by-level", controls.ValueCondition(tank, "level", "<", 1))
    named = " ".join(sizing(model).left_out)
    for lost in ("leak at node B.", "control by-head, hourly.", "junction C.", "pattern day.", "interpolation"):
        assert lost in named
    written = network_source(model).raw.decode()
    assert written.partition("[CONTROLS]")[2].partition("[")[0].strip() == "Pipe AC Closed IF Tank T below 1.0"


def test_a_fault_quotes_the_element_as_there_is_no_line_to_look_at():
    model = town()
    model.get_curve("lift").points[:] = []
    with pytest.raises(gpuhydro.InputError, match=r"WNTR model, at 'P R A HEAD lift': undefined curve"):
        sizing(model)
    model.get_node("B").elevation = None
    with pytest.raises(gpuhydro.InputError, match="WNTR cannot write it"):
        sizing(model)


def test_chlorine_on_a_model_is_chlorine_on_its_file():
    path = CASES / "three-source" / "network.inp"
    boosters = [{"node": node, "type": "concentration", "max_mg_l": 1} for node in "ABC"]
    keys = {"kind": "chlorine", "limits": {"min_mg_l": 0.4}, "boosters": boosters}
    of_file, of_model = (
        gpuhydro.load_problem(keys | {"network": network}).assess([0.4] * 3)
        for network in (path, wntr.network.WaterNetworkModel(str(path)))
    )
    assert of_file.violation > 0
    assert (of_model.cost, of_model.violation) == pytest.approx((of_file.cost, of_file.violation), rel=1e-6)
