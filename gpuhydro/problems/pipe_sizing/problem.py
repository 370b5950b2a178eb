"""Pipe sizing as a `Problem`."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from gpuhydro.core.arrays import device_numbers
from gpuhydro.core.assessment import Assessment, Columns
from gpuhydro.core.capabilities import CONTINUOUS, Effort, Exact, Relaxation, Screen, knows_objective
from gpuhydro.core.memo import remembered
from gpuhydro.core.objectives import COST
from gpuhydro.core.scores import Scores
from gpuhydro.errors import InputError
from gpuhydro.files.tables import table_bytes, unused_columns
from gpuhydro.files.text import Source
from gpuhydro.files.toml import TomlFile
from gpuhydro.hydraulics.network import Network
from gpuhydro.hydraulics.state import State
from gpuhydro.problems.base import WaterProblem
from gpuhydro.problems.pipe_sizing import assess, caveats, designs, objectives
from gpuhydro.problems.pipe_sizing.branched.solver import BranchedSolver
from gpuhydro.problems.pipe_sizing.budget import cost_hints
from gpuhydro.problems.pipe_sizing.checking.observer import Hydraulics
from gpuhydro.problems.pipe_sizing.checking.written import written
from gpuhydro.problems.pipe_sizing.drafting.placeholders import placeholders
from gpuhydro.problems.pipe_sizing.evaluator import Objective, Solved
from gpuhydro.problems.pipe_sizing.fire.evaluator import FireSolved
from gpuhydro.problems.pipe_sizing.front_check import violations_in_epanet
from gpuhydro.problems.pipe_sizing.kernels import Kernels
from gpuhydro.problems.pipe_sizing.menus import Action
from gpuhydro.problems.pipe_sizing.objectives import second_among
from gpuhydro.problems.pipe_sizing.period.check import check_period
from gpuhydro.problems.pipe_sizing.period.report import energy_cost
from gpuhydro.problems.pipe_sizing.read import read_sizing
from gpuhydro.problems.pipe_sizing.reporting import drawing

_WORKS = "works.csv"


class PipeSizing(WaterProblem):
    """Choose a diameter for each pipe of a pressurised network, at least cost.

    A design holds an option for each of `pipes`, counted from 0. As a rule that is a row of `diameters_m`. In the
    continuous encoding it is the diameter itself, in metres. To minimise something else, see `with_objective`; to trade
    cost against resilience, `with_objectives`.

    Args:
        problem: as for `load_problem`. Its kind must be "pipe-sizing".
        encoding: None for catalogue sizes, or "continuous".

    Attributes:
        pipes: (variables,) the id of the pipe that each variable sizes, or of the first in its group.
        groups: (variables,) the ids of all the pipes that each variable sizes.
        diameters_m: the catalogue's diameters, from the smallest. Zero means no pipe.
        options_m: (variables,) the diameter of each option. These differ from `diameters_m` where `per_pipe` bounds a
            diameter, or a pipe may be other than replaced.
        actions: (variables,) what each option does: "keep", "line", "duplicate" or "replace".
        loads: the name of each load. A problem that lists none has one, "time zero".
        node_ids: the network's nodes, in the order of the arrays from `hydraulics`.
        link_ids: its pipes, pumps and valves, in the same way.

    Example:
        class WithOverheads(gpuhydro.PipeSizing):
            def evaluate(self, designs):
                scores = super().evaluate(designs)
                return dataclasses.replace(scores, cost=1.2 * scores.cost)

        gpuhydro.solve(WithOverheads("hanoi"))
    """

    kind = "pipe-sizing"
    penalty = 0.1
    design_file_names: tuple[str, ...] = ("design.csv", "network.inp")
    _objective: Objective | None = None
    _second: str | Objective | None

    def _known_encoding(self, encoding: str | None) -> str | None:
        if encoding not in (None, CONTINUOUS):
            raise InputError(f"Pipe sizing has no encoding '{encoding}'. Leave it out, or give '{CONTINUOUS}'.")
        return encoding

    def _read(self, toml: TomlFile) -> None:
        task = read_sizing(toml)
        sizing = task.sizing
        self._file_best_known_cost = task.best_known_cost
        self._second = task.second
        self._known_fronts = task.known_fronts
        self.title = sizing.network.title
        self.inputs = {file.path.absolute(): file.sha256 for file in task.files}
        self.notes = (*caveats.notes(sizing, task.given_file), *task.notes)
        self.left_out = (*caveats.left_out(sizing, task.given_file), *unused_columns(task.files))
        self.placeholders = tuple(placeholders(sizing, task.files))
        self.groups = tuple(tuple(sizing.network.links.ids[at] for at in one.links) for one in sizing.variables)
        self.pipes = tuple(group[0] for group in self.groups)
        self.node_ids = sizing.network.nodes.ids
        self.link_ids = sizing.network.links.ids
        self.loads = tuple(load.name or "time zero" for load in sizing.loads)
        self.diameters_m = tuple(sizing.catalogue.diameter.tolist())
        self.options_m = tuple(tuple(one.options.size.tolist()) for one in sizing.variables)
        self.actions = tuple(tuple(Action(code).word for code in one.options.action) for one in sizing.variables)
        self._sizing = sizing
        if sizing.reinforces:
            self.design_file_names = (*type(self).design_file_names, _WORKS)
        self._usual_notes = self.notes
        self._usual_hints = self.cost_hints
        if self._second is not None:
            vars(self).update(self._for_objectives(self._second))
        elif (hints := cost_hints(sizing, self.cost_hints, for_front=False)) is not self.cost_hints:
            self.cost_hints = hints

    def _for_objectives(self, second: str | Objective | None) -> dict[str, Any]:
        """The attributes that follow from what is traded against cost."""
        index = second if isinstance(second, str) else None
        notes = []
        known = None
        if index is not None:
            objectives.require_demand(self._sizing, index)
            notes = objectives.notes(self._sizing, index, self._known_fronts)
            has_own_cost = self._objective is not None or not knows_objective(self, "evaluate_in_full")
            known = None if has_own_cost else self._known_fronts.get(index)
        return {
            "_second": second,
            "objectives": (COST,) if second is None else (COST, objectives.name_of(second)),
            "maximised": () if index is None else (index,),
            "best_known_front": known,
            "cost_hints": cost_hints(self._sizing, self._usual_hints, for_front=second is not None),
            "notes": (*self._usual_notes, *notes),
        }

    def _compile(self) -> None:
        self._kernels = Kernels(self._sizing, self.encoding == CONTINUOUS, self._objective, self._second)
        self._evaluator = self._kernels.evaluator
        self._scorers = self._kernels.scorers
        self.space = self._evaluator.space

    def _inherits(self, owner: type, *methods: str) -> bool:
        """Whether these are still the methods of `owner`, which no subclass or attribute has replaced."""
        return all(inspect.getattr_static(self, name) is getattr(owner, name) for name in methods)

    def _screen(self, warm: bool) -> Screen | None:
        if not self._inherits(WaterProblem, "evaluate", "evaluate_in_full"):
            return None
        return self._kernels.warm_screen if warm else self._kernels.screen

    @property
    def network(self) -> Network:
        """The `Network` with the diameters in its file, for `simulate`."""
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
        return self._kernels.states(device_numbers(designs))

    def with_objective(self, objective: Objective) -> Self:
        """A copy of the problem that minimises something else, within the same limits.

        `auto` and the gradient methods follow its derivatives. EPANET's check, the report and the workers all apply.

        Args:
            objective: A JAX function `(cost, state)` of one design that returns one number. `cost` is that of its
                pipes, and `state` is its `hydraulics`, with (loads, nodes) and (loads, links) arrays.

        Returns:
            A problem of the same class. It has no best known cost or front.

        Example:
            gentle = problem.with_objective(lambda cost, state: cost + 1e5 * state.velocity_m_s.max())
        """
        if not callable(objective):
            raise InputError(f"The objective must be a function of a cost and a state, not {objective!r}.")
        changed = self._replaced(_objective=objective, best_known_front=None)
        vars(changed).pop("best_known_cost", None)
        return changed._traced_once()

    def with_objectives(self, objectives: Sequence[str | Objective]) -> Self:
        """A copy of the problem that trades cost against something else, and so is solved for a front.

        Args:
            objectives: "cost", and at most one of: "resilience", "todini", or a function as for `with_objective`.
                The two indices are maximised. A function is minimised, and is reported under its own name.

        Returns:
            A problem of the same class. With "cost" alone, it is solved for one design.

        Example:
            def fastest(cost, state):
                return state.velocity_m_s.max()

            front = gpuhydro.solve(problem.with_objectives(["cost", fastest])).front
        """
        second = second_among(objectives)
        if callable(second):
            return self._replaced(**self._for_objectives(second))._traced_once()
        if second == self._second:
            return self
        return self._variant(second, lambda: self._replaced(**self._for_objectives(second)))

    def _traced_once(self) -> Self:
        """So that a fault in a user's function shows at once."""
        jax.eval_shape(self.evaluate, jax.ShapeDtypeStruct((self.space.variables,), np.int32))
        return self

    @property
    def customised(self) -> bool:
        """Whether a user's objective or `evaluate` has a part in the scores."""
        return self._objective is not None or callable(self._second) or super().customised

    def _assess(self, design: np.ndarray, full: Scores) -> Assessment:
        solution = full.solution
        solved = bool(np.isfinite(full.violation))
        if isinstance(solution, FireSolved):
            solved = bool(np.isfinite(solution.others_violation).all())
            solution = solution.others
        cost = float(full.cost)
        if (period := self._sizing.period) is not None:
            if not solved:  # our run ended early, and so has no energy
                cost += energy_cost(period, check_period(self._sizing, period, design).record.course)
            solved = solution.loads_solved
            solution = solution.under_loads
        found = assess.assess(self._sizing, design, cost, self._by_load(solution) if solved else None)
        if self._second is not None:
            found = replace(found, drawing=found.drawing | {"options": drawing.options(self._sizing)})
        if self._objective is None:
            return found
        warning = f"The cost is your own objective. The pipes cost {self._sizing.costs(design).sum():,.2f}."
        return replace(found, warnings=[warning, *found.warnings])

    def _by_load(self, solution: Solved) -> Hydraulics:
        """One design's solution, with a row for each load and a column for each of the file's nodes or links."""
        network = self._sizing.network
        links = len(network.links.ids)

        def by_load(values: jax.Array, elements: int) -> np.ndarray:
            return np.asarray(values).reshape(-1, len(self._sizing.loads)).T[:, :elements]

        head = self._evaluator.solver.datum - by_load(solution.head_loss, len(network.nodes.ids))
        flow = by_load(solution.flow, links) / network.flow_bias
        slowest = solution.velocity if solution.slowest is None else solution.slowest
        return Hydraulics(head, flow, by_load(solution.velocity, links), by_load(slowest, links))

    def _assess_file(self, path: Path) -> Assessment:
        return self.assess(designs.read_design(self._sizing, path))

    def assess_as_given(self) -> Assessment:
        """Check the network as it stands, with every pipe kept at no cost.

        Returns:
            An assessment like that of `assess`.

        Example:
            needs_works = not problem.assess_as_given().feasible
        """
        if self.encoding is not None:
            return self.with_encoding(None).assess_as_given()
        standing, design = assess.as_it_stands(self._sizing)
        if knows_objective(self, "evaluate_in_full"):
            found = self._replaced(_sizing=standing).assess(design)
        else:  # a subclass's `evaluate` was written for the designs of its own space
            found = self.assess(self._kept_whole())
        return replace(found, warnings=found.warnings + caveats.on_unreal_sizes(self._sizing))

    def _kept_whole(self) -> np.ndarray:
        if not self._sizing.may_stay:
            raise InputError(f"{type(self).__name__}.evaluate cannot score the network as it stands. Allow `keep`.")
        return self._sizing.as_given()

    def choice_sensitivities(self, designs: jax.Array, multipliers: jax.Array, solution: Any) -> jax.Array:
        """Estimate from the adjoint what each other option of each variable would do. `auto` is led by this.

        Args:
            designs: (count, variables) options.
            multipliers: (count, limits) a weight for each of the `constraints`, in units of cost. A second objective
                has one more column.
            solution: the `solution` that `evaluate_in_full` gave for these designs.

        Returns:
            (count, 2, variables, options) the change in cost, and then in multipliers . constraints, if that variable
            alone took that option.

        Example:
            scores = problem.evaluate_in_full(designs)
            changes = problem.choice_sensitivities(designs, jnp.ones_like(scores.constraints), scores.solution)
        """
        return self._kernels.sensitivities(designs, multipliers, solution)

    def starting_design(self) -> np.ndarray | None:
        """The design from which `auto` starts.

        Returns:
            The (variables,) options nearest to the network as given, where pipes may be other than replaced; and over
            a period, in which most designs empty a tank. Otherwise None, for random designs.
        """
        sizing = self._sizing
        return sizing.as_given() if sizing.reinforces or sizing.period is not None else None

    def solve_exactly(self, effort: Effort) -> Exact | None:
        """Solve without a search, where that can be done. `solve(problem, "exact")` calls this.

        Args:
            effort: the `seconds` that it may take, and the event that `stop`s it.

        Returns:
            The network as it stands, if that may be kept and meets its limits; or else the optimum of a branched
            network with one source. None for any other problem.
        """
        return self._kept_if_feasible() or self._solve_branched(effort)

    def _solve_branched(self, effort: Effort) -> Exact | None:
        built_in = self._inherits(PipeSizing, "evaluate", "evaluate_in_full", "assess", "check_independently")
        if not built_in or self.customised or self.encoding == CONTINUOUS:
            return None
        solver = remembered(self, "branched", lambda: BranchedSolver.of(self._sizing, self._evaluator.options))
        return None if solver is None else solver.solve(self.assess, effort)

    def _kept_if_feasible(self) -> Exact | None:
        """No design costs less than to keep a network that meets its limits, unless something else is priced."""
        sizing = self._sizing
        priced = self._objective is not None or (sizing.period is not None and sizing.period.energy is not None)
        if priced or not sizing.may_stay or assess.violation_in_epanet(*assess.as_it_stands(sizing)):
            return None
        found = self.assess(sizing.as_given())
        return Exact(sizing.as_given(), found) if found.feasible else None

    def continuous_relaxation(self) -> Relaxation:
        """The problem in real diameters, which gradient methods search. Prices are interpolated between sizes.

        Returns:
            This problem in both encodings, and the map from diameters in metres to places among the options.
        """
        return Relaxation(self.with_encoding(None), self.with_encoding(CONTINUOUS), self._evaluator.options.positions)

    def check_independently(self, design: np.ndarray) -> float:
        """Solve one design in EPANET, under every load and fire and over any period.

        Args:
            design: (variables,) options. Real diameters pass unchecked, as they are checked once they are rounded.

        Returns:
            The sum of the excesses over the limits, in m, m/s or m/km. It is 0 if the design holds, and infinite if
            EPANET cannot solve it.
        """
        return 0.0 if self.encoding == CONTINUOUS else assess.violation_in_epanet(self._sizing, design)

    def _check_each(self, designs: np.ndarray) -> np.ndarray:
        if not self._inherits(PipeSizing, "check_independently"):
            return super()._check_each(designs)
        return violations_in_epanet(self._sizing, designs)

    def _joined_variables(self) -> np.ndarray:
        return self._sizing.joined_variables()

    def _design_columns(self, design: np.ndarray) -> Columns:
        return designs.design_columns(self._sizing, design)

    def _design_of_point(self, path: Path, point: int) -> np.ndarray:
        return designs.read_point(self._sizing, path, point)

    def design_files(self, design: np.ndarray, assessment: Assessment) -> dict[str, bytes]:
        """The files that `save` writes for one design, in the units of the user's files.

        Args:
            design: (variables,) options.
            assessment: what `assess` gave for it.

        Returns:
            By name, the content of design.csv and network.inp; and of works.csv, unless pipes are only replaced.
        """
        pipes = assessment.tables["pipes"]
        columns = [key for key in pipes if key not in ("sized", "type")]
        schedule = {key: [pipes[key][at] for at in self._sizing.sized] for key in columns}
        schedule.setdefault("action", [Action.REPLACE.word] * self._sizing.sized.size)
        files = {"design.csv": table_bytes(schedule), "network.inp": written(self._sizing, design).raw}
        return files | ({_WORKS: table_bytes(assessment.tables["works"])} if self._sizing.reinforces else {})
