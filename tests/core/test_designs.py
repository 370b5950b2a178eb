"""Designs as Python users hand them over: each gets the scores of the design that it is, or is called invalid."""

import functools
from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import Box, Choices, InputError, Status
from tests.support.networks import write_problem
from tests.support.sewers import HEADER, write_sewer
from tests.support.toys import Bowl, Coins

ROWS = [[3, 2], [1, 3], [2, 2]]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A problem of two pipes, by its kind and encoding."""
    paths = {
        "pipes": write_problem(tmp_path_factory.mktemp("pipes")),
        "sewer": write_sewer(tmp_path_factory.mktemp("sewer"), HEADER + "a,A,B,100,12,11.5,20\nb,B,C,90,11.5,11,30\n"),
    }
    return functools.cache(lambda kind, encoding=None: gpuhydro.load_problem(paths[kind], encoding))


class Table:
    """What NumPy sees of a DataFrame whose columns have several types."""

    def __array__(self, dtype=None, copy=None):
        return np.array([[int(first), float(second)] for first, second in ROWS], object)


@pytest.mark.parametrize(("kind", "encoding"), [("pipes", None), ("sewer", "diameters"), ("sewer", "levels")])
@pytest.mark.slow
def test_only_whole_numbers_are_choices(small, kind, encoding):
    problem = small(kind, encoding)
    whole = np.full(problem.space.variables, 2)
    designs = np.tile(whole, (7, 1)).astype(float)
    designs[1:, 0] = [0.3, 1.999, -0.2, np.nan, np.inf, 1e300]
    for evaluate in (problem.evaluate, jax.jit(problem.evaluate)):
        scores = evaluate(designs if evaluate == problem.evaluate else designs.clip(max=1e30))
        assert scores.status.tolist() == [Status.SOLVED] + [Status.INVALID] * 6
        assert np.isposinf(scores.violation[1:]).all()
        assert scores.cost[0] == pytest.approx(problem.assess(whole).cost)
    assert problem.assess(designs[0]).cost == problem.assess(whole).cost
    for design in designs[1:]:
        with pytest.raises(InputError, match="A design is"):
            problem.assess(design)


@pytest.mark.parametrize(
    "designs",
    [
        ROWS,
        np.array(ROWS, object),
        np.array(ROWS, np.uint64),
        np.array(ROWS, ">i4"),
        np.array(ROWS, np.longdouble),
        np.ma.array(ROWS),
        [[Fraction(3), Decimal(2)], [np.True_, np.float32(3)], [np.array(2), 2]],
        Table(),
    ],
    ids=lambda designs: str(getattr(designs, "dtype", type(designs).__name__)),
)
def test_any_holder_of_numbers_gives_the_same_scores(small, designs):
    expected = np.array([10, 18, 30, 55])[np.array(ROWS)] @ [1000, 800]
    scores = small("pipes").evaluate(designs)
    assert (scores.cost.tolist(), scores.status.tolist()) == (expected.tolist(), [Status.SOLVED] * 3)


@pytest.mark.parametrize(
    "designs",
    [
        np.array([[2**32 + 3, 2], [3 - 2**32, 2], [3, 2]]),
        np.array([[2**63 + 3, 2], [2**32, 2], [3, 2]], np.uint64),
        [[10**400, 2], [None, 2], [3, 2]],
        np.ma.array([[3, 2]] * 3, mask=[[1, 0], [0, 1], [0, 0]]),
    ],
    ids=["int64", "uint64", "objects", "masked"],
)
def test_a_huge_or_missing_number_does_not_pass_for_a_row(small, designs):
    assert small("pipes").evaluate(designs).status.tolist() == [Status.INVALID, Status.INVALID, Status.SOLVED]


@pytest.mark.parametrize(
    ("designs", "message"),
    [
        ([["3", "2"]], "not text"),
        ("design.csv", "assess_file"),
        (np.array([[3, "2"]], object), "cannot hold '2'"),
        ([{"1": 3, "2": 2}], "cannot hold {"),
        ([[3, 2], [3]], "one length"),
        ([[3j, 2]], "real numbers"),
        ([3, 2, 1], r"shape \(..., 2\), not \(3,\)"),
        (None, "shape"),
        ([], "shape"),
    ],
)
def test_what_is_no_design_is_refused_by_name(small, designs, message):
    with pytest.raises(InputError, match=message):
        small("pipes").evaluate(designs)


def test_an_empty_batch_has_empty_scores(small):
    assert small("pipes").evaluate(np.zeros((0, 2), int)).cost.shape == (0,)


def test_a_list_of_traced_values_is_a_design(small):
    assert jax.jit(lambda row: small("pipes").evaluate([row, 2]).cost)(3) == 55 * 1000 + 30 * 800


def test_reals_in_the_wrong_unit_are_invalid_and_an_overshoot_is_clipped(small):
    problem = small("pipes", "continuous")
    scores = problem.evaluate(np.array([[0.3, 0.2], [0.31, 0.2], [300, 200], [3, 2], [-0.3, 0.2]], object))
    assert scores.status.tolist() == [Status.SOLVED] * 2 + [Status.INVALID] * 3
    assert scores.cost[:2].tolist() == pytest.approx([55 * 1000 + 30 * 800] * 2)
    with pytest.raises(InputError, match="Variable 0 cannot be 300"):
        problem.assess([300, 200])


def test_doses_far_past_their_bounds_are_refused(load):
    problem = load("three-source")
    with pytest.raises(InputError, match="Variable 0 cannot be 1000"):
        problem.assess(np.full(problem.space.variables, 1000))


def test_whole_designs_are_admitted_with_no_rounding():
    program = str(jax.make_jaxpr(Choices([4, 4]).admit)(jnp.zeros((2, 16), jnp.int32)))
    assert "round" not in program and "f32" not in program


def test_a_users_problem_is_assessed_at_the_design_given():
    assert Coins().assess(np.array([1.0, 4, 2], object)).cost == 7
    assert Bowl().assess([4, 0]).cost == 17
    for design, message in (
        ([0.5, 4, 2], "Variable 0 cannot be 0.5"),
        ([1, 4, 3], "Variable 2"),
        ([[1, 4, 2]], "1, 3"),
    ):
        with pytest.raises(InputError, match=message):
            Coins().assess(design)


def test_a_space_takes_lists_and_whole_numbers():
    assert Choices([5, 5]).nearest([2**32 + 1, 1]).tolist() == [4, 1]
    assert Box([0.5, 0.5], [2.5, 2.5]).from_unit([0, 1]).tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Choices(5), "a count for each variable"),
        (lambda: Choices("55"), "a count for each variable"),
        (lambda: Choices([2.5]), "whole numbers"),
        (lambda: Choices([2**40]), "up to"),
        (lambda: Box(0, 1), "a lower bound for each variable"),
        (lambda: Box([0], [None]), "an upper bound for each variable"),
        (lambda: Bowl().sample(0, 5), "jax.random.key"),
        (lambda: Coins().sample(jax.random.key(0), 2.5), "whole number"),
        (lambda: jax.jit(Bowl().assess)(jnp.ones(2)), "Only evaluate works under jit"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
