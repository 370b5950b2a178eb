"""SWMM files for tests, and SWMM's own engine as their judge."""

import csv
from contextlib import contextmanager, nullcontext
from typing import NamedTuple
from unittest import mock

from swmm.toolkit import shared_enum, solver

from gpuhydro.problems.starting import start

_INFLOW = shared_enum.NodeResult.LATERAL_INFLOW

STREET = """[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING STEADY
START_DATE 01/05/2026
END_DATE 01/13/2026
ROUTING_STEP 300
[JUNCTIONS]
M1 100 2.5
M2 99.3 2.5
[OUTFALLS]
OUT 98.6 FREE NO
[CONDUITS]
C1 M1 M2 80 0.013 0 0
C2 M2 OUT 80 0.013 0 0
[XSECTIONS]
C1 CIRCULAR 0.5 0 0 0 1
C2 CIRCULAR 0.5 0 0 0 1
[DWF]
M1 FLOW 5
M2 FLOW 3
"""


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").split("\n")))


def flows_in_the_table():
    """Inside this block, `init` writes a column of inflows for any model."""
    return mock.patch("gpuhydro.problems.sewer.draft.varies", return_value=False)


def drafted(folder, content, simulated=False):
    """Run `init` on a file with this content, in its folder. Only if `simulated` may it choose flows from SWMM."""
    folder.mkdir(exist_ok=True)
    (folder / "town.inp").write_bytes(content if isinstance(content, bytes) else content.encode())
    with nullcontext() if simulated else flows_in_the_table():
        return start(folder / "town.inp", None, folder)


def inflows_of(folder):
    return [float(value or 0) for row in rows_of(folder / "pipes.csv") for key, value in row.items() if "inflow" in key]


def set_inflows(folder, flows):
    rows = rows_of(folder / "pipes.csv")
    column = next(key for key in rows[0] if "inflow" in key)
    with (folder / "pipes.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerow(rows[0])
        csv.writer(stream).writerows({**row, column: flow}.values() for row, flow in zip(rows, flows, strict=True))


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


class Run(NamedTuple):
    """For each node, in the order of the file."""

    peak_inflow: list[float]
    flooded: list[bool]
    invert: list[float]


@contextmanager
def swmm_started(path):
    try:
        solver.swmm_open(*(str(path.with_suffix(suffix)) for suffix in (".inp", ".rpt", ".out")))
        solver.swmm_start(False)
        yield
        solver.swmm_end()
    finally:
        solver.swmm_close()


def swmm_run(path):
    """SWMM reads the file as it is, and runs it to its end."""
    with swmm_started(path):
        nodes = range(solver.project_get_count(shared_enum.ObjectType.NODE))
        inflows = []
        while solver.swmm_step():
            inflows += [solver.node_get_result(at, _INFLOW) for at in nodes]
        return Run(
            [max(inflows[at :: len(nodes)]) for at in nodes],
            [solver.node_get_stats(at).volFlooded > 0 for at in nodes],
            [solver.node_get_parameter(at, shared_enum.NodeProperty.INVERT_ELEVATION) for at in nodes],
        )
