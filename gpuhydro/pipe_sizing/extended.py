"""Run a design through its network file's whole duration in EPANET, where tanks fill and empty and rules act."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Check, ExtendedPeriod, judge
from gpuhydro.files.engine import Engine, EngineError, open_engine
from gpuhydro.model.network import Bools, Floats, Network
from gpuhydro.model.quality import HOUR
from gpuhydro.pipe_sizing.designs import designed
from gpuhydro.pipe_sizing.model import Limit, Sizing

_WITHIN = 1e-3  # m or m/s: each step starts from the last, and is less tightly converged than a load
_VACUUM = -10.0  # m
_OPTIONS = {EN.EN_ACCURACY: 1e-5, EN.EN_TRIALS: 200, EN.EN_UNBALANCED: 10}
_MAX_STEPS, _MAX_WORK = 20_000, 5e7  # the second is steps times links


def extended_period(sizing: Sizing, design: np.ndarray) -> ExtendedPeriod | None:
    """None where the file has no duration."""
    network, limits = sizing.network, sizing.standing
    if not network.duration:
        return None
    worst = [np.full(limit.elements.size, -np.inf) for limit in limits]  # heads or speeds, times each limit's sense
    when = [np.zeros(limit.elements.size, int) for limit in limits]
    hours, emptied, stranded, checked = set[int](), dict[int, float](), dict[int, int](), 0
    with open_engine(designed(sizing, design)) as engine, suppress(EngineError):
        for option, value in _OPTIONS.items():
            engine("setoption", option, value)
        tank = engine.nodes(EN.EN_TANKDIAM) > 0
        bottom = engine.nodes(EN.EN_ELEVATION) + engine.nodes(EN.EN_MINLEVEL) + _WITHIN
        engine("initH", EN.EN_INITFLOW)
        for _ in range(min(_MAX_STEPS, int(_MAX_WORK / len(network.links.ids)))):
            checked = engine("runH")
            hour, head = checked // HOUR, engine.nodes(EN.EN_HEAD)
            for node in np.flatnonzero(tank & (head <= bottom)).tolist():
                emptied.setdefault(node, checked / HOUR)
            # EPANET draws a demand through closed links, at a pressure of millions of metres below zero.
            sunk = (head * network.units.length.size - network.nodes.elevation < _VACUUM).any()
            cut = network.cut_off(engine.links(EN.EN_STATUS) == EN.EN_CLOSED) if sunk else np.zeros(head.size, bool)
            dry = np.flatnonzero(cut & (engine.nodes(EN.EN_FULLDEMAND) > 0)).tolist() if sunk else []
            stranded, failing = dict.fromkeys(dry, hour) | stranded, bool(dry)
            for at, limit in enumerate(limits):
                values, holds = _observe(engine, network, limit, head)
                holds = holds & ~cut[limit.elements] if limit.on == "node" else holds
                signed = np.where(holds, limit.sense * values, -np.inf)
                failing |= bool((signed - limit.sense * (limit.datum + limit.bound) > _WITHIN).any())
                when[at][signed > worst[at]] = hour
                worst[at] = np.fmax(worst[at], signed)
            step = engine("nextH")
            if failing:
                hours.update(range(hour, (checked + max(step, 1) - 1) // HOUR + 1))
            if not step:
                break
    everywhere, comparisons = np.ones(len(network.links.ids), bool), []
    for limit, signed, hour in zip(limits, worst, when, strict=True):
        found = limit.against(network, limit.sense * signed, everywhere)
        comparisons.append(replace(found, excess=found.excess - _WITHIN, hours=hour.tolist()))
    first = sorted(stranded, key=stranded.__getitem__)
    broken = [Check(network.nodes.ids[at], "cut_off", None, None, "", "node", stranded[at]) for at in first]
    broken += judge(comparisons)[1]
    nodes, pipes = (
        [*dict.fromkeys(one.element for one in broken if one.element_type == on)] for on in ("node", "pipe")
    )
    return ExtendedPeriod(
        feasible=not broken and checked >= network.duration,
        duration_h=network.duration / HOUR,
        checked_h=min(checked, network.duration) / HOUR,
        hours=sorted(hours) if broken else [],
        nodes=nodes,
        pipes=pipes,
        tanks=[network.nodes.ids[node] for node in emptied],
        tanks_empty_h=list(emptied.values()),
        violations=broken,
    )


def _observe(engine: Engine, network: Network, limit: Limit, head: Floats) -> tuple[Floats, Bools]:
    """The heads or speeds at a limit's elements, and whether it holds at each just now."""
    units, at = network.units, limit.elements
    if limit.on == "pipe":
        return engine.links(EN.EN_VELOCITY)[at] * units.velocity.size, engine.links(EN.EN_STATUS)[at] != EN.EN_CLOSED
    drawing = (engine.nodes(EN.EN_FULLDEMAND) > 0) | (engine.nodes(EN.EN_EMITTER) > 0)
    return head[at] * units.length.size, drawing[at] | (not limit.when_drawing)
