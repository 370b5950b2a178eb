"""Design files."""

from pathlib import Path

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.tables import read_table
from gpuhydro.model.units import LENGTH, SAME_SIZE, nearest_size
from gpuhydro.problems.sewer.model import Profile, Sewer

_SAME_DEPTH = 0.005  # metres, by which a spreadsheet may have rounded a depth


def read_design(sewer: Sewer, path: Path) -> Profile:
    """A size from the problem's list, and two depths, for every new pipe. An existing one needs no row."""
    table = read_table(path, ["pipe", "diameter", "depth_up", "depth_down"], named_by="pipe")
    layout = sewer.layout
    ids = layout.pipes
    pipes = table.positions("pipe", ids)
    if missing := [ids[at] for at in np.setdiff1d(np.flatnonzero(~layout.fixed), pipes)]:
        raise table.file.error(f"there is no row for pipe {listing(missing)}. Add one for each.")
    _, unit, diameters = table.quantity("diameter", LENGTH, "positive")
    sizes = np.zeros(len(ids), np.int32)
    new = ~layout.fixed[pipes]
    for row in np.flatnonzero(new):
        size, same = nearest_size(sewer.sizes, diameters[row])
        if not same:
            given, other = (f"{one / unit.size:.6g} {unit.label}" for one in (diameters[row], sewer.sizes[size]))
            raise table.error(
                f"pipe {ids[pipes[row]]} is {given}, which is not a listed size. The nearest is {other}.", row
            )
        sizes[pipes[row]] = size
    rows = np.array([table.quantity(stem, LENGTH, "not negative").values for stem in ("depth_up", "depth_down")])
    depths = np.zeros((2, len(ids)))
    if existing := layout.existing:
        depths[:] = existing.up, existing.down
        moved = np.abs(rows - depths[:, pipes]).max(0) > _SAME_DEPTH
        resized = ~np.isclose(diameters, existing.diameter[pipes], SAME_SIZE, 0)
        for row in np.flatnonzero(~new & (moved | resized)):
            fault = f"pipe {ids[pipes[row]]} is an existing one, and has another size or depth in the table of pipes"
            raise table.error(f"{fault}. Remove this row, or change the pipe there.", row)
    depths[:, pipes[new]] = rows[:, new]
    return Profile(sizes, *depths)
