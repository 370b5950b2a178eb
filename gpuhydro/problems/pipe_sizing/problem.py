"""Pipe sizing as a `Problem`."""

from functools import cached_property, partial
from pathlib import Path

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.problem import FileProblem, Pricing
from gpuhydro.core.relaxation import CONTINUOUS, Relaxation
from gpuhydro.core.scores import Scores, Status
from gpuhydro.core.spaces import Box
from gpuhydro.core.tiles import LANES, tiled, unconstrained
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.tables import table_bytes, unused_columns
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.pipe_sizing import assess, caveats, designs
from gpuhydro.problems.pipe_sizing.confirmation import Hydraulics
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator
from gpuhydro.problems.pipe_sizing.prices import price_choices
from gpuhydro.problems.pipe_sizing.read import read_sizing

_EPANET_BUDGET = (1, 40_000)


class PipeSizing(FileProblem):
    """A design holds a catalogue row for each of `pipes`, counted from the smallest of `diameters_m`."""

    kind = "pipe-sizing"
    penalty = 0.1
    _outputs = ("design.csv", "network.inp")

    def __init__(self, toml: TomlFile, encoding: str | None = None) -> None:
        if encoding not in (None, CONTINUOUS):
            raise InputError(f"Pipe sizing has no encoding '{encoding}'. Leave it out, or give '{CONTINUOUS}'.")
        sizing, self.best_known_cost, files = read_sizing(toml)
        self.title = sizing.network.title
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self.notes = tuple(caveats.notes(sizing))
        self.left_out = tuple(caveats.left_out(sizing.network_file, sizing.network, sizing.loads))
        self.left_out += unused_columns(files)
        self.placeholders = tuple(caveats.placeholders(sizing, files))
        self.pipes = tuple(sizing.network.links.ids[at] for at in sizing.sized)
        self.diameters_m = tuple(sizing.catalogue.diameter.tolist())
        self._sizing = sizing
        self._evaluator = evaluator = Evaluator(sizing)
        self.space = evaluator.space
        if sizing.network.beyond:
            self._budget, self._on_host, self._threaded = _EPANET_BUDGET, True, True
        shape = (len(self.pipes), evaluator.solver.rows)
        self._scores = tiled(unconstrained(lambda tile: evaluator(tile).scores), *shape)
        self._solve, self._price = tiled(evaluator, *shape), tiled(partial(price_choices, evaluator), *shape)
        self._outcome = jax.jit(lambda designs: evaluator(designs.T))

    def evaluate(self, designs: ArrayLike) -> Scores:
        return self._scores(device_numbers(designs))

    def assess(self, design: ArrayLike) -> Assessment:
        rows = self._one_design(design)
        with jax.enable_x64(True):
            outcome = self._outcome(np.tile(rows, (LANES, 1)))
        scores, drop, flow, velocity, _ = jax.tree.map(lambda values: np.asarray(values)[..., 0], outcome)
        network, loads = self._sizing.network, len(self._sizing.loads)
        head = self._evaluator.solver.datum - drop.reshape(-1, loads).T[:, : len(network.nodes.ids)]
        flow, velocity = (values.reshape(-1, loads).T[:, : len(network.links.ids)] for values in (flow, velocity))
        ours = Hydraulics(head, flow / network.flow_bias, velocity)
        return assess.assess(self._sizing, rows, float(scores.cost), ours if scores.status == Status.SOLVED else None)

    def assess_file(self, path: str | Path) -> Assessment:
        return self.assess(designs.read_design(self._sizing, path_argument(path, "a design file")))

    def _priced(self, designs: jax.Array) -> tuple[Scores, Pricing]:
        found = self._solve(designs)

        def price(rows: jax.Array, multipliers: jax.Array) -> jax.Array:
            solution = (part[rows] for part in (found.flow, found.drop, found.shut) if part is not None)
            return self._price(designs[rows], multipliers, *solution)

        return found.scores, price

    def _smooth(self) -> Relaxation:
        return self._relaxed

    @cached_property
    def _relaxed(self) -> Relaxation:
        evaluator, sizes = Evaluator(self._sizing, real=True), self.diameters_m
        assert isinstance(evaluator.space, Box)
        least = evaluator.space.lower[0]

        def positions(designs: np.ndarray) -> np.ndarray:
            return np.interp(designs, (least, *sizes[1:]), np.arange(len(sizes)))

        return Relaxation(self, evaluator.space, lambda tile: evaluator(tile).scores, positions)

    def _precise(self, designs: np.ndarray) -> Scores:
        return self._outcome(designs).scores

    def _confirm(self, design: np.ndarray) -> float:
        return assess.violation_in_epanet(self._sizing, design)

    def _files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        pipes = assessment.tables["pipes"]
        shown = ("sized", "type")
        schedule = {key: [values[at] for at in self._sizing.sized] for key, values in pipes.items() if key not in shown}
        return {"design.csv": table_bytes(schedule), "network.inp": designs.applied(self._sizing, design)}
