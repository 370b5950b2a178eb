"""Read a sewer problem file and the files that it names."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from gpuhydro.errors import listing, suggest
from gpuhydro.files.cells import tidy
from gpuhydro.files.formula import Formula, FormulaError
from gpuhydro.files.ids import Ids
from gpuhydro.files.layout import Flows, check_min_flows, read_layout
from gpuhydro.files.swmm.lines import key as swmm_key
from gpuhydro.files.swmm.network import read_swmm
from gpuhydro.files.tables import Table, read_table
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import Floats
from gpuhydro.model.sewer import Layout
from gpuhydro.model.units import LENGTH, PRICE, VELOCITY, Unit, nearest_size
from gpuhydro.problems.sewer import existing
from gpuhydro.problems.sewer.costs import Costs, PriceBands
from gpuhydro.problems.sewer.flows import read as read_flows
from gpuhydro.problems.sewer.flows.read import RainSection, SewageSection
from gpuhydro.problems.sewer.laws import ColebrookWhite, Law, PowerLaw
from gpuhydro.problems.sewer.model import Limit, Sewer
from gpuhydro.problems.sewer.swmm.pairing import Pairing, pair

_ONE_PIPE_PRICE = "under [cost], give either a 'pipe' formula or a 'pipe_prices' table."
# The keys that each law needs, and those that it may also have.
_LAW_KEYS = {
    "manning": (["n"], ["n_varies_with_fill"]),
    "modified-hazen-williams": (["c_r"], []),
    "power": (["coefficient", "diameter_exponent", "slope_exponent", "fill_exponent"], []),
    "colebrook-white": (["roughness"], ["viscosity_m2_s"]),
}


class HydraulicsSection(Section):
    law: Literal["manning", "modified-hazen-williams", "power", "colebrook-white"]
    n: float = Field(np.nan, gt=0)
    n_varies_with_fill: bool = False
    c_r: float = Field(np.nan, gt=0)
    coefficient: float = Field(np.nan, gt=0)
    diameter_exponent: float = Field(np.nan, ge=0, le=5)
    slope_exponent: float = Field(np.nan, ge=0.05, le=5)
    fill_exponent: float = Field(np.nan, ge=0, le=5)
    roughness: float = measured("roughness", LENGTH, np.nan, ge=0)
    viscosity_m2_s: float = Field(1.14e-6, gt=0)  # water at 15 degrees Celsius


class LimitsSection(Section):
    min_velocity: float | None = measured("min_velocity", VELOCITY, ge=0)
    max_velocity: float | None = measured("max_velocity", VELOCITY, gt=0)
    min_cleansing_velocity: float | None = measured("min_cleansing_velocity", VELOCITY, ge=0)
    min_full_velocity: float | None = measured("min_full_velocity", VELOCITY, ge=0)
    min_fill: float | None = Field(None, ge=0, le=1)
    max_fill: float | None = Field(None, gt=0, le=1)
    min_slope: float | None = Field(None, ge=0)
    max_slope: float | None = Field(None, gt=0)
    min_depth: float | None = measured("min_depth", LENGTH, ge=0)
    min_cover: float | None = measured("min_cover", LENGTH, ge=0)
    max_depth: float | None = measured("max_depth", LENGTH, gt=0)
    outfall_min_invert: Any = measured("outfall_min_invert", LENGTH)
    match_crowns: bool = False

    @field_validator("outfall_min_invert")
    @classmethod
    def _levels(cls, given: Any) -> float | dict[str, float]:
        levels = given.values() if isinstance(given, dict) else [given]
        if not all(type(level) in (int, float) and abs(level) < 1e15 for level in levels):
            raise ValueError('be a number, or one for each outfall, as in { "north" = 98.5, "south" = 97.2 }')
        return {name: float(level) for name, level in given.items()} if isinstance(given, dict) else float(given)


class CostSection(Section):
    length_unit: Literal["m", "mm", "ft", "in"] | None = None
    pipe: str | float | None = None
    pipe_prices: str | None = None
    manhole: str | float | None = None
    drop: str | float | None = None
    drop_threshold: float = Field(0.0, ge=0)
    pump: str | float | None = None


class SewerFile(Section):
    kind: str
    network: str
    swmm: str | None = None
    flows: Literal["swmm"] | None = None
    diameters: list[Annotated[float, Field(gt=0)]] = measured("diameters", LENGTH, ..., min_length=1)
    best_known_cost: float | None = Field(None, gt=0)
    hydraulics: HydraulicsSection
    limits: LimitsSection = Field(default_factory=lambda: LimitsSection.model_validate({}))
    cost: CostSection
    rain: RainSection | None = None
    sewage: SewageSection | None = None


def read_sewer(toml: TomlFile) -> tuple[Sewer, float | None, list[TextFile]]:
    """The task, its best known cost, and every file that was read."""
    spec = toml.read(SewerFile)
    layout, pipes = _layout(toml, spec)
    files = [toml.file, pipes.file]
    sizes = np.sort(spec.diameters)
    sizes_key, size_unit = spec.given("diameters")
    if (np.diff(sizes) == 0).any():
        raise toml.error(f"{sizes_key} lists a size twice. Keep one.", sizes_key)
    layout = replace(layout, existing=existing.read_existing(pipes, layout, sizes))
    sewage = None
    if spec.sewage:
        sewage = read_flows.read_sewage(toml, spec.sewage, pipes, layout)
        layout = replace(layout, flow=layout.flow + sewage.peak_flow + sewage.infiltration)
    rain = None
    if spec.rain:
        rain, rain_files = read_flows.read_rain(toml, spec.rain, pipes, layout)
        files += rain_files
    limits = _limits(toml, spec.limits, layout)
    if "min_cleansing_velocity" in limits and layout.min_flow is None:
        key = limits["min_cleansing_velocity"].key
        raise toml.error(f"{key} holds at the minimum flow. Add a column such as min_flow_lps to {spec.network}.", key)
    if spec.cost.pipe is not None and spec.cost.pipe_prices is not None:
        raise toml.error(_ONE_PIPE_PRICE, "cost")
    bands = None
    if spec.cost.pipe_prices is not None:
        table = read_table(toml.beside("pipe_prices", spec.cost.pipe_prices), ["diameter", "cost"])
        files.append(table.file)
        bands = _bands(table, sizes, size_unit)
    costs = _costs(toml, spec.cost, sizes, bands)
    pairing = None
    if spec.swmm is not None:
        swmm = read_swmm(read_text(toml.beside("swmm", spec.swmm)), set(map(swmm_key, layout.pipes)))
        if spec.flows:
            layout = replace(layout, units=layout.units._replace(flow=swmm.flow))
        pairing = pair(swmm, layout, pipes.file, simulated=bool(spec.flows))
        files.append(swmm.inp.file)
    law = _law(toml, spec.hydraulics)
    sewer = Sewer(layout, sizes, size_unit, law, limits, spec.limits.match_crowns, costs, pairing, rain, sewage)
    if pairing:
        sewer = _around_kept(sewer, pairing)
    if not spec.flows:
        check_min_flows(pipes, sewer.trials[-1].layout)
    existing.check_sizes(pipes, sewer)
    _check_finite(toml, sewer)
    return sewer, spec.best_known_cost, files


def _around_kept(sewer: Sewer, pairing: Pairing) -> Sewer:
    """With the levels at which the design must meet what the SWMM file keeps."""
    layout = sewer.layout
    limits = dict(sewer.limits)
    if np.isfinite(pairing.lowest_arrival).any():
        levels = pairing.lowest_arrival.copy()
        np.maximum.at(levels, layout.end, sewer.lowest_at_outfall)
        unit = layout.units.level
        given = limits.get("outfall_min_invert", Limit(-np.inf, f"outfall_min_invert_{unit.suffix}", unit))
        limits["outfall_min_invert"] = given._replace(by_node=levels)
    return replace(sewer, limits=limits, highest_start=pairing.highest_start)


def _layout(toml: TomlFile, spec: SewerFile) -> tuple[Layout, Table]:
    flows: Flows = "some" if spec.rain or spec.sewage else "all"
    if spec.flows and spec.swmm is None:
        raise toml.error('flows = "swmm" needs the model. Name it, as in swmm = "town.inp".', "flows")
    if spec.flows and flows == "some":
        raise toml.error('flows = "swmm" takes every flow from the model. Remove it, or [rain] and [sewage].', "flows")
    if spec.flows:
        flows = "none"
    columns = [*existing.COLUMNS]
    columns += read_flows.RAIN_COLUMNS if spec.rain else ()
    columns += read_flows.SEWAGE_COLUMNS if spec.sewage else ()
    return read_layout(toml.beside("network", spec.network), flows, columns)


def _law(toml: TomlFile, section: HydraulicsSection) -> Law:
    needed, optional = _LAW_KEYS[section.law]
    if missing := [
        f"{name}_mm" if name == "roughness" else name for name in needed if name not in section.model_fields_set
    ]:
        raise toml.error(f"the law '{section.law}' needs {listing(missing)}. Add that under [hydraulics].", "law")
    for name in sorted(section.model_fields_set - {"law", *needed, *optional}):
        key = section.given(name)[0]
        raise toml.error(f"{key} has no meaning under the law '{section.law}'. Remove it.", key)
    match section.law:
        case "manning":
            return PowerLaw(1 / section.n, 0.5, radius_exponent=2 / 3, camp=section.n_varies_with_fill)
        case "modified-hazen-williams":
            return PowerLaw(143.534 * section.c_r, 0.5525, radius_exponent=0.6575)
        case "power":
            return PowerLaw(
                section.coefficient, section.slope_exponent, 0, section.diameter_exponent, section.fill_exponent
            )
    return ColebrookWhite(section.roughness, section.viscosity_m2_s)


def _limits(toml: TomlFile, section: LimitsSection, layout: Layout) -> dict[str, Limit]:
    limits = {name: Limit(value, *section.given(name)) for name, value in section if isinstance(value, float)}
    if isinstance(section.outfall_min_invert, dict):
        key, unit = section.given("outfall_min_invert")
        levels = _outfall_levels(toml, key, section.outfall_min_invert, layout)
        limits["outfall_min_invert"] = Limit(-np.inf, key, unit, levels)
    pairs = [(f"min_{name}", f"max_{name}") for name in ("velocity", "fill", "slope", "depth")]
    for low, high in (*pairs, ("min_cover", "max_depth")):
        if low in limits and high in limits and limits[low].bound > limits[high].bound:
            raise toml.error(f"{limits[high].key} is below {limits[low].key}. Correct one of them.", limits[high].key)
    if not {"min_depth", "min_cover"} & set(limits):
        level = layout.units.level
        limits["min_cover"] = Limit(0.0, f"min_cover_{level.suffix}", level)
    return limits


def _outfall_levels(toml: TomlFile, key: str, by_name: dict[str, float], layout: Layout) -> Floats:
    outfalls = [layout.nodes[node] for node in layout.outfalls]
    ids = Ids(outfalls)
    levels = np.full(len(layout.nodes), -np.inf)
    for name, level in by_name.items():
        if (at := ids.find(tidy(name))) is None:
            raise toml.error(f"{key} names {name}, which is not an outfall. {suggest(name, outfalls)}", key)
        levels[layout.outfalls[at]] = level
    return levels


def _costs(toml: TomlFile, section: CostSection, sizes: Floats, bands: PriceBands | None) -> Costs:
    def formula(key: str, *variables: str) -> Formula | None:
        if (text := getattr(section, key)) is None:
            return None
        if section.length_unit is None:
            raise toml.error('under [cost], add length_unit = "m" or "ft", for the lengths in its formulas.', "cost")
        try:
            return Formula(str(text), variables)
        except FormulaError as error:
            raise toml.error(f"the formula cost.{key} {error}", key) from None

    if section.drop is None and "drop_threshold" in section.model_fields_set:
        raise toml.error(
            "drop_threshold has no effect without a 'drop' formula. Add one, or remove it.", "drop_threshold"
        )
    unit = LENGTH[section.length_unit or "m"].size
    pipe = formula("pipe", "D", "E") or bands
    if pipe is None:
        raise toml.error(_ONE_PIPE_PRICE, "cost")
    return Costs(
        unit,
        sizes,
        pipe,
        formula("manhole", "h"),
        formula("drop", "h"),
        section.drop_threshold * unit,
        formula("pump", "Q", "h"),
    )


def _bands(table: Table, sizes: Floats, unit: Unit) -> PriceBands:
    diameter = table.quantity("diameter", LENGTH, "positive").values
    price = table.quantity("cost", PRICE, "not negative").values
    edge = np.nan_to_num(table.quantity("max_depth", LENGTH, "positive", blanks=True).values, nan=np.inf)
    matches = [nearest_size(sizes, one) for one in diameter]
    by_size = []
    for at, size in enumerate(sizes):
        rows = sorted((row for row, match in enumerate(matches) if match == (at, True)), key=lambda row: edge[row])
        if not rows:
            raise table.file.error(f"there is no price for the size {size / unit.size:g} {unit.label}. Add a row.")
        for first, second in pairwise(rows):
            if edge[first] == edge[second]:
                raise table.error(f"this size and depth are also on {table.place(first)}. Keep one.", second)
        by_size.append(rows)
    count = max(map(len, by_size))
    padded = np.array([rows + rows[-1:] * (count - len(rows)) for rows in by_size]).T
    return PriceBands(edge[padded], price[padded])


def _check_finite(toml: TomlFile, sewer: Sewer) -> None:
    """Try each formula over the sizes, depths and flows that a design may have."""
    costs = sewer.costs

    def check(key: str, price: Floats, name: str, lengths: Floats, given: str = "") -> None:
        for at in np.flatnonzero(~(np.abs(price) < 1e30))[:1]:
            where = f"{given}{name} = {lengths[at] / costs.unit:.4g}"
            raise toml.error(f"the formula cost.{key} is not finite, or is over 1e30, at {where}. Correct it.", key)

    for size, least in zip(sewer.sizes, sewer.shallowest, strict=True):
        depth = sewer.depths_to_price(least)
        check("pipe", costs.pipe(size, depth), "E", depth, f"D = {size / costs.unit:.4g} and ")
    depth = sewer.depths_to_price(sewer.shallowest[0])
    check("manhole", costs.manhole(depth), "h", depth)
    height = depth - depth[0]
    check("drop", costs.drop(height), "h", height)
    flows = [trial.layout.flow for trial in sewer.trials]
    for flow in np.quantile(flows, np.linspace(0, 1, 50), method="nearest") if sewer.pumps else ():
        check("pump", costs.pump(flow, height), "h", height, f"Q = {flow:.4g} and ")
