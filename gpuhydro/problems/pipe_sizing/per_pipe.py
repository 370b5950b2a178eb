"""The `per_pipe` table: what a problem says of single pipes."""

import unicodedata
from typing import NamedTuple

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.tables import Table
from gpuhydro.model.network import Ints, Kind, Network
from gpuhydro.model.units import VELOCITY
from gpuhydro.problems.pipe_sizing.model import Limit

_VELOCITIES = {"min_velocity": -1, "max_velocity": 1}


class PerPipe(NamedTuple):
    groups: dict[int, str]
    """By link, of those that are given one. Letter case does not tell two groups apart."""
    limits: list[Limit]


def read_per_pipe(table: Table, network: Network, sized: Ints) -> PerPipe:
    known = [key for stem in _VELOCITIES for key in VELOCITY.spellings(stem)]
    stems = [stem for stem in _VELOCITIES if table.has(stem)]
    columns = {stem: table.quantity(stem, VELOCITY, "not negative", blanks=True) for stem in stems}
    table.refuse_misspelt([*known, "group"], prefixes=("min", "max", "group"))
    if not stems and not table.has("group"):
        fix = f"Add one of: {listing(['group', *(f'{stem}_m_s' for stem in _VELOCITIES)])}."
        raise table.file.error(f"no column says anything of the pipes. {fix}", table.header_line)
    links = network.links
    pipes = table.positions("pipe", links.ids)
    for row in np.flatnonzero(links.kind[pipes] != Kind.PIPE).tolist():
        raise table.error(f"{links.ids[pipes[row]]} is a pump or a valve, and not a pipe. Remove its row.", row)

    groups = {}
    for row, name in enumerate(table.text("group") if table.has("group") else []):
        if name and pipes[row] not in sized:
            fault = f"pipe {links.ids[pipes[row]]} is in a group, but the problem does not size it"
            raise table.error(f"{fault}. Add it to `pipes`, or leave its group blank.", row)
        if name:
            groups[int(pipes[row])] = unicodedata.normalize("NFKC", name).casefold()
    limits = []
    for stem, (key, unit, values) in columns.items():
        given = ~np.isnan(values)
        datum = np.zeros(given.sum())
        limits.append(Limit(key, unit, "pipe", _VELOCITIES[stem], pipes[given], values[given], datum, from_table=True))
    return PerPipe(groups, limits)
