"""Read a study file, and check all of it before anything runs."""

import itertools
import json
import math
import os
import reprlib
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from pydantic import Field

from gpuhydro.core import defaults, memory
from gpuhydro.core.capabilities import Exact
from gpuhydro.core.objectives import second_of
from gpuhydro.core.problem import Problem, refuse_class, require_space
from gpuhydro.errors import InputError, listing
from gpuhydro.files.text import TextFile
from gpuhydro.files.toml import Section, TomlFile, read_toml
from gpuhydro.problems.kinds import load_problem, with_encoding, with_objectives
from gpuhydro.problems.sources import BUILT_IN
from gpuhydro.run.arguments import seed_range, whole
from gpuhydro.run.documents import inputs
from gpuhydro.run.exact import exact_answer
from gpuhydro.run.plan import Plan
from gpuhydro.search.algorithm import Algorithm
from gpuhydro.search.settings import described
from gpuhydro.studies.known_fronts import KnownFront, known_fronts

StudySource = str | os.PathLike[str] | Mapping[str, Any]

MAX_VARIANTS = 1000  # every pair is compared
_BYTES_PER_RUN = 150
_TRIAL_BUDGETS = [2**power for power in range(4, 31)]  # from a small generation to the most that any loop can count


class _Entry(Section):
    name: Any
    label: str | None = Field(None, min_length=1, max_length=200)
    encoding: Any = None
    set: dict[str, Any] = Field(default_factory=dict)
    first_seed: Any = None


class _Study(Section):
    problems: list[Any] = Field(min_length=1)
    algorithms: list[_Entry] = Field(min_length=1)
    seeds: Any = defaults.SEEDS
    first_seed: Any = 0
    evaluations: Any = defaults.EVALUATIONS
    seconds: float | None = Field(None, gt=0)
    tolerance: float = Field(defaults.TOLERANCE, ge=0)
    title: str = ""
    objectives: Any = None
    best_known_front: Any = None


class Variant(NamedTuple):
    """An entry, with one value of each setting that it sweeps."""

    entry: int
    label: str
    algorithm: str | Algorithm
    settings: dict[str, Any]
    """Those that the entry gives, with its `encoding`."""
    swept: list[str]
    seeds: range


class Job(NamedTuple):
    """One variant on one problem."""

    problem: str
    variant: Variant
    method: Plan | Exact
    """If the study gives seconds, a plan starts with a small budget, for its first trial."""
    plan_for: Callable[[int], Plan]
    """The search with another budget of evaluations."""


@dataclass(frozen=True)
class Definition:
    title: str
    evaluations: int | None
    seconds: float | None
    """The budget is one or the other."""
    tolerance: float
    problems: dict[str, Problem]
    jobs: list[Job]
    inputs: list[Path]
    known_fronts: dict[str, KnownFront]


