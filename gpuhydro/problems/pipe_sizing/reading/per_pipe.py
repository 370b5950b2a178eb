"""The `per_pipe` table: what a problem says of single pipes."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from gpuhydro.errors import InputError, listing
from gpuhydro.files.tables import Table, read_table
from gpuhydro.files.text import Source, TextFile
from gpuhydro.files.toml import TomlFile
from gpuhydro.model.network import Ints, Kind, Network
from gpuhydro.model.units import HEADLOSS, LENGTH, PRICE, VELOCITY
from gpuhydro.problems.pipe_sizing.menus import Action, Catalogue, action_named
from gpuhydro.problems.pipe_sizing.model import Limit
from gpuhydro.problems.pipe_sizing.reading.catalogue import read_catalogue

_LIMITS = {"min_velocity": VELOCITY, "max_velocity": VELOCITY, "max_headloss": HEADLOSS}
_MEASURED = {"min_diameter": LENGTH, "max_diameter": LENGTH, "lining_cost": PRICE, **_LIMITS}
_PLAIN = ("actions", "group", "catalogue", "price_factor", "lined_roughness")
_PREFIXES = ("min", "max", "group", "action", "catalog", "price", "lined", "lining")


class PerPipe(NamedTuple):
    groups: dict[int, str]
    """By link, of those that are given one. Letter case does not tell two groups apart."""
    limits: list[Limit]
    allowed: dict[int, dict[str, Any]]
    """By link, the fields of `Allowed` that its row gives."""
    rows: dict[int, int]
    """By link."""
    files: list[TextFile]
    table: Table | None = None


def read_per_pipe(toml: TomlFile, path: str | None, network: Network, sized: Ints) -> PerPipe:
    """It is empty where the problem file names no table."""
    if path is None:
        return PerPipe(groups={}, limits=[], allowed={}, rows={}, files=[])
    table = read_table(toml.beside("per_pipe", path), ["pipe"], named_by="pipe", may_be_empty=True)
    stems = [stem for stem in _MEASURED if table.has(stem)]
    columns = {stem: table.quantity(stem, _MEASURED[stem], "not negative", blanks=True) for stem in stems}
    known = [key for stem, dimension in _MEASURED.items() for key in dimension.spellings(stem)]
    table.refuse_misspelt([*known, *_PLAIN], _PREFIXES)
    if not stems and not any(map(table.has, _PLAIN)):
        fix = f"Add one of: {listing(['actions', 'group', 'min_diameter_mm', 'max_velocity_m_s'])}."
        raise table.file.error(f"no column says anything of the pipes. {fix}", table.header_line)
    links = network.links
    pipes = table.positions("pipe", links.ids)
    numbers = {stem: columns[stem].values for stem in stems if stem not in _LIMITS}
    if table.has("price_factor"):
        numbers["price_factor"] = table.numbers("price_factor", "not negative", blanks=True)
    if table.has("lined_roughness"):
        numbers["lined_roughness"] = table.numbers("lined_roughness", "positive", blanks=True) * network.units.roughness
    groups, actions, catalogues = (
        table.text(key) if table.has(key) else [""] * pipes.size for key in ("group", "actions", "catalogue")
    )

    found = PerPipe(groups={}, limits=[], allowed={}, rows={}, files=[table.file], table=table)
    read: dict[str, Catalogue] = {}
    is_sized = np.isin(pipes, sized)
    for row, pipe in enumerate(pipes.tolist()):
        if links.kind[pipe] != Kind.PIPE:
            raise table.error(f"{links.ids[pipe]} is a pump or a valve, and not a pipe. Remove its row.", row)
        own: dict[str, Any] = {key: float(values[row]) for key, values in numbers.items() if not np.isnan(values[row])}
        if actions[row]:
            own["actions"] = _actions(table, row, actions[row])
        if name := catalogues[row]:
            if name not in read:
                read[name], file = read_catalogue(_beside(toml, table, row, name), network)
                found.files.append(file)
            own["catalogue"] = read[name]
        if groups[row]:
            found.groups[pipe] = unicodedata.normalize("NFKC", groups[row]).casefold()
        if not is_sized[row]:
            _refuse_unsized(table, row, links.ids[pipe], own, bool(groups[row]))
        found.allowed[pipe] = own
        found.rows[pipe] = row
    for stem in (stem for stem in _LIMITS if stem in columns):
        key, unit, values = columns[stem]
        given = ~np.isnan(values)
        sense = 1 if stem.startswith("max") else -1
        datum = np.zeros(given.sum())
        found.limits.append(Limit(key, unit, "pipe", sense, pipes[given], values[given], datum, from_table=True))
    return found


def _actions(table: Table, row: int, cell: str) -> frozenset[Action]:
    words = re.findall(r"[^\s,;/|+]+", unicodedata.normalize("NFKC", cell)) or [cell]
    try:
        return frozenset(map(action_named, words))
    except ValueError as error:
        raise table.error(str(error), row) from None


def _beside(toml: TomlFile, table: Table, row: int, name: str) -> Source:
    try:
        return toml.beside("catalogue", name)
    except InputError:
        raise table.error(f"there is no catalogue '{name}'. Paths are relative to the problem file.", row) from None


def _refuse_unsized(table: Table, row: int, name: str, own: dict[str, Any], in_group: bool) -> None:
    """Bounds on a diameter do no harm there, and nor does `keep`."""
    if in_group:
        fault = f"pipe {name} is in a group, but the problem does not size it"
        raise table.error(f"{fault}. Add it to `pipes`, or leave its group blank.", row)
    if own.get("actions", {Action.KEEP}) != {Action.KEEP}:
        fault = f"pipe {name} has actions, but the problem does not size it"
        raise table.error(f"{fault}. Add it to `pipes`, or leave its actions blank.", row)
