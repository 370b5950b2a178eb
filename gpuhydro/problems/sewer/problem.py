"""Sewer design as a `Problem`."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import CONTINUOUS, Effort, Exact, Relaxation
from gpuhydro.core.scores import Scores
from gpuhydro.errors import InputError, suggest
from gpuhydro.files.swmm import engine
from gpuhydro.files.tables import table_bytes
from gpuhydro.files.toml import TomlFile
from gpuhydro.problems.base import Scorers, WaterProblem
from gpuhydro.problems.sewer import assess, exact, placeholders
from gpuhydro.problems.sewer.caveats import caveats
from gpuhydro.problems.sewer.designs import read_design
from gpuhydro.problems.sewer.evaluator import Evaluator
from gpuhydro.problems.sewer.model import Profile
from gpuhydro.problems.sewer.read import read_sewer
from gpuhydro.problems.sewer.scoring.continuous import Continuous
from gpuhydro.problems.sewer.scoring.encodings import ENCODINGS
from gpuhydro.problems.sewer.slopes import trial_ranges
from gpuhydro.problems.sewer.swmm import network_file
from gpuhydro.problems.sewer.swmm.simulated import DesignFlows, Simulator

_CPU_TILE = 256  # only a few pipes are in hand at a time, so a large sewer needs no narrower tile
_DIAMETERS = "diameters"  # the usual encoding, and that of the exact solver's designs


class SewerDesign(WaterProblem):
    """Choose the diameter and the invert levels of each pipe of a gravity sewer.

    What a design's variables mean depends on `encoding`. They follow the order of `pipes` or `nodes`. In the usual
    encoding, each is a pipe's number in `diameters_m`.

    Args:
        problem: as for `load_problem`. Its kind must be "sewer".
        encoding: "diameters" (the default), "slopes", "inverts", "levels-drops", "levels" or "continuous".

    Attributes:
        pipes: the id of each pipe, in the order of the table.
        nodes: the id of each manhole and outfall.
        diameters_m: the sizes that a new pipe may have, from the smallest.

    Example:
        sheet = gpuhydro.solve(gpuhydro.SewerDesign("kerman")).best.assessment.tables["pipes"]
    """

    kind = "sewer"
    penalty = 1.0
    _design_flows: DesignFlows | None = None

    def _known_encoding(self, encoding: str | None) -> str:
        name = _DIAMETERS if encoding is None else str(encoding)
        if name not in (*ENCODINGS, CONTINUOUS):
            raise InputError(f"A sewer has no encoding '{encoding}'. {suggest(name, [*ENCODINGS, CONTINUOUS])}")
        return name

    def _read(self, toml: TomlFile) -> None:
        sewer, self._file_best_known_cost, files = read_sewer(toml)
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self._simulator = Simulator(sewer.pairing) if sewer.pairing and sewer.pairing.simulated else None
        if self._simulator:
            self.inputs |= engine.digests(self._simulator.pairing.swmm.inp)
            self._design_flows = self._design_flows or self._simulator.design_flows(sewer)
            sewer = sewer.with_flows(self._design_flows.flow)
        self.left_out, self.notes, model_caveat = caveats(sewer)
        if self._design_flows:
            self.notes = (*self._design_flows.notes, *self.notes)
        guesses = placeholders.in_table(sewer.pairing) if sewer.pairing else ()
        self.placeholders = (*placeholders.in_problem(toml.data, sewer.pairing), *guesses)
        self.design_file_names = ("design.csv", "network.inp") if sewer.pairing else ("design.csv",)
        self.pipes = sewer.layout.pipes
        self.nodes = sewer.layout.nodes
        self.diameters_m = tuple(sewer.sizes.tolist())
        self._sewer = sewer
        self._slopes = trial_ranges(sewer)
        self._exact_caveat = cache(lambda: model_caveat or exact.caveat(sewer))
        self._optimum = cache(partial(exact.optimum, sewer, self._slopes))

    def _compile(self) -> None:
        if self.encoding == CONTINUOUS:
            self._continuous = Continuous(self._sewer, self._slopes)
            self.space = self._continuous.space
            self._scorers = Scorers.of(self._continuous, self.space.variables, self.space.variables)
            return
        decoder = ENCODINGS[self._known_encoding(self.encoding)](self._sewer, self._slopes)
        evaluator = Evaluator(self._sewer, self._slopes, decoder)

        def score(tile: jax.Array) -> Scores:
            scores, laid = evaluator(tile)
            return replace(scores, solution=laid)

        self.space = decoder.space
        self._scorers = Scorers.of(score, self.space.variables, len(self.pipes), _CPU_TILE)

    def _assess(self, design: np.ndarray, full: Scores) -> Assessment:
        return replace(self._judged(self._profile(full)), cost=float(full.cost))

    def _judged(self, profile: Profile) -> Assessment:
        judge = self._simulator.assess if self._simulator else assess.assess
        return judge(self._sewer, profile)

    def __getstate__(self) -> dict[str, Any]:
        """With any flows from SWMM, so that no worker has to run the model to find them again."""
        attributes = super().__getstate__()
        return {**attributes, "_design_flows": self._design_flows} if self._design_flows else attributes

    def _assess_file(self, path: Path) -> Assessment:
        profile = read_design(self._sewer, path)
        return self._as_evaluated(self._judged(profile), profile.size)

    def _profile(self, full: Scores) -> Profile:
        """The sizes and depths at which one design was laid."""
        laid = full.solution
        size = np.where(self._sewer.layout.fixed, 0, np.searchsorted(self._sewer.sizes, laid.diameter))
        return Profile(size.astype(np.int32), laid.up, laid.down)

    def continuous_relaxation(self) -> Relaxation:
        """Real falls and depths, with the real diameters that they call for."""
        if self.encoding not in (_DIAMETERS, CONTINUOUS):
            raise InputError(f"The encoding '{self.encoding}' has no useful gradient. Use '{CONTINUOUS}'.")
        continuous = self.with_encoding(CONTINUOUS)
        return Relaxation(self.with_encoding(_DIAMETERS), continuous, continuous._continuous.positions)

    def check_independently(self, design: np.ndarray) -> float:
        """The violation by the flow law itself, where `evaluate` uses tables. Real sizes are checked once rounded."""
        if self.encoding == CONTINUOUS:
            return 0.0
        profile = self._profile(self._evaluation(design).full)
        return self._judged(profile).violation if self._simulator else assess.violation(self._sewer, profile)

    def solve_exactly(self, effort: Effort) -> Exact | None:
        """The optimum by dynamic programming. Its design is in the encoding `diameters`."""
        if effort.only_if_proven and self._exact_caveat():
            return None
        if self.customised and self.encoding != _DIAMETERS:
            raise InputError(f"With your own evaluate, 'exact' needs the encoding '{_DIAMETERS}'. Or name a search.")
        profile = self._optimum()
        found = self._judged(profile)
        flows_vary = self._sewer.rain or self._simulator
        return Exact(profile.size, found, self._exact_caveat(), none_feasible=not (found.feasible or flows_vary))

    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        """By name, the content of design.csv, which is the design sheet; and of network.inp, for a SWMM model."""
        files = {"design.csv": table_bytes(assessment.tables["pipes"])}
        if pairing := self._sewer.pairing:
            files["network.inp"] = network_file.applied(self._sewer, pairing, assessment.tables["pipes"])
        return files
