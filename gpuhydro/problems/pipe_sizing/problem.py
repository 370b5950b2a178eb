"""Pipe sizing as a `Problem`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import jax
import numpy as np

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import CONTINUOUS, CostHints, Relaxation
from gpuhydro.core.scores import Scores
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import tiled
from gpuhydro.errors import InputError
from gpuhydro.files.tables import table_bytes, unused_columns
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.base import Scorers, WaterProblem
from gpuhydro.problems.pipe_sizing import assess, caveats, designs
from gpuhydro.problems.pipe_sizing.confirmation import Hydraulics
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator
from gpuhydro.problems.pipe_sizing.read import read_sizing
from gpuhydro.problems.pipe_sizing.sensitivities import price_choices

_IN_EPANET = CostHints(seeds=1, evaluations=40_000, on_host=True, threaded=True)


class Solution(NamedTuple):
    """The hydraulics behind the scores, with a column for each load of each node or link."""

    flow: jax.Array
    drop: jax.Array
    velocity: jax.Array
    shut: jax.Array | None


class PipeSizing(WaterProblem):
    """A design holds a catalogue row for each of `pipes`, counted from the smallest of `diameters_m`.

    In the continuous encoding it holds each pipe's diameter in metres. The arguments are those of `load_problem`.

    Example:
        class WithOverheads(gpuhydro.PipeSizing):
            def evaluate(self, designs):
                scores = super().evaluate(designs)
                return dataclasses.replace(scores, cost=1.2 * scores.cost)

        gpuhydro.solve(WithOverheads("hanoi"))
    """

    kind = "pipe-sizing"
    penalty = 0.1
    design_file_names = ("design.csv", "network.inp")

    def _known_encoding(self, encoding: str | None) -> str | None:
        if encoding not in (None, CONTINUOUS):
            raise InputError(f"Pipe sizing has no encoding '{encoding}'. Leave it out, or give '{CONTINUOUS}'.")
        return encoding

    def _read(self, toml: TomlFile) -> None:
        sizing, self._file_best_known_cost, files = read_sizing(toml)
        self.title = sizing.network.title
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self.notes = tuple(caveats.notes(sizing))
        self.left_out = tuple(caveats.left_out(sizing.network_file, sizing.network, sizing.loads))
        self.left_out += unused_columns(files)
        self.placeholders = tuple(caveats.placeholders(sizing, files))
        self.pipes = tuple(sizing.network.links.ids[at] for at in sizing.sized)
        self.diameters_m = tuple(sizing.catalogue.diameter.tolist())
        self._sizing = sizing
        if sizing.network.beyond:
            self.cost_hints = _IN_EPANET

    def _compile(self) -> None:
        evaluator = Evaluator(self._sizing, real=self.encoding == CONTINUOUS)

        def score(tile: jax.Array) -> Scores:
            outcome = evaluator(tile)
            return replace(
                outcome.scores, solution=Solution(outcome.flow, outcome.drop, outcome.velocity, outcome.shut)
            )

        shape = (len(self.pipes), evaluator.solver.rows)
        self.space = evaluator.space
        self._evaluator = evaluator
        self._scorers = Scorers.of(score, *shape)
        self._sensitivities = tiled(partial(price_choices, evaluator), *shape)

    def _assess(self, design: np.ndarray, full: Scores) -> Assessment:
        solved = np.isfinite(full.violation)
        ours = self._hydraulics(full.solution) if solved else None
        return assess.assess(self._sizing, design, float(full.cost), ours)

    def _hydraulics(self, solution: Solution) -> Hydraulics:
        """One design's solution, with a row for each load and a column for each of the file's nodes or links."""
        network = self._sizing.network

        def by_load(values: jax.Array, elements: int) -> np.ndarray:
            return np.asarray(values).reshape(-1, len(self._sizing.loads)).T[:, :elements]

        head = self._evaluator.solver.datum - by_load(solution.drop, len(network.nodes.ids))
        flow = by_load(solution.flow, len(network.links.ids)) / network.flow_bias
        return Hydraulics(head, flow, by_load(solution.velocity, len(network.links.ids)))

    def _assess_file(self, path: Path) -> Assessment:
        return self.assess(designs.read_design(self._sizing, path))

    def choice_sensitivities(self, designs: jax.Array, multipliers: jax.Array, solution: Solution) -> jax.Array:
        """What each other size of each pipe would do, from one adjoint solve. See `HasSensitivities`."""
        shut = () if solution.shut is None else (solution.shut,)
        return self._sensitivities(designs, multipliers, solution.flow, solution.drop, *shut)

    def continuous_relaxation(self) -> Relaxation:
        """Real diameters, with prices interpolated between the catalogue's."""
        continuous = self.with_encoding(CONTINUOUS)
        least = cast(Box, continuous.space).lower[0]  # which stands for no pipe, where that is the first choice

        def positions(designs: np.ndarray) -> np.ndarray:
            return np.interp(designs, (least, *self.diameters_m[1:]), np.arange(len(self.diameters_m)))

        return Relaxation(self.with_encoding(None), continuous, positions)

    def check_independently(self, design: np.ndarray) -> float:
        """The violation that EPANET finds. Real diameters are checked only once they are rounded."""
        return 0.0 if self.encoding == CONTINUOUS else assess.violation_in_epanet(self._sizing, design)

    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        pipes = assessment.tables["pipes"]
        shown = ("sized", "type")
        schedule = {key: [values[at] for at in self._sizing.sized] for key, values in pipes.items() if key not in shown}
        return {"design.csv": table_bytes(schedule), "network.inp": designs.applied(self._sizing, design)}
