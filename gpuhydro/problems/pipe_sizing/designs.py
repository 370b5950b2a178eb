"""Design files, and the network file with a design applied."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.epanet.inp import PipeEdit, with_pipes
from gpuhydro.files.tables import read_table
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Ints
from gpuhydro.model.units import LENGTH, nearest_size
from gpuhydro.problems.pipe_sizing.model import Sizing


def read_design(sizing: Sizing, path: Path) -> Ints:
    """The catalogue row of each sized pipe. Other pipes may be listed, at the size that they have."""
    table = read_table(path, ["pipe", "diameter"], named_by="pipe")
    _, unit, diameters = table.quantity("diameter", LENGTH, "not negative")
    ids, sizes = sizing.network.links.ids, sizing.catalogue.diameter
    design = dict.fromkeys(sizing.sized.tolist(), -1)
    for row, (pipe, diameter) in enumerate(zip(table.positions("pipe", ids).tolist(), diameters, strict=True)):
        allowed = sizes if pipe in design else sizing.network.links.diameter[[pipe]]
        nearest, same = nearest_size(allowed, diameter)
        if not same:
            given, other = (f"{size / unit.size:.6g} {unit.label}" for size in (diameter, allowed[nearest]))
            fault = (
                f"is {given}, which is not in the catalogue. The nearest size is {other}."
                if pipe in design
                else f"is {given}, but the problem does not size it, and keeps it at {other}. Remove its row."
            )
            raise table.error(f"pipe {ids[pipe]} {fault}", row)
        if pipe in design:
            design[pipe] = nearest
    if missing := [ids[pipe] for pipe, size in design.items() if size < 0]:
        raise table.file.error(f"there is no diameter for pipe {listing(missing)}. Add a row for each.")
    return np.array(list(design.values()), np.int32)


def designed(sizing: Sizing, design: np.ndarray) -> TextFile:
    """The same as `applied`, for EPANET to read."""
    return replace(sizing.network_file, text=applied(sizing, design).decode(sizing.network_file.encoding))


def applied(sizing: Sizing, design: np.ndarray) -> bytes:
    """The user's EPANET file with the design's sizes. A pipe that the design leaves out is closed."""
    units, catalogue = sizing.network.units, sizing.catalogue
    edits = [
        PipeEdit(diameter / units.diameter.size, None if np.isnan(roughness) else roughness / units.roughness)
        for diameter, roughness in zip(catalogue.diameter, catalogue.roughness, strict=True)
    ]
    ids = sizing.network.links.ids
    return with_pipes(sizing.network_file, {ids[at]: edits[row] for at, row in zip(sizing.sized, design, strict=True)})
