"""The two tables of a front, and the files of any one of its points."""

import codecs
from pathlib import Path
from typing import Any

import numpy as np

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.objectives import COST, POINT, Front
from gpuhydro.core.problem import Problem
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.output import write_files
from gpuhydro.files.tables import read_table, table_bytes, table_pieces
from gpuhydro.problems.kinds import load_problem
from gpuhydro.problems.pipe_sizing.problem import PipeSizing
from gpuhydro.problems.pipe_sizing.resilience import INDICES
from gpuhydro.run.arguments import whole

POINTS = "front.csv"
DESIGNS = "front-designs.csv"


def front_files(problem: Problem, front: Front) -> dict[str, bytes]:
    """Points are numbered from 0, the cheapest."""
    points = {POINT: list(range(len(front))), COST: front.cost.tolist(), front.second.name: front.values.tolist()}
    header = [POINT, *problem._design_columns(np.zeros(problem.space.variables, front.designs.dtype))]
    rows = (
        (point, *row)
        for point, design in enumerate(front.designs)
        for row in zip(*problem._design_columns(design).values(), strict=True)
    )
    designs = b"".join(table_pieces(header, rows, plain=True))
    return {POINTS: table_bytes(points), DESIGNS: designs if designs.isascii() else codecs.BOM_UTF8 + designs}


def save_point(problem: Any, folder: str | Path, point: int, out: str | Path | None = None) -> Assessment:
    """Check one point of a saved front again, and write its design and its network.

    Args:
        problem: the `PipeSizing` that was solved, or anything that `load_problem` takes.
        folder: where `save` wrote the front.
        point: its number in `front.csv`, from 0.
        out: the folder to write into. By default it is `point-N` inside `folder`.

    Example:
        gpuhydro.save_point("hanoi", "hanoi-front", 120).objectives["resilience"]
    """
    folder = path_argument(folder, "a folder")
    point = whole("point", point, 0)
    problem = problem if isinstance(problem, Problem) else load_problem(problem)
    if not isinstance(problem, PipeSizing):
        raise InputError("Only the points of a pipe-sizing front have files of their own.")
    if not (folder / DESIGNS).exists():
        raise InputError(f"{folder}: there is no {DESIGNS} here. Give the --out folder of a search for a front.")
    problem = _with_saved_objectives(problem.with_encoding(None), folder)
    design = problem._design_of_point(folder / DESIGNS, point)
    found = problem.assess(design)
    write_files(point_folder(folder, point, out), problem.design_files(design, found), problem.inputs)
    return found


def point_folder(folder: Path, point: int, out: str | Path | None) -> Path:
    return folder / f"point-{point}" if out is None else path_argument(out, "a folder")


def _with_saved_objectives(problem: PipeSizing, folder: Path) -> PipeSizing:
    """They may have been named on the command line, and not in the problem's file."""
    if not (folder / POINTS).exists() or problem.customised:
        return problem
    header = read_table(folder / POINTS, [POINT, COST], may_be_empty=True).header
    indices = [index for index in INDICES if index in header]
    return problem.with_objectives([COST, indices[0]]) if indices else problem
