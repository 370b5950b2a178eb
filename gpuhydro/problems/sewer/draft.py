"""A first sewer problem, for a SWMM file or a table of pipes."""

import math
import statistics
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

from gpuhydro.core.assessment import Columns
from gpuhydro.errors import InputError
from gpuhydro.files.draft import PROBLEM, Draft, path_from, string
from gpuhydro.files.layout import read_layout
from gpuhydro.files.swmm.engine import check_files
from gpuhydro.files.swmm.network import Swmm, read_swmm
from gpuhydro.files.swmm.unused import varies
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.text import Source, read_text
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.sewer import placeholders
from gpuhydro.problems.sewer.caveats import caveats
from gpuhydro.problems.sewer.read import read_sewer

_TABLE = "pipes.csv"
_USUAL_MAX_DEPTH = {"m": 6, "ft": 20}
_PRICES = "The sizes, limits and prices in problem.toml are placeholders: put in your own."


def from_table(source: Source, folder: Path) -> Draft:
    layout, table = read_layout(source, "none")
    unit = "ft" if layout.units.level.suffix in ("ft", "in") else "m"
    network = f"network = {path_from(folder, source.path)}"
    outfall = f"outfall_min_invert_{unit}"
    to_fill_in = [f"# {outfall} = 0  # the lowest level at which a pipe may reach an outfall"]
    problem = _problem(network, unit, placeholders.MANNING_N, placeholders.LIMITS[unit], to_fill_in)
    if not (table.has("design_flow") or table.has("inflow")):
        problem += _section("rain", placeholders.RAIN) if table.has("runoff_coefficient") else b""
        problem += _section("sewage", placeholders.SEWAGE) if table.has("population") else b""
    roughness = f"So is Manning's n of {placeholders.MANNING_N}."
    to_do = [f"{_PRICES} {roughness}", f"Fill in {outfall}, or the sewer may arrive at any depth."]
    return Draft({PROBLEM: problem}, _warnings(problem, folder, network=source), to_do)


def _section(name: str, values: Mapping[str, str | float]) -> bytes:
    lines = [f"{key} = {string(value) if isinstance(value, str) else value}" for key, value in values.items()]
    return "\n".join(["", "# These values are PLACEHOLDERS: put in your own.", f"[{name}]", *lines, ""]).encode()


def from_swmm(source: Source, folder: Path) -> Draft:
    swmm = read_swmm(read_text(source))
    head = f'network = "{_TABLE}"\nswmm = {path_from(folder, source.path)}  # solve writes the design into a copy of it'
    simulated = varies(swmm)
    if simulated:
        head += '\nflows = "swmm"  # the peak in each conduit, from runs of the model'
    n = statistics.median_high(one.roughness for one in swmm.conduits.values())
    problem = _problem(head, swmm.length.suffix, n, placeholders.limits_for(swmm), _own_limits(swmm, simulated))
    column = f"inflow_{swmm.flow.suffix}"
    table = _table(swmm, column)
    if simulated:
        del table[column]
    try:
        warnings = _warnings(problem, folder, network=Source(folder / _TABLE, table_bytes(table)), swmm=source)
    except InputError as error:
        raise InputError(f"{source.path}: this would make a problem that cannot be read. {error}") from None
    if simulated:
        warnings = [*_missing_files(swmm), *warnings]
        flows = (
            "The design flows will come from runs of the model in SWMM. To give your own, remove the key 'flows' "
            f"from {PROBLEM}, and add a column {column} to {_TABLE}."
        )
    elif any(table[column]):
        flows = (
            f"The column {column} of {_TABLE} has the peak of each node's dry-weather and direct inflows. "
            "They are added up down the sewer, as if they came at once."
        )
    else:
        table[column] = [None] * len(swmm.conduits)
        flows = (
            f"Fill in the column {column} of {_TABLE}, with the design flow that enters at each pipe's 'from' node: "
            "no dry-weather or direct inflow was found."
        )
    return Draft({PROBLEM: problem, _TABLE: table_bytes(table)}, warnings, [flows, _PRICES])


