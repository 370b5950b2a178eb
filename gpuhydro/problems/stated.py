"""What a problem file states, in the form in which a result keeps it."""

from pathlib import PureWindowsPath
from typing import Any

from gpuhydro.files.toml import TomlFile

_LONGEST_LIST = 16
_TOP = "design"
_NOT_ASSUMPTIONS = ("kind", "best_known_cost", "best_known_front", "objectives")
_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".inp", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def stated(toml: TomlFile) -> dict[str, dict[str, Any]]:
    """By table. Each of a list of tables, such as the loads, has its own number."""
    sections: dict[str, dict[str, Any]] = {_TOP: {}}
    for key, value in toml.data.items():
        if isinstance(value, dict):
            sections[key] = _brief(value)
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            sections |= {f"{key} {number}": _brief(item) for number, item in enumerate(value[:_LONGEST_LIST], 1)}
            if len(value) > _LONGEST_LIST:
                sections[key] = {"in_all": len(value)}
        elif key not in _NOT_ASSUMPTIONS:
            sections[_TOP][key] = _brief_value(value)
    return sections


def _brief(table: dict[str, Any]) -> dict[str, Any]:
    return {key: _brief_value(value) for key, value in table.items()}


def _brief_value(value: Any) -> Any:
    """A long list is counted. A file is named without its folder, since a report is handed on."""
    if isinstance(value, list | dict) and len(value) > _LONGEST_LIST:
        return f"{len(value):,} are listed"
    if isinstance(value, dict):
        return _brief(value)
    if isinstance(value, str) and value.lower().endswith(_FILE_ENDINGS):
        return PureWindowsPath(value).name  # which takes either slash
    return value
