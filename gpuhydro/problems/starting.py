"""Write a first problem file for a user's network."""

import os
from pathlib import Path

from gpuhydro.errors import InputError, suggest
from gpuhydro.files.draft import PROBLEM, Draft
from gpuhydro.files.output import check_folder, write_files
from gpuhydro.files.sections import has_section, is_swmm
from gpuhydro.files.tables.workbook import is_workbook
from gpuhydro.files.text import Source, read_source, read_text
from gpuhydro.problems.kinds import EPANET_FILE, KINDS, SWMM_FILE, TABLE

_JOBS = ("new", "reinforce")


def start(network: Path, kind: str | None, folder: Path, job: str = "new") -> Draft:
    """Write `problem.toml` and its tables into a folder, where none of them may exist yet."""
    source = read_source(network)
    form = _form(source)
    kinds = {name: one.drafters[form] for name, one in KINDS.items() if form in one.drafters}
    if kind is not None and kind not in kinds:
        raise InputError(f"{network}: this is {form}, which cannot be a '{kind}' problem. {suggest(kind, kinds)}")
    if job not in _JOBS:
        raise InputError(f"There is no job '{job}'. {suggest(job, _JOBS)}")
    kind = kind or next(iter(kinds))
    drafter = kinds[kind] if job == "new" else KINDS[kind].reinforcers.get(form)
    if drafter is None:
        raise InputError(f"{network}: --job {job} is for pipe sizing, and this is a {kind} problem. Leave it out.")
    check_folder(folder, [PROBLEM], [network])
    _refuse_existing(folder / PROBLEM)
    draft = drafter(source, folder)
    for name in draft.files:
        _refuse_existing(folder / name)
    write_files(folder, draft.files, [network])
    return draft


def _form(source: Source) -> str:
    if is_workbook(source):
        return TABLE
    if is_swmm(file := read_text(source)):
        return SWMM_FILE
    epanet = source.path.suffix.lower() == ".inp" or has_section(file, "JUNC", "PIPES", "RESERVOIR")
    return EPANET_FILE if epanet else TABLE


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: this exists, and init replaces nothing. Choose another folder with --out.")
