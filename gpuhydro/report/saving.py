"""Write the files of a result or a study."""

import json
import logging
import os
from pathlib import Path

from jinja2 import TemplateError

from gpuhydro.core.problem import FileProblem
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.output import check_folder, write_files
from gpuhydro.files.stored import check_format
from gpuhydro.report.page import render
from gpuhydro.report.wording import counted
from gpuhydro.run.result import FORMAT_VERSION, Result, document
from gpuhydro.studies.pages.page import render_study
from gpuhydro.studies.results import Study, read_study
from gpuhydro.studies.store import MANIFEST, Store
from gpuhydro.studies.tables import tables

RESULT = "result.json"
_log = logging.getLogger(__name__)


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


def save_study(study: Study) -> None:
    """Write the tables, figures and page. The caller holds the folder's lock."""
    write_files(study.folder, {**tables(study), **render_study(study)}, [])


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Draw the report of a stored result or study again, with a study's tables and figures, and return its path."""
    folder = path_argument(folder, "a folder")
    if os.path.exists(folder / RESULT):  # noqa: PTH110 - Path.exists raises on a name that is too long
        write_files(folder, {"report.html": _redrawn(folder / RESULT)}, [])
    elif any(os.path.exists(folder / name) for name in (MANIFEST, "chunks")):  # noqa: PTH110
        with Store(folder).locked():
            study = read_study(folder)
            if not study.runs:
                raise InputError(f"{folder}: no run of this study is stored yet. Run the study first.")
            if study.missing:
                _log.warning("The study lacks %s. Run it again to finish it.", counted(study.missing, "run"))
            save_study(study)
    else:
        raise InputError(f"{folder}: there is no {RESULT} or {MANIFEST} here. Give the --out folder of solve or study.")
    return folder / "report.html"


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
