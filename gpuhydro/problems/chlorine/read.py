"""Read a chlorine problem file and the network that it names."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from gpuhydro.files.epanet.quality import read_quality_model
from gpuhydro.files.ids import Ids
from gpuhydro.files.text import TextFile, read_text
from gpuhydro.files.toml import Section, TomlFile, measured
from gpuhydro.model.network import Ints
from gpuhydro.model.quality import QualityModel, SourceType
from gpuhydro.model.units import DAY, FOOT, HOUR, Dimension, Unit
from gpuhydro.problems.chlorine.model import Booster, Dosing, Overrides
from gpuhydro.problems.chlorine.network_file import prepare

_TIME_LIMIT = 60.0  # seconds: about as long as a user waits without a sign of progress
_WALL_RATE = Dimension((Unit("m_per_day", "m/day", 1.0), Unit("ft_per_day", "ft/day", FOOT)))


class BoosterSection(Section):
    node: str | int | None = None
    type: Literal["mass", "concentration", "flow-paced", "setpoint"]
    max_mg_min: float | None = Field(None, gt=0, lt=1e15)
    max_mg_l: float | None = Field(None, gt=0, lt=1e15)


class LimitsSection(Section):
    min_mg_l: float = Field(0.0, ge=0)
    max_mg_l: float = Field(np.inf, gt=0)
    nodes: list[Any] | None = Field(None, min_length=1)


class ChlorineFile(Section):
    kind: str
    network: str
    objective: Literal["mass", "uniformity"] = "mass"
    spread_weight: float = Field(0.0, ge=0)
    periods: int = Field(1, ge=1, le=1440)
    choose: int | None = Field(None, ge=1)
    duration_h: float | None = Field(None, ge=24, le=87_600)
    quality_step_s: float | None = Field(None, ge=1, le=HOUR, multiple_of=1)
    bulk_decay_per_day: float | None = Field(None, ge=0)
    wall_decay: float | None = measured("wall_decay", _WALL_RATE, ge=0)
    daily_timers: bool = False
    time_limit_s: float = Field(_TIME_LIMIT, gt=0)
    best_known_cost: float | None = Field(None, gt=0)
    boosters: list[BoosterSection] = Field(min_length=1)
    limits: LimitsSection


def read_dosing(toml: TomlFile) -> tuple[Dosing, float | None, list[TextFile]]:
    """The task, its best known cost, and every file that was read."""
    spec = toml.read(ChlorineFile)
    _check(toml, spec)
    original = read_text(toml.beside("network", spec.network))
    overrides = Overrides(
        duration=None if spec.duration_h is None else round(spec.duration_h * HOUR),
        quality_step=None if spec.quality_step_s is None else int(spec.quality_step_s),
        bulk=spec.bulk_decay_per_day,
        wall=spec.wall_decay,
        daily_timers=spec.daily_timers,
    )
    file, clock = prepare(original, spec.periods, overrides)
    quality = read_quality_model(file)
    boosters = _boosters(toml, spec, quality)
    dosing = Dosing(
        quality=quality,
        given_file=original,
        overrides=overrides,
        network_file=file,
        clock=clock,
        boosters=boosters,
        periods=spec.periods,
        choose=spec.choose,
        watched=_watched(toml, spec.limits.nodes, quality),
        least=spec.limits.min_mg_l,
        most=spec.limits.max_mg_l,
        objective=spec.objective,
        spread_weight=spec.spread_weight,
        time_limit=spec.time_limit_s,
    )
    if spec.objective == "uniformity" and not dosing.shares.any():
        raise toml.error("uniformity weighs nodes by demand, and none of these has any. List others.", "nodes")
    return dosing, spec.best_known_cost, [toml.file, original]


def _check(toml: TomlFile, spec: ChlorineFile) -> None:
    if DAY // 60 % spec.periods:
        raise toml.error(f"{spec.periods} periods do not cut a day into whole minutes. Try 4, 6 or 24.", "periods")
    if not spec.limits.model_fields_set & {"min_mg_l", "max_mg_l"}:
        raise toml.error("there is no limit. Add one, such as min_mg_l.", "limits")
    if spec.limits.max_mg_l < spec.limits.min_mg_l:
        raise toml.error("max_mg_l is below min_mg_l. Correct one of them.", "max_mg_l")
    if spec.objective == "uniformity" and "max_mg_l" not in spec.limits.model_fields_set:
        raise toml.error("uniformity is measured against max_mg_l. Add it under [limits].", "objective")
    if spec.objective == "mass" and spec.spread_weight:
        raise toml.error("spread_weight belongs to the objective 'uniformity'. Remove it.", "spread_weight")


def _node(toml: TomlFile, known: Ids, name: object, key: str) -> int:
    if (at := known.find(str(name))) is None:
        whose = "a booster's node" if key == "boosters" else "under [limits]"
        raise toml.file.error(f"the network has no node '{name}' ({whose}). Write ids exactly as it does.")
    return at


def _boosters(toml: TomlFile, spec: ChlorineFile, quality: QualityModel) -> tuple[Booster, ...]:
    """Those that name a node, and then the template at each junction that has none."""
    known = Ids(quality.nodes)
    boosters = dict[int, Booster]()
    entering = ~quality.junction | (quality.demand[:-1] < 0).any(0)
    if sum(section.node is None for section in spec.boosters) > 1:
        raise toml.error("two boosters have no node, and a junction takes one. Keep one template.", "boosters")
    for section in sorted(spec.boosters, key=lambda section: section.node is None):
        kind = SourceType[section.type.upper().replace("-", "_")]
        key = "max_mg_min" if kind is SourceType.MASS else "max_mg_l"
        other = "max_mg_l" if kind is SourceType.MASS else "max_mg_min"
        where = "with no node" if section.node is None else f"at node {section.node}"
        if getattr(section, key) is None or getattr(section, other) is not None:
            raise toml.file.error(f"the {section.type} booster {where} needs {key}, and takes no {other}.")
        if section.node is None:
            sites = [node for node in np.flatnonzero(quality.junction).tolist() if node not in boosters]
        else:
            sites = [_node(toml, known, section.node, "boosters")]
            if sites[0] in boosters:
                raise toml.file.error(f"node {section.node} has two boosters. Keep one.")
        if kind is SourceType.CONCENTRATION and not (sites := [node for node in sites if entering[node]]):
            fix = "Make it flow-paced, or move it to a reservoir."
            raise toml.file.error(f"the concentration booster {where} does nothing: no water enters there. {fix}")
        boosters |= {node: Booster(node, kind, getattr(section, key)) for node in sites}
    return tuple(boosters.values())


def _watched(toml: TomlFile, names: list[Any] | None, quality: QualityModel) -> Ints:
    if names is not None:
        known = Ids(quality.nodes)
        return np.unique([_node(toml, known, name, "nodes") for name in names]).astype(np.int32)
    if not quality.consumer.any():
        raise toml.error("no junction draws water, so no limit applies. List nodes under [limits].", "limits")
    return np.flatnonzero(quality.consumer).astype(np.int32)
