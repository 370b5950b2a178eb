"""Write a study's tables and pages, and draw any stored folder again."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from gpuhydro.core.phrases import counted
from gpuhydro.core.problem import Problem
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.output import cannot_write, write_files
from gpuhydro.report.front_files import DESIGNS, front_files
from gpuhydro.report.saving import RESULT, redraw
from gpuhydro.studies import names
from gpuhydro.studies.fronts import FrontResults
from gpuhydro.studies.pages.page import render_study
from gpuhydro.studies.results import Study, read_study
from gpuhydro.studies.store import CHUNKS, MANIFEST, Store
from gpuhydro.studies.tables import front_table, tables

_log = logging.getLogger(__name__)


def save_study(study: Study, problems: Mapping[str, Problem] | None = None) -> None:
    """Write the tables, figures and page. The caller holds the folder's lock.

    Only the `problems` themselves can turn the designs of their fronts into tables.
    """
    files: dict[str, bytes | Iterable[bytes]] = {**tables(study), **render_study(study)}
    stems = names.stems(study.manifest)
    for results in study.problems:
        if not isinstance(results, FrontResults):
            continue
        name = results.problem.name
        points = names.front_table(stems[name])
        designs = names.front_designs(stems[name])
        files[points] = table = front_table(results)
        if problems:
            files[designs] = front_files(problems[name], study.fronts[name])[DESIGNS]
        elif not _holds(study.folder / points, table):
            _remove(study.folder / designs)  # which is of another front
    write_files(study.folder, files, [])


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.read_bytes() == content
    except OSError:
        return False


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path.parent, error) from None


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Draw the report of a stored result or study again, with a study's tables and figures, and return its path.

    Args:
        folder: A folder that `save` or `run_study` wrote. Nothing is solved again, and no problem file is needed.

    Returns:
        The path of report.html in that folder.

    Example:
        webbrowser.open(gpuhydro.write_report("comparison").absolute().as_uri())
    """
    folder = path_argument(folder, "a folder")
    if os.path.exists(folder / RESULT):  # noqa: PTH110 - Path.exists raises on a name that is too long
        redraw(folder)
    elif any(os.path.exists(folder / name) for name in (MANIFEST, CHUNKS)):  # noqa: PTH110
        with Store(folder).locked():
            study = read_study(folder)
            if not study.runs:
                raise InputError(f"{folder}: no run of this study is stored yet. Run the study first.")
            if study.missing:
                _log.warning("The study lacks %s. Run it again to finish it.", counted(study.missing, "run"))
            save_study(study)
    else:
        raise InputError(f"{folder}: there is no {RESULT} or {MANIFEST} here. Give the --out folder of solve or study.")
    return folder / names.PAGE