def define(source: StudySource) -> Definition:
    """From the path of a study file, or from a mapping with the same keys."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"A study is the path of a study file, or a dict with its keys, not {reprlib.repr(source)}.")
    toml = _from_mapping(source) if isinstance(source, Mapping) else read_toml(Path(source))
    if "kind" in toml.data:
        raise toml.error("this is a problem file. A study file lists `problems` and [[algorithms]].", "kind")
    study = toml.read(_Study)
    if study.seconds and "evaluations" in toml.data:
        raise toml.error("`seconds` and `evaluations` are both the budget of a run. Keep one.", "seconds")
    for key, least in (("evaluations", 1), ("first_seed", 0), ("seeds", 1)):
        with _blame(toml, key):
            setattr(study, key, whole(key, getattr(study, key), least))
    evaluations = None if study.seconds else study.evaluations
    with _blame(toml, "problems"):
        problems = _problems(study.problems, toml.file.path.parent)
    problems = _with_objectives(toml, problems, study.objectives)
    known = known_fronts(toml, study.best_known_front, problems)
    variants = _variants(toml, study)
    with _blame(toml, "seeds"):
        runs = len(problems) * len(variants) * study.seeds
        memory.require(runs * _BYTES_PER_RUN, f"The statistics of {runs:,} runs")

    jobs = _jobs(toml, problems, variants, evaluations)
    files = [path for problem in problems.values() for path in inputs(problem)]
    read = [toml.file.path, *files, *(front.path for front in known.values() if front.path)]
    return Definition(study.title, evaluations, study.seconds, study.tolerance, problems, jobs, read, known)


def _jobs(toml: TomlFile, problems: dict[str, Problem], variants: list[Variant], evaluations: int | None) -> list[Job]:
    """Each variant on each problem, with its settings as they were checked and as JSON holds them."""
    encoded = cache(lambda name, encoding: with_encoding(problems[name], encoding))
    jobs = []
    seen = set()
    for name, variant in itertools.product(problems, variants):
        with _blame(toml, "name", variant.entry, f"'{variant.label}' on {name}: "):
            changes = dict(variant.settings)
            problem = encoded(name, changes.pop("encoding", None))
            plan_for = partial(Plan, problem, variant.algorithm, changes)
            method = exact_answer(problems[name], variant.algorithm, changes) or _first_plan(plan_for, evaluations)
            checked = {key: method.settings[key] for key in changes} if isinstance(method, Plan) else {}
            variant = variant._replace(settings=described(variant.settings | checked))
            identity = (name, variant.label, json.dumps(variant.settings, sort_keys=True))
            if identity in seen:
                raise InputError("it comes twice with the same settings. Remove one, or give it another label.")
            seen.add(identity)
            jobs.append(Job(name, variant, method, plan_for))
    return jobs


def _first_plan(plan_for: Callable[[int], Plan], evaluations: int | None) -> Plan:
    """Where the evaluations are yet to be found, it has about the fewest that the search accepts."""
    if evaluations:
        return plan_for(evaluations)
    ample = plan_for(_TRIAL_BUDGETS[-1])  # which raises every fault but a budget that is too small
    for budget in _TRIAL_BUDGETS[:-1]:
        with suppress(InputError):
            return plan_for(budget)
    return ample


def _from_mapping(study: Mapping[str, Any]) -> TomlFile:
    data = {str(key): list(value) if type(value) is tuple else value for key, value in study.items()}
    if isinstance(data.get("algorithms"), Algorithm):  # which would pass for a list of its own fields
        data["algorithms"] = [data["algorithms"]]
    if isinstance(entries := data.get("algorithms"), list):
        data["algorithms"] = [dict(entry) if isinstance(entry, Mapping) else {"name": entry} for entry in entries]
    if isinstance(problems := data.get("problems"), list):
        data["problems"] = [load_problem(one) if isinstance(one, Mapping) else one for one in problems]
    return TomlFile(TextFile(Path("study"), "", "utf-8", ""), data)


@contextmanager
def _blame(toml: TomlFile, key: str, entry: int | None = None, subject: str = "") -> Iterator[None]:
    """Give an error its place in the study file."""
    try:
        yield
    except InputError as error:
        raise toml.error(f"{subject}{error}", key, None if entry is None else ("algorithms", entry)) from None


def _problems(listed: list[Any], folder: Path) -> dict[str, Problem]:
    problems: dict[str, Problem] = {}
    for item in listed:
        problem = _problem(item, folder)
        name = problem.name if problem.name not in problems or item is problem else str(item)
        if name in problems or (item is not problem and listed.count(item) > 1):
            fix = "Give each problem its own `name`." if item is problem else "List it once."
            raise InputError(f"the problem '{name}' comes twice. {fix}")
        problems[name] = problem
    return problems


def _problem(item: Any, folder: Path) -> Problem:
    """One of a study's `problems`: an object, a built-in name, or a path from the study's `folder`."""
    refuse_class(item)
    if isinstance(item, Problem):
        require_space(item)
        return item
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"a problem cannot be {item!r}. Give a built-in name or a path, in quotes.")
    if item in BUILT_IN:
        return load_problem(str(item))
    as_written = folder / item
    from_windows = folder / os.fspath(item).replace("\\", "/")
    for path in (as_written, from_windows):
        if os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
            return load_problem(path)
    looks_like_path = Path(item).suffix or "/" in str(item)
    return load_problem(as_written if looks_like_path else str(item))  # for the error that suits it


def _with_objectives(toml: TomlFile, problems: dict[str, Problem], objectives: Any) -> dict[str, Problem]:
    """Costs and hypervolumes cannot share a table or a ranking, so either every problem has a front or none has."""
    posed = {}
    traded = []
    for name, problem in problems.items():
        with _blame(toml, "objectives", subject=f"on {name}: "):
            posed[name] = with_objectives(problem, objectives)
            if second_of(posed[name]):
                traded.append(name)
    if traded and (single := [name for name in posed if name not in traded]):
        raise toml.error(
            f"there are two objectives in {listing(traded)}, but one in {listing(single)}. "
            "Set `objectives` for the whole study, or make two studies.",
            "problems",
        )
    return posed


def _variants(toml: TomlFile, study: _Study) -> list[Variant]:
    variants: list[Variant] = []
    for at, entry in enumerate(study.algorithms):
        with _blame(toml, "name", at):
            if not isinstance(entry.name, str | Algorithm):
                entry.name = Algorithm.of(entry.name)
            label = entry.label or (entry.name if isinstance(entry.name, str) else str(entry.name.name))
            if any(unicodedata.category(letter) == "Cc" for letter in label):
                raise InputError(f"the label {label!r} has a line break or a control character. Remove it.")
            seeds = seed_range(study.first_seed if entry.first_seed is None else entry.first_seed, study.seeds)
            if "encoding" in entry.set:
                raise InputError("'encoding' is not a setting. Put it beside `name`.")
            given = ({} if entry.encoding is None else {"encoding": entry.encoding}) | entry.set
            choices = {key: _choices(key, value) for key, value in given.items()}
            if (count := len(variants) + math.prod(map(len, choices.values()))) > MAX_VARIANTS:
                raise InputError(f"this sweep makes {count:,} variants. A study compares at most {MAX_VARIANTS:,}.")
        swept = [key for key, values in choices.items() if len(values) > 1]
        variants += [
            Variant(at, label, entry.name, dict(zip(choices, values, strict=True)), swept, seeds)
            for values in itertools.product(*choices.values())
        ]
    return variants


def _choices(key: str, given: Any) -> list[Any]:
    """The values to sweep. A named tuple is one value, as a dict is."""
    if isinstance(given, np.ndarray | np.generic | jax.Array):
        given = given.tolist() if isinstance(given.dtype, np.dtype) else given  # a random key is one value too
    is_sweep = isinstance(given, list | tuple | range) and not hasattr(given, "_fields")
    values = list(given) if is_sweep else [given]
    if not values:
        raise InputError(f"the list for '{key}' is empty. Give at least one value.")
    if key == "encoding" and (wrong := [value for value in values if not isinstance(value, str)]):
        raise InputError(f"'{key}' cannot be {wrong[0]!r}. Give a name.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]
