"""The user's EPANET file, set up for chlorine and then given a schedule. The rest of it stays as it was."""

import math
import re
from dataclasses import replace
from itertools import count

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import Engine, open_engine
from gpuhydro.files.epanet.operation import read_pattern
from gpuhydro.files.epanet.quality import read_reactions
from gpuhydro.files.epanet.units import read_units
from gpuhydro.files.sections import Edits, quoted
from gpuhydro.files.text import TextFile
from gpuhydro.model.quality import SourceType
from gpuhydro.model.units import DAY, HOUR
from gpuhydro.problems.chlorine import chemical, timing
from gpuhydro.problems.chlorine.model import Clock, Dosing, Overrides, Schedule

# EPANET's answer moves with its step and tolerance. These are fine enough to check a schedule by.
_FINE_STEP = 20  # seconds
_FINE_TOLERANCE = 1e-4  # mg/L
_NO_DOSE = 1e-9  # at a reservoir, EPANET keeps the last concentration when a source drops to exactly zero
_KEYWORDS = {
    SourceType.CONCENTRATION: "CONCEN",
    SourceType.MASS: "MASS",
    SourceType.SETPOINT: "SETPOINT",
    SourceType.FLOW_PACED: "FLOWPACED",
}
_LATE_REPORT = re.compile(r"REPO\S* STAR.*[1-9]", re.IGNORECASE)
_FACTORS_PER_LINE = 6  # of a pattern, as EPANET writes them
_TIME_WORD = 4  # in a control: LINK id status AT TIME


def prepare(file: TextFile, periods: int, overrides: Overrides) -> tuple[TextFile, Clock]:
    """The file with these overrides, and with its clock fit for the dosing periods."""
    inp.check_lines(file)
    edits = inp.editing(file)
    edits.drop("[OPTIONS]", "HYDR USE")  # saved hydraulics are not those of this run
    with open_engine(file) as engine:
        _set_chlorine(file, engine, edits)
        _set_duration(file, engine, edits, overrides.duration)
        step = overrides.quality_step or min(engine("gettimeparam", EN.EN_QUALSTEP), _FINE_STEP) or _FINE_STEP
        edits.put("[TIMES]", f"Quality Timestep {inp.clock(step)}", "QUAL")
        _stop_every_hour(file, engine, edits)
        pattern_step = _fit_patterns(engine, edits, periods)
        _set_rates(engine, edits, overrides)
        if overrides.daily_timers:
            _repeat_timers(file, engine, edits)
        clock = Clock(pattern_step, engine("gettimeparam", EN.EN_PATTERNSTART), step)
    return replace(file, text=edits.text()), clock


def _set_chlorine(file: TextFile, engine: Engine, edits: Edits) -> None:
    is_chemical = engine("getqualtype")[0] == EN.EN_CHEM
    if is_chemical or not read_reactions(engine).first_order:  # a first-order rate is the same in any unit
        chemical.refuse_other_unit(file)
    if not is_chemical:
        edits.drop("[SOURCES]")
        edits.drop("[QUALITY]")
        edits.put("[OPTIONS]", "Quality Chlorine mg/L", "QUAL")
    if not is_chemical or engine("getoption", EN.EN_TOLERANCE) > _FINE_TOLERANCE * 1.001:
        edits.put("[OPTIONS]", f"Tolerance {_FINE_TOLERANCE}", "TOLER")


def _set_duration(file: TextFile, engine: Engine, edits: Edits, duration: int | None) -> None:
    if duration is not None:
        edits.put("[TIMES]", f"Duration {inp.clock(duration)}", "DURA")
    elif (own := engine("gettimeparam", EN.EN_DURATION)) < DAY:
        fault = f"it runs for only {own / HOUR:g} hours" if own else "it has no duration"
        raise file.error(f"{fault}, and chlorine needs days to settle. Add duration_h = 240 to the problem file.")


def _stop_every_hour(file: TextFile, engine: Engine, edits: Edits) -> None:
    """The limits hold at whole hours, and EPANET is sure to stop only at its reporting times."""
    if HOUR % engine("gettimeparam", EN.EN_REPORTSTEP):
        edits.put("[TIMES]", "Report Timestep 1:00", "REPO TIME")
        if (step := engine("gettimeparam", EN.EN_HYDSTEP)) < HOUR:  # it may have been cut to the old reporting step
            edits.put("[TIMES]", f"Hydraulic Timestep {inp.clock(step)}", "HYDR")
    # The text is asked, because the engine forgets a start that is beyond the file's own duration.
    times = (" ".join(line.words) for line in inp.under(inp.data_lines(file), "[TIMES]"))
    if any(map(_LATE_REPORT.match, times)):
        edits.put("[TIMES]", "Report Start 0:00", "REPO STAR")


