"""Sewers that are already there: their columns in the table of pipes, and the sizes that they leave to new pipes."""

import numpy as np

from gpuhydro.files.tables import Table
from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Existing, Layout
from gpuhydro.model.units import LENGTH, nearest_size
from gpuhydro.problems.sewer.model import Sewer

COLUMNS = ("existing_diameter", "existing_invert_up", "existing_invert_down")


def read_existing(table: Table, layout: Layout, sizes: Floats) -> Existing | None:
    if not any(map(table.has, COLUMNS)):
        return None
    diameter = table.quantity(COLUMNS[0], LENGTH, "positive", blanks=True)
    inverts = [table.quantity(stem, LENGTH, blanks=True) for stem in COLUMNS[1:]]
    columns = [diameter, *inverts]
    fixed = np.isfinite([column.values for column in columns]).sum(0) > 0
    for column in columns:
        for row in np.flatnonzero(fixed & np.isnan(column.values)):
            fix = "Give its diameter and both inverts, or none of them for a new pipe."
            raise table.error(f"{column.key} of existing pipe {layout.pipes[row]} is blank. {fix}", row)
    if not fixed.any():
        return None
    depths = []
    for column, nodes in zip(inverts, (layout.start, layout.end), strict=True):
        depths.append(np.where(fixed, layout.ground[nodes] - column.values, 0))
        for row in np.flatnonzero(depths[-1] < 0):
            fault = f"{column.key} of pipe {layout.pipes[row]} is above the ground"
            raise table.error(f"{fault}. Give its level, on the same datum as the ground's.", row)
    diameters = np.zeros(fixed.size)
    for row in np.flatnonzero(fixed):
        nearest, same = nearest_size(sizes, diameter.values[row])
        diameters[row] = sizes[nearest] if same else diameter.values[row]
    return Existing(fixed, diameters, *depths)


def check_sizes(table: Table, sewer: Sewer) -> None:
    """Diameters never shrink downstream, so an existing pipe may leave a new one no size."""
    layout = sewer.layout
    unit = sewer.size_unit
    suits = (sewer.sizes >= layout.narrowest[:, None]) & (sewer.sizes <= layout.widest[:, None])
    for row in np.flatnonzero(~layout.fixed & ~suits.any(1)):
        bounds = (("at least", layout.narrowest[row], "above"), ("at most", layout.widest[row], "below"))
        needs = " and ".join(
            f"{sense} the {size / unit.size:.6g} {unit.label} of the existing pipe {side} it"
            for sense, size, side in bounds
            if 0 < size < np.inf
        )
        raise table.error(
            f"no listed size suits pipe {layout.pipes[row]}, which must be {needs}, as diameters never shrink "
            "downstream. List such a size, or clear an existing pipe's columns to have it replaced.",
            row,
        )
