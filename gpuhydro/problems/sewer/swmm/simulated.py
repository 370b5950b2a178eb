"""Design flows from runs of the user's SWMM model, and SWMM's verdict on a design."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuhydro.core.assessment import Assessment, Check
from gpuhydro.errors import InputError, listing
from gpuhydro.files.swmm import engine
from gpuhydro.files.swmm.lines import key
from gpuhydro.model.network import Floats
from gpuhydro.problems.sewer import exact
from gpuhydro.problems.sewer.assess import assess
from gpuhydro.problems.sewer.model import Profile, Sewer
from gpuhydro.problems.sewer.slopes import slope_ranges
from gpuhydro.problems.sewer.swmm.network_file import applied
from gpuhydro.problems.sewer.swmm.pairing import Pairing

_MOST_ROUNDS = 12
_FIRST_MARGIN = 0.01  # the share by which a design flow is above its peak, since each design moves the peaks a little
_MARGIN_GROWTH = 1.4  # in each round, so that the rounds end
_FLOOD_RAISE = 1.15  # of the design flows below a node that floods, where the peaks do not show why
_MOST_CONTINUITY_ERROR = 5  # percent
_REMEMBERED_RUNS = 16


class DesignFlows(NamedTuple):
    """What the runs of a model come to."""

    flow: Floats
    notes: tuple[str, ...]


def _cheapest(sewer: Sewer) -> Assessment:
    return assess(sewer, exact.optimum(sewer, slope_ranges(sewer)))


class Simulator:
    """Runs designs in SWMM. The same file is not run twice."""

    def __init__(self, pairing: Pairing) -> None:
        self.pairing = pairing
        self._runs: dict[bytes, engine.Run] = {}

    def design_flows(self, sewer: Sewer) -> DesignFlows:
        """Flows that are no less than SWMM's peaks in the least-cost design for them.

        The first design is for every peak inflow at once, so it holds no water back. After it, flows only rise.
        """
        layout = sewer.layout
        ample = self._run(sewer, _cheapest(sewer.with_flows(layout.accumulate(self._peak_inflows()))))
        overloaded = self._flooded_above_kept_links(ample)
        margin = _FIRST_MARGIN
        flow = self._peaks(ample) * (1 + margin)
        for _ in range(_MOST_ROUNDS):
            found = _cheapest(sewer.with_flows(flow))
            if not found.feasible:
                break
            run = self._run(sewer, found)
            peaks = self._peaks(run)
            if set(overloaded) & set(self._flooded_above_kept_links(run)):  # further rounds cannot mend that
                flow = np.maximum(flow, peaks)
                break
            flooded = np.array([run.peak_overflow[one.start] > 0 for one in self.pairing.conduits])
            if not (flooded | (peaks > flow)).any():
                break
            margin *= _MARGIN_GROWTH
            raised = np.where(peaks > flow, peaks * (1 + margin), flow)
            below_flood = layout.accumulate(flooded.astype(float)) > 0
            flow = np.where(below_flood, np.maximum(raised, flow * _FLOOD_RAISE), raised)
        return DesignFlows(flow, self._on_overload(overloaded))

    def assess(self, sewer: Sewer, profile: Profile) -> Assessment:
        """A design must hold under the design flows, and under any higher peaks that it has in SWMM."""
        found = assess(sewer, profile)
        try:
            run = self._run(sewer, found)
        except InputError:
            if found.feasible:
                raise
            return found  # such as one that runs uphill, which only SWMM's dynamic wave takes
        found = assess(sewer.with_flows(np.maximum(sewer.layout.flow, self._peaks(run))), profile)
        floods = self._floods(run)
        violation = found.violation + len(floods)
        return replace(
            found,
            violation=violation,
            violations=[*floods, *found.violations],
            warnings=[*found.warnings, *self._warnings(run)],
            confirmed_by=None if violation else "SWMM",
        )

    @cached_property
    def _inland(self) -> dict[bytes, str]:
        """The id of each node that is not an outfall, by its key."""
        swmm = self.pairing.swmm
        return {name: node.line.name for name, node in swmm.nodes.items() if name not in swmm.outfalls}

    def _floods(self, run: engine.Run) -> list[Check]:
        """The worst first."""
        above_kept = self._flooded_above_kept_links(run)
        unit = self.pairing.swmm.flow.label
        flooded = [name for name in self._inland if run.peak_overflow[name] > 0]
        checks = []
        for name in sorted(flooded, key=run.peak_overflow.__getitem__, reverse=True):
            limit = "kept_link_flooding" if name in above_kept else "flooding"
            checks.append(Check(self._inland[name], limit, run.peak_overflow[name], 0.0, unit, "node"))
        return checks

    def _warnings(self, run: engine.Run) -> Iterator[str]:
        if names := listing([node for name, node in self._inland.items() if run.time_surcharged[name] > 0]):
            yield f"In SWMM, node {names} surcharges: the water rises above the crown of its highest pipe."
        if abs(run.continuity_error) > _MOST_CONTINUITY_ERROR:
            error = f"SWMM's run has a continuity error of {run.continuity_error:.1f}%"
            yield f"{error}, so its flows are in doubt. Shorten its ROUTING_STEP."

    def _peak_inflows(self) -> Floats:
        """(pipes,) what enters at each one's head in the model as given, from outside or through a kept link."""
        swmm = self.pairing.swmm
        as_given = engine.run(swmm.inp.file)
        entering = dict(as_given.peak_inflow)
        for link in swmm.kept:
            entering[link.end] += as_given.peak_flow[key(link.line.name)]
        inflow = np.array([entering[one.start] for one in self.pairing.conduits]).clip(0) * swmm.flow.size
        if not inflow.any():
            raise swmm.inp.file.error("no water enters the sewer in SWMM's run. Check its dates against the rain's.")
        return inflow

    def _flooded_above_kept_links(self, run: engine.Run) -> list[bytes]:
        """The nodes that flood and that only kept links leave, the worst first."""
        heads = dict.fromkeys(link.start for link in self.pairing.swmm.kept)
        flooded = [name for name in heads if run.peak_overflow[name] > 0]
        return sorted(flooded, key=run.peak_overflow.__getitem__, reverse=True)

    def _on_overload(self, nodes: list[bytes]) -> tuple[str, ...]:
        if not nodes:
            return ()
        swmm = self.pairing.swmm
        names = listing([swmm.nodes[name].line.name for name in nodes])
        links = listing([link.line.name for name in nodes for link in swmm.kept if link.start == name])
        return (
            f"SWMM floods node {names}, even where every designed pipe is ample. The water leaves by link {links}, "
            "which is kept as it is. Enlarge that, or what is kept below it, in the SWMM file.",
        )

    def _run(self, sewer: Sewer, found: Assessment) -> engine.Run:
        content = applied(sewer, self.pairing, found.tables["pipes"])
        if content not in self._runs:
            if len(self._runs) >= _REMEMBERED_RUNS:
                del self._runs[next(iter(self._runs))]
            self._runs[content] = engine.run(self.pairing.swmm.inp.file, content)
        return self._runs[content]

    def _peaks(self, run: engine.Run) -> Floats:
        return np.array([run.peak_flow[name] for name in self.pairing.conduit_keys]) * self.pairing.swmm.flow.size
