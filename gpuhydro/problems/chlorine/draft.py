"""A first chlorine problem for an EPANET file."""

import tomllib
from pathlib import Path

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.errors import listing
from gpuhydro.files.draft import PROBLEM, Draft, comment, path_from, string, strings
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.files.epanet.inp import check_lines
from gpuhydro.files.epanet.quality import read_quality_model, read_reactions, run_quality
from gpuhydro.files.text import Source, TextFile, read_text
from gpuhydro.files.toml import TomlFile
from gpuhydro.model.network import Bools
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.chlorine import caveats, timing
from gpuhydro.problems.chlorine.model import Dosing, Overrides, Schedule
from gpuhydro.problems.chlorine.network_file import applied, prepare
from gpuhydro.problems.chlorine.read import read_dosing

_HOURS = 240  # ten days, for the residuals in tanks to settle
_LEAST = 0.2  # mg/L: the usual limits on a residual
_MOST = 4.0
_TRIAL_STEP = 120  # seconds, for a quick run
_MARGIN = 1.25  # by which that run must clear the least residual
_ANOTHER_BOOSTER = '\n# [[boosters]]\n# node = "12"\n# type = "mass"\n# max_mg_min = 1000\n'


def draft(source: Source, folder: Path) -> Draft:
    check_lines(file := read_text(source))
    with open_engine(file) as engine:
        own_duration = engine("gettimeparam", EN.EN_DURATION)
        own_decay = read_reactions(engine).decays
        daily = timing.is_daily_timetable(timing.timers(file, engine), own_duration)
    hours, warnings = _duration(file, own_duration // HOUR, daily)
    top = f"""\
kind = "chlorine"
network = {path_from(folder, source.path)}
objective = "mass"  # or "uniformity"
periods = 4  # equal parts of a day, each with its own dose
duration_h = {hours}  # the limits hold on the last day
"""
    if daily and hours * HOUR > own_duration:
        top += "daily_timers = true  # the file's controls AT TIME repeat every day\n"
    decay = f"bulk_decay_per_day = {caveats.PLACEHOLDER_DECAY}  # a PLACEHOLDER"
    top += f"# {decay}, to override the file's\n" if own_decay else f"{decay}\n"
    limits = f"\n[limits]\nmin_mg_l = {_LEAST}\nmax_mg_l = {_MOST}\n"
    boosters = _boosters(file)

    dosing = _read(f"{top}quality_step_s = {_TRIAL_STEP}\n{limits}{boosters}", source)
    names = np.array(dosing.quality.nodes)[dosing.watched]
    served = _served(dosing)
    if not served.any():
        warnings.append("Even at full doses, every consumer gets too little chlorine. Add boosters nearer to them.")
    elif not served.all():
        warnings.append(
            f"Even at full doses, node {listing(names[~served].tolist())} gets too little chlorine, and is left out "
            "of the limits. Add boosters for them, and then remove the key 'nodes'."
        )
        limits += f"{comment(warnings[-1])}\nnodes = {strings(names[served].tolist())}\n"
    warnings += [*caveats.left_out(dosing), *caveats.notes(dosing)]
    to_do = [] if own_decay else ["The rate of decay in problem.toml is a placeholder: put in your own."]
    return Draft({PROBLEM: (top + limits + boosters + _ANOTHER_BOOSTER).encode()}, warnings, to_do)


def _duration(file: TextFile, own_hours: int, daily: bool) -> tuple[int, list[str]]:
    """The hours to run for, and a warning if the file's own are kept because its hydraulics last no longer."""
    if not DAY // HOUR <= own_hours < _HOURS:
        return max(own_hours, _HOURS), []
    longer = prepare(file, 1, Overrides(duration=_HOURS * HOUR, daily_timers=daily))[0]
    failing = np.flatnonzero(read_quality_model(longer).supply.failing)
    if not failing.size or failing[0] <= own_hours:
        return _HOURS, []
    return own_hours, [
        f"The run keeps the file's own {own_hours} hours, because in a longer one EPANET's hydraulics fail, at hour "
        f"{failing[0]}. That may be too short for chlorine to settle."
    ]


def _boosters(file: TextFile) -> str:
    """One wherever water enters the network or, if it enters nowhere, at each tank."""
    quality = read_quality_model(prepare(file, 1, Overrides(duration=DAY))[0])
    inlets = np.flatnonzero(quality.reservoir | (quality.demand[:-1] < 0).any(0))
    kind, sites = ("concentration", inlets) if inlets.size else ("flow-paced", np.flatnonzero(quality.tank))
    return "".join(
        f'\n[[boosters]]\nnode = {string(quality.nodes[at])}\ntype = "{kind}"\nmax_mg_l = {_MOST}\n' for at in sites
    )


def _read(problem: str, source: Source) -> Dosing:
    data = tomllib.loads(problem)
    return read_dosing(TomlFile(TextFile(source.path, "", "utf-8", ""), data, {data["network"]: source}))[0]


def _served(dosing: Dosing) -> Bools:
    """(watched,) the consumers that the boosters can bring within the limits."""
    boosters = len(dosing.boosters)
    full = Schedule(np.full((boosters, dosing.periods), _MOST), np.ones(boosters, bool))
    least = run_quality(applied(dosing, full), dosing.hours, [])[0].min(0)
    return least[dosing.watched] >= _MARGIN * _LEAST
