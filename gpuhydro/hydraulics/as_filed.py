"""The hydraulics of one network file as it stands, for the command line."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from gpuhydro.core.scores import Status
from gpuhydro.errors import listing
from gpuhydro.files.epanet.own_run import Run, own_run
from gpuhydro.files.text import read_source
from gpuhydro.hydraulics import inputs
from gpuhydro.hydraulics.network import Network
from gpuhydro.hydraulics.simulation import simulate
from gpuhydro.model import network as model
from gpuhydro.model.network import Floats, Kind
from gpuhydro.model.units import HOUR

_UNSOLVED = "the hydraulics do not converge. Look for placeholder or mistyped diameters."
_STILL_DRAWN = " As in EPANET, the rest is solved as if it still gave that demand."
_WHY_EPANET = {
    Status.NOT_CONVERGED: "gpuhydro's own solver does not converge on this network",
    Status.CHATTERING: "a pump, valve or tank switches every few seconds, which ends gpuhydro's own run",
}


@dataclass(frozen=True, eq=False)
class Simulated:
    """While a demand is cut off, the heads of the nodes that no source reaches are NaN."""

    network: model.Network
    run: Run
    engine: str
    notes: Sequence[str]
    left_out: Sequence[str]
    cut_off: list[str]
    """The junctions whose demand no source reaches, at some reporting time."""

    def by_pump(self, values: Floats) -> dict[str, float]:
        links = self.network.links
        return {links.ids[at]: float(values[at]) for at in np.flatnonzero(links.kind == Kind.PUMP)}


def simulate_file(path: Path, duration_h: float | None = None) -> Simulated:
    """Solve an EPANET file in float64: at time zero, or else through a duration."""
    network = Network(read_source(path))
    run, status = _in_jax(network, duration_h)
    notes = list(network.notes)
    engine = "jax"
    if status in _WHY_EPANET:
        fallback = own_run(network._file, network._model, inputs.seconds(duration_h or 0))
        if fallback is None:
            raise network._file.error(_UNSOLVED)
        run = fallback
        engine = "epanet"
        notes.append(f"These results are EPANET's, because {_WHY_EPANET[status]}.")

    has_demand = network.demand_m3_s != 0
    if duration_h:
        has_demand[network._operation.demands.node] = True
    isolated = np.isnan(run.head)
    dry = [network.node_ids[at] for at in np.flatnonzero(isolated.any(0) & has_demand)]
    if dry:
        notes.append(_cut_off_note(network._model, run, dry))
    elif status == Status.CUT_OFF:
        notes.append("A demand is cut off from every source for a while between two reporting times.")
    return Simulated(network._model, run, engine, notes, network.left_out, dry)


def _in_jax(network: Network, duration_h: float | None) -> tuple[Run, Status]:
    with jax.enable_x64(True):
        if duration_h is None:
            state = jax.device_get(simulate(network))
            none = np.zeros(len(network.link_ids))
            run = Run(np.zeros(1, int), state.head_m[None], state.flow_m3_s[None], none, none)
            status = Status(state.status)
        else:
            day = jax.device_get(simulate(network, duration_h=duration_h))
            run = Run(day.time_s, day.head_m, day.flow_m3_s, day.energy_kwh, day.energy_cost)
            status = Status(day.status)
    isolated = (status == Status.CUT_OFF) & (run.head == network.elevation_m) & ~network.is_source
    return run._replace(head=np.where(isolated, np.nan, run.head)), status


def _cut_off_note(network: model.Network, run: Run, dry: list[str]) -> str:
    links = network.links
    isolated = np.isnan(run.head)
    on_boundary = (isolated[:, links.start] != isolated[:, links.end]).any(0)
    gates = [links.ids[at] for at in np.flatnonzero(on_boundary)]
    when = f" at {run.time[isolated.any(1)][0] / HOUR:g} h" if run.time.size > 1 else ""
    still_drawn = "" if network.pressure_driven else _STILL_DRAWN
    return (
        f"Node {listing(dry)} is cut off from every source{when}, and has no head: link {listing(gates)} is closed, "
        f"by its status, its direction, or a full or empty tank.{still_drawn}"
    )
