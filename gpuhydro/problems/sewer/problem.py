"""Sewer design as a `Problem`."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.problem import Exact, FileProblem
from gpuhydro.core.relaxation import CONTINUOUS, Relaxation
from gpuhydro.core.scores import Scores, Status
from gpuhydro.core.tiles import LANES, tiled
from gpuhydro.errors import InputError, path_argument, suggest
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.sewer import assess, exact, network_file, placeholders
from gpuhydro.problems.sewer.caveats import caveats
from gpuhydro.problems.sewer.continuous import Continuous
from gpuhydro.problems.sewer.designs import read_design
from gpuhydro.problems.sewer.encodings import ENCODINGS
from gpuhydro.problems.sewer.evaluator import Evaluator
from gpuhydro.problems.sewer.model import Profile
from gpuhydro.problems.sewer.read import read_sewer
from gpuhydro.problems.sewer.slopes import slope_ranges

_CPU_TILE = 256  # only a few pipes are in hand at a time, so a large sewer needs no narrower tile


class SewerDesign(FileProblem):
    """What a design's variables mean depends on `encoding`. They follow the order of `pipes` or `nodes`."""

    kind = "sewer"
    penalty = 1.0

    def __init__(self, toml: TomlFile, encoding: str | None = None) -> None:
        self.encoding = "diameters" if encoding in (None, CONTINUOUS) else str(encoding)
        if self.encoding not in ENCODINGS:
            raise InputError(
                f"A sewer has no encoding '{encoding}'. {suggest(self.encoding, [*ENCODINGS, CONTINUOUS])}"
            )
        sewer, self.best_known_cost, files = read_sewer(toml)
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self.left_out, self.notes, self._doubt_of_model = caveats(sewer)
        guesses = placeholders.in_table(sewer.pairing) if sewer.pairing else ()
        self.placeholders = (*placeholders.in_problem(toml.data), *guesses)
        self._outputs = ("design.csv", "network.inp") if sewer.pairing else ("design.csv",)
        self.pipes, self.nodes = sewer.layout.pipes, sewer.layout.nodes
        self.diameters_m = tuple(sewer.sizes.tolist())
        self._sewer, self._slopes = sewer, slope_ranges(sewer)
        decoder = ENCODINGS[self.encoding](sewer, self._slopes)
        self.space = decoder.space
        kernel = Evaluator(sewer, self._slopes, decoder)
        self._scores = tiled(lambda tile: kernel(tile)[0], self.space.variables, len(self.pipes), _CPU_TILE)
        self._outcome = jax.jit(lambda designs: kernel(designs.T))

    def evaluate(self, designs: ArrayLike) -> Scores:
        return self._scores(device_numbers(designs))

    def assess(self, design: ArrayLike) -> Assessment:
        cost, profile = self._decode(self._one_design(design))
        return replace(assess.assess(self._sewer, profile), cost=cost)

    def assess_file(self, path: str | Path) -> Assessment:
        return assess.assess(self._sewer, read_design(self._sewer, path_argument(path, "a design file")))

    def _decode(self, design: ArrayLike) -> tuple[float, Profile]:
        values = np.asarray(design)
        if values.shape == (self.space.variables,):
            with jax.enable_x64(True):
                outcome = self._outcome(
                    np.tile(values.astype(float) if values.dtype.kind == "f" else values, (LANES, 1))
                )
            scores, laid = jax.tree.map(lambda part: np.asarray(part)[..., 0], outcome)
            if scores.status == Status.SOLVED or not np.isfinite(scores.cost):
                return float(scores.cost), Profile(
                    np.searchsorted(self._sewer.sizes, laid.diameter).astype(np.int32), laid.up, laid.down
                )
        raise InputError(f"A design is {self.space.variables} numbers, inside the problem's space.")

    def _precise(self, designs: np.ndarray) -> Scores:
        return self._outcome(designs)[0]

    def _smooth(self) -> Relaxation:
        if self.encoding != "diameters":
            raise InputError(f"The encoding '{self.encoding}' has no useful gradient. Use '{CONTINUOUS}'.")
        return self._relaxed

    @cached_property
    def _relaxed(self) -> Relaxation:
        kernel = Continuous(self._sewer, self._slopes)
        return Relaxation(self, kernel.space, kernel, kernel.positions)

    def _confirm(self, design: np.ndarray) -> float:
        return assess.violation(self._sewer, self._decode(design)[1])

    def _exact(self, only_if_proven: bool = False) -> Exact | None:
        return None if only_if_proven and self._doubt else self._solved

    @cached_property
    def _doubt(self) -> str | None:
        return self._doubt_of_model or exact.doubt(self._sewer)

    @cached_property
    def _solved(self) -> Exact:
        profile = exact.optimum(self._sewer, self._slopes)
        return Exact(profile.size, assess.assess(self._sewer, profile), self._doubt)

    def _files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        files = {"design.csv": table_bytes(assessment.tables["pipes"])}
        if pairing := self._sewer.pairing:
            files["network.inp"] = network_file.applied(self._sewer, pairing, assessment.tables["pipes"])
        return files
