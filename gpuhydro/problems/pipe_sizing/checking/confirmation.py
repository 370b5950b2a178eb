"""EPANET's own solution of the file that the user will get, under each load, with what it warns of."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from epanet_plus import EpanetConstants as EN

from gpuhydro.core.assessment import Check
from gpuhydro.errors import listing
from gpuhydro.files.epanet.engine import Engine, mended_caution, open_as_written
from gpuhydro.model.network import Bools, Load
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics, Observer
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.problems.pipe_sizing.model import Sizing

_SHORT_SUPPLY = 1e-3  # the share of a demand that may go undelivered without a word
# Values of EN_PUMP_STATE, which any link has.
_ABNORMAL = {
    0: "pump {} is closed, as it cannot deliver the head",
    5: "pump {} runs beyond the greatest flow of its curve",
    6: "valve {} is open, and cannot deliver its flow",
    7: "valve {} is open, and cannot deliver its pressure",
}


class Confirmation(NamedTuple):
    """What EPANET found. There is a solution only if there is no fault."""

    solution: Hydraulics | None
    isolated: Bools
    """(loads, nodes) those that no open path joins to a source, and whose heads mean nothing."""
    faults: list[Check]
    """Each load that is unbalanced, and each demand that is cut off."""
    warnings: list[str]
    on_mended_copy: bool


def confirm(sizing: Sizing, design: np.ndarray) -> Confirmation:
    """Solve each load as tightly as EPANET can."""
    return _confirm(sizing, tuple(design.tolist()))


@lru_cache(2)  # a search checks its best design, and then that is assessed beside the network as it stands
def _confirm(sizing: Sizing, options: tuple[int, ...]) -> Confirmation:
    design = written(sizing, np.array(options))
    with open_as_written(design.file) as engine:
        observer = Observer(engine, sizing.network, design)
        unbalanced_as_given = [load for load in sizing.loads if not _balances_as_given(observer, load)]
        found = solve_loads(sizing, observer, with_warnings=True)
    if unbalanced_as_given and not found.faults:
        found.warnings.append(
            f"With the file's own options, EPANET is unbalanced{_under(unbalanced_as_given)}. It balances with more "
            "trials, as here: raise Trials under [OPTIONS]."
        )
    return found


def solve_loads(sizing: Sizing, observer: Observer, with_warnings: bool = False) -> Confirmation:
    """For the network that an engine holds now."""
    engine = observer.engine
    rows = []
    isolated = []
    faults = []
    warned: dict[str, list[Load]] = {}
    for load in sizing.loads:
        observer.set_load(load)
        converged = engine.converge()
        rows.append(observer.hydraulics())
        isolated.append(observer.isolated())
        if not converged or not all(np.isfinite(values).all() for values in rows[-1]):
            faults.append(Check("EPANET", "not_converged", None, None, "", "solver", load=load.name))
            continue
        dry = np.flatnonzero(observer.cut_off())
        faults += [Check(engine.names.nodes[at], "cut_off", None, None, "", "node", load=load.name) for at in dry]
        for warning in _warnings(engine, isolated[-1]) if with_warnings else ():
            warned.setdefault(warning, []).append(load)
    warnings = mended_caution(engine.mended)
    warnings += [f"EPANET warns{_under(loads)} that {warning}." for warning, loads in warned.items()]
    found = Hydraulics._make(map(np.array, zip(*rows, strict=True)))
    return Confirmation(None if faults else found, np.array(isolated), faults, warnings, engine.mended is not None)


def _balances_as_given(observer: Observer, load: Load) -> bool:
    observer.set_load(load)
    return observer.engine.solve_load()


def short_of_demand(engine: Engine) -> Bools:
    """The junctions that get less than they ask for in the last solution."""
    return engine.nodes(EN.EN_DEMANDDEFICIT) > _SHORT_SUPPLY * np.abs(engine.nodes(EN.EN_FULLDEMAND))


def _warnings(engine: Engine, isolated: Bools) -> list[str]:
    """What EPANET would report of the last solution. Its code gives only one cause."""
    states = engine.links(EN.EN_PUMP_STATE)
    found = []
    for state, words in _ABNORMAL.items():
        if links := [engine.names.links[at] for at in np.flatnonzero(states == state)]:
            found.append(words.format(listing(links)))
    drawing = ~engine.sources & ~isolated & (engine.nodes(EN.EN_DEMAND) > 0)
    if nodes := [engine.names.nodes[at] for at in np.flatnonzero(drawing & (engine.nodes(EN.EN_PRESSURE) < 0))]:
        found.append(f"the pressure is negative at node {listing(nodes)}")
    short = short_of_demand(engine)
    if nodes := [engine.names.nodes[at] for at in np.flatnonzero(short & ~isolated & ~engine.sources)]:
        found.append(f"node {listing(nodes)} gets less than its demand, which follows the pressure in this file")
    return found


def _under(loads: list[Load]) -> str:
    names = [f"'{load.name}'" for load in loads if load.name]
    return f" under {listing(names, most=4)}" if names else ""
