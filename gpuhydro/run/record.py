"""What is kept of a run while it goes on, whether its algorithm is compiled or on the host."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core import pareto
from gpuhydro.core.objectives import second_of
from gpuhydro.core.problem import Problem
from gpuhydro.core.scores import Scores, feasible_cost
from gpuhydro.run import archive, fronts
from gpuhydro.run.archive import Archive

CHECKPOINTS = 128
SECONDS_PER_REPORT = 0.2  # soon enough for a progress bar and Ctrl-C, and long beside the cost of a call


class Record(NamedTuple):
    """A run's best designs and its course. Its clock counts generations if compiled, and evaluations on the host."""

    archive: Archive
    history: jax.Array
    """(CHECKPOINTS,) the least feasible cost so far, at each checkpoint reached."""
    found: jax.Array
    """(CHECKPOINTS,) the clock when each of those was found."""
    front: pareto.Pareto | None
    """Where the problem has a second objective."""


class Snapshot(NamedTuple):
    """How far a group of seeds has got."""

    records: Record
    """With a leading axis for the seeds."""
    evaluations_per_tick: int
    """Of the records' clock."""
    evaluations: int
    """Spent by each seed."""
    share: float
    """Of the search that is done."""
    seconds: float
    """That the whole group has spent on its generations, without compiling."""


class Generation(NamedTuple):
    """The size of one generation."""

    designs: jax.ShapeDtypeStruct
    evaluations: int
    """What it counts as, with its derivatives."""
    values: int
    """Roughly how many numbers it holds."""


def empty(problem: Problem, designs: jax.ShapeDtypeStruct) -> Record:
    """The record before any generation of such (population, variables) designs."""
    design = jax.ShapeDtypeStruct(designs.shape[1:], designs.dtype)
    history = jnp.full(CHECKPOINTS, jnp.inf, jnp.float32)
    best = archive.empty(design, deep=problem.cost_hints.discontinuous)
    front = pareto.empty(problem.space, fronts.most_points(problem)) if second_of(problem) else None
    return Record(best, history, jnp.zeros(CHECKPOINTS, jnp.int32), front)


def update(record: Record, designs: jax.Array, scores: Scores, clock: jax.Array, marks: jax.Array) -> Record:
    """Take in the generation that ends at `clock`. `marks` has the clock at each checkpoint."""
    least = feasible_cost(scores).min()
    improved = (marks >= clock) & (least < record.history)
    history = jnp.where(improved, least, record.history)
    found = jnp.where(improved, clock, record.found)
    front = None if record.front is None else pareto.merged(record.front, designs, scores)
    return Record(archive.update(record.archive, designs, scores, clock), history, found, front)


def checkpoints(generations: int) -> np.ndarray:
    """(CHECKPOINTS,) generations at which to record progress: close at first, then even. Some may repeat."""
    geometric = np.geomspace(1, generations, CHECKPOINTS // 2)
    even = np.linspace(1, generations, CHECKPOINTS // 2)
    marks = np.rint(np.concatenate([geometric, even]))
    return np.sort(marks).astype(np.int32)
