"""Read [sewage] and [rain], with their columns in the table of pipes."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpuhydro.files.formula import Formula, FormulaError, names_file
from gpuhydro.files.tables import Table, read_table, unused_columns
from gpuhydro.files.text import TextFile
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import AREA, DAY, DURATION, INFILTRATION, INTENSITY, MINUTE, PER_PERSON
from gpuhydro.problems.sewer.flows.rain import FORMULA_UNIT, Drained, Idf, IdfTable, Rain
from gpuhydro.problems.sewer.flows.sewage import Sewage, sewage_flows

SEWAGE_COLUMNS = ("population",)
RAIN_COLUMNS = ("area", "runoff_coefficient", "inlet_time")
_FORMULA_SPAN = 7 * DAY  # a formula is tried for storms up to this long
_FORMULA_TRIALS = 4001
_MOST_INTENSITY = 1e4  # mm/h: several times the heaviest rain on record
_ROUNDING = 1e-9  # a share of a time


class SewageSection(Section):
    per_person: float = measured("per_person", PER_PERSON, np.nan, gt=0)
    peak_factor: str | float = 1.0
    infiltration: float = measured("infiltration", INFILTRATION, 0.0, ge=0)


class RainSection(Section):
    idf: str | float
    min_time: float = measured("min_time", DURATION, 0.0, ge=0)


def read_sewage(toml: TomlFile, section: SewageSection, table: Table, layout: Layout) -> Sewage:
    if np.isnan(section.per_person):
        raise toml.error("under [sewage], add per_person_l_d: the litres that one person sends in a day.", "sewage")
    population = np.nan_to_num(table.numbers("population", "not negative", blanks=True))
    if not population.any():
        raise table.file.error("the column 'population' has nobody in it. Fill it in, or remove [sewage].")
    peak = _formula(toml, "sewage", "peak_factor", section.peak_factor, "P")
    sewage = sewage_flows(layout, population, section.per_person, peak, section.infiltration)
    usable = np.isfinite(sewage.peak_factor) & (sewage.peak_factor > 0)
    for at in np.flatnonzero((sewage.total_population > 0) & ~usable):
        place = f"pipe {layout.pipes[at]}, where P = {sewage.total_population[at]:.10g}"
        fault = f"sewage.peak_factor is {sewage.peak_factor[at]:.4g} for {place}"
        raise toml.error(f"{fault}. It must be a finite number above zero: correct it.", "peak_factor")
    return sewage


def read_rain(toml: TomlFile, section: RainSection, table: Table, layout: Layout) -> tuple[Rain, list[TextFile]]:
    """The storm and its catchments, and any file that the curve came from."""
    area = table.quantity("area", AREA, "not negative", blanks=True)
    coefficient = table.numbers("runoff_coefficient", "not negative", blanks=True)
    inlet_time = table.quantity("inlet_time", DURATION, "not negative", blanks=True)
    for row in np.flatnonzero(coefficient > 1):
        fault = f"runoff_coefficient of pipe {layout.pipes[row]} is {coefficient[row]:g}, which is above 1"
        raise table.error(f"{fault}. Give the share of the rain that runs off, such as 0.75 for 75%.", row)
    for row in np.flatnonzero(np.isnan(area.values) & (coefficient > 0)):
        fault = f"pipe {layout.pipes[row]} has a runoff_coefficient, but its {area.key} is blank"
        raise table.error(f"{fault}. Give its area, or 0 if nothing enters there.", row)
    for key, values in (("runoff_coefficient", coefficient), (inlet_time.key, inlet_time.values)):
        for row in np.flatnonzero((area.values > 0) & np.isnan(values)):
            raise table.error(f"pipe {layout.pipes[row]} has an area, but its {key} is blank. Give a number.", row)
    runoff_area = layout.accumulate(np.nan_to_num(area.values * coefficient))
    if not runoff_area.any():
        fault = f"no pipe has both an {area.key} and a runoff_coefficient above zero"
        raise table.file.error(f"{fault}. Fill them in, or remove [rain].")
    drained = Drained(np.nan_to_num(inlet_time.values), runoff_area)

    times = _least_times(layout, drained, section.min_time)
    files = []
    if isinstance(section.idf, str) and names_file(section.idf):
        curve = read_table(toml.beside("idf", section.idf), ["duration", "intensity"])
        files.append(curve.file)
        idf = _tabulated(curve)
    else:
        idf = _from_formula(toml, section.idf, float(np.nanmin(times)))
    _check_times(toml, idf, layout, times)
    idf = replace(idf, shortest=max(idf.shortest, section.min_time))
    return Rain(idf, np.nan_to_num(area.values), area.unit, coefficient, drained), files


def _formula(toml: TomlFile, section: str, key: str, text: str | float, variable: str, hint: str = "") -> Formula:
    try:
        return Formula(str(text), [variable])
    except FormulaError as error:
        raise toml.error(f"the formula {section}.{key} {error}{hint}", key) from None


def _least_times(layout: Layout, drained: Drained, min_time: float) -> Floats:
    """The storm's duration for each pipe if water took no time in the sewer, or NaN where no rain comes."""
    wet = drained.runoff_area > 0
    times = np.append(np.where(wet, np.maximum(drained.inlet_time, min_time), 0), 0)
    for tier in layout.tiers:
        np.maximum.at(times, layout.onward[tier], times[tier])
    return np.where(wet, times[:-1], np.nan)


