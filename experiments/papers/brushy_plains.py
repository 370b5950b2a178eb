"""Cherry Hill / Brushy Plains as a chlorine problem, from the user's copy of EPANET's example Net2.inp.

The paper gives no patterns, rate of decay or sites that can be read, so these are ours.
"""

import re
import sys
from pathlib import Path

import numpy as np

from gpuhydro.files.text import read_text

BOOSTERS = {"1": 8000, "9": 1000, "16": 1000, "22": 1000, "25": 1000, "29": 1000}  # the most mg/min at each node
_DEMAND, _PUMP = "1", "2"  # patterns


def network(net2: Path) -> str:
    """The file with no fluoride, and with its first day made to repeat and to leave the tank where it began."""
    parts = re.split(r"(?m)^\s*(\[\w+\])", read_text(net2).text.replace("\r", ""))
    sections = list(zip(map(str.upper, parts[1::2]), parts[2::2], strict=True))

    def rows(name: str) -> list[list[str]]:
        lines = "\n".join(body for heading, body in sections if heading == name).splitlines()
        return [tokens for line in lines if (tokens := line.partition(";")[0].split())]

    demand, pump = (
        np.array([value for row in rows("[PATTERNS]") if row[0] == name for value in row[1:]][:24], float)
        for name in (_DEMAND, _PUMP)
    )
    if len(rows("[JUNCTIONS]")) != 35 or {demand.size, pump.size} != {24}:
        sys.exit(f"{net2} is not EPANET's example Net2.inp, which has 35 junctions and patterns 1 and 2.")
    flows = np.array([row[2] for row in rows("[JUNCTIONS]")], float)
    pump[6] = 0  # the pump stops on the hour
    total = -flows.min() * pump.sum() / flows[flows > 0].sum()
    demand -= round((demand.sum() - total) / 24, 2)
    demand[-1] += total - demand.sum()
    patterns = "".join(f"\n{name} {value:.2f}" for name, day in ((_DEMAND, demand), (_PUMP, pump)) for value in day)
    changed = {"[PATTERNS]": f"{patterns}\n", "[QUALITY]": "\n", "[SOURCES]": "\n", "[TITLE]": "\nBrushy Plains\n"}
    text = "".join(heading + changed.get(heading, body) for heading, body in sections)
    return text.replace("Fluoride", "Chlorine")


def problem(hours: int) -> str:
    """A problem file, with four periods."""
    boosters = "".join(
        f'[[boosters]]\nnode = "{node}"\ntype = "mass"\nmax_mg_min = {most}\n' for node, most in BOOSTERS.items()
    )
    top = f'kind = "chlorine"\nnetwork = "network.inp"\nobjective = "mass"\nperiods = 4\nduration_h = {hours}\n'
    return f"{top}bulk_decay_per_day = 0.5\n[limits]\nmin_mg_l = 0.2\nmax_mg_l = 4\n{boosters}"
