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
    """The option of each variable. Pipes that are not sized may be listed, at the size that they have."""
    table = read_table(path, ["pipe", "diameter"], named_by="pipe")
    _, unit, diameters = table.quantity("diameter", LENGTH, "not negative")
    links = sizing.network.links
    variable_of = dict(zip(sizing.sized.tolist(), sizing.variable_of.tolist(), strict=True))
    design: dict[int, int] = {}
    for row, pipe in enumerate(table.positions("pipe", links.ids).tolist()):
        variable = variable_of.get(pipe)
        allowed = links.diameter[[pipe]] if variable is None else sizing.variables[variable].options.diameter
        option, same = nearest_size(allowed, diameters[row])
        given = f"pipe {links.ids[pipe]} is {diameters[row] / unit.size:.6g} {unit.label}"
        nearest = f"{allowed[option] / unit.size:.6g} {unit.label}"
        if variable is None and not same:
            raise table.error(
                f"{given}, but the problem does not size it, and keeps it at {nearest}. Remove its row.", row
            )
        if not same:
            place = (
                "one of its sizes" if nearest_size(sizing.catalogue.diameter, diameters[row])[1] else "in the catalogue"
            )
            raise table.error(f"{given}, which is not {place}. The nearest size is {nearest}.", row)
        if variable is not None and design.setdefault(variable, option) != option:
            raise table.error(f"{given}, but it is sized together with a pipe above. Give them one size.", row)
    if missing := [links.ids[pipe] for pipe, variable in variable_of.items() if variable not in design]:
        raise table.file.error(f"there is no diameter for pipe {listing(missing)}. Add a row for each.")
    return np.array([design[variable] for variable in range(len(sizing.variables))], np.int32)


def designed(sizing: Sizing, design: np.ndarray) -> TextFile:
    """The same as `applied`, for EPANET to read."""
    return replace(sizing.network_file, text=applied(sizing, design).decode(sizing.network_file.encoding))


def applied(sizing: Sizing, design: np.ndarray) -> bytes:
    """The user's EPANET file with the design's sizes. A pipe that the design leaves out is closed."""
    units = sizing.network.units
    ids = sizing.network.links.ids
    diameters = sizing.chosen(design, "diameter") / units.diameter.size
    roughnesses = sizing.chosen(design, "roughness") / units.roughness
    edits = {
        ids[pipe]: PipeEdit(diameter, None if np.isnan(roughness) else roughness)
        for pipe, diameter, roughness in zip(sizing.sized, diameters, roughnesses, strict=True)
    }
    return with_pipes(sizing.network_file, edits)
