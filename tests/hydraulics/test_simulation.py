"""The public `simulate` against EPANET, differences and itself."""

import pickle

import epanet as toolkit
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro import InputError, Status
from tests.support.networks import LINE, adding, equipped, looped
from tests.support.paths import folder
from tests.support.reference import epanet_on, head_error

VALVED = """[JUNCTIONS]
A 10 5
B 12 8
C 5 6
D 8 4
[RESERVOIRS]
R 70 tide
W 20
[TANKS]
T 40 3 0 6 10 0
[PIPES]
1 R A 500 200 120
2 B C 400 150 120
3 A D 900 100 120
4 T C 700 100 120
5 D C 800 80 120 0 CV
6 R D 2000 80 120
[PUMPS]
P W D HEAD c PATTERN tide
[VALVES]
reducer A B 150 PRV 300
meter A C 100 FCV 3
throttle B D 80 TCV 50 2
[CURVES]
c 5 45
[PATTERNS]
tide 0.95
[CONTROLS]
LINK 6 CLOSED IF NODE T ABOVE 2
[OPTIONS]
Units LPS
Pressure KPA
"""
NETWORKS = {"equipped": equipped(3), "darcy": looped(7, "D-W", junctions=12, extra=5), "valved": VALVED}
NAMES = ["diameter_m", "roughness", "demand_multiplier", "extra_demand_m3_s", "source_head_m", "closed", "setting"]


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    paths = {name: tmp_path_factory.mktemp(name) / "n.inp" for name in NETWORKS}
    for name, path in paths.items():
        path.write_text(NETWORKS[name])
    return {name: (gpuhydro.read_network(path), path) for name, path in paths.items()}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    (path := tmp_path_factory.mktemp("line") / "n.inp").write_text(adding(LINE, "3 R B 1500 100 130"))
    return gpuhydro.read_network(path)


def scenarios(network, count, seed=0):
    rng = np.random.default_rng(seed)
    nodes, links = (count, len(network.node_ids)), (count, len(network.link_ids))
    return {
        "diameter_m": network.diameter_m * rng.uniform(0.8, 1.3, links),
        "roughness": network.roughness * rng.uniform(0.8, 1.2, links),
        "demand_multiplier": rng.uniform(0.5, 1.5, nodes),
        "extra_demand_m3_s": rng.uniform(0, 1e-3, nodes),
        "source_head_m": network.source_head_m + rng.uniform(-2, 2, nodes),
        "closed": network.closed ^ (rng.random(links) < 0.05),
        "setting": network.setting * rng.uniform(0.9, 1.1, links),
    }


def in_epanet(path, network, case):
    """EPANET on one scenario, set through its toolkit. None where that cuts a node off."""
    case = (
        {name: getattr(network, name, None) for name in NAMES} | {"demand_multiplier": 1, "extra_demand_m3_s": 0} | case
    )
    demand = network.demand_m3_s * case["demand_multiplier"] + case["extra_demand_m3_s"]
    with epanet_on(path) as epanet:
        assert (tuple(epanet.nodes), tuple(epanet.links)) == (network.node_ids, network.link_ids)
        for control in range(epanet.call("getcount", EN.EN_CONTROLCOUNT)):
            epanet.call("setcontrolenabled", control + 1, 0)
        for at, head in enumerate(case["source_head_m"], 1):
            if epanet.junction[at - 1]:
                epanet.call("setbasedemand", at, 1, 1e3 * demand[at - 1])
                continue
            level = epanet.call("getnodevalue", at, EN.EN_TANKLEVEL)
            epanet.call("setnodevalue", at, EN.EN_PATTERN, 0)
            epanet.call("setnodevalue", at, EN.EN_ELEVATION, head - level)
        for at, values in enumerate(
            zip(*(case[name] for name in ("diameter_m", "roughness", "closed", "setting")), strict=True), 1
        ):
            set_link(epanet, at, *map(float, values))
        epanet.solve()
        epanet.velocity[case["closed"]] = 0  # a closed check valve is a thread here
        # With so little head across it, a check valve may be open or closed, as it happens to be found.
        checks = [at + 1 for at in range(len(epanet.links)) if epanet.call("getlinktype", at + 1) == EN.EN_CVPIPE]
        ends = np.array([toolkit.EN_getlinknodes(epanet.handle, at)[1:] for at in checks], int).reshape(-1, 2)
        epanet.poised = (np.abs(np.diff(epanet.head[ends - 1])) < 0.0005 * 0.3048).any()
    return None if np.abs(epanet.pressure).max() > 2e4 else epanet