def _fit_patterns(engine: Engine, edits: Edits, periods: int) -> int:
    """The pattern step. All patterns share it, so each multiplier may be repeated to make room for the doses."""
    old_step: int = engine("gettimeparam", EN.EN_PATTERNSTEP)
    start = engine("gettimeparam", EN.EN_PATTERNSTART)
    new_step = math.gcd(old_step, DAY // periods, start) if periods > 1 else old_step
    if new_step != old_step:
        edits.put("[TIMES]", f"Pattern Timestep {inp.clock(new_step)}", "PATT TIME")
        edits.drop("[PATTERNS]")
        for index, name in enumerate(engine.names.patterns, 1):
            _add_pattern(edits, name, np.repeat(read_pattern(engine, index), old_step // new_step))
    return new_step


def _set_rates(engine: Engine, edits: Edits, overrides: Overrides) -> None:
    if overrides.bulk is not None:
        edits.put("[REACTIONS]", f"Global Bulk {-overrides.bulk:z.12g}", "GLOB BULK", "BULK", "TANK")
    if overrides.wall is not None:
        rate = -overrides.wall / read_units(engine).length.size
        edits.put("[REACTIONS]", f"Global Wall {rate:z.12g}", "GLOB WALL", "WALL", "ROUG")
        edits.put("[REACTIONS]", "Order Wall 1", "ORDER WALL")


def _repeat_timers(file: TextFile, engine: Engine, edits: Edits) -> None:
    """Turn each timed control into one at that time of day."""
    start = engine("gettimeparam", EN.EN_STARTTIME)
    for timer in timing.timers(file, engine):
        unit = dict.fromkeys(range(_TIME_WORD + 2, len(timer.line.tokens)), "")
        time_of_day = inp.clock((start + timer.seconds) % DAY)
        edits.change(timer.line, {_TIME_WORD: "CLOCKTIME", _TIME_WORD + 1: time_of_day, **unit})


def applied(dosing: Dosing, schedule: Schedule) -> TextFile:
    """The prepared file, with a source and a pattern of doses at each site that is used."""
    quality = dosing.quality
    clock = dosing.clock
    edits = inp.editing(dosing.network_file)
    taken = {line.name.upper() for line in inp.under(inp.data_lines(dosing.network_file), "[PATTERNS]")}
    names = (name for at in count(1) if (name := f"dose{at}").upper() not in taken)
    times = np.arange(0, DAY, clock.pattern_step) - clock.pattern_start if dosing.periods > 1 else np.zeros(1, int)
    sources = _sources_heading(dosing.network_file)
    for booster, dose, used in zip(dosing.boosters, *schedule, strict=True):
        if not used:
            continue
        kind = booster.type
        node = quality.nodes[booster.node]
        name = next(names)
        if quality.reservoir[booster.node]:
            dose = np.maximum(dose, _NO_DOSE)
            if kind is SourceType.SETPOINT:  # EPANET's own swings from step to step at a reservoir
                kind = SourceType.CONCENTRATION
                dose = np.maximum(dose, quality.initial[booster.node])
        edits.drop("[SOURCES]", element=node)
        edits.put(sources, f"{quoted(node)} {_KEYWORDS[kind]} 1 {name}")
        _add_pattern(edits, name, dose[times % DAY * dosing.periods // DAY])
    return replace(dosing.network_file, text=edits.text())


def _sources_heading(file: TextFile) -> str:
    """EPANET must meet a node before its source. Where the file's own section comes too early, a new one is begun."""
    sections = [line.section for line in inp.data_lines(file) if line.section in ("[SOURCES]", *inp.NODE_SECTIONS)]
    too_early = "[SOURCES]" in sections and sections[-1] != "[SOURCES]"
    return "[SOURCES] ;boosters" if too_early else "[SOURCES]"


def _add_pattern(edits: Edits, name: str, factors: np.ndarray) -> None:
    for at in range(0, factors.size, _FACTORS_PER_LINE):
        numbers = [f"{factor:.15g}" for factor in factors[at : at + _FACTORS_PER_LINE]]
        edits.put("[PATTERNS]", " ".join([quoted(name), *numbers]))
