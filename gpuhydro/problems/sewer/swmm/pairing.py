"""A table of pipes beside the SWMM file that it describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuhydro.errors import listing
from gpuhydro.files.cells import tidy
from gpuhydro.files.ids import Ids
from gpuhydro.files.swmm.lines import key
from gpuhydro.files.swmm.network import Conduit, Node, Swmm
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Layout

SAME_FLOW = 1e-4
"""The share by which a flow may differ from the file's, as when a spreadsheet rounds it, and still be that flow."""
SAME_LENGTH = 1e-3
"""The same for a length or a level, in metres."""


@dataclass(frozen=True, eq=False)
class Pairing:
    """The file's elements in the order of the layout's. Flows are (pipes,), in SI."""

    swmm: Swmm
    layout: Layout
    conduits: Sequence[Conduit]
    node_keys: Sequence[bytes]
    simulated: bool
    """Whether the design flows come from runs of this file."""

    @cached_property
    def conduit_keys(self) -> list[bytes]:
        return [key(one.line.name) for one in self.conduits]

    @cached_property
    def nodes(self) -> list[Node]:
        return [self.swmm.nodes[name] for name in self.node_keys]

    @cached_property
    def file_inflow(self) -> Floats:
        """The file's peak inflow at the head of each pipe."""
        return np.array([self.swmm.peak_inflow(one.start) for one in self.conduits]) * self.swmm.flow.size

    @cached_property
    def file_flow(self) -> Floats:
        return self.layout.accumulate(self.file_inflow)

    @cached_property
    def design_inflow(self) -> Floats:
        """What the design flow gains at the head of each pipe. It is negative where the flow shrinks."""
        layout = self.layout
        arriving = np.bincount(layout.end, layout.flow, len(layout.nodes))[layout.start]
        return np.where(np.isclose(layout.flow, arriving, 1e-12, 0), 0, layout.flow - arriving)

    @cached_property
    def outfall_level(self) -> Floats:
        """(pipes,) the level in the file of the outfall at which a pipe ends, or minus infinity.

        Where SWMM runs the design, the water outside is in that run, and this is the outfall's invert.
        """
        levels = {name: one.invert if self.simulated else one.level for name, one in self.swmm.outfalls.items()}
        return np.array([levels.get(one.end, -np.inf) for one in self.conduits]) * self.swmm.length.size

    @cached_property
    def lowest_arrival(self) -> Floats:
        """(nodes,) at each node that stays as it is, the lowest level at which the file has a designed pipe arrive."""
        levels = np.full(len(self.node_keys), np.inf)
        np.minimum.at(levels, self.layout.end, [self.swmm.arrival(one) for one in self.conduits])
        held = [name in self.swmm.held for name in self.node_keys]
        return np.where(held, levels * self.swmm.length.size, -np.inf)

    @cached_property
    def highest_start(self) -> Floats | None:
        """(pipes,) where a kept link enters a pipe's upstream node, that node's invert in the file."""
        swmm = self.swmm
        fed = {one.end for one in swmm.kept}
        levels = [swmm.nodes[one.start].invert if one.start in fed else np.inf for one in self.conduits]
        return np.array(levels) * swmm.length.size if fed & swmm.heads else None

    @cached_property
    def short(self) -> np.ndarray:
        """Whether a pipe's design flow is less than the file's."""
        return (self.layout.flow < self.file_flow * (1 - SAME_FLOW)) & (not self.simulated)


def pair(swmm: Swmm, layout: Layout, table: TextFile, simulated: bool) -> Pairing:
    """Check that the two have the same pipes between the same nodes."""
    pipes = _keys(layout.pipes, swmm.conduits)
    nodes = _keys(layout.nodes, swmm.nodes)
    links = zip(pipes, layout.start, layout.end, layout.pipes, strict=True)
    ours = {(pipe, nodes[start], nodes[end]): name for pipe, start, end, name in links}
    theirs = {(pipe, one.start, one.end): one.line.name for pipe, one in swmm.conduits.items()}
    names = [name for link, name in (ours | theirs).items() if link not in ours or link not in theirs]
    fix = "Make the two agree, or remove the key 'swmm' from the problem file."
    path = swmm.inp.file.path
    if names:
        fault = f"pipe {listing(list(dict.fromkeys(names)))} does not join the same nodes here as in {path}"
        raise table.error(f"{fault}. {fix}")
    for what, ids, keys in (("pipe", layout.pipes, pipes), ("node", layout.nodes, nodes)):
        last = dict(zip(keys, ids, strict=True))
        for name, one in zip(ids, keys, strict=True):
            if last[one] != name:
                raise table.error(f"{name} and {last[one]} are the same {what} in {path}. Spell it one way.")
    return Pairing(swmm, layout, [swmm.conduits[pipe] for pipe in pipes], nodes, simulated)


def _keys(names: Sequence[str], elements: Mapping[bytes, Node | Conduit]) -> list[bytes]:
    """The file's key for each of a table's ids, which may be in another code page or have lost a space at an end."""
    known = list(elements)
    spelt = Ids([tidy(element.line.name) for element in elements.values()])
    keys = []
    for name in names:
        at = None if key(name) in elements else spelt.find(name)
        keys.append(key(name) if at is None else known[at])
    return keys
