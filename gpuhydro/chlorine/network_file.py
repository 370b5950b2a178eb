"""The user's EPANET file, set up for chlorine and then given a schedule. The rest of it stays as it was."""

import math
from dataclasses import replace
from itertools import count

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.chlorine.model import Clock, Dosing, Schedule
from gpuhydro.files import inp
from gpuhydro.files.engine import open_engine
from gpuhydro.files.network import read_units
from gpuhydro.files.quality import read_pattern
from gpuhydro.files.sections import Edits, quoted
from gpuhydro.files.text import TextFile
from gpuhydro.model.quality import DAY, HOUR, SourceType

FINE_STEP, _FINE_TOLERANCE = 20, 1e-4
"""EPANET's answer moves with its step and tolerance. These are fine enough to check a schedule by."""
_NO_DOSE = 1e-9  # at a reservoir, EPANET keeps the last concentration when a source drops to exactly zero
_KEYWORDS = {
    SourceType.CONCENTRATION: "CONCEN",
    SourceType.MASS: "MASS",
    SourceType.SETPOINT: "SETPOINT",
    SourceType.FLOW_PACED: "FLOWPACED",
}


def prepare(
    file: TextFile, periods: int, duration: int | None, step: int | None, bulk: float | None, wall: float | None
) -> tuple[TextFile, Clock]:
    """The file with these overrides (seconds, and decay per day), and with its clock fit for the dosing periods."""
    inp.check_lines(file)
    edits = inp.editing(file)
    with open_engine(file) as engine:
        kind, _, unit, _ = engine("getqualinfo")
        if kind != EN.EN_CHEM:
            edits.drop("[SOURCES]")
            edits.drop("[QUALITY]")
            edits.put("[OPTIONS]", "Quality Chlorine mg/L", "QUAL")
        elif unit.lower() != "mg/l":
            raise file.error(f"its quality is in {unit}. Convert its sources and initial quality to mg/L.")
        if engine("getoption", EN.EN_TOLERANCE) > _FINE_TOLERANCE * 1.001 or kind != EN.EN_CHEM:
            edits.put("[OPTIONS]", f"Tolerance {_FINE_TOLERANCE}", "TOLER")

        def seconds(parameter: int) -> int:
            return int(engine("gettimeparam", parameter))

        if duration is not None:
            edits.put("[TIMES]", f"Duration {_clock(duration)}", "DURA")
        elif (own := seconds(EN.EN_DURATION)) < DAY:
            fault = f"it runs for only {own / HOUR:g} hours" if own else "it has no duration"
            raise file.error(f"{fault}, and chlorine needs days to settle. Add duration_h = 240 to the problem file.")
        step = step or min(seconds(EN.EN_QUALSTEP), FINE_STEP) or FINE_STEP
        edits.put("[TIMES]", f"Quality Timestep {_clock(step)}", "QUAL")
        # EPANET stops at each reporting time, and the limits hold at whole hours.
        if HOUR % seconds(EN.EN_REPORTSTEP) or seconds(EN.EN_REPORTSTART) % HOUR:
            edits.put("[TIMES]", "Report Timestep 1:00", "REPO TIME")
            edits.put("[TIMES]", "Report Start 0:00", "REPO STAR")

        old_step, start = seconds(EN.EN_PATTERNSTEP), seconds(EN.EN_PATTERNSTART)
        new_step = math.gcd(old_step, DAY // periods, start) if periods > 1 else old_step
        if new_step != old_step:
            # All patterns share one step, so each multiplier is repeated to make room for the doses.
            edits.put("[TIMES]", f"Pattern Timestep {_clock(new_step)}", "PATT TIME")
            edits.drop("[PATTERNS]")
            for index in range(1, engine("getcount", EN.EN_PATCOUNT) + 1):
                factors = np.repeat(read_pattern(engine, index), old_step // new_step)
                _add_pattern(edits, engine("getpatternid", index), factors)

        if bulk is not None:
            edits.put("[REACTIONS]", f"Global Bulk {-bulk:z.12g}", "GLOB BULK", "BULK", "TANK")
        if wall is not None:
            rate = -wall / read_units(engine).length.size
            edits.put("[REACTIONS]", f"Global Wall {rate:z.12g}", "GLOB WALL", "WALL", "ROUG")
            edits.put("[REACTIONS]", "Order Wall 1", "ORDER WALL")
    return replace(file, text=edits.text()), Clock(new_step, start, step)


def applied(dosing: Dosing, schedule: Schedule) -> TextFile:
    """The prepared file, with a source and a pattern of doses at each site that is used."""
    carrier, clock, edits = dosing.carrier, dosing.clock, inp.editing(dosing.network_file)
    taken = {line.tokens[0].upper() for line in inp.data_lines(dosing.network_file) if line.section == "[PATTERNS]"}
    names = (name for at in count(1) if (name := f"dose{at}").upper() not in taken)
    times = np.arange(0, DAY, clock.pattern_step) - clock.pattern_start if dosing.periods > 1 else np.zeros(1, int)
    for booster, dose, used in zip(dosing.boosters, *schedule, strict=True):
        if not used:
            continue
        kind, node, name = booster.type, carrier.nodes[booster.node], next(names)
        if carrier.reservoir[booster.node]:
            dose = np.maximum(dose, _NO_DOSE)
            if kind is SourceType.SETPOINT:  # EPANET's own swings from step to step at a reservoir
                kind, dose = SourceType.CONCENTRATION, np.maximum(dose, carrier.initial[booster.node])
        edits.drop("[SOURCES]", element=node)
        edits.put("[SOURCES]", f"{quoted(node)} {_KEYWORDS[kind]} 1 {name}")
        _add_pattern(edits, name, dose[times % DAY * dosing.periods // DAY])
    return replace(dosing.network_file, text=edits.text())


def _add_pattern(edits: Edits, name: str, factors: np.ndarray) -> None:
    for at in range(0, factors.size, 6):
        edits.put("[PATTERNS]", " ".join([quoted(name), *(f"{factor:.15g}" for factor in factors[at : at + 6])]))


def _clock(seconds: int) -> str:
    return f"{seconds // HOUR}:{seconds // 60 % 60:02}:{seconds % 60:02}"
