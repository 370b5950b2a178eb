"""`simulate` on networks with pumps, valves and emitters, and on other people's files."""

import re

import numpy as np
import pytest

from gpuhydro.hydraulics.as_filed import simulate_file
from tests.support.networks import LINE, adding, equipped
from tests.support.paths import public
from tests.support.reference import epanet_on, head_error

CUT_OFF = {"wntr_prv_closed_no_upstream_sources": ["J2", "J3"]}
NO_FLOW = 2e-6 * 0.3048**3  # m3/s: twice the trickle that EPANET keeps in a closed link
# What makes each file in older syntax one that EPANET 2.3 reads.
MENDS = {
    "GOY": {r"(70 +30 +1 +)4\.52": r"\1POWER 4.52"},
    "kios_BELL_CL1": {r"\[CONTROL]": "[CONTROLS]", r"\[REACTION]": "[REACTIONS]"},
    "kios_OBCL-1": {
        r"(2359 +6 +8) .*": r"\1 HEAD c\n[CURVES]\nc 0 45\nc 330 39\nc 550 23",
        r"MULTIPLY": "[OPTIONS]\nDemand Multiplier",
    },
}


def assert_agrees(found, path):
    with epanet_on(path) as epanet:
        epanet.solve()
    network = found.network
    head = found.run.head[0][list(map(network.nodes.ids.index, epanet.nodes))]
    assert head_error(head, epanet)[~np.isnan(head)].max() < 1
    # EPANET leaves a zone that is cut off at a head far below any ground.
    assert (epanet.head[np.isnan(head)] < -1000).all() and np.isnan(head).any() == bool(found.cut_off)
    flow = found.run.flow[0][list(map(network.links.ids.index, epanet.links))] / network.units.flow.size
    if np.abs(epanet.flow).max() * network.units.flow.size < NO_FLOW:
        assert np.abs(found.run.flow[0]).max() < NO_FLOW
    else:
        np.testing.assert_allclose(flow, epanet.flow, atol=2e-4 * epanet.flow.max())


@pytest.mark.slow
def test_every_public_file_agrees_with_epanet(tmp_path):
    for path in sorted((public() / "epanet").glob("*.inp")):
        text = path.read_text("latin-1")
        for old, new in MENDS.get(path.stem, {}).items():
            text = re.sub(old, new, text)
        (tmp_path / path.name).write_text(text, "latin-1")
        assert_agrees(found := simulate_file(path), tmp_path / path.name)
        assert found.engine == "jax"
        assert (found.cut_off, found.left_out) == (CUT_OFF.get(path.stem, []), ())
        if path.stem.startswith("GOY"):
            ids = found.network.nodes.ids
            assert found.run.head[0][ids.index("1")] - found.run.head[0][ids.index("30")] == pytest.approx(
                15.62, abs=0.005
            )


@pytest.mark.parametrize("beyond", ["", "[LEAKAGE]\n2 1e-9 0"], ids=["loops", "nodes"])
def test_a_constant_power_pump_does_the_work_that_it_is_rated_for(beyond, tmp_path):
    (tmp_path / "n.inp").write_text(
        adding(LINE.replace("1 R A 1000 300 130\n", ""), f"[PUMPS]\nP R A POWER 7\n{beyond}")
    )
    found = simulate_file(tmp_path / "n.inp")
    assert 9.81 * 0.035 * (found.run.head[0][0] - 60) == pytest.approx(7, rel=2e-3)
    assert "1.341" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "Units CMH\nEmitter Exponent 0.8\nPressure KPA\nSpecific Gravity 1.2",
        "Units CFS\nSpecific Gravity 1.2\nPressure METERS",
        "Units LPS\nBackflow Allowed No\n[JUNCTIONS]\nhigh 150 0\n[PIPES]\nup J3 high 10 100 100\n[EMITTERS]\nhigh 2",
    ],
)
def test_emitters_follow_the_options(options, tmp_path):
    (tmp_path / "n.inp").write_text(equipped(2).replace("Headloss H-W", options))
    found = simulate_file(tmp_path / "n.inp")
    assert_agrees(found, tmp_path / "n.inp")


@pytest.mark.slow
@pytest.mark.parametrize("units", ["LPS", "GPM\nPressure KPA\nSpecific Gravity 1.2\nEmitter Exponent 1.1"])
def test_leaks_valves_and_pressure_driven_demands_follow_the_units(units, run, tmp_path):
    more = """[JUNCTIONS]
C 5 8
D 9 -1
[PIPES]
3 R B 900 100 100
4 C D 500 150 100
[VALVES]
v A C 100 PRV 12
[LEAKAGE]
1 3 0.02
2 5 0.1
[EMITTERS]
D 0.3
[CONTROLS]
LINK 3 CLOSED IF NODE B ABOVE 5
[OPTIONS]
Demand Model PDA
Minimum Pressure 3
Required Pressure 190
"""
    (tmp_path / "n.inp").write_text(adding(LINE.replace("LPS", units), more))
    ran = run("simulate", tmp_path / "n.inp", "--json")
    assert (ran.json["engine"], ran.err, ran.json["flows_lps"]["3"]) == ("jax", "", 0)
    assert_agrees(simulate_file(tmp_path / "n.inp"), tmp_path / "n.inp")
