"""Networks and problems written for a test."""

import re

import numpy as np

ROUGHNESS = {"H-W": (80, 150), "D-W": (0.01, 2), "C-M": (0.009, 0.016)}


def looped(seed, law="H-W", junctions=25, extra=12, demand=8.0, tank_levels=(3, 4)):
    """A random tree plus extra pipes, with two reservoirs, tanks, minor losses, and closed, parallel and idle pipes."""
    rng = np.random.default_rng(seed)
    draws = rng.uniform(-0.1 * demand, demand, junctions) * (rng.random(junctions) < 0.8)
    lines = ["[JUNCTIONS]", *(f"J{at} {rng.uniform(0, 20):.2f} {draw:.5f}" for at, draw in enumerate(draws))]
    lines += ["idle1 5 0", "idle2 5 0", "[RESERVOIRS]", "R0 80", f"R1 {rng.uniform(70, 80):.2f}", "[TANKS]"]
    lines += [f"T{at} {rng.uniform(55, 80):.2f} {level} 1 6 15 0" for at, level in enumerate(tank_levels)]
    ends = [(f"J{at}", f"J{rng.integers(max(at - 5, 0), at)}") for at in range(1, junctions)]
    sources = ["R0", "R1", *(f"T{at}" for at in range(len(tank_levels)))]
    ends += [(source, f"J{rng.integers(junctions)}") for source in sources]
    ends += [ends[3], ("R0", "R1"), ("J2", "idle1"), ("idle1", "idle2"), ("idle2", "J2")]
    ends += [tuple(f"J{at}" for at in rng.choice(junctions, 2, replace=False)) for _ in range(extra + 2)]
    lines.append("[PIPES]")
    for at, pair in enumerate(ends):
        start, end = rng.permutation(pair)
        size = f"{rng.uniform(50, 900):.1f} {rng.choice([100, 150, 200, 300])} {rng.uniform(*ROUGHNESS[law]):.4f}"
        status = "Closed" if at >= len(ends) - 2 else "Open"
        lines.append(f"P{at} {start} {end} {size} {rng.choice([0, 0, 2.5, 12])} {status}")
    return "\n".join([*lines, "[OPTIONS]", "Units LPS", f"Headloss {law}", "[END]", ""])


PUMPS = """[RESERVOIRS]
W 20
[JUNCTIONS]
S 0 0
[PUMPS]
one W J1 HEAD one
three W J4 HEAD three SPEED 1.1
many W J7 HEAD many PATTERN half
weak W J9 HEAD weak
power W S POWER 9
[CURVES]
one 20 62
three 0 75
three 15 60
three 30 20
many 0 95
many 10 90
many 25 70
many 40 30
weak 10 15
[PATTERNS]
half 0.9 0
[PIPES]
riser S J11 100 150 {0}
"""
VALVES = """[VALVES]
throttle J2 J8 150 TCV 30 1
open J3 J10 100 TCV 30 2
[STATUS]
open Open
[PIPES]
check J0 J6 400 150 {0} 0 CV
back J6 J0 400 150 {0} 1 CV
[CONTROLS]
LINK P16 CLOSED AT TIME 0
LINK P17 CLOSED IF NODE T0 ABOVE 2
LINK P18 CLOSED IF NODE T0 BELOW 2
LINK P19 CLOSED AT TIME 1
[EMITTERS]
J5 0.4
J10 1.5
"""


def adding(network, sections):
    return network.replace("[OPTIONS]", f"{sections}\n[OPTIONS]")


def equipped(seed, law="H-W", units="LPS"):
    """A looped network with every kind of pump, valve, emitter and control that is solved in JAX."""
    network = adding(looped(seed, law, junctions=14, extra=6), (PUMPS + VALVES).format(ROUGHNESS[law][0]))
    defining = re.findall(r"\[(?:JUNCTIONS|RESERVOIRS|TANKS)][^\[]*", network)
    others = re.sub(r"\[(?:JUNCTIONS|RESERVOIRS|TANKS)][^\[]*", "", network)
    return "".join(sorted(defining)) + others.replace("LPS", units)


LINE = """[JUNCTIONS]
A 10 20
B 12 15
[RESERVOIRS]
R 60
[PIPES]
1 R A 1000 300 130
2 A B 800 200 130
[OPTIONS]
Units LPS
[END]
"""
# A pump fills the tank between two levels.
PUMPED = """[JUNCTIONS]
A 0 10 day
B 0 0
[RESERVOIRS]
R 5
[TANKS]
T 30 3 0 6 10 0
[PIPES]
out T A 500 200 130
rising B T 800 150 130
[PUMPS]
P R B HEAD lift
[CURVES]
lift 25 40
[PATTERNS]
day 0.5 1 1.5 1
price 1 3
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 4
LINK P OPEN IF NODE T BELOW 2.5
[ENERGY]
Global Price 0.1
Global Pattern price
[OPTIONS]
Units LPS
[END]
"""
VILLAGE = """[JUNCTIONS]
A 0 8 day
B 0 0
C 4 6 day
works 12 5 shift
[RESERVOIRS]
R 5
[TANKS]
T 30 3 0.2 6 12 0
[PIPES]
rising B T 900 200 130
out T A 600 200 130
street A C 700 150 130
spur C works 500 150 130
[PUMPS]
P R B HEAD lift
[CURVES]
lift 25 36
[PATTERNS]
day 0.5 1 1.6 0.9
shift 1 1 0 0
price 1 3
[CONTROLS]
LINK P CLOSED IF NODE T ABOVE 4.5
LINK P OPEN IF NODE T BELOW 2.8
[ENERGY]
Global Price 0.1
Global Pattern price
[TIMES]
Pattern Timestep 3:00
[OPTIONS]
Units LPS
[END]
"""
CATALOGUE = "diameter_mm,cost_per_m\n100,10\n150,18\n200,30\n300,55\n"


def write_problem(folder, network=LINE, catalogue=CATALOGUE, limits="min_pressure_m = 30", top="", **tables):
    folder.mkdir(exist_ok=True)
    files = {
        "network.inp": network,
        "catalogue.csv": catalogue,
        **{f"{name}.csv": text for name, text in tables.items()},
    }
    head = 'kind = "pipe-sizing"\nnetwork = "network.inp"\ncatalogue = "catalogue.csv"\n'
    for name, text in {**files, "problem.toml": f"{head}{top}\n[limits]\n{limits}\n"}.items():
        (folder / name).write_text(text, "utf-8")
    return folder / "problem.toml"
