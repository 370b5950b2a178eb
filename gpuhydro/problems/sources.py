"""Read a problem from a built-in name, a path or a mapping."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpuhydro.errors import InputError, path_argument, suggest
from gpuhydro.files.mapping import read_mapping
from gpuhydro.files.toml import TomlFile, read_toml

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


class Opened(NamedTuple):
    """A problem's keys, and the name under which it is reported."""

    toml: TomlFile
    name: str


def open_problem(problem: str | Path | Mapping[str, Any] | Opened) -> Opened:
    """Read what a user gave to `load_problem`, or to a kind's class."""
    if isinstance(problem, Opened):
        return problem
    if isinstance(problem, Mapping):
        return Opened(*read_mapping(problem))
    path = _locate(problem)
    name = path.resolve().parent.name if path.stem == "problem" else path.stem
    return Opened(read_toml(path), name)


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
