"""Read a catalogue of pipes."""

import numpy as np

from gpuhydro.files.tables import read_table
from gpuhydro.files.text import Source, TextFile
from gpuhydro.model.network import Network
from gpuhydro.model.units import LENGTH, PRICE
from gpuhydro.problems.pipe_sizing.menus import Catalogue


def read_catalogue(source: Source, network: Network) -> tuple[Catalogue, TextFile]:
    table = read_table(source, ["diameter", "cost"])
    diameter = table.quantity("diameter", LENGTH, "not negative")
    price = table.quantity("cost", PRICE, "not negative").values
    roughness = np.full(price.size, np.nan)
    if table.has("roughness"):
        table.refuse_misspelt(["roughness"], prefixes=("roughness",))
        roughness = table.numbers("roughness", "not negative", blanks=True) * network.units.roughness
        for row in np.flatnonzero((roughness == 0) & (diameter.values > 0)):
            raise table.error("roughness is 0. Give a number above zero, or leave it blank.", row)
    order = np.argsort(diameter.values, kind="stable")
    for at in np.flatnonzero(np.diff(diameter.values[order]) == 0):
        raise table.error(f"this diameter is also on {table.place(order[at])}. Keep one.", order[at + 1])
    roughness = np.where(diameter.values > 0, roughness, np.nan)
    return Catalogue(diameter.values[order], price[order], roughness[order], diameter.unit), table.file