def _missing_files(swmm: Swmm) -> list[str]:
    try:
        check_files(swmm.inp)
    except InputError as error:
        return [str(error)]
    return []


def _table(swmm: Swmm, flow_column: str) -> Columns:
    conduits = list(swmm.conduits.values())
    unit = swmm.length.suffix
    above = [swmm.nodes[one.start] for one in conduits]
    below = [swmm.nodes[one.end] for one in conduits]
    return {
        "pipe": [one.line.name for one in conduits],
        "from": [node.line.name for node in above],
        "to": [node.line.name for node in below],
        f"length_{unit}": [one.length for one in conduits],
        f"ground_up_{unit}": [round(node.ground, 8) for node in above],
        f"ground_down_{unit}": [round(node.ground, 8) for node in below],
        flow_column: [float(f"{swmm.peak_inflow(one.start):.12g}") for one in conduits],
        "note": [
            "; ".join(f"check: {node.line.name} {node.guess}" for node in pair if node.guess)
            for pair in zip(above, below, strict=True)
        ],
    }


def _own_limits(swmm: Swmm, simulated: bool) -> list[str]:
    """The lines for the limits that the file itself sets. A run of SWMM judges a pipe that ends under water."""
    lines = []
    if swmm.min_slope:
        lines.append(f"min_slope = {swmm.min_slope:.10g}  # the SWMM file's MIN_SLOPE")
    ends = {one.end for one in swmm.conduits.values()} - swmm.heads
    levels = {
        swmm.nodes[name].line.name: outfall.invert if simulated else outfall.level
        for name, outfall in swmm.outfalls.items()
        if name in ends and _keeps_its_level(swmm, name)
    }
    if not levels:
        return lines
    if len(ends) == 1:
        value = repr(*levels.values())
    else:
        value = "{ " + ", ".join(f"{string(name)} = {level!r}" for name, level in levels.items()) + " }"
    stage = "" if simulated else ", or its highest stage if that is above it"
    lines.append(f"# From the SWMM file: an outfall's invert{stage}.")
    return [*lines, f"outfall_min_invert_{swmm.length.suffix} = {value}"]


def _keeps_its_level(swmm: Swmm, name: bytes) -> bool:
    """A free outfall is let sink, with a warning, where its guessed ground does not cover the file's own pipe."""
    return math.isfinite(swmm.outfalls[name].stage) or placeholders.cover_at(swmm, name) > 0


def _warnings(problem: bytes, folder: Path, **sources: Source) -> list[str]:
    """What `solve` will say of this problem. `sources` has the file that each key names."""
    file = read_text(Source(folder / PROBLEM, problem))
    data = tomllib.loads(file.text)
    sewer = read_sewer(TomlFile(file, data, {data[name]: source for name, source in sources.items()}))[0]
    found = caveats(sewer)
    guesses = placeholders.in_table(sewer.pairing) if sewer.pairing else ()
    return [*found.left_out, *guesses, *found.notes]


def _problem(network: str, unit: str, n: float, usual: Mapping[str, float], own_limits: Sequence[str] = ()) -> bytes:
    sizes_key, sizes = placeholders.SIZES[unit]
    usual_limits = [f"{name} = {bound}" for name, bound in usual.items()]
    limits = "\n".join([*usual_limits, f"# max_depth_{unit} = {_USUAL_MAX_DEPTH[unit]}", *own_limits])
    return f"""\
kind = "sewer"
{network}
{sizes_key} = {sizes}

[hydraulics]
law = "manning"
n = {n!r}

[limits]
{limits}

# These prices are PLACEHOLDERS: put in your own.
[cost]
length_unit = "m"
pipe = "{placeholders.PRICES["pipe"]}"  # for a metre of diameter D, at a mean depth E
manhole = "{placeholders.PRICES["manhole"]}"  # of depth h
""".encode()
