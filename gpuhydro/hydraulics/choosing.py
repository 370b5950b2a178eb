"""Which solver a network gets.

`Solver` finds the flows around loops. It is the quicker, and covers pipes, pumps, throttles and emitters at an instant.
`NodalSolver` finds heads, and covers everything.
"""

from collections.abc import Sequence

import numpy as np

from gpuhydro.files.epanet.own_solution import own_solution
from gpuhydro.files.text import TextFile
from gpuhydro.hydraulics.loops.solver import Solver
from gpuhydro.hydraulics.nodal.roles import Roles
from gpuhydro.hydraulics.nodal.solver import NodalSolver
from gpuhydro.model.network import Bools, Network


def solver_for(file: TextFile, loads: Sequence[Network], optional: Bools) -> Solver | NodalSolver:
    """The solver for these states of a file's network, in which a diameter of zero may leave the `optional` out."""
    network = loads[0]
    datum = max(load.highest_head for load in loads)
    closed = [load.links.closed for load in loads]
    can_close = np.any(closed, axis=0)
    if not network.regulated:
        return Solver(network, datum, can_close, optional)
    may_draw = np.any([load.nodes.demand > 0 for load in loads], axis=0)
    roles = Roles(may_close=can_close | optional, never_open=np.all(closed, axis=0), may_draw=may_draw)
    return NodalSolver(network, datum, own_solution(file, network), roles)
