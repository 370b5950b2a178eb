"""The best known front of each problem of a study: the study's own table, or else the problem's."""

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.core.objectives import COST, second_of
from gpuhydro.core.problem import FileProblem, Problem
from gpuhydro.errors import InputError, listing, suggest
from gpuhydro.files.cells import header_key
from gpuhydro.files.tables import read_table
from gpuhydro.files.toml import TomlFile

_KEY = "best_known_front"


class KnownFront(NamedTuple):
    points: np.ndarray
    """(points, 2) costs, and values of the other objective."""
    path: Path | None = None
    """Of the table, if the study names it."""


def known_fronts(toml: TomlFile, given: Any, problems: Mapping[str, Problem]) -> dict[str, KnownFront]:
    """By the name of each problem that has one. `given` is the value of the study's key."""
    paths = _paths(toml, given, list(problems))
    known = {}
    for name, problem in problems.items():
        second = second_of(problem)
        if name in paths:
            if second is None:
                fix = f'Add objectives = ["{COST}", "resilience"], or leave it out.'
                raise toml.error(f"{_KEY} needs two objectives, and {name} has only {COST}. {fix}", _KEY)
            known[name] = _read(toml, paths[name], problem, second.name)
        elif second and problem.best_known_front is not None:
            known[name] = KnownFront(_checked(name, problem.best_known_front))
    return known


def _paths(toml: TomlFile, given: Any, names: list[str]) -> dict[str, str]:
    if given is None:
        return {}
    example = f'{_KEY} = {{ "{names[0]}" = "front.csv" }}'
    if isinstance(given, str | os.PathLike):
        if len(names) > 1:
            raise toml.error(f"{_KEY} is one table, for the problems {listing(names)}. Write {example}.", _KEY)
        given = {names[0]: given}
    if not (isinstance(given, Mapping) and all(isinstance(path, str | os.PathLike) for path in given.values())):
        raise toml.error(f"{_KEY} cannot be {reprlib.repr(given)}. Give a table's path, or write {example}.", _KEY)
    for name in given:
        if name not in names:
            raise toml.error(f"{_KEY} names '{name}', which is not a problem here. {suggest(str(name), names)}", _KEY)
    return {name: os.fspath(path) for name, path in given.items()}


def _read(toml: TomlFile, path: str, problem: Problem, objective: str) -> KnownFront:
    source = toml.beside(_KEY, path)
    column = header_key(objective)
    table = read_table(source, [COST, column])
    costs = table.numbers(COST, "not negative" if isinstance(problem, FileProblem) else "any")
    return KnownFront(np.column_stack([costs, table.numbers(column)]), source.path)


def _checked(name: str, given: Any) -> np.ndarray:
    """A user's own problem may hold anything."""
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.shape[1:] != (2,) or not points.size or not np.isfinite(points).all():
        fix = "Give (points, 2) finite numbers: costs, and values of the other objective."
        raise InputError(f"The {_KEY} of {name} cannot be {reprlib.repr(given)}. {fix}")
    return points
