"""Read a sewer's layout from a table of pipes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.cells import unescape, with_whole_letters
from gpuhydro.files.sections import MAX_LINKS
from gpuhydro.files.tables import Quantity, Table, read_table
from gpuhydro.files.tables.table import is_form
from gpuhydro.files.text import Source
from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.sewer import Layout, SewerUnits
from gpuhydro.model.units import FLOW, LENGTH, Unit

_SAME_LEVEL = 1e-6  # m
_SAME_FLOW = 1e-9  # as a share, since the two columns may have different units
# Other columns, such as streets and remarks, are ignored without a word.
_BEARING = re.compile(
    r"^(n|q|d|dn|ks?)(_|$)|manning|rough|diam|size|invert|slope|grad|cover|depth|level|elev|fill|velocity|flow|infil"
    r"|rdii|runoff|rain|area|popul|peak|cost|price|pump|drop|exist|fixed|barrel|shape|outfall|inlet_time"
)

Flows = Literal["all", "some", "none"]
"""How much of the design flow a table of pipes gives."""


def read_layout(source: Source, flows: Flows = "all", others: Sequence[str] = ()) -> tuple[Layout, Table]:
    """The layout, checked to be a set of trees, and its table. The caller reads the columns in `others`."""
    table = read_table(source, ["pipe", "from", "to"], named_by="pipe", most=MAX_LINKS)
    pipes, above, below = (_ids(table, key) for key in ("pipe", "from", "to"))
    if (rows := _repeat(pipes)) is not None:
        first, second = rows
        raise table.error(f"pipe {pipes[second]} is also on {table.place(first)}. Keep one.", second)
    if (rows := _repeat(above)) is not None:
        first, second = rows
        fault = f"the sewer splits at node {above[first]}, into pipes {pipes[first]} and {pipes[second]}"
        raise table.error(f"{fault}. Only one pipe may leave a node: check 'from' and 'to'.", second)
    nodes = {name: at for at, name in enumerate(dict.fromkeys(above + below))}
    start, end = (np.array([nodes[name] for name in names], np.int32) for names in (above, below))

    length = table.quantity("length", LENGTH, "positive")
    up, down = (table.quantity(stem, LENGTH) for stem in ("ground_up", "ground_down"))
    flow = _flow(table, flows, FLOW["cfs" if up.unit.suffix in ("ft", "in") else "lps"])
    min_flow = table.quantity("min_flow", FLOW, "not negative") if table.has("min_flow") else None
    used = {column.key for column in (length, up, down, flow, min_flow) if column}
    used |= {key for key in table.header for stem in others if is_form(key, stem)}
    layout = Layout(
        pipes=tuple(pipes),
        nodes=tuple(nodes),
        start=start,
        end=end,
        ground=_ground(table, list(nodes), np.concatenate([start, end]), up, down),
        length=length.values,
        flow=flow.values,
        min_flow=min_flow.values if min_flow else None,
        units=SewerUnits(length.unit, up.unit, flow.unit),
        unused_columns=_unused_columns(table, used),
    )
    _refuse_loops(table, layout)
    if not table.has("design_flow"):
        layout = replace(layout, flow=layout.accumulate(flow.values))
    return layout, table


def _flow(table: Table, flows: Flows, usual_unit: Unit) -> Quantity:
    if flows == "some" and table.has("design_flow"):
        fix = (
            "Remove the column design_flow. Any other water that enters at a pipe goes in a column such as inflow_lps."
        )
        raise table.file.error(f"the design flows come from [rain] or [sewage]. {fix}", table.header_line)
    if flows == "some" and table.has("inflow"):
        inflow = table.quantity("inflow", FLOW, "not negative", blanks=True)
        return inflow._replace(values=np.nan_to_num(inflow.values))
    if flows != "all":
        return Quantity("", usual_unit, np.zeros(len(table.rows)))
    if table.has("design_flow") == table.has("inflow"):
        fix = "Give one column of flows: design_flow_lps, or the local inflow_lps (or another unit)."
        if table.has("inflow"):
            raise table.file.error(f"two columns give the flow. {fix}", table.header_line)
        other_ways = "Or work them out under [rain] or [sewage] in the problem file."
        raise table.file.error(f"no column gives the flow. {fix} {other_ways}", table.header_line)
    return table.quantity("inflow" if table.has("inflow") else "design_flow", FLOW, "not negative")


def check_min_flows(table: Table, layout: Layout) -> None:
    """For a layout that has its whole design flows."""
    if layout.min_flow is None:
        return
    for row in np.flatnonzero(layout.min_flow > layout.flow * (1 + _SAME_FLOW)):
        raise table.error(f"the minimum flow of pipe {layout.pipes[row]} is above its design flow. Correct one.", row)


def _unused_columns(table: Table, used: set[str]) -> tuple[str, ...]:
    filled = (key for at, key in enumerate(table.header) if any(row[at] for row in table.rows))
    return tuple(key for key in filled if key not in used and _BEARING.search(key))


def _ids(table: Table, key: str) -> list[str]:
    names = [unescape(with_whole_letters(cell)) for cell in table.text(key)]
    if "" in names:
        raise table.error(f"'{key}' is blank. Give an id.", names.index(""))
    return names


def _repeat(names: list[str]) -> tuple[int, int] | None:
    """The first two rows that have the same name."""
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if name in first:
            return first[name], row
        first[name] = row
    return None


def _ground(table: Table, nodes: list[str], ends: Ints, up: Quantity, down: Quantity) -> Floats:
    levels = np.concatenate([up.values, down.values])
    rows = len(table.rows)
    first = np.unique(ends, return_index=True)[1]
    for at in np.flatnonzero(np.abs(levels - levels[first[ends]]) > _SAME_LEVEL):
        other = first[ends[at]]
        here, there = (f"{levels[one] / up.unit.size:.10g} {up.unit.label}" for one in (at, other))
        both = f"{here} here, and {there} on {table.place(other % rows)}"
        raise table.error(f"node {nodes[ends[at]]} has two ground levels: {both}. Make them the same.", at % rows)
    return levels[first]


def _refuse_loops(table: Table, layout: Layout) -> None:
    undrained = set(range(len(layout.pipes))).difference(*layout.tiers)
    if not undrained:
        return
    pipe = min(undrained)
    path = dict[int, int]()
    while pipe not in path:
        path[pipe] = len(path)
        pipe = int(layout.onward[pipe])
    names = listing([layout.pipes[one] for one in list(path)[path[pipe] :]])
    fault = f"the sewer has a loop through node {layout.nodes[layout.start[pipe]]}, along pipe {names}"
    raise table.error(f"{fault}. Every pipe must drain to an outfall: check 'from' and 'to'.", pipe)
