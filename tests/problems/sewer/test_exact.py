"""The dynamic programme against brute force over sizes, with HiGHS finding the levels for each."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

import gpuhydro
from tests.support.sewers import COST, HEADER, LIMITS, PUMP, flat_town, random_tree, write_sewer

SIZES = [0.2, 0.3, 0.45]


def slope_range(diameter, flow):
    """For Manning's n of 0.013, velocities from 0.6 to 1.8 m/s, and fills up to 0.8."""

    def wetted(angle):
        return diameter**2 * (angle - math.sin(angle)) / 8

    def slope(angle):
        return (0.013 * flow / wetted(angle)) ** 2 / (wetted(angle) / (angle * diameter / 2)) ** (4 / 3)

    def angle_at(velocity):
        return brentq(lambda angle: wetted(angle) - flow / velocity, 1e-3, 1e3, xtol=1e-14)

    fullest = 2 * math.acos(1 - 2 * 0.8)
    return (slope(min(fullest, angle_at(0.6))), slope(angle_at(1.8))) if angle_at(1.8) <= fullest else None


def brute_force(end, length, fall, flow, outfalls, crowns):
    """Variables are each pipe's upstream depth, then each downstream depth, then each node's depth."""
    count, best = len(end), math.inf
    up, down, node = np.split(np.eye(3 * count + outfalls), [count, 2 * count])
    joints = [(pipe, below - outfalls) for pipe, below in enumerate(end) if below >= outfalls]
    for sizes in map(np.array, itertools.product(SIZES, repeat=count)):
        ranges = list(map(slope_range, sizes, flow))
        if None in ranges or any(sizes[a] > sizes[b] for a, b in joints):
            continue
        rows = [(down[a] - up[b], sizes[a] - sizes[b] if crowns else 0) for a, b in joints]
        for at, (least, most) in enumerate(ranges):
            rows += [
                (up[at] - down[at], fall[at] - least * length[at]),
                (down[at] - up[at], most * length[at] - fall[at]),
            ]
            rows += [(up[at] - node[at + outfalls], 0), (down[at] - node[end[at]], 0)]
        bounds = [(1.2 + size, 4) for size in sizes] * 2 + [(0, None)] * len(node)
        solved = linprog(6 * length @ (up + down) + 60 * node.sum(0), *zip(*rows, strict=True), bounds=bounds)
        if solved.success:
            best = min(best, solved.fun + length @ (20 + 150 * sizes) + 100 * len(node))
    return best


@pytest.mark.parametrize("crowns", [False, True])
@pytest.mark.slow
def test_exact_equals_brute_force(crowns, tmp_path):
    limits = "min_velocity_m_s = 0.6\nmax_velocity_m_s = 1.8\nmax_fill = 0.8\nmin_cover_m = 1.2\nmax_depth_m = 4\n"
    costs = []
    for seed in range(40):
        outfalls, rise = 1 + seed % 2, [(-0.4, 2.5), (-0.9, 0.5), (-1, 6)][seed % 3]
        table, *tree = random_tree(seed, 3 + seed % 4, outfalls, rise)
        result = gpuhydro.solve(write_sewer(tmp_path, table, limits + f"match_crowns = {str(crowns).lower()}"))
        costs.append(brute_force(*tree, outfalls, crowns))
        assert result.proven
        assert result.costs[0] == pytest.approx(costs[-1], rel=1e-8), seed
    assert 20 < np.isfinite(costs).sum() < 40


def test_a_flat_town_needs_lift_stations(run, tmp_path):
    ran = run("solve", write_sewer(tmp_path, flat_town()))
    assert ran.status == 1
    assert "pipe p11" in ran.out and "max_depth_m = 5" in ran.out and "proven that no design" in ran.out

    path = write_sewer(tmp_path, flat_town(), cost=COST + PUMP)
    ran = run("solve", path, "--out", tmp_path / "out")
    assert ran.status == 0 and "not proven: a priced lift" in ran.out
    assert "Lift station" in (tmp_path / "out" / "report.html").read_text("utf-8")
    found = gpuhydro.load_problem(path).assess_file(tmp_path / "out" / "design.csv")
    assert found.feasible and any(found.tables["pipes"]["pump_lift_m"])
    assert found.cost <= gpuhydro.solve(path, "de", seeds=1, evaluations=5000).costs[0] * (1 + 1e-9) < np.inf


@pytest.mark.parametrize(
    ("cost", "doubt"),
    [
        (COST + '\ndrop = "50*h"', "priced drop"),
        ('pipe = "90 if E < 3 else 80"', "pipe price falls"),
        ('pipe = "90"\nmanhole = "(h - 2)**2"', "manhole price falls"),
    ],
)
def test_no_proof_is_claimed_where_deeper_can_be_cheaper(cost, doubt, tmp_path):
    result = gpuhydro.solve(write_sewer(tmp_path, cost=cost))
    assert (result.best.feasible, result.proven, result.optimum) == (True, False, None)
    assert doubt in result.doubt


def test_a_price_table_equals_the_same_steps_as_a_formula(tmp_path):
    table = "diameter_mm,max_depth_m,cost_per_m\n200,2,40\n200,,70\n300,,90\n300,2,60\n450,2,90\n450,,120\n600,9,1\n"
    pipes = random_tree(1, 8, rise=(-0.3, 0.6))[0]
    banded = gpuhydro.solve(write_sewer(tmp_path, pipes, cost='pipe_prices = "prices.csv"', prices=table))
    stepped = gpuhydro.solve(write_sewer(tmp_path, pipes, cost='pipe = "200*D + (0 if E <= 2 else 30)"'))
    assert banded.proven and banded.best.feasible
    assert banded.best.cost == pytest.approx(stepped.best.cost)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"pipes": HEADER + "a,A,B,100,12,11.5,0\n"}, "min_velocity_m_s"),
        ({"pipes": HEADER + "a,A,B,100,30,11.5,2000\n"}, "max_velocity_m_s"),
        (
            {"pipes": HEADER + "a,A,B,100,12,11.5,20\n", "limits": LIMITS + "\noutfall_min_invert_m = 10.5"},
            "outfall_min_invert_m",
        ),
        (
            {
                "pipes": HEADER + "a,A,B,100,12,11.5,20\n",
                "cost": 'pipe_prices = "p.csv"',
                "sizes": "diameters_m = [0.2]",
                "p": "diameter_mm,max_depth_m,cost_per_m\n200,1,5\n",
            },
            "pipe_prices",
        ),
    ],
)
def test_an_impossible_pipe_is_named_with_its_limit(changes, limit, tmp_path):
    result = gpuhydro.solve(write_sewer(tmp_path, **changes))
    assert ("a", limit) in [(check.element, check.limit) for check in result.best.assessment.violations]
