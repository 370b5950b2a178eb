"""Chlorine problems written for a test, and EPANET's answer for them through its toolkit alone."""

import re

import numpy as np
from epanet_plus import EpanetConstants as EN

from tests.support.reference import epanet_on

TYPES = {"concentration": 0, "mass": 1, "setpoint": 2, "flow-paced": 3}

# A pump fills a tank by night, which then feeds the town backward. Node D draws nothing for half the day.
TOWN = """[JUNCTIONS]
P 0 0
A 0 6 day
B 0 9 day
C 0 4 day
D 0 2 half
W 0 -2 half
[RESERVOIRS]
R 10
[TANKS]
T 30 4 0.5 9 14 0
[PIPES]
1 P A 900 250 120
2 A B 1200 200 120
3 A C 15 150 120
4 C B 1500 150 120
5 B T 700 250 120
6 C D 500 100 120
7 W B 300 100 120
[PUMPS]
9 R P HEAD c
[CURVES]
c 40 32
[CONTROLS]
LINK 9 CLOSED AT CLOCKTIME 10:20 AM
LINK 9 OPEN AT CLOCKTIME 10 PM
[PATTERNS]
day 0.5 0.6 1.4 1.2 1.1 1.0 1.5 0.7
half 0 0 1 2 1 0 0 1
[QUALITY]
R 0.3
T 0.6
[SOURCES]
W CONCEN 0.8 day
[REACTIONS]
Global Bulk -0.8
Global Wall -0.15
[TIMES]
Duration 96
Pattern Timestep 3
[OPTIONS]
Units LPS
Quality Chlorine mg/L
[END]
"""


def grid(side):
    """A square of streets fed at one corner, with uneven demands and pipes."""
    random = np.random.default_rng(0)
    places = [(row, column) for row in range(side) for column in range(side)]
    junctions = [f"N{row}_{column} 0 {random.uniform(0.2, 1.2):.2f} day" for row, column in places]
    ends = [((row, column), (row, column + 1)) for row, column in places if column + 1 < side]
    ends += [((row, column), (row + 1, column)) for row, column in places if row + 1 < side]
    pipes = [
        f"P{at} N{a[0]}_{a[1]} N{b[0]}_{b[1]} {random.integers(300, 900)} {random.choice([150, 200, 250])} 130"
        for at, (a, b) in enumerate(ends)
    ]
    lines = ["[JUNCTIONS]", *junctions, "[RESERVOIRS]", "R 80", "[PIPES]", "main R N0_0 100 400 130", *pipes]
    lines += ["[PATTERNS]", "day 0.5 0.6 1.4 1.2 1.1 1.0 1.5 0.7", "[REACTIONS]", "Global Bulk -1"]
    lines += ["[TIMES]", "Duration 96", "Pattern Timestep 3", "[OPTIONS]", "Units LPS", "Quality Chlorine mg/L"]
    return "\n".join([*lines, "[END]", ""])


def with_reactions(network, lines):
    return re.sub(r"\[END\]", f"[REACTIONS]\n{lines}\n[END]", network)


def booster(node, kind, most=None):
    where = "" if node is None else f'node = "{node}"\n'
    limit = f"max_mg_min = {most or 3000}" if kind == "mass" else f"max_mg_l = {most or 3}"
    return f'[[boosters]]\n{where}type = "{kind}"\n{limit}\n'


def write_dosing(folder, boosters, network=TOWN, top="periods = 4", limits="min_mg_l = 0.2\nmax_mg_l = 4", **tables):
    folder.mkdir(exist_ok=True)
    (folder / "network.inp").write_bytes(network if isinstance(network, bytes) else network.encode())
    text = f'kind = "chlorine"\nnetwork = "network.inp"\n{top}\n[limits]\n{limits}\n{"".join(boosters)}'
    (folder / "problem.toml").write_text(text, "utf-8")
    for name, content in tables.items():
        (folder / f"{name}.csv").write_text(content, "utf-8")
    return folder / "problem.toml"


def epanet_residuals(path, doses=(), step=20):
    """(24, nodes) at the last day's hours. `doses` are (node, type, a dose for each period)."""
    with epanet_on(path) as epanet:
        call = epanet.call
        call("settimeparam", EN.EN_QUALSTEP, step)
        call("setoption", EN.EN_TOLERANCE, 1e-4)
        for node, kind, by_period in doses:
            at = call("getnodeindex", node)
            factors = np.repeat(by_period, 86_400 // call("gettimeparam", EN.EN_PATTERNSTEP) // len(by_period))
            call("addpattern", f"test{at}")
            pattern = call("getpatternindex", f"test{at}")
            call("setpattern", pattern, np.maximum(factors, 1e-9).tolist(), factors.size)
            for key, value in ((EN.EN_SOURCEQUAL, 1), (EN.EN_SOURCETYPE, TYPES[kind]), (EN.EN_SOURCEPAT, pattern)):
                call("setnodevalue", at, key, float(value))
        call("initH", EN.EN_INITFLOW)
        call("openQ")
        call("initQ", 0)
        hourly, going = [], True
        while going:
            call("runH")
            if call("runQ") % 3600 == 0:
                hourly.append(call("getnodevalues", EN.EN_QUALITY))
            going = call("nextH")
            call("nextQ")
        call("closeQ")
    return np.array(hourly[-24:])
