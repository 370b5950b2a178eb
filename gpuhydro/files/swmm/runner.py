"""A script that runs model.inp in the current folder, and writes SWMM's statistics to run.json.

SWMM keeps its state in globals and can crash on a faulty model, so it has a process of its own.
"""

import json
from pathlib import Path


def main() -> None:
    from swmm.toolkit import shared_enum, solver

    try:
        solver.swmm_open("model.inp", "model.rpt", "model.out")
        solver.swmm_start(False)
        while solver.swmm_step():
            pass
        nodes = [solver.node_get_stats(at) for at in range(solver.project_get_count(shared_enum.ObjectType.NODE))]
        links = [solver.link_get_stats(at) for at in range(solver.project_get_count(shared_enum.ObjectType.LINK))]
        found = {
            "peak_flow": [link.maxFlow for link in links],
            "peak_inflow": [node.maxLatFlow for node in nodes],
            "peak_overflow": [node.maxOverflow for node in nodes],
            "time_surcharged": [node.timeSurcharged for node in nodes],
        }
        solver.swmm_end()
        continuity_error = solver.swmm_get_mass_balance()[1]
    finally:
        solver.swmm_close()  # which writes any errors to the report
    Path("run.json").write_text(json.dumps({**found, "continuity_error": continuity_error}), "ascii")


if __name__ == "__main__":
    main()
