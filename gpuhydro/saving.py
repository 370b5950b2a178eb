"""Write a result's files."""

import json
from pathlib import Path

from gpuhydro.core.problem import FileProblem
from gpuhydro.errors import InputError
from gpuhydro.files.output import check_folder, write_files
from gpuhydro.report.page import render
from gpuhydro.result import Result, document


def check_destination(problem: FileProblem, folder: Path) -> None:
    """Refuse, before a search, a folder in which its result could not be saved."""
    check_folder(folder, [*problem._outputs, "result.json", "report.html"], problem.inputs)


def save(result: Result, folder: str | Path) -> list[Path]:
    """Write the best design, `result.json` and `report.html` into a folder, and return their paths."""
    problem = result.problem
    if not isinstance(problem, FileProblem):
        raise InputError("Only the result of a problem from load_problem has files to save.")
    stored = document(result, problem)
    files = {
        **problem._files(result.best.design, result.best.assessment),
        "result.json": json.dumps(stored, allow_nan=False).encode(),
        "report.html": render(stored).encode(errors="replace"),
    }
    write_files(Path(folder), files, problem.inputs)
    return [Path(folder, name) for name in files]
