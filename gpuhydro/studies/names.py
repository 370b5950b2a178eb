"""What stands for each problem in the names of a study's files."""

import re

from gpuhydro.studies.manifest import Manifest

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
    return f"fronts/{stem}-front.csv"


def front_designs(stem: str) -> str:
    return f"fronts/{stem}-front-designs.csv"
