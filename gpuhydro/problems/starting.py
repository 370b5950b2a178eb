"""Write a first problem file for a user's network."""

import os
from collections.abc import Callable
from pathlib import Path

from gpuhydro.errors import InputError, suggest
from gpuhydro.files.draft import PROBLEM, Draft
from gpuhydro.files.output import check_folder, write_files
from gpuhydro.files.sections import has_section, is_swmm
from gpuhydro.files.text import Source, read_source, read_text
from gpuhydro.files.workbook import is_workbook
from gpuhydro.problems.chlorine import draft as chlorine
from gpuhydro.problems.pipe_sizing import draft as pipe_sizing
from gpuhydro.problems.sewer import draft as sewer

_Drafter = Callable[[Source, Path], Draft]
# For each form of network, the kinds of problem that it can become. The first is the default.
_DRAFTERS: dict[str, dict[str, _Drafter]] = {
    "an EPANET file": {"pipe-sizing": pipe_sizing.draft, "chlorine": chlorine.draft},
    "a SWMM file": {"sewer": sewer.from_swmm},
    "a table": {"sewer": sewer.from_table},
}


def start(network: Path, kind: str | None, folder: Path) -> Draft:
    """Write `problem.toml` and its tables into a folder, where none of them may exist yet."""
    source = read_source(network)
    kinds = _DRAFTERS[form := _form(source)]
    if kind is not None and kind not in kinds:
        raise InputError(f"{network}: this is {form}, which cannot be a '{kind}' problem. {suggest(kind, kinds)}")
    check_folder(folder, [PROBLEM], [network])
    _refuse_existing(folder / PROBLEM)
    draft = kinds[kind or next(iter(kinds))](source, folder)
    for name in draft.files:
        _refuse_existing(folder / name)
    write_files(folder, draft.files, [network])
    return draft


def _form(source: Source) -> str:
    if is_workbook(source):
        return "a table"
    if is_swmm(file := read_text(source)):
        return "a SWMM file"
    epanet = source.path.suffix.lower() == ".inp" or has_section(file, "JUNC", "PIPES", "RESERVOIR")
    return "an EPANET file" if epanet else "a table"


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: this exists, and init replaces nothing. Choose another folder with --out.")
