"""The `per_pipe` table: what a problem says of single pipes."""

import unicodedata
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.tables import Table
from gpuhydro.model.network import Bools, Ints, Kind, Network
from gpuhydro.model.units import LENGTH, VELOCITY
from gpuhydro.problems.pipe_sizing.model import Catalogue, Limit, Variable

_COLUMNS = {"min_velocity": VELOCITY, "max_velocity": VELOCITY, "min_diameter": LENGTH, "max_diameter": LENGTH}
_SAME_SIZE = 1e-3  # the share by which a change of units may put a diameter out


class PerPipe(NamedTuple):
    groups: dict[int, str]
    """By link, of those that are given one. Letter case does not tell two groups apart."""
    limits: list[Limit]
    sizes: dict[int, tuple[int, Bools]]
    """By link, where its diameter is bounded: its row, and which of the catalogue's sizes it may take."""
    table: Table | None = None


def read_per_pipe(table: Table, network: Network, sized: Ints, catalogue: Catalogue) -> PerPipe:
    known = [key for stem, dimension in _COLUMNS.items() for key in dimension.spellings(stem)]
    stems = [stem for stem in _COLUMNS if table.has(stem)]
    columns = {stem: table.quantity(stem, _COLUMNS[stem], "not negative", blanks=True) for stem in stems}
    table.refuse_misspelt([*known, "group"], prefixes=("min", "max", "group"))
    if not stems and not table.has("group"):
        fix = f"Add one of: {listing(['group', 'min_diameter_mm', 'max_velocity_m_s'])}."
        raise table.file.error(f"no column says anything of the pipes. {fix}", table.header_line)
    links = network.links
    pipes = table.positions("pipe", links.ids)
    names = table.text("group") if table.has("group") else [""] * pipes.size
    blank = np.full(pipes.size, np.nan)
    least, most = (columns[stem].values if stem in columns else blank for stem in ("min_diameter", "max_diameter"))

    found = PerPipe({}, [], {}, table)
    is_sized = np.isin(pipes, sized)
    for row, pipe in enumerate(pipes.tolist()):
        bounded = not np.isnan([least[row], most[row]]).all()
        if links.kind[pipe] != Kind.PIPE:
            raise table.error(f"{links.ids[pipe]} is a pump or a valve, and not a pipe. Remove its row.", row)
        if names[row] and not is_sized[row]:
            fault = f"pipe {links.ids[pipe]} is in a group, but the problem does not size it"
            raise table.error(f"{fault}. Add it to `pipes`, or leave its group blank.", row)
        if names[row]:
            found.groups[pipe] = unicodedata.normalize("NFKC", names[row]).casefold()
        if bounded:
            too_small = catalogue.diameter < (1 - _SAME_SIZE) * least[row]
            too_large = catalogue.diameter > (1 + _SAME_SIZE) * most[row]
            found.sizes[pipe] = (row, ~too_small & ~too_large)
    for stem, sense in (("min_velocity", -1), ("max_velocity", 1)):
        if stem in columns:
            key, unit, values = columns[stem]
            given = ~np.isnan(values)
            datum = np.zeros(given.sum())
            found.limits.append(Limit(key, unit, "pipe", sense, pipes[given], values[given], datum, from_table=True))
    return found


def variables(groups: list[tuple[int, ...]], catalogue: Catalogue, own: PerPipe) -> tuple[Variable, ...]:
    """Each group, with the sizes that all of its pipes may take. Those with the same sizes share one table."""
    every = np.ones(catalogue.diameter.size, bool)
    tables = {every.tobytes(): catalogue}
    found = []
    for pipes in groups:
        allowed = every
        for row, sizes in (own.sizes[pipe] for pipe in pipes if pipe in own.sizes):
            allowed = allowed & sizes
            if own.table is not None and not allowed.any():
                others = " and those of the other pipes in its group" if sizes.any() else ""
                raise own.table.error(f"the catalogue has no size within this pipe's bounds{others}. Widen them.", row)
        found.append(Variable(pipes, tables.setdefault(allowed.tobytes(), catalogue.only(allowed))))
    return tuple(found)
