"""Write the files of a result."""

import json
from pathlib import Path

from jinja2 import TemplateError

from gpuhydro.core.problem import FileProblem
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.output import check_folder, write_files
from gpuhydro.files.stored import MANIFEST, check_format
from gpuhydro.report.page import render
from gpuhydro.run.result import FORMAT_VERSION, Result, document

RESULT = "result.json"


def check_destination(problem: FileProblem, folder: Path) -> None:
    """Refuse, before a search, a folder in which its result could not be saved."""
    check_folder(folder, [*problem._outputs, RESULT, "report.html"], problem.inputs)
    if (folder / MANIFEST).exists() and (folder / "chunks").exists():
        raise InputError(f"{folder}: this holds a study, whose report would be replaced. Choose another folder.")


def save(result: Result, folder: str | Path) -> list[Path]:
    """Write the best design, `result.json` and `report.html` into a folder, and return their paths."""
    if not isinstance(result, Result):
        raise InputError(f"save needs the Result of solve, and then a folder. It was given a {type(result).__name__}.")
    folder = path_argument(folder, "a folder")
    problem = result.problem
    if not isinstance(problem, FileProblem):
        raise InputError("Only the result of a problem from load_problem has files to save.")
    check_destination(problem, folder)
    stored = document(result, problem)
    files = {
        **problem._files(result.best.design, result.best.assessment),
        RESULT: json.dumps(stored, allow_nan=False).encode(),
        "report.html": render(stored).encode(errors="replace"),
    }
    write_files(folder, files, problem.inputs)
    return [Path(folder, name) for name in files]


def redraw(folder: Path) -> None:
    """Draw the report of the result that is stored in a folder again."""
    write_files(folder, {"report.html": _redrawn(folder / RESULT)}, [])


def _redrawn(path: Path) -> bytes:
    try:
        stored = json.loads(path.read_bytes())
        check_format(stored, FORMAT_VERSION, path)
        return render(stored).encode(errors="replace")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError, TemplateError):
        raise InputError(f"{path}: this is damaged, or is not a result of gpuhydro. Run solve again.") from None
