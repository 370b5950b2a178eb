"""Sewer problems written for a test."""

import numpy as np

HEADER = "pipe,from,to,length_m,ground_up_m,ground_down_m,design_flow_lps\n"
FORK = HEADER + "a,A,C,100,12,11.5,20\nb,B,C,120,11.8,11.5,30\nc,C,D,90,11.5,11.4,55\n"
MANNING = 'law = "manning"\nn = 0.013'
LIMITS = "min_velocity_m_s = 0.6\nmax_velocity_m_s = 3\nmax_fill = 0.8\nmin_depth_m = 1.5\nmax_depth_m = 5"
COST = 'pipe = "20 + 150*D + 12*E"\nmanhole = "100 + 60*h"'
PUMP = '\npump = "3000 + 20000*Q*h"'


def write_sewer(
    folder, pipes=FORK, limits=LIMITS, cost=COST, law=MANNING, sizes="diameters_mm = [200, 300, 450]", **tables
):
    folder.mkdir(exist_ok=True)
    problem = f'kind = "sewer"\nnetwork = "pipes.csv"\n{sizes}\n[hydraulics]\n{law}\n[limits]\n{limits}\n'
    (folder / "problem.toml").write_text(f'{problem}[cost]\nlength_unit = "m"\n{cost}\n', "utf-8")
    for name, text in {"pipes": pipes, **tables}.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return folder / "problem.toml"


def random_tree(seed, count, outfalls=1, rise=(-0.4, 2.5)):
    """Pipe i leaves node i + outfalls. Returns the table, and each pipe's end node, length, fall of ground and flow."""
    rng = np.random.default_rng(seed)
    end = [at if at < outfalls else int(rng.integers(max(at + outfalls - 3, 0), at + outfalls)) for at in range(count)]
    length, fall = rng.uniform(40, 200, count).round(1), rng.uniform(*rise, count).round(2)
    flow, ground = rng.uniform(8, 120 / count + 8, count).round(1), [50.0] * outfalls
    for at in range(count):
        ground.append(round(ground[end[at]] + fall[at], 2))
    for at in reversed(range(count)):
        if end[at] >= outfalls:
            flow[end[at] - outfalls] += flow[at]
    rows = [
        f"p{at},n{at + outfalls},n{end[at]},{length[at]},{ground[at + outfalls]},{ground[end[at]]},{flow[at]}\n"
        for at in range(count)
    ]
    return HEADER + "".join(rng.permutation(rows)), end, length, fall, flow / 1e3


def flat_town(count=12):
    return HEADER + "".join(f"p{at},n{at},n{at + 1},300,20,20,{15 + 2 * at}\n" for at in range(count))


SWMM = """[OPTIONS]
FLOW_UNITS LPS
START_DATE 01/01/2020
END_DATE 01/02/2020
[JUNCTIONS]
A 10 2 0 0 0
B 9.8 2
[STORAGE]
C 9 2.5 0 FUNCTIONAL 0 0 1.2 0 0
[OUTFALLS]
Out 8 FREE
[CONDUITS]
a A C 100 0.013 0 0.1
b B C 120 0.013 0 0.2
c C Out 90 0.013 0 0
[XSECTIONS]
a CIRCULAR 0.3 0 0 0 1
b CIRCULAR 0.3 0 0 0
c CIRCULAR 0.4 0 0 0 1
[DWF]
A FLOW 20 day
B FLOW 25
[PATTERNS]
day HOURLY 1 1.5 0.5
"""
