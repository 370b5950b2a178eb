"""EPANET's verdict on each of many designs, such as a front's.

Writing a file and reading it take far longer than a solve. So under loads alone, designs that lay the same links share
one written file, and EPANET is given each one's diameters and roughnesses in turn.
"""

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.scores import SLACK
from gpuhydro.files.epanet.engine import open_as_written
from gpuhydro.model.network import Floats
from gpuhydro.problems.pipe_sizing import assess
from gpuhydro.problems.pipe_sizing.checking.confirmation import solve_loads
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics, Observer
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Sizing

_QUANTITIES = (EN.EN_DIAMETER, EN.EN_ROUGHNESS)


def violations_in_epanet(sizing: Sizing, designs: np.ndarray) -> Floats:
    """(count,) as `assess.violation_in_epanet`, for (count, variables) designs."""
    if sizing.period is not None or sizing.fires is not None:
        return np.array([assess.violation_in_epanet(sizing, design) for design in designs])
    chosen = sizing.chosen(designs)
    by_layout: dict[bytes, list[int]] = {}
    for at, layout in enumerate(np.hstack([chosen.size == 0, chosen.action == Action.DUPLICATE])):
        by_layout.setdefault(layout.tobytes(), []).append(at)
    violations = np.zeros(len(designs))
    for rows in by_layout.values():
        violations[rows] = _violations(sizing, designs[rows[0]], _solutions(sizing, designs[rows]))
    return violations


def _solutions(sizing: Sizing, designs: np.ndarray) -> list[Hydraulics | None]:
    """Of designs that leave out and duplicate the same pipes. None is for one that EPANET finds a fault in."""
    first = written(sizing, designs[0])
    ids = sizing.network.links.ids
    wanted = _as_filed(sizing, designs)
    changed = (wanted != np.concatenate([wanted[:1], wanted[:-1]])) & (wanted[:, :1] > 0)
    solutions = []
    with open_as_written(first.file) as engine:
        observer = Observer(engine, sizing.network, first)
        place = {name: at for at, name in enumerate(engine.names.links, 1)}
        laid = [place[first.duplicates.get(ids[link], ids[link])] for link in sizing.sized]
        for values, is_new in zip(wanted, changed, strict=True):
            for row, at in zip(*is_new.nonzero(), strict=True):
                engine("setlinkvalue", laid[at], _QUANTITIES[row], float(values[row, at]))
            solutions.append(solve_loads(sizing, observer).solution)
    return solutions


def _as_filed(sizing: Sizing, designs: np.ndarray) -> Floats:
    """(count, 2, sized) the `_QUANTITIES` of each pipe, or of its duplicate, in the file's units."""
    network = sizing.network
    chosen = sizing.chosen(designs)
    roughness = np.where(np.isnan(chosen.roughness), network.links.roughness[sizing.sized], chosen.roughness)
    return np.stack([chosen.size / network.units.diameter.size, roughness / network.units.roughness], axis=1)


def _violations(sizing: Sizing, first: np.ndarray, solutions: list[Hydraulics | None]) -> Floats:
    is_solved = np.array([solution is not None for solution in solutions])
    violations = np.where(is_solved, 0, np.inf)
    if not is_solved.any():
        return violations
    solved = Hydraulics._make(map(np.array, zip(*filter(None, solutions), strict=True)))
    laid = sizing.diameters(first) > 0
    for limit in sizing.limits:
        network = sizing.networks[limit.load]
        under_load = Hydraulics._make(values[:, limit.load] for values in solved)
        excess = limit.excess(under_load.limited(limit, network), laid & ~network.links.closed)
        violations[is_solved] += np.where(excess > SLACK, excess, 0).sum(1)
    return violations
