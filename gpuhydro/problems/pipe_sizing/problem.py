"""Pipe sizing as a `Problem`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment
from gpuhydro.core.capabilities import CONTINUOUS, Relaxation
from gpuhydro.core.memo import remembered
from gpuhydro.core.scores import Scores
from gpuhydro.core.tiles import tiled
from gpuhydro.errors import InputError
from gpuhydro.files.tables import table_bytes, unused_columns
from gpuhydro.files.text import Source
from gpuhydro.files.toml import TomlFile
from gpuhydro.hydraulics.network import Network
from gpuhydro.hydraulics.state import State
from gpuhydro.problems.base import Scorers, WaterProblem
from gpuhydro.problems.pipe_sizing import assess, caveats, designs, effort
from gpuhydro.problems.pipe_sizing.confirmation import Hydraulics
from gpuhydro.problems.pipe_sizing.evaluator import Evaluator, Objective, Solved
from gpuhydro.problems.pipe_sizing.period_check import check_period
from gpuhydro.problems.pipe_sizing.period_evaluator import PeriodEvaluator, PeriodSolved
from gpuhydro.problems.pipe_sizing.period_report import energy_cost
from gpuhydro.problems.pipe_sizing.period_sensitivities import period_sensitivities
from gpuhydro.problems.pipe_sizing.read import read_sizing
from gpuhydro.problems.pipe_sizing.sensitivities import choice_sensitivities


class PipeSizing(WaterProblem):
    """A design holds a catalogue row for each of `pipes`, counted from the smallest of `diameters_m`.

    Where pipes are sized together, `pipes` has the first of each of `groups`. Where `per_pipe` bounds a diameter,
    rows are counted from the smallest that is allowed: `options_m` has the diameters for each of `pipes`.
    In the continuous encoding it holds each pipe's diameter in metres. The arguments are those of `load_problem`.
    To change the objective by heads or flows, see `with_objective`.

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
    _objective: Objective | None = None

    def _known_encoding(self, encoding: str | None) -> str | None:
        if encoding not in (None, CONTINUOUS):
            raise InputError(f"Pipe sizing has no encoding '{encoding}'. Leave it out, or give '{CONTINUOUS}'.")
        return encoding

    def _read(self, toml: TomlFile) -> None:
        sizing, self._file_best_known_cost, given_file, files = read_sizing(toml)
        self.title = sizing.network.title
        self.inputs = {file.path.absolute(): file.sha256 for file in files}
        self.notes = tuple(caveats.notes(sizing, given_file))
        self.left_out = tuple(caveats.left_out_of(sizing, given_file))
        self.left_out += unused_columns(files)
        self.placeholders = tuple(caveats.placeholders(sizing, files))
        self.groups = tuple(tuple(sizing.network.links.ids[at] for at in one.links) for one in sizing.variables)
        self.pipes = tuple(group[0] for group in self.groups)
        self.node_ids = sizing.network.nodes.ids
        self.link_ids = sizing.network.links.ids
        self.loads = tuple(load.name or "time zero" for load in sizing.loads)
        self.diameters_m = tuple(sizing.catalogue.diameter.tolist())
        self.options_m = tuple(tuple(one.options.diameter.tolist()) for one in sizing.variables)
        self._sizing = sizing
        if sizing.period is not None:
            self.cost_hints = effort.cost_hints(sizing, sizing.period)

    def _compile(self) -> None:
        evaluator = Evaluator(self._sizing, self.encoding == CONTINUOUS, self._objective)
        shape = (evaluator.space.variables, evaluator.rows)
        self.space = evaluator.space
        self._evaluator = evaluator
        self._states = tiled(evaluator.hydraulics, *shape)
        if (period := self._sizing.period) is None:
            self._scorers = Scorers.of(evaluator, *shape)
            self._sensitivities = tiled(partial(choice_sensitivities, evaluator), *shape)
            return
        over_period = PeriodEvaluator(evaluator, period)
        shape = (evaluator.space.variables, over_period.rows)
        self._scorers = Scorers.of(over_period, *shape)
        self._sensitivities = tiled(partial(period_sensitivities, over_period), *shape)

    @property
    def network(self) -> Network:
        """The network as its file has it, to `simulate`."""
        file = self._sizing.network_file
        return remembered(self, "network", lambda: Network(Source(file.path, file.raw)))

    def hydraulics(self, designs: ArrayLike) -> State:
        """The heads and flows of designs, under each load. It works under `jit`, `vmap` and, on real sizes, `grad`.

        Args:
            designs: (..., variables), as for `evaluate`.

        Returns:
            A `State` whose arrays are (..., loads, nodes) or (..., loads, links), and whose `status` is (..., loads).
            They follow `loads`, `node_ids` and `link_ids`. A problem that lists no loads has one: time zero.

        Example:
            lowest = problem.hydraulics(designs).pressure_m.min(axis=-2)  # (..., nodes)
        """
        return self._states(device_numbers(designs))

    def with_objective(self, objective: Objective) -> Self:
        """A copy of the problem that minimises something else, within the same limits.

        `auto` and the gradient methods follow its derivatives. EPANET's check, the report and the workers all apply.

        Args:
            objective: A JAX function `(cost, state)` of one design that returns one number. `cost` is that of its
                pipes, and `state` is its `hydraulics`, with (loads, nodes) and (loads, links) arrays.

        Example:
            gentle = problem.with_objective(lambda cost, state: cost + 1e5 * state.velocity_m_s.max())
        """
        if not callable(objective):
            raise InputError(f"The objective must be a function of a cost and a state, not {objective!r}.")
        changed = self._replaced(_objective=objective)
        vars(changed).pop("best_known_cost", None)
        jax.eval_shape(changed.evaluate, jax.ShapeDtypeStruct((self.space.variables,), np.int32))  # to fail early
        return changed

    @property
    def customised(self) -> bool:
        return self._objective is not None or super().customised

    def _assess(self, design: np.ndarray, full: Scores) -> Assessment:
        if (period := self._sizing.period) is None:
            ours = self._by_load(full.solution) if np.isfinite(full.violation) else None
            found = assess.assess(self._sizing, design, float(full.cost), ours)
        else:
            _, loads, loads_solved = full.solution
            ours = self._by_load(loads) if loads is not None and loads_solved else None
            cost = float(full.cost)
            if not np.isfinite(full.violation):  # our run ended early, and so has no energy
                cost += energy_cost(period, check_period(self._sizing, period, design).record.course)
            found = assess.assess_over_period(self._sizing, period, design, cost, ours)
        if self._objective is None:
            return found
        pipes = self._sizing.costs(design).sum()
        return replace(
            found, warnings=[f"The cost is your own objective. The pipes cost {pipes:,.2f}.", *found.warnings]
        )

    def _by_load(self, solution: Solved) -> Hydraulics:
        """One design's solution, with a row for each load and a column for each of the file's nodes or links."""
        network = self._sizing.network

        def by_load(values: jax.Array, elements: int) -> np.ndarray:
            return np.asarray(values).reshape(-1, len(self._sizing.loads)).T[:, :elements]

        head = self._evaluator.solver.datum - by_load(solution.head_loss, len(network.nodes.ids))
        flow = by_load(solution.flow, len(network.links.ids)) / network.flow_bias
        return Hydraulics(head, flow, by_load(solution.velocity, len(network.links.ids)))

    def _assess_file(self, path: Path) -> Assessment:
        return self.assess(designs.read_design(self._sizing, path))

    def choice_sensitivities(
        self, designs: jax.Array, multipliers: jax.Array, solution: Solved | PeriodSolved
    ) -> jax.Array:
        """What each other size of each pipe would do, from the adjoint. See `HasSensitivities`."""
        excess, loads, _ = solution if isinstance(solution, PeriodSolved) else (None, solution, None)
        under_loads = () if loads is None else (loads.flow, loads.head_loss, loads.shut)
        return self._sensitivities(designs, multipliers, *jax.tree.leaves((excess, under_loads)))

    def starting_design(self) -> np.ndarray | None:
        """Over a period, most designs empty a tank, and so the search starts from the network as given."""
        return None if self._sizing.period is None else self._sizing.as_given()

    def continuous_relaxation(self) -> Relaxation:
        """Real diameters, with prices interpolated between the catalogue's."""
        return Relaxation(self.with_encoding(None), self.with_encoding(CONTINUOUS), self._evaluator.options.positions)

    def check_independently(self, design: np.ndarray) -> float:
        """The violation that EPANET finds. Real diameters are checked only once they are rounded."""
        return 0.0 if self.encoding == CONTINUOUS else assess.violation_in_epanet(self._sizing, design)

    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        pipes = assessment.tables["pipes"]
        shown = ("sized", "type")
        schedule = {key: [values[at] for at in self._sizing.sized] for key, values in pipes.items() if key not in shown}
        return {"design.csv": table_bytes(schedule), "network.inp": designs.applied(self._sizing, design)}