def _tabulated(table: Table) -> Idf:
    duration = table.quantity("duration", DURATION, "positive").values
    intensity = table.quantity("intensity", INTENSITY, "positive")
    order = np.argsort(duration, kind="stable")
    if order.size < 2:
        raise table.file.error("a table of rain needs at least two durations. Add a row, or give idf as one number.")
    for shorter, longer in pairwise(order):
        if duration[shorter] == duration[longer]:
            fault = f"this duration is also on {table.place(shorter)}"
            raise table.error(f"{fault}. Keep the rows of one return period.", longer)
        if intensity.values[longer] > intensity.values[shorter]:
            fault = f"this intensity is above that of the shorter storm on {table.place(shorter)}"
            raise table.error(f"{fault}. Correct it, and give intensities, not depths of rain.", longer)
    curve = IdfTable(np.log(duration[order]), np.log(intensity.values[order]))
    span = (float(duration.min()), float(duration.max()))
    return Idf(curve, intensity.unit, *span, f"the rain table {table.file.path.name}", unused_columns([table.file]))


def _from_formula(toml: TomlFile, text: str | float, shortest: float) -> Idf:
    """The curve ends where the formula first gives no possible intensity."""
    formula = _formula(toml, "rain", "idf", text, "t", " To name a table, give its file with its extension.")
    times = shortest + np.append(0, np.geomspace(1, _FORMULA_SPAN, _FORMULA_TRIALS))
    intensity = formula({"t": times / MINUTE})
    possible = np.logical_and.accumulate((intensity > 0) & (intensity < _MOST_INTENSITY))
    if not possible[0]:
        fault = f"the formula rain.idf gives {intensity[0]:.4g} mm/h at t = {shortest / MINUTE:.4g}"
        raise toml.error(f"{fault}, the shortest time in this sewer. Correct it, or raise min_time_min.", "idf")
    longest = float(times[possible][-1])
    return Idf(formula, FORMULA_UNIT, shortest, longest, "the range in which the formula rain.idf gives rain")


def _check_times(toml: TomlFile, idf: Idf, layout: Layout, times: Floats) -> None:
    """Refuse the times that are outside the curve in every design."""
    for at in np.flatnonzero(times < idf.shortest * (1 - _ROUNDING)):
        first = f"{idf.shortest / MINUTE:.6g}"
        fault = (
            f"pipe {layout.pipes[at]} has a time of {times[at] / MINUTE:.4g} min, and {idf.name} starts at {first} min"
        )
        raise toml.error(f"{fault}. Add a shorter duration to it, or set min_time_min = {first} under [rain].", "idf")
    if fault := beyond_curve(idf, layout, times):
        raise toml.error(fault, "idf")


def beyond_curve(idf: Idf, layout: Layout, times: Floats) -> str:
    """What to say if any of these times is after the end of the curve. Those that are NaN do not count."""
    if not (times > idf.longest * (1 + _ROUNDING)).any():
        return ""
    at = np.nanargmax(times)
    return (
        f"the time of concentration of pipe {layout.pipes[at]} reaches {times[at] / MINUTE:.4g} min, and {idf.name} "
        f"ends at {idf.longest / MINUTE:.4g} min. Extend it to longer durations."
    )
