"""`study.json`: what a study asks for, and whether stored runs may be kept for it."""

import hashlib
import json
import platform
from collections.abc import Callable
from typing import Any, Self

import jax
from pydantic import BaseModel, model_validator

from gpuhydro.core.objectives import COST, Second, second_of
from gpuhydro.core.problem import Problem, has_user_code
from gpuhydro.run.documents import caveats, inputs
from gpuhydro.run.exact import proven_optimum
from gpuhydro.run.plan import Plan
from gpuhydro.search.settings import described, without_addresses
from gpuhydro.studies.definition import Definition, Job
from gpuhydro.studies.known_fronts import KnownFront
from gpuhydro.version import build

FORMAT_VERSION = 2
"""That of a study whose budget is in seconds, or that compares fronts."""
_EVALUATIONS_FORMAT = 1  # any other study needs nothing newer, so earlier releases still open it


class Input(BaseModel):
    file: str
    sha256: str


class FrontRecord(BaseModel):
    objective: str
    """The one that is traded against cost."""
    maximised: bool
    best_known: list[tuple[float, float]] | None
    """Costs and values. No run depends on them."""

    @property
    def second(self) -> Second:
        return Second(self.objective, -1 if self.maximised else 1)


class ProblemRecord(BaseModel):
    name: str
    inputs: list[Input]
    notes: list[str]
    cost_unit: str
    best_known_cost: float | None
    optimum: float | None
    front: FrontRecord | None = None


class Code(BaseModel):
    """A digest of the program that a user's own objects make. Only digests from one `setting` can be compared."""

    setting: str
    sha256: str


class JobRecord(BaseModel):
    key: str
    """Names the folder of its chunks. It is a digest of its inputs, so that other inputs never find them."""
    problem: str
    entry: int
    algorithm: str
    settings: dict[str, Any]
    swept: list[str]
    first_seed: int
    seeds: int
    method: str
    encoding: str | None
    all_settings: dict[str, Any]
    variables: int
    code: Code | None
    budget: int | None = None
    """The evaluations that each run may spend. If the study gives seconds, a search has none until it is calibrated."""

    @property
    def wanted(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)


class Manifest(BaseModel):
    format_version: int = _EVALUATIONS_FORMAT
    title: str
    evaluations: int | None
    seconds: float | None = None
    """The budget is one or the other."""
    tolerance: float
    problems: list[ProblemRecord]
    jobs: list[JobRecord]

    @model_validator(mode="after")
    def _share_evaluations(self) -> Self:
        for job in self.jobs:
            job.budget = job.budget or self.evaluations
        return self

    @property
    def has_fronts(self) -> bool:
        """All of its problems have two objectives, or none has."""
        return any(problem.front for problem in self.problems)

    @property
    def runs(self) -> int:
        """How many it asks for."""
        return sum(job.seeds for job in self.jobs)

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(exclude=None if self.has_fronts else {"problems": {"__all__": {"front"}}})


def describe(study: Definition, with_optima: bool = True) -> Manifest:
    problems = {
        name: _problem(name, problem, study.known_fronts.get(name), with_optima)
        for name, problem in study.problems.items()
    }
    has_fronts = any(problem.front for problem in problems.values())
    return Manifest(
        format_version=FORMAT_VERSION if study.seconds or has_fronts else _EVALUATIONS_FORMAT,
        title=study.title,
        evaluations=study.evaluations,
        seconds=study.seconds,
        tolerance=study.tolerance,
        problems=list(problems.values()),
        jobs=[_job(job, problems[job.problem], study) for job in study.jobs],
    )


def _problem(name: str, problem: Problem, known: KnownFront | None, with_optimum: bool) -> ProblemRecord:
    exact = proven_optimum(problem) if with_optimum else None
    return ProblemRecord(
        name=name,
        inputs=[Input(file=path.name, sha256=sha256) for path, sha256 in inputs(problem).items()],
        notes=[note for some in caveats(problem).values() for note in some],
        cost_unit=problem.cost_unit,
        best_known_cost=problem.best_known_cost,
        optimum=exact.assessment.cost if exact and exact.assessment.feasible else None,
        front=_front(problem, known),
    )


def _front(problem: Problem, known: KnownFront | None) -> FrontRecord | None:
    if (second := second_of(problem)) is None:
        return None
    points = None if known is None else known.points.tolist()
    return FrontRecord(objective=second.name, maximised=second.sign < 0, best_known=points)


