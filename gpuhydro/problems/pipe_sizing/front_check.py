"""EPANET's verdict on each of many designs, such as a front's.

Writing a file and reading it take far longer than a solve. So under loads alone, designs that lay the same links share
one written file, and EPANET is given each one's diameters and roughnesses in turn.
"""

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import judge
from gpuhydro.files.epanet.engine import open_as_written
from gpuhydro.model.network import Floats
from gpuhydro.problems.pipe_sizing import assess
from gpuhydro.problems.pipe_sizing.confirmation import solve_loads
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.model import Sizing
from gpuhydro.problems.pipe_sizing.written import Observer, written


def violations_in_epanet(sizing: Sizing, designs: np.ndarray) -> Floats:
    """(count,) as `assess.violation_in_epanet`, for (count, variables) designs."""
    if sizing.period is not None or sizing.fires is not None:
        return np.array([assess.violation_in_epanet(sizing, design) for design in designs])
    by_layout: dict[bytes, list[int]] = {}
    for at, design in enumerate(designs):
        by_layout.setdefault(_layout(sizing, design), []).append(at)
    violations = np.zeros(len(designs))
    for rows in by_layout.values():
        violations[rows] = _with_one_file(sizing, designs[rows])
    return violations


def _layout(sizing: Sizing, design: np.ndarray) -> bytes:
    """Which pipes are left out, and which are duplicated."""
    chosen = sizing.chosen(design)
    return np.append(chosen.size == 0, chosen.action == Action.DUPLICATE).tobytes()


def _with_one_file(sizing: Sizing, designs: np.ndarray) -> list[float]:
    first = written(sizing, designs[0])
    ids = sizing.network.links.ids
    violations = []
    with open_as_written(first.file) as engine:
        observer = Observer(engine, sizing.network, first)
        place = {name: at for at, name in enumerate(engine.names.links, 1)}
        laid = [place[first.duplicates.get(ids[link], ids[link])] for link in sizing.sized]
        held = _as_filed(sizing, designs[0])
        for design in designs:
            wanted = _as_filed(sizing, design)
            for row, at in np.argwhere((wanted != held) & (wanted[0] > 0)).tolist():
                engine("setlinkvalue", laid[at], (EN.EN_DIAMETER, EN.EN_ROUGHNESS)[row], float(wanted[row, at]))
            held = wanted
            solution = solve_loads(sizing, observer).solution
            violations.append(np.inf if solution is None else judge(assess.compare(sizing, design, [solution]), 0)[0])
    return violations


def _as_filed(sizing: Sizing, design: np.ndarray) -> Floats:
    """(2, sized) the diameter and roughness of each pipe, or of its duplicate, in the file's units."""
    network = sizing.network
    chosen = sizing.chosen(design)
    roughness = np.where(np.isnan(chosen.roughness), network.links.roughness[sizing.sized], chosen.roughness)
    return np.array([chosen.size / network.units.diameter.size, roughness / network.units.roughness])
