"""Find a problem by name or path, and hand it to the package for its kind."""

import os
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gpuhydro.core.problem import FileProblem, Problem
from gpuhydro.core.relaxation import CONTINUOUS, commercial
from gpuhydro.errors import InputError, path_argument, suggest
from gpuhydro.files.mapping import read_mapping
from gpuhydro.files.toml import TomlFile, read_toml
from gpuhydro.problems.chlorine.problem import ChlorineDosing
from gpuhydro.problems.pipe_sizing.problem import PipeSizing
from gpuhydro.problems.sewer.problem import SewerDesign

KINDS: dict[str, Callable[[TomlFile, str | None], FileProblem]] = {
    "pipe-sizing": PipeSizing,
    "sewer": SewerDesign,
    "chlorine": ChlorineDosing,
}

_CASES = Path(__file__).parent / "cases"
BUILT_IN = {
    "two-loop": "Alperovits and Shamir's network of 8 pipes",
    "hanoi": "Fujiwara and Khang's trunk network of Hanoi, 34 pipes",
    "jangal": "24 pipes of a town in Iran, on a layout inferred from published tables",
    "kerman": "20 sewers of Kerman, Iran, under Manning's law",
    "kerman-mhw": "The same, under a power law fitted to published modified Hazen-Williams results",
    "mays-wenzel": "Mays and Wenzel's 20 storm sewers, with matched crowns",
    "angle-lake": "48 sewers of Angle Lake, with Mays and Wenzel's pipe prices",
    "three-source": "Chlorine at three reservoirs: a stand-in for a published network whose pipes are lost",
}


def load_problem(problem: str | Path | Mapping[str, Any], encoding: str | None = None) -> FileProblem:
    """Load a built-in problem by its name, a problem file by its path, or a mapping with a problem file's keys."""
    if isinstance(problem, Mapping):
        return _build(*read_mapping(problem), encoding)
    path = _locate(problem)
    return _build(read_toml(path), path.resolve().parent.name if path.stem == "problem" else path.stem, encoding)


def _build(toml: TomlFile, name: str, encoding: str | None) -> FileProblem:
    kind = toml.data.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        fault = "the key 'kind' is missing" if kind is None else f"this version knows no kind {kind!r}"
        raise toml.error(f"{fault}. {suggest(str(kind or ''), KINDS)}", "kind")
    loaded = KINDS[kind](toml, encoding)
    loaded.name, loaded._recipe = name, (_build, (toml, name, None if encoding == CONTINUOUS else encoding))
    if encoding == CONTINUOUS:
        relaxed = loaded._smooth()
        assert isinstance(relaxed, FileProblem)
        return relaxed
    return loaded


def with_encoding(problem: Problem, encoding: str | None) -> Problem:
    """The same problem, in another encoding if one is named."""
    if encoding in (None, problem.encoding):
        return problem
    source = commercial(problem)
    if not isinstance(source, FileProblem):
        raise InputError(f"Your own problem has no encoding '{encoding}'. Leave it out.")
    encoded = _build(source._recipe[1][0], source.name, encoding)
    encoded.penalty = problem.penalty
    return encoded


def _locate(problem: str | Path) -> Path:
    if isinstance(problem, str) and problem in BUILT_IN:
        return _CASES / problem / "problem.toml"
    path = path_argument(problem, "a problem file, or the name of a built-in problem")
    if path.suffix.lower() in (".inp", ".csv", ".xlsx"):
        command = shlex.join(["gpuhydro", "init", str(path)])
        raise InputError(f"{path}: this is not a problem file. To write one for a network, run: {command}")
    if os.path.isfile(path / "problem.toml"):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return path / "problem.toml"
    if not path.suffix and len(path.parts) < 2 and not os.path.exists(path):  # noqa: PTH110
        raise InputError(f"{problem}: no such built-in problem or file. {suggest(str(problem), BUILT_IN)}")
    return path
