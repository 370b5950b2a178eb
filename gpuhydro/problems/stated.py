"""What a problem file states, in the form in which a result keeps it."""

from collections.abc import Container
from pathlib import PureWindowsPath
from typing import Any

from gpuhydro.files.toml import TomlFile

_LONGEST_LIST = 16
_TOP = "design"
_NOT_ASSUMPTIONS = ("kind", "best_known_cost", "best_known_front", "objectives")


def stated(toml: TomlFile) -> dict[str, dict[str, Any]]:
    """By table. Each of a list of tables, such as the loads, has its own number."""

    def brief(table: dict[str, Any]) -> dict[str, Any]:
        return {key: _brief(value, toml.sources) for key, value in table.items()}

    sections: dict[str, dict[str, Any]] = {_TOP: {}}
    for key, value in toml.data.items():
        if isinstance(value, dict):
            sections[key] = brief(value)
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            sections |= {f"{key} {number}": brief(item) for number, item in enumerate(value[:_LONGEST_LIST], 1)}
            if len(value) > _LONGEST_LIST:
                sections[key] = {"in_all": len(value)}
        elif key not in _NOT_ASSUMPTIONS:
            sections[_TOP][key] = _brief(value, toml.sources)
    return sections


def _brief(value: Any, files: Container[str]) -> Any:
    """A long list is counted. Each of the `files` is named without its folder, since a report is handed on."""
    if isinstance(value, list | dict) and len(value) > _LONGEST_LIST:
        return f"{len(value):,} are listed"
    if isinstance(value, dict):
        return {key: _brief(item, files) for key, item in value.items()}
    if isinstance(value, str) and value in files:
        return PureWindowsPath(value).name  # which takes either slash
    return value