def set_link(epanet, at, diameter, roughness, closed, setting):
    kind = epanet.call("getlinktype", at)
    epanet.call("setlinkvalue", at, EN.EN_LINKPATTERN, 0)
    epanet.call("setlinkvalue", at, EN.EN_DIAMETER, 1e-3 if closed and kind == EN.EN_CVPIPE else 1e3 * diameter)
    epanet.call("setlinkvalue", at, EN.EN_ROUGHNESS, roughness)
    if kind != EN.EN_CVPIPE:
        epanet.call("setlinkvalue", at, EN.EN_INITSTATUS, 1 - closed)
    if kind >= EN.EN_PUMP and not closed and not np.isnan(setting):
        unit = {EN.EN_PRV: 6.895 * 0.4333 / 0.3048, EN.EN_FCV: 1e3}.get(kind, 1)
        epanet.call("setlinkvalue", at, EN.EN_INITSETTING, setting * unit)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        *((name, NAMES) for name in NETWORKS),
        ("equipped", NAMES[1:5]),
        *(("valved", [name]) for name in ("demand_multiplier", "source_head_m", "setting")),
    ],
)
@pytest.mark.slow
def test_random_scenarios_agree_with_epanet(name, given, networks):
    network, path = networks[name]
    inputs = {key: values for key, values in scenarios(network, 24).items() if key in given}
    with jax.enable_x64(True):
        state = jax.device_get(gpuhydro.simulate(network, **inputs))
    compared = 0
    for at in range(24):
        epanet = in_epanet(path, network, {key: values[at] for key, values in inputs.items()})
        assert state.status[at] == (Status.SOLVED if epanet else Status.CUT_OFF)
        if epanet:
            assert head_error(state.head_m[at], epanet).max() < 1
            np.testing.assert_allclose(state.pressure_m[at], state.head_m[at] - network.elevation_m, atol=1e-9)
        if epanet and not epanet.poised:
            compared += 1
            np.testing.assert_allclose(1e3 * state.flow_m3_s[at], epanet.flow, atol=2e-4 * epanet.flow.max())
            np.testing.assert_allclose(state.velocity_m_s[at], epanet.velocity, atol=2e-3)
    assert compared >= 12


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", ["modena", "kl"])
def test_random_demands_of_benchmarks_agree_with_epanet_in_float32(name):
    network = gpuhydro.read_network(path := folder(name) / "network.inp")
    factors = np.random.default_rng(0).uniform(0, 2, (8, len(network.node_ids)))
    state = gpuhydro.simulate(network, demand_multiplier=factors)
    assert state.head_m.dtype == np.float32 and not state.status.any()
    with epanet_on(path) as epanet:
        own = epanet.call("getnodevalues", EN.EN_BASEDEMAND)
        for row, head in zip(factors, state.head_m, strict=True):
            for at in np.flatnonzero(epanet.junction).tolist():
                epanet.call("setnodevalue", at + 1, EN.EN_BASEDEMAND, own[at] * row[at])
            np.testing.assert_allclose(head, epanet.solve().head, atol=0.01)


@pytest.mark.parametrize("name", ["equipped", "darcy"])
@pytest.mark.slow
def test_gradients_match_differences(name, networks):
    network, _ = networks[name]
    inputs = {key: values[0] for key, values in scenarios(network, 1, seed=1).items()}
    closed = inputs.pop("closed") & False | network.closed
    inputs["setting"] = np.nan_to_num(inputs["setting"], nan=1.0)
    rng = np.random.default_rng(0)
    by_node, by_link = rng.normal(size=len(network.node_ids)), rng.normal(size=len(network.link_ids))

    def total(inputs):
        state = gpuhydro.simulate(network, closed=closed, **inputs)
        return state.head_m @ by_node + 100 * state.flow_m3_s @ by_link + state.velocity_m_s @ by_link

    with jax.enable_x64(True):
        gradient = jax.grad(total)(inputs)
        for key, values in inputs.items():
            step = 1e-6 * values * rng.normal(size=values.shape)
            difference = (total(inputs | {key: values + step}) - total(inputs | {key: values - step})) / 2
            assert float(gradient[key] @ step) == pytest.approx(float(difference), rel=1e-4, abs=1e-12), key
            assert key == "setting" or difference != 0


@pytest.mark.slow
def test_leading_axes_broadcast_and_each_scenario_is_as_it_is_alone(line):
    sizes = line.diameter_m * np.array([0.9, 1.0, 1.2])[:, None, None]
    factors = np.array([[0.5], [2.0]])
    state = gpuhydro.simulate(line, diameter_m=sizes, demand_multiplier=factors)
    assert (state.head_m.shape, state.flow_m3_s.shape, state.status.shape) == ((3, 2, 3), (3, 2, 3), (3, 2))

    def alone(size, factor):
        return gpuhydro.simulate(line, diameter_m=size, demand_multiplier=factor).head_m

    np.testing.assert_allclose(state.head_m[2, 1], alone(sizes[2, 0], 2), rtol=1e-6)
    mapped = jax.jit(jax.vmap(jax.vmap(alone, (None, 0)), (0, None)))(sizes[:, 0], factors[:, 0])
    np.testing.assert_allclose(state.head_m, mapped, rtol=1e-6)
    assert gpuhydro.simulate(line, diameter_m=sizes[:0]).head_m.shape == (0, 1, 3)


