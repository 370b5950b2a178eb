"""The names of a study's files, and what stands for each problem in them."""

import re

from gpuhydro.report.front_files import DESIGNS, POINTS
from gpuhydro.studies.manifest import Manifest

PAGE = "report.html"
_MAX_LETTERS = 50


def stems(manifest: Manifest) -> dict[str, str]:
    """By the problem's name. They differ even where a disk ignores case."""
    found: dict[str, str] = {}
    for number, problem in enumerate(manifest.problems, 1):
        stem = re.sub(r"\W+", "-", problem.name.lower()).strip("-")[:_MAX_LETTERS] or "problem"
        while stem in found.values():
            stem = f"{stem}-{number}"
        found[problem.name] = stem
    return found


def front_table(stem: str) -> str:
    """Each pooled front has a folder like that of a solve, so that the command for a point reads it."""
    return f"front-{stem}/{POINTS}"


def front_designs(stem: str) -> str:
    return f"front-{stem}/{DESIGNS}"


def of_fronts(manifest: Manifest) -> list[str]:
    """The paths of all those files."""
    if not manifest.has_fronts:
        return []
    return [name(stem) for stem in stems(manifest).values() for name in (front_table, front_designs)]
