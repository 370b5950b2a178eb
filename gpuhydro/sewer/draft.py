"""A first sewer problem, for a SWMM file or a table of pipes."""

import statistics
from pathlib import Path

from gpuhydro.core.assessment import Columns
from gpuhydro.errors import listing
from gpuhydro.files.draft import PROBLEM, Draft, path_from
from gpuhydro.files.layout import read_layout
from gpuhydro.files.swmm import read_swmm
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.text import Source, read_text

_SIZES = {
    "m": "diameters_mm = [200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1500, 1800, 2100, 2500, 3000]",
    "ft": "diameters_in = [8, 10, 12, 15, 18, 24, 30, 36, 42, 48, 60, 72, 96, 120]",
}
_LIMITS = {
    "m": "min_full_velocity_m_s = 0.6\nmax_velocity_m_s = 5\nmin_cover_m = 1\n# max_depth_m = 6",
    "ft": "min_full_velocity_ft_s = 2\nmax_velocity_ft_s = 15\nmin_cover_ft = 3\n# max_depth_ft = 20",
}
_PRICES = "The sizes, limits and prices in problem.toml are placeholders: put in your own."


def from_table(source: Source, folder: Path) -> Draft:
    unit = "ft" if read_layout(source)[0].units.level.suffix in ("ft", "in") else "m"
    return Draft({PROBLEM: _problem(f"network = {path_from(folder, source.path)}", unit, 0.013)}, to_do=[_PRICES])


def from_swmm(source: Source, folder: Path) -> Draft:
    swmm = read_swmm(read_text(source))
    conduits, unit, column = list(swmm.conduits.values()), swmm.length.suffix, f"inflow_{swmm.flow.suffix}"
    above, below = ([swmm.nodes[getattr(one, side)] for one in conduits] for side in ("start", "end"))
    inflows = [swmm.inflows.get(one.start, (None, 0.0))[1] for one in conduits]
    table: Columns = {
        "pipe": [one.line.name for one in conduits],
        "from": [node.line.name for node in above],
        "to": [node.line.name for node in below],
        f"length_{unit}": [one.length for one in conduits],
        f"ground_up_{unit}": [round(node.ground, 8) for node in above],
        f"ground_down_{unit}": [round(node.ground, 8) for node in below],
        column: [float(f"{flow:.12g}") if any(inflows) else None for flow in inflows],
        "note": [
            "; ".join(f"check: {node.line.name} {node.guess}" for node in pair if node.guess)
            for pair in zip(above, below, strict=True)
        ],
    }
    guessed = list(dict.fromkeys(node.line.name for node in above + below if node.guess))
    warnings = [f"The file gives no ground level at node {listing(guessed)}. Check the guess in pipes.csv."]
    flows = (
        f"The column {column} of pipes.csv has the file's dry-weather flows, at the peak of their patterns."
        if any(inflows)
        else f"Fill in the column {column} of pipes.csv, with the design flow that enters at each pipe's 'from' node: "
        "the file has no dry-weather flows."
    )
    head = (
        f'network = "pipes.csv"\nswmm = {path_from(folder, source.path)}  # solve writes the design into a copy of it'
    )
    problem = _problem(head, unit, statistics.median_high(one.roughness for one in conduits))
    return Draft({PROBLEM: problem, "pipes.csv": table_bytes(table)}, warnings if guessed else [], [flows, _PRICES])


def _problem(network: str, unit: str, n: float) -> bytes:
    return f"""\
kind = "sewer"
{network}
{_SIZES[unit]}

[hydraulics]
law = "manning"
n = {n!r}

[limits]
max_fill = 0.75
{_LIMITS[unit]}

# These prices are PLACEHOLDERS: put in your own.
[cost]
length_unit = "m"
pipe = "40 + 400*D**1.5 + 25*(D + 0.6)*E**1.5"  # for a metre of diameter D, at a mean depth E
manhole = "800 + 600*h"  # of depth h
""".encode()
