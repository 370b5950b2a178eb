"""A problem that a caller gives as a mapping, in the form in which the readers take a problem file.

Every value is copied, and each network and table becomes a `Source` that is named after its key. So the problem does
not change when the caller's objects do, and its digest does not depend on where its files lie.
"""

import hashlib
import json
import math
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuhydro.errors import InputError
from gpuhydro.files.epanet.sources import network_source
from gpuhydro.files.formula import names_file
from gpuhydro.files.tables.columns import columns_source, is_table
from gpuhydro.files.text import Source, TextFile, read_source
from gpuhydro.files.toml import TomlFile
from gpuhydro.files.values import is_pandas, items_of, scalar

_NAME = "problem"
_TABLE_KEYS = (
    "best_known_front",
    "catalogue",
    "per_node",
    "per_pipe",
    "per_tank",
    "pipe_prices",
    "network",  # a sewer's is a table of pipes
)
_FILE_KEYS = (*_TABLE_KEYS, "swmm")
_KEYS_BY_ID = ("extra_demand", "outfall_min_invert")  # before their units: they map ids to values


def read_mapping(given: Mapping[str, Any]) -> tuple[TomlFile, str]:
    """The problem file that says the same, and the problem's name: its key `name`, or else its kind."""
    sources: dict[str, Source] = {}
    try:
        data = _section(given, "", sources)
    except RecursionError:
        raise InputError(f"{_NAME}: a list or a mapping contains itself. Remove it from there.") from None
    name = data.pop("name", str(data.get("kind")))
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"{_NAME}: name cannot be {reprlib.repr(name)}. Give one line of text.")
    canonical = json.dumps(data, sort_keys=True, default=str)
    file = TextFile(Path(_NAME), "", "utf-8", hashlib.sha256(canonical.encode()).hexdigest(), in_memory=True)
    return TomlFile(file, data, sources), name


def _section(given: Any, prefix: str, sources: dict[str, Source]) -> dict[str, Any]:
    """A key whose value is None is left out, as TOML has no such value."""
    section: dict[str, Any] = {}
    for given_key, value in given.items():
        key = str(scalar(given_key))
        place = prefix + key
        if key in section:
            raise InputError(f"{_NAME}: {place} is given twice. Keep one.")
        if scalar(value) is None:
            continue
        if key.startswith(_KEYS_BY_ID) and is_table(value) and not is_pandas(value, "DataFrame"):
            section[key] = _by_id(value, place)
        elif key in _FILE_KEYS or _is_hydrant_table(place, value) or _is_rain_table(place, value):
            sources[place] = _source(value, key, place)
            section[key] = place
        else:
            section[key] = _plain(value, place, sources)
    return section


def _is_hydrant_table(place: str, value: Any) -> bool:
    """The key may also be a word, or a list of ids."""
    is_path = isinstance(value, str | os.PathLike) and value not in ("demand", "all")
    return place == "fire.nodes" and (is_path or (is_table(value) and not is_pandas(value, "Series")))


def _is_rain_table(place: str, value: Any) -> bool:
    """The key may also be a formula, or a number."""
    is_path = names_file(value) if isinstance(value, str) else isinstance(value, os.PathLike)
    return place == "rain.idf" and (is_path or is_table(value))


def _by_id(given: Any, place: str) -> dict[str, Any]:
    """From a mapping or a series. A blank gives nothing to its id."""
    values = {}
    for given_id, given_value in given.items():
        name = str(scalar(given_id))
        if name in values:
            raise InputError(f"{_NAME}: {place} has the id {name} twice. Keep one.")
        values[name] = scalar(given_value)
    return {name: value for name, value in values.items() if not _is_blank(value)}


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _plain(value: Any, place: str, sources: dict[str, Source]) -> Any:
    if isinstance(value, Mapping):
        return _section(value, f"{place}.", sources)
    items = items_of(value)
    if items is None:
        return scalar(value)
    return [_plain(item, f"{place}[{at}]", sources) for at, item in enumerate(items)]


def _source(value: Any, key: str, place: str) -> Source:
    if key != "swmm" and is_table(value):
        return columns_source(value, place)
    try:
        if isinstance(value, str | os.PathLike):
            return read_source(Path(value))
        if key == "network":
            return network_source(value)
    except InputError as error:
        raise InputError(f"{_NAME}, at {place}: {error}") from error.__cause__
    forms = "a path, a mapping of columns or a DataFrame" if key in _TABLE_KEYS else "a path"
    raise InputError(f"{_NAME}: {place} cannot be {reprlib.repr(value)}. Give {forms}.")