def test_new_values_compile_nothing(line, caplog):
    def compiled(factor):
        caplog.clear()
        with jax.log_compiles():
            gpuhydro.simulate(line, extra_demand_m3_s=np.full((5, 3), factor), source_head_m=[0, 0, 60 + factor])
        return "Compiling" in caplog.text

    assert [compiled(0.001), compiled(0.002)] == [True, False]


def test_inputs_may_be_given_by_id(line):
    by_id = gpuhydro.simulate(line, extra_demand_m3_s={"B": [0, 0.01]}, closed={"3": True})
    whole = gpuhydro.simulate(line, extra_demand_m3_s=[[0, 0, 0], [0, 0.01, 0]], closed=[0, 0, 1])
    np.testing.assert_array_equal(by_id.head_m, whole.head_m)
    assert by_id.flow_m3_s[1].tolist() == pytest.approx([0.045, 0.025, 0])


@pytest.mark.parametrize(
    ("name", "bad"),
    [("diameter_m", 0), ("diameter_m", -0.1), ("diameter_m", np.inf), ("roughness", 0), ("demand_multiplier", np.nan)],
)
def test_a_bad_value_gets_a_status_and_leaves_the_rest_untouched(name, bad, line):
    good = np.tile(getattr(line, name, np.ones(3)), (3, 1))
    spoilt = good.copy()
    spoilt[1, 1] = bad
    expected, found = (gpuhydro.simulate(line, **{name: values}) for values in (good, spoilt))
    assert found.status.tolist() == [Status.SOLVED, Status.INVALID, Status.SOLVED]
    np.testing.assert_array_equal(found.head_m[::2], expected.head_m[::2])
    assert not found.pressure_m[1].any() and not found.flow_m3_s[1].any()


@pytest.mark.slow
def test_an_unsolved_scenario_puts_no_nan_in_a_shared_gradient(line):
    closed = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]], bool)
    sizes = line.diameter_m * np.array([[1], [1], [-1]])

    def lowest(factor, rows):
        state = gpuhydro.simulate(line, diameter_m=sizes[rows], demand_multiplier=factor, closed=closed[rows])
        return state.pressure_m.sum(), state.status

    (together, status), (alone, _) = (jax.grad(lowest, has_aux=True)(1.0, rows) for rows in (slice(3), slice(1)))
    assert status.tolist() == [Status.SOLVED, Status.CUT_OFF, Status.INVALID]
    assert together == pytest.approx(alone) and alone < 0


def test_a_pump_at_no_speed_is_closed(networks):
    network, _ = networks["equipped"]
    stopped = gpuhydro.simulate(network, setting={"three": jnp.array([0, -1.0])})
    assert stopped.status.tolist() == [Status.SOLVED, Status.INVALID]
    assert stopped.flow_m3_s[0, network.link_ids.index("three")] == 0


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"diameter_m": [0.1, 0.2]}, r"shape \(\.\.\., 3\), with a value for each link, not \(2,\)"),
        ({"roughness": 100}, "for each link"),
        ({"demand_multiplier": np.ones(7)}, r"values\[:, None\]"),
        ({"demand_multiplier": np.ones((7, 1)), "roughness": np.ones((5, 3))}, "do not broadcast.*roughness has"),
        ({"closed": {"33": True}}, "the link '33', which the network lacks. Did you mean '3'"),
        ({"source_head_m": "high"}, "real numbers"),
        ({"diameter_m": [[0.1], [0.1, 0.2]]}, "real numbers"),
    ],
)
def test_wrong_inputs_are_named(inputs, message, line):
    with pytest.raises(InputError, match=message):
        gpuhydro.simulate(line, **inputs)


def test_a_network_is_read_once_cannot_be_changed_and_travels(line, tmp_path):
    with pytest.raises(InputError, match="read_network"):
        gpuhydro.simulate("town.inp")
    with pytest.raises(ValueError, match="read-only"):
        line.diameter_m[0] = 1
    assert pickle.loads(pickle.dumps(line)).diameter_m.tolist() == pytest.approx([0.3, 0.2, 0.1])


def test_it_lowers_for_cuda_with_no_call_back(networks):
    network, _ = networks["equipped"]
    traced = jax.jit(lambda inputs: gpuhydro.simulate(network, **inputs)).trace(scenarios(network, 4))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
