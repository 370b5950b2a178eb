"""EPANET's verdict on a design under every one of the problem's fires."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuhydro.core.assessment import Check, Comparison, judge
from gpuhydro.core.scores import SLACK
from gpuhydro.errors import listing
from gpuhydro.files.epanet.engine import open_as_written
from gpuhydro.model.network import Floats, Ints
from gpuhydro.problems.pipe_sizing.checking.confirmation import short_of_demand
from gpuhydro.problems.pipe_sizing.checking.observer import Observer
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.problems.pipe_sizing.model import Fires, Sizing

_MOST_TIGHTEST = 3


class FireCheck(NamedTuple):
    """Arrays are (hydrants,), in SI. A case that EPANET cannot solve has an infinite violation and no pressures."""

    violation: Floats
    at_hydrant: Floats
    """The pressure there, while it is drawn on."""
    lowest_node: Ints
    """That with the least pressure to spare in each case."""
    at_lowest: Floats
    violations: list[Check]
    """In each case, those at the hydrant and the worst of each limit."""
    tightest: list[Check]
    warnings: list[str]


class _Case(NamedTuple):
    violation: float
    at_hydrant: float
    lowest_node: int
    at_lowest: float
    comparisons: list[Comparison]
    faults: list[Check]
    short: bool = False
    """Whether the hydrant gets less than its flow."""


def check_fires(sizing: Sizing, fires: Fires, design: np.ndarray) -> FireCheck:
    return _check(sizing, fires, tuple(design.tolist()))


@lru_cache(4)  # a search checks its best design, and then that is assessed beside the network as it stands
def _check(sizing: Sizing, fires: Fires, options: tuple[int, ...]) -> FireCheck:
    design = written(sizing, np.array(options))
    with open_as_written(design.file) as engine:
        observer = Observer(engine, fires.network, design)
        cases = [_case(observer, fires, at) for at in range(fires.hydrants.size)]
    _, broken, tightest = judge([one for case in cases for one in case.comparisons], nearest=1)
    warnings = []
    if short := [fires.network.nodes.ids[node] for node, case in zip(fires.hydrants, cases, strict=True) if case.short]:
        warnings.append(
            f"Hydrant {listing(short)} gets less than its fire flow, as demands follow the pressure in this file. "
            "Raise the least pressure under [fire] to the file's Required Pressure."
        )
    faults = [fault for case in cases for fault in case.faults]
    return FireCheck(
        violation=np.array([case.violation for case in cases]),
        at_hydrant=np.array([case.at_hydrant for case in cases]),
        lowest_node=np.array([case.lowest_node for case in cases]),
        at_lowest=np.array([case.at_lowest for case in cases]),
        violations=faults + broken,
        tightest=tightest[:_MOST_TIGHTEST],
        warnings=warnings,
    )


def _case(observer: Observer, fires: Fires, at: int) -> _Case:
    network = fires.network
    hydrant = int(fires.hydrants[at])
    load = fires.case(at)
    name = network.nodes.ids[hydrant]
    observer.set_load(load)
    converged = observer.engine.converge()
    found = observer.hydraulics()

    def unsolved(element: str, fault: str, element_type: str) -> _Case:
        check = Check(element, fault, None, None, "", element_type, load=load.name, hydrant=name)
        return _Case(np.inf, np.nan, hydrant, np.nan, [], [check])

    if not converged or not np.isfinite(found.head).all():
        return unsolved("EPANET", "not_converged", "solver")
    if (dry := observer.cut_off()).any():
        return unsolved(network.nodes.ids[hydrant if dry[hydrant] else dry.argmax()], "cut_off", "node")

    everywhere = np.ones(found.flow.size, bool)
    violation = 0.0
    comparisons = []
    spare = np.full(found.head.size, np.inf)
    for limit in fires.limits:
        is_hydrant = (limit.on == "node") & (limit.elements == hydrant)
        exempt = (observer.shut() if limit.on == "pipe" else observer.isolated())[limit.elements]
        exempt |= limit.when_burning & ~is_hydrant
        values = found.limited(limit, network)
        excess = np.where(exempt, -np.inf, limit.excess(values, everywhere))
        violation += excess[excess > SLACK].sum()
        if limit.is_least_head:
            spare[limit.elements] = np.minimum(spare[limit.elements], -excess)
        is_worst = np.arange(excess.size) == excess.argmax()
        if (shown := ~exempt & (is_hydrant | is_worst)).any():
            comparison = limit.at(shown).against(network, values[shown], everywhere)
            comparisons.append(replace(comparison, load=load.name, hydrant=name))
    pressure = found.head - network.nodes.elevation
    lowest = int(spare.argmin())
    short = bool(short_of_demand(observer.engine)[hydrant])
    return _Case(violation, pressure[hydrant], lowest, pressure[lowest], comparisons, [], short)
