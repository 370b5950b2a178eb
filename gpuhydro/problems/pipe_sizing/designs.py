"""Design files: read one, or one design of a front's, and give the columns to write."""

import codecs
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuhydro.core.assessment import Columns, plain
from gpuhydro.core.objectives import POINT
from gpuhydro.errors import listing
from gpuhydro.files.tables import Table, read_table
from gpuhydro.files.text import Source
from gpuhydro.model.network import Ints
from gpuhydro.model.units import LENGTH, Unit, nearest_size
from gpuhydro.problems.pipe_sizing.menus import Action, Menu, action_named
from gpuhydro.problems.pipe_sizing.model import Sizing


def read_design(sizing: Sizing, path: Path) -> Ints:
    return _design(sizing, read_table(path, ["pipe", "diameter"], named_by="pipe", may_be_empty=sizing.may_stay))


def read_point(sizing: Sizing, path: Path, point: int) -> Ints:
    """The design in the rows of one point."""
    stems = [POINT, "pipe", "diameter"]
    if lines := _lines_as_saved(path, point):
        table = read_table(Source(path, b"".join(lines.values())), stems, named_by="pipe")
        numbers = list(lines)
        return _design(sizing, replace(table, lines=[numbers[line - 1] for line in table.lines]))
    table = read_table(path, stems, may_be_empty=True)
    points = table.numbers(POINT, "not negative")
    if not (own := np.flatnonzero(points == point).tolist()):
        held = f"Its points run from {points.min():.0f} to {points.max():.0f}" if points.size else "The front is empty"
        raise table.file.error(f"there is no point {point}. {held}.")
    rows = [table.rows[at] for at in own]
    return _design(sizing, replace(table, rows=rows, lines=[table.lines[at] for at in own], named_by="pipe"))


def _lines_as_saved(path: Path, point: int) -> dict[int, bytes]:
    """The header and one point's lines by number, if the file is as `save` writes it. A town's is too slow to parse."""
    start = b"%d," % point
    with suppress(OSError), path.open("rb") as file:
        header = file.readline()
        if header.removeprefix(codecs.BOM_UTF8).startswith(f"{POINT},pipe,".encode()):
            own = {number: line for number, line in enumerate(file, 2) if line.startswith(start)}
            return {1: header} | own if own else {}
    return {}


def _design(sizing: Sizing, table: Table) -> Ints:
    """The option of each variable.

    Pipes that are not sized may be listed, at the size that they have. Where the file has a column of actions, a
    pipe that is kept needs no row, so that a list of works will do.
    """
    table.refuse_misspelt(["action"], prefixes=("action",))
    has_actions = table.has("action")
    actions = _actions(table) if has_actions else [Action.REPLACE] * len(table.rows)
    _, unit, diameters = table.quantity("diameter", LENGTH, "not negative", blanks=has_actions)
    links = sizing.network.links
    place = {pipe: at for at, pipe in enumerate(sizing.sized.tolist())}
    options: dict[int, int] = {}
    design: dict[int, int] = {}
    for row, pipe in enumerate(table.positions("pipe", links.ids).tolist()):
        entry = _Row(table, row, links.ids[pipe], actions[row], diameters[row], unit)
        if pipe not in place:
            entry.require_unchanged(links.diameter[pipe])
            continue
        options[pipe] = entry.option(sizing.menus[place[pipe]], sizing)
        if design.setdefault(int(sizing.variable_of[place[pipe]]), options[pipe]) != options[pipe]:
            same = "one action and size" if sizing.reinforces else "one size"
            raise table.error(f"{entry.given}, but it is sized together with a pipe above. Give them {same}.", row)

    missing = []
    for pipe, variable, menu in zip(place, sizing.variable_of.tolist(), sizing.menus, strict=True):
        if pipe in options or (variable in design and not sizing.reinforces):
            continue
        keep = np.flatnonzero(has_actions & (menu.action == Action.KEEP))
        if not keep.size or design.setdefault(variable, int(keep[0])) != keep[0]:
            missing.append(links.ids[pipe])
    if missing:
        raise table.file.error(f"there is no diameter for pipe {listing(missing)}. Add a row for each.")
    return np.array([design[variable] for variable in range(len(sizing.variables))], np.int32)


def _actions(table: Table) -> list[Action]:
    actions = []
    for row, cell in enumerate(table.text("action")):
        try:
            actions.append(action_named(cell.lower()) if cell else Action.REPLACE)
        except ValueError as error:
            raise table.error(str(error), row) from None
    return actions


class _Row:
    def __init__(self, table: Table, row: int, pipe: str, action: Action, diameter: float, unit: Unit) -> None:
        self._table = table
        self._row = row
        self._pipe = pipe
        self._action = action
        self._diameter = diameter
        self._unit = unit
        verbs = {Action.KEEP: "is kept", Action.LINE: "is lined", Action.DUPLICATE: "is duplicated"}
        size = "" if np.isnan(diameter) else self._size(diameter)
        done = f"{verbs[action]}{size and ' at '}{size}" if action in verbs else f"is {size}"
        self.given = f"pipe {pipe} {done}"
        if not size and action > Action.LINE:
            raise table.error(f"pipe {pipe} has no diameter, which '{action.word}' needs. Give one.", row)

    def _size(self, diameter: float) -> str:
        return f"{diameter / self._unit.size:.6g} {self._unit.label}"

    def _is(self, diameter: float) -> bool:
        return bool(np.isnan(self._diameter)) or nearest_size(np.array([diameter]), self._diameter)[1]

    def require_unchanged(self, existing: float) -> None:
        if self._action in (Action.LINE, Action.DUPLICATE) or not self._is(existing):
            fault = f"{self.given}, but the problem does not size it, and keeps it at {self._size(existing)}"
            raise self._table.error(f"{fault}. Remove its row.", self._row)

    def option(self, menu: Menu, sizing: Sizing) -> int:
        options = np.flatnonzero(menu.action == self._action)
        if not options.size:
            words = listing([Action(action).word for action in np.unique(menu.action)])
            fault = f"the problem does not allow '{self._action.word}' for pipe {self._pipe}"
            raise self._table.error(f"{fault}. Under `action`, give one of: {words}.", self._row)
        option = int(options[np.nan_to_num(np.abs(menu.size[options] - self._diameter)).argmin()])
        if self._is(menu.size[option]):
            return option
        nearest = self._size(menu.size[option])
        if self._action <= Action.LINE:
            raise self._table.error(f"{self.given}, but it is {nearest}. Leave its diameter blank.", self._row)
        listed = nearest_size(sizing.catalogue.diameter, self._diameter)[1]
        fault = f"{self.given}, which is not {'one of its sizes' if listed else 'in the catalogue'}"
        raise self._table.error(f"{fault}. The nearest size is {nearest}.", self._row)


def design_columns(sizing: Sizing, design: np.ndarray) -> Columns:
    """The columns of a design file that say what is done."""
    chosen = sizing.chosen(design)
    unit = sizing.catalogue.unit
    words = [action.word for action in Action]
    return {
        "pipe": [sizing.network.links.ids[at] for at in sizing.sized.tolist()],
        f"diameter_{unit.suffix}": plain(chosen.size / unit.size),
        "action": [words[action] for action in chosen.action.tolist()],
    }
