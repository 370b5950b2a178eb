"""A first chlorine problem for an EPANET file."""

import tomllib
from pathlib import Path

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.chlorine.model import Schedule
from gpuhydro.chlorine.network_file import applied, prepare
from gpuhydro.chlorine.read import read_dosing
from gpuhydro.errors import listing
from gpuhydro.files.draft import PROBLEM, Draft, comment, path_from, string, strings
from gpuhydro.files.engine import open_engine
from gpuhydro.files.inp import check_lines
from gpuhydro.files.quality import read_carrier, run_quality
from gpuhydro.files.text import Source, TextFile, read_text
from gpuhydro.files.toml import TomlFile
from gpuhydro.model.quality import DAY, HOUR

_HOURS, _LEAST, _MOST = 240, 0.2, 4.0
_TRIAL_STEP, _MARGIN = 120, 1.25  # a quick run, and by how much it must clear the least residual


def draft(source: Source, folder: Path) -> Draft:
    check_lines(file := read_text(source))
    with open_engine(file) as engine:
        hours = max(engine("gettimeparam", EN.EN_DURATION) // HOUR, _HOURS)
        rates = np.concatenate([engine.links(EN.EN_KBULK), engine.links(EN.EN_KWALL)])
        own_decay = engine("getqualinfo")[0] == EN.EN_CHEM and bool((rates < 0).any())
    carrier = read_carrier(prepare(file, 1, DAY, None, None, None)[0])
    reservoirs = np.flatnonzero(carrier.reservoir | (carrier.demand[:-1] < 0).any(0))
    kind, sites = ("concentration", reservoirs) if reservoirs.size else ("flow-paced", np.flatnonzero(carrier.tank))
    top = f"""\
kind = "chlorine"
network = {path_from(folder, source.path)}
objective = "mass"  # or "uniformity"
periods = 4  # equal parts of a day, each with its own dose
duration_h = {hours}  # the limits hold on the last day
{"# " if own_decay else ""}bulk_decay_per_day = 0.5  # a PLACEHOLDER{", to override the file's" if own_decay else ""}
"""
    limits = f"\n[limits]\nmin_mg_l = {_LEAST}\nmax_mg_l = {_MOST}\n"
    boosters = "".join(
        f'\n[[boosters]]\nnode = {string(carrier.nodes[at])}\ntype = "{kind}"\nmax_mg_l = {_MOST}\n' for at in sites
    )
    served, starved = _served(f"{top}quality_step_s = {_TRIAL_STEP}\n{limits}{boosters}", source, hours)
    warnings = []
    if starved and served:
        warnings.append(
            f"Even at full doses, node {listing(starved)} gets too little chlorine, and is left out of the limits. "
            "Add boosters for them, and then remove the key 'nodes'."
        )
        limits += f"{comment(warnings[0])}\nnodes = {strings(served)}\n"
    more = '\n# [[boosters]]\n# node = "12"\n# type = "mass"\n# max_mg_min = 1000\n'
    to_do = [] if own_decay else ["The rate of decay in problem.toml is a placeholder: put in your own."]
    return Draft({PROBLEM: (top + limits + boosters + more).encode()}, warnings, to_do)


def _served(problem: str, source: Source, hours: int) -> tuple[list[str], list[str]]:
    """The consumers that the boosters can bring within the limits, and the others."""
    data = tomllib.loads(problem)
    dosing = read_dosing(TomlFile(TextFile(source.path, "", "utf-8", ""), data, {data["network"]: source}))[0]
    full = Schedule(np.full((len(dosing.boosters), dosing.periods), _MOST), np.ones(len(dosing.boosters), bool))
    least = run_quality(applied(dosing, full), np.arange(hours - 23, hours + 1), [])[0].min(0)
    names, enough = np.array(dosing.carrier.nodes)[dosing.watched], least[dosing.watched] >= _MARGIN * _LEAST
    return names[enough].tolist(), names[~enough].tolist()
