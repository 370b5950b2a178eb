"""What the scenarios of a solver may do to a network. The less that is, the smaller its skeleton."""

from typing import NamedTuple

import numpy as np

from gpuhydro.hydraulics.reach import Reach
from gpuhydro.model.network import HAIR, Bools, Kind, Network

# EPANET lets a trace through a closed pipe, which shows in the heads where a kilometre of them is lost across it.
# So closed pipes are left out only if they are at least this many, and slow the solve.
_WORTH_OMITTING = 50


class Roles(NamedTuple):
    """The links and nodes that a solver must allow for, beyond those that the file itself makes special."""

    may_close: Bools
    """(links,) those that some scenario may close or leave out, or whose flow a run watches."""
    never_open: Bools
    """(links,) those of them that are closed in every scenario, unless a control on a pressure opens them."""
    may_draw: Bools
    """(nodes,) the junctions that have a demand in some scenario."""
    watched_nodes: tuple[int, ...] = ()
    """Those whose head or demand a run watches."""

    def device_pipes(self, network: Network) -> Bools:
        """(links,) the pipes that need a status, or an edge of their own.

        In series with others, a hair's flow would be lost in rounding, and with it the heads beyond.
        """
        links = network.links
        is_hair = (links.kind == Kind.PIPE) & (links.diameter <= HAIR)
        return self.may_close | links.switched | (links.one_way != 0) | is_hair

    def omitted(self, network: Network) -> Bools:
        """(links,) the closed pipes that can be left out, since pipes that are always open also join their ends."""
        links = network.links
        is_pipe = links.kind == Kind.PIPE
        zone = Reach(network.nodes.source, links.start, links.end, ~is_pipe | self.device_pipes(network)).zone
        needless = self.never_open & is_pipe & ~links.switched & (zone[links.start] == zone[links.end])
        return np.asarray(needless & (needless.sum() >= _WORTH_OMITTING))
