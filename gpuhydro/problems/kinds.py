"""The kinds of problem, with one record for each."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

from gpuhydro.core.problem import Problem
from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files.draft import Draft
from gpuhydro.files.text import Source
from gpuhydro.problems.base import WaterProblem
from gpuhydro.problems.chlorine import draft as chlorine_draft
from gpuhydro.problems.chlorine.problem import ChlorineDosing
from gpuhydro.problems.pipe_sizing import draft as pipe_sizing_draft
from gpuhydro.problems.pipe_sizing.problem import PipeSizing
from gpuhydro.problems.sewer import draft as sewer_draft
from gpuhydro.problems.sewer.problem import SewerDesign
from gpuhydro.problems.sources import open_problem

AnyProblem = TypeVar("AnyProblem", bound=Problem)

# The forms in which a user's network comes, as messages name them.
EPANET_FILE = "an EPANET file"
SWMM_FILE = "a SWMM file"
TABLE = "a table"


class Kind(NamedTuple):
    """All that loading, `init` and the report know of one kind of problem."""

    problem: type[WaterProblem]
    drafters: Mapping[str, Callable[[Source, Path], Draft]]
    """For each form of network that it can start from, what writes a first problem file into a folder."""
    figures: tuple[str, ...]
    """The printed figures of its report, in order, by their names in `report.page`."""
    reinforcers: Mapping[str, Callable[[Source, Path], Draft]] = MappingProxyType({})
    """As `drafters`, for a network that exists and is to be strengthened."""


KINDS = {
    kind.problem.kind: kind
    for kind in (  # of those that can start from one form of network, `init` takes the first
        Kind(
            PipeSizing,
            drafters={EPANET_FILE: pipe_sizing_draft.draft},
            reinforcers={EPANET_FILE: partial(pipe_sizing_draft.draft, reinforce=True)},
            figures=("hydrants", "operation"),
        ),
        Kind(
            SewerDesign,
            drafters={SWMM_FILE: sewer_draft.from_swmm, TABLE: sewer_draft.from_table},
            figures=("long_sections",),
        ),
        Kind(
            ChlorineDosing,
            drafters={EPANET_FILE: chlorine_draft.draft},
            figures=("dosing",),
        ),
    )
}


def load_problem(problem: str | Path | Mapping[str, Any], encoding: str | None = None) -> WaterProblem:
    """Load a problem of any kind.

    Args:
        problem: a built-in problem's name, the path of a problem file or its folder, or a mapping of that file's keys.
        encoding: what a design's variables mean, where the kind offers a choice. "continuous" gives real sizes.

    Returns:
        A `PipeSizing`, a `SewerDesign` or a `ChlorineDosing`.

    Raises:
        InputError: for a fault in any of the files, with its line and the fix.

    Example:
        problem = gpuhydro.load_problem("hanoi")
        scores = problem.evaluate(problem.sample(jax.random.key(0), 1000))
    """
    opened = open_problem(problem)
    kind = opened.toml.data.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        fault = "the key 'kind' is missing" if kind is None else f"this version knows no kind {kind!r}"
        raise opened.toml.error(f"{fault}. {suggest(str(kind or ''), KINDS)}", "kind")
    return KINDS[kind].problem(opened, encoding)


def with_objectives(problem: AnyProblem, objectives: Any) -> AnyProblem:
    """The same problem, with other objectives if any are named."""
    if objectives is None:
        return problem
    if isinstance(problem, PipeSizing):
        return problem.with_objectives(objectives)
    if objectives in (problem.objectives, list(problem.objectives), ",".join(problem.objectives)):
        return problem
    raise InputError(
        f"Only pipe sizing has objectives to choose from, and those of {problem.name} are: "
        f"{listing(problem.objectives)}. Leave them out."
    )


def with_encoding(problem: Problem, encoding: str | None) -> Problem:
    """The same problem, in another encoding if one is named."""
    if encoding in (None, problem.encoding):
        return problem
    if not isinstance(problem, WaterProblem):
        raise InputError(f"Your own problem has no encoding '{encoding}'. Leave it out.")
    return problem.with_encoding(encoding)