def _job(job: Job, problem: ProblemRecord, study: Definition) -> JobRecord:
    variant = job.variant
    plan = job.method if isinstance(job.method, Plan) else None
    built_in = isinstance(variant.algorithm, str)
    # A label is only a name, but it is all that tells two of a user's own algorithms apart.
    algorithm = variant.algorithm if built_in else ["own", variant.label]
    encoding = plan.encoding if plan else None
    files = [one.sha256 for one in problem.inputs]
    budget = study.evaluations or {"seconds": study.seconds}
    second = [problem.front.second] if problem.front else []
    identity = json.dumps([job.problem, files, algorithm, encoding, variant.settings, budget, *second], sort_keys=True)
    code = None
    if plan and (has_user_code(plan.posed) or not built_in):
        setting = f"{build()}, JAX {jax.__version__}, {jax.default_backend()}"
        if plan.algorithm.on_host:  # its digest is of Python's bytecode
            setting += f", Python {platform.python_version()}"
        code = Code(setting=setting, sha256=plan.digest())
    return JobRecord(
        key=hashlib.sha256(identity.encode()).hexdigest()[:16],
        problem=job.problem,
        entry=variant.entry,
        algorithm=variant.label,
        settings=variant.settings,
        swept=variant.swept,
        first_seed=variant.seeds.start,
        seeds=len(variant.seeds),
        method=plan.algorithm.name if plan else "exact",
        encoding=encoding,
        all_settings=described(plan.settings) if plan else {},
        variables=(plan.problem if plan else study.problems[job.problem]).space.variables,
        code=code,
    )


def conflict(old: Manifest, new: Manifest, has_runs: Callable[[str], bool]) -> str | None:
    """What has changed under the stored runs, if anything. Additions and labels are no conflict."""
    old_problems = {problem.name: problem for problem in old.problems}
    new_problems = {problem.name: problem for problem in new.problems}
    new_jobs = {job.key: job for job in new.jobs}
    for was in (job for job in old.jobs if has_runs(job.key)):
        change = (
            _budget_change(old, new)
            or _problem_change(old_problems[was.problem], new_problems.get(was.problem))
            or _job_change(was, new_jobs.get(was.key), new)
        )
        if change:
            return change
    return None


def _problem_change(was: ProblemRecord, now: ProblemRecord | None) -> str | None:
    named = f"the problem '{was.name}'"
    if now is None:
        return f"{named} is no longer in the study"
    known = {one.sha256 for one in was.inputs}
    if changed := [one.file for one in now.inputs if one.sha256 not in known]:
        return f"{' and '.join(changed)} of {named} changed"
    if _objectives(was) != _objectives(now):
        return f"{named} was solved for {_objectives(was)}, and now is for {_objectives(now)}"
    return None


def _job_change(was: JobRecord, now: JobRecord | None, new: Manifest) -> str | None:
    """`now` is the job of the `new` manifest that has the same key."""
    named = f"'{was.algorithm}' on {was.problem}"
    if now is None:
        settings = f", with {json.dumps(was.settings, ensure_ascii=False)}," if was.settings else ""
        fate = _successor(was, new) or "is no longer in the study"
        return f"{named}{settings} {fate}"
    for key, value in was.all_settings.items():
        if _comparable(now.all_settings.get(key, value)) != _comparable(value):
            return f"the setting '{key}' of {named} was {value} and is now {now.all_settings[key]}"
    return f"the code of {named} changed" if _code_differs(was.code, now.code) else None


def _code_differs(was: Code | None, now: Code | None) -> bool:
    if was is None or now is None:
        return was is not now
    return was.setting == now.setting and was.sha256 != now.sha256


def _objectives(problem: ProblemRecord) -> str:
    if problem.front is None:
        return f"least {COST} alone"
    return f"least {COST} and {'most' if problem.front.maximised else 'least'} {problem.front.objective}"


def _budget_change(old: Manifest, new: Manifest) -> str | None:
    old_key, old_value = _budget(old)
    new_key, new_value = _budget(new)
    if old_key != new_key:
        return f"the budget was {old_key} = {old_value:,} and is now {new_key} = {new_value:,}"
    return None if old_value == new_value else f"{old_key} was {old_value:,} and is now {new_value:,}"


def _budget(manifest: Manifest) -> tuple[str, float | None]:
    """Its key in the study file, and its value."""
    return ("seconds", manifest.seconds) if manifest.seconds else ("evaluations", manifest.evaluations)


def _comparable(setting: Any) -> Any:
    """Earlier releases stored a function with its address."""
    return json.loads(without_addresses(json.dumps(setting)))


def _successor(was: JobRecord, new: Manifest) -> str | None:
    for now in new.jobs:
        if (now.problem, now.entry, now.algorithm) == (was.problem, was.entry, was.algorithm) and not now.swept:
            return f"now has {json.dumps(now.settings, ensure_ascii=False)}" if now.settings != was.settings else None
    return None
