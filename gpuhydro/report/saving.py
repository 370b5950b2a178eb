"""Write the files of a result."""

import json
from pathlib import Path

from jinja2 import TemplateError

from gpuhydro.core.capabilities import HasFiles, offers
from gpuhydro.core.objectives import second_of
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.output import check_folder, write_files
from gpuhydro.files.stored import MANIFEST, check_format
from gpuhydro.report import front_files, geojson, workbook
from gpuhydro.report.page import render
from gpuhydro.report.wording import Json
from gpuhydro.run.documents import FORMAT_VERSION, document, inputs
from gpuhydro.run.result import Result

RESULT = "result.json"
_PAGE = "report.html"


def check_destination(problem: HasFiles, folder: Path) -> None:
    """Refuse, before a search, a folder in which its result could not be saved."""
    of_front = (front_files.POINTS, front_files.DESIGNS) if second_of(problem) else ()
    drawn = (workbook.NAME, geojson.NODES, geojson.LINKS, _PAGE)
    check_folder(folder, [*problem.design_file_names, *of_front, RESULT, *drawn], inputs(problem))
    if (folder / MANIFEST).exists() and (folder / "chunks").exists():
        raise InputError(f"{folder}: this holds a study, whose report would be replaced. Choose another folder.")


def save(result: Result, folder: str | Path) -> list[Path]:
    """Write the best design, `result.json`, a workbook, GeoJSON and `report.html`; and any front's two tables.

    Args:
        result: what `solve` returned, for a built-in kind of problem or any other with `design_files`.
        folder: made if it does not exist. The problem's own input files are never replaced.

    Returns:
        The paths written.

    Example:
        gpuhydro.save(gpuhydro.solve("hanoi"), "hanoi-result")
    """
    if not isinstance(result, Result):
        raise InputError(f"save needs the Result of solve, and then a folder. It was given a {type(result).__name__}.")
    folder = path_argument(folder, "a folder")
    problem = result.problem
    if not (offers(problem, HasFiles) and hasattr(problem, "design_file_names")):
        raise InputError(
            "Only a problem from load_problem, or one with design_files and design_file_names, has files to save."
        )
    check_destination(problem, folder)
    stored = document(result)
    files = {
        **problem.design_files(result.best.design, result.best.assessment),
        **({} if result.front is None else front_files.front_files(problem, result.front)),
        RESULT: json.dumps(stored, allow_nan=False).encode(),
        **_drawn(stored),
    }
    write_files(folder, files, inputs(problem))
    return [Path(folder, name) for name in files]


def _drawn(stored: Json) -> dict[str, bytes]:
    """The files that follow from `result.json` alone."""
    sheets = {workbook.NAME: workbook.workbook(stored)} if stored["tables"] else {}
    return {**sheets, **geojson.layers(stored), _PAGE: render(stored).encode(errors="replace")}


def redraw(folder: Path) -> None:
    """Write the report of the result that is stored in a folder again, with any workbook or GeoJSON that it lacks.

    One that is there stays, as it may have the user's own work in it.
    """
    files = _redrawn(folder / RESULT)
    wanted = [name for name in files if name == _PAGE or not (folder / name).exists()]
    write_files(folder, {name: files[name] for name in wanted}, [])


def _redrawn(path: Path) -> dict[str, bytes]:
    try:
        stored = json.loads(path.read_bytes())
        check_format(stored, FORMAT_VERSION, path)
        return _drawn(stored)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError, TemplateError):
        raise InputError(f"{path}: this is damaged, or is not a result of gpuhydro. Run solve again.") from None
