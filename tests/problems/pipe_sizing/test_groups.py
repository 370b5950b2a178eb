"""Pipes that take one size, and limits for single pipes."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhydro
from gpuhydro.problems.pipe_sizing.reading.groups import grouped
from tests.support.networks import write_problem

# A main of two pipes, a fork, a spur of two, and a loop of three that passes through a tank.
FORK = """[JUNCTIONS]
A 0 5
B 0 5
C 0 5
D 0 5
E 0 5
[RESERVOIRS]
R 60
[TANKS]
T 50 3 0 6 10 0
[PIPES]
1 R A 500 200 130
2 B A 500 200 130
3 B C 500 150 130
4 C D 500 150 130
5 B E 500 150 130
6 E T 500 150 130
7 T B 500 150 130
[TAGS]
LINK 1 east
LINK 7 east
NODE 2 east
[OPTIONS]
Units LPS
"""


@pytest.mark.parametrize(
    ("top", "pipes", "groups"),
    [
        ("", "", "1 2 3 4 5 6 7"),
        ('groups = "series"', "", "12 34 56 7"),
        ('groups = "series"\npipes = [4, 3, 2]', "", "43 2"),
        ('groups = "tag"', "", "17 2 3 4 5 6"),
        ('groups = "series"\nper_pipe = "pipes.csv"', "pipe,group\n2,x\n7,X\n3,\n", "1 27 34 56"),
    ],
)
def test_groups(top, pipes, groups, tmp_path):
    problem = gpuhydro.load_problem(write_problem(tmp_path, FORK, top=top, pipes=pipes))
    assert " ".join(map("".join, problem.groups)) == groups
    assert problem.pipes == tuple(group[0] for group in groups.split()) and problem.space.variables == len(
        problem.pipes
    )


@given(st.permutations(range(8)), st.integers(1, 8), st.lists(st.lists(st.integers(0, 7), max_size=3), max_size=6))
def test_groups_are_the_finest_that_keep_each_set_together(links, count, together):
    sized = links[:count]
    sets = [{link} for link in sized]
    for joined in together:
        met = [own for own in sets if own & set(joined)]
        sets = [own for own in sets if own not in met] + ([set().union(*met)] if met else [])
    assert sorted(map(sorted, grouped(np.array(sized), together))) == sorted(map(sorted, sets))


def test_a_group_has_one_size_and_a_pipe_its_own_velocity_limit(tmp_path):
    """The spur carries 10 L/s and then 5, whatever the sizes: 0.57 m/s and then 0.28 at 150 mm."""
    top = 'groups = "series"\nper_pipe = "pipes.csv"\npipes = [3, 4]'
    pipes = "pipe,max_velocity_m_s\n3,0.6\n1,9\n2,9\n5,9\n6,9\n7,9\n"
    problem = gpuhydro.load_problem(
        write_problem(tmp_path, FORK, limits="max_velocity_m_s = 0.3", top=top, pipes=pipes)
    )
    found = [problem.assess([size]) for size in range(2)]
    assert [(check.element, check.bound) for check in found[0].violations] == [("3", 0.6), ("4", 0.3)]
    assert (found[1].feasible, found[1].cost) == (True, 18_000)
    rows = problem.design_files(np.array([1]), found[1])["design.csv"].decode("utf-8-sig").splitlines()
    assert [row.split(",")[:2] for row in itertools.islice(rows, 1, None)] == [["3", "150.0"], ["4", "150.0"]]


def test_a_group_takes_the_sizes_that_all_of_its_pipes_allow(tmp_path):
    pipes = "pipe,min_diameter_mm,max_diameter_in\n1,150,\n2,,7.874\n"
    path = write_problem(
        tmp_path, FORK, top='groups = "series"\nper_pipe = "pipes.csv"\npipes = [1, 2, 7]', pipes=pipes
    )
    problem = gpuhydro.load_problem(path)
    assert problem.options_m == ((0.15, 0.2), problem.diameters_m) and problem.space.counts == (2, 4)
    (tmp_path / "design.csv").write_text("pipe,diameter_mm\n1,100\n2,100\n7,100\n")
    with pytest.raises(gpuhydro.InputError, match="100 mm, which is not one of its sizes"):
        problem.assess_file(tmp_path / "design.csv")


@pytest.mark.parametrize(
    ("top", "pipes", "message"),
    [
        ('groups = "serial"', "", "line 4.*series"),
        ('per_pipe = "pipes.csv"', "pipe,group\n9,x\n", "line 2.*no pipe '9'"),
        ('per_pipe = "pipes.csv"', "pipe,max_velocty_m_s\n1,2\n", "unknown column"),
        ('per_pipe = "pipes.csv"', "pipe,note\n1,2\n", "no column says anything"),
        ('per_pipe = "pipes.csv"\npipes = [1]', "pipe,group\n1,x\n2,x\n", "line 3.*does not size it"),
        ('per_pipe = "pipes.csv"', "pipe,min_diameter_mm\n1,301\n", "line 2.*no size within this pipe's bounds. Widen"),
        (
            'per_pipe = "pipes.csv"',
            "pipe,group,min_diameter_mm,max_diameter_in\n1,x,200,\n2,x,,6\n",
            "line 3.*its group",
        ),
    ],
)
def test_bad_input_is_named(top, pipes, message, tmp_path):
    with pytest.raises(gpuhydro.InputError, match=message):
        gpuhydro.load_problem(write_problem(tmp_path, FORK, top=top, pipes=pipes))
