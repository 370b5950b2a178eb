"""Design files."""

from pathlib import Path

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.tables import read_table
from gpuhydro.model.units import LENGTH, nearest_size
from gpuhydro.problems.sewer.model import Profile, Sewer


def read_design(sewer: Sewer, path: Path) -> Profile:
    """A size from the problem's list, and two depths, for every pipe."""
    table = read_table(path, ["pipe", "diameter", "depth_up", "depth_down"], named_by="pipe")
    ids = sewer.layout.pipes
    pipes = table.positions("pipe", ids)
    if missing := [ids[at] for at in np.setdiff1d(range(len(ids)), pipes)]:
        raise table.file.error(f"there is no row for pipe {listing(missing)}. Add one for each.")
    _, unit, diameters = table.quantity("diameter", LENGTH, "positive")
    sizes = []
    for row, diameter in enumerate(diameters):
        size, same = nearest_size(sewer.sizes, diameter)
        if not same:
            given, other = (f"{one / unit.size:.6g} {unit.label}" for one in (diameter, sewer.sizes[size]))
            raise table.error(
                f"pipe {ids[pipes[row]]} is {given}, which is not a listed size. The nearest is {other}.", row
            )
        sizes.append(size)
    up, down = (table.quantity(stem, LENGTH, "not negative").values for stem in ("depth_up", "depth_down"))
    order = np.argsort(pipes)
    return Profile(np.array(sizes, np.int32)[order], up[order], down[order])
