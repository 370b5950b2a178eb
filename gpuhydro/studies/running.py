"""One call from a study file to its stored runs, tables and report."""

import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from threading import Event

import numpy as np

from gpuhydro.core.capabilities import Exact
from gpuhydro.errors import InputError, path_argument
from gpuhydro.files.output import check_folder
from gpuhydro.report.saving import RESULT
from gpuhydro.run.arguments import check_progress, whole
from gpuhydro.run.cluster import dask_executor
from gpuhydro.run.executor import Executor, dispatch
from gpuhydro.run.local import capacity, local_executor
from gpuhydro.run.plan import Plan
from gpuhydro.run.scheduler import ChunkResult, Scheduler
from gpuhydro.run.seeds import SeedResult
from gpuhydro.studies import calibration, estimate, names, tables
from gpuhydro.studies.definition import Definition, Job, StudySource, define
from gpuhydro.studies.estimate import Estimate
from gpuhydro.studies.manifest import Manifest, conflict, describe
from gpuhydro.studies.results import Study, read_study
from gpuhydro.studies.saving import save_study
from gpuhydro.studies.store import CHUNKS, MANIFEST, Store, gaps
from gpuhydro.version import versions

Work = list[tuple[str, Plan | Exact, range]]
"""The seeds that are missing under each key of the store."""

_EXACT_VALUES = 2**20  # in a chunk of copies of one design
_VALUES_PER_COPY = 100  # the least that a copy counts as, which bounds the seeds in a chunk
_log = logging.getLogger(__name__)


def run_study(
    study: StudySource,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Make the runs that the folder `out` lacks, then write the tables and the report there.

    Args:
        study: The path of a study file, or a mapping with the same keys. A mapping may list `Problem` and `Algorithm`
            objects of your own.
        out: The study's folder. Runs that it already holds are kept, so the same call resumes an interrupted study.
        workers: How many local cores or devices to use. All of them by default.
        scheduler: The address of a Dask cluster, to use in place of local workers.
        progress: Called with the number of runs that are done, and the number in all.

    Returns:
        The `Study`, as `read_study` would open it.

    Raises:
        InputError: If the study is faulty, or `out` holds runs of other inputs.

    Example:
        plan = {"problems": ["two-loop"], "algorithms": ["de", "ga"], "seeds": 10, "evaluations": 5000}
        study = gpuhydro.run_study(plan, "comparison")
        print([row["median"] for row in study.summary])
    """
    check_progress(progress)
    if scheduler is not None and workers is not None:
        raise InputError("A cluster's workers are set where they are started. Give a scheduler or workers, not both.")
    count = capacity(None if workers is None else whole("workers", workers, 1))
    definition = define(study)
    store = Store(path_argument(out, "a folder"))
    stop = Event()
    check_folder(store.folder, [MANIFEST, names.PAGE, *tables.NAMES], definition.inputs)
    manifest = describe(definition)
    check_folder(store.folder, names.of_fronts(manifest), definition.inputs)
    _check(store, manifest)
    for problem in manifest.problems:
        for note in problem.notes:
            _log.warning("%s: %s", problem.name, note)
    starting: AbstractContextManager[Executor] = (
        local_executor(count, stop) if scheduler is None else dask_executor(scheduler)
    )
    with ExitStack() as holding:
        with starting as executor:
            holding.enter_context(store.locked())
            _check(store, manifest)  # another process may have written here since
            if definition.seconds:
                unknown = _recall_budgets(definition, manifest, store)
                budgets = calibration.calibrate(unknown, definition.seconds, executor, stop)
                definition = _with_budgets(definition, manifest, budgets)
            store.write_manifest(manifest)
            work = _missing(definition, manifest, store, discard=True)
            try:
                _run(work, executor, store, stop, manifest.runs, progress)
            except InputError as error:
                raise InputError(f"{error} The finished runs are kept, and the same study goes on from them.") from None
        results = read_study(store.folder)
        save_study(results, definition.problems)
    return results


def estimate_study(
    study: StudySource, out: str | os.PathLike[str] | None = None, *, workers: int | None = None
) -> Estimate:
    """Check a study, count its runs, and estimate the time on this machine for those that `out` lacks.

    It runs short trials, and writes nothing.

    Args:
        study: The path of a study file, or a mapping with the same keys.
        out: The study's folder, if it has one yet.
        workers: How many local cores or devices the study would use. All of them by default.

    Returns:
        The number of `runs`, how many are `missing`, the `seconds` that those would take, and the `workers` assumed.

    Example:
        size = gpuhydro.estimate_study({"problems": ["two-loop"], "algorithms": ["de"], "seeds": 1000})
        print(size.missing, size.seconds)
    """
    count = capacity(None if workers is None else whole("workers", workers, 1))
    definition = define(study)
    store = None if out is None else Store(path_argument(out, "a folder"))
    manifest = describe(definition, with_optima=False)
    if store:
        _check(store, manifest)
    work = _missing(definition, manifest, store, discard=False)
    searches = [(method, seeds) for _, method, seeds in work if isinstance(method, Plan)]
    seconds = estimate.seconds(searches, count, definition.seconds)
    if definition.seconds:
        unknown = _recall_budgets(definition, manifest, store)
        seconds += calibration.duration(unknown.values(), definition.seconds) / count
    missing = sum(len(seeds) for *_, seeds in work)
    return Estimate(manifest.runs, missing, seconds, count)


def _check(store: Store, manifest: Manifest) -> None:
    folder = store.folder
    old = store.manifest()
    if old is None and (folder / RESULT).exists():
        raise InputError(f"{folder}: this holds the result of a solve. Choose another folder.")
    if old is None and (folder / MANIFEST).exists() and not (folder / CHUNKS).is_dir():
        raise InputError(f"{folder / MANIFEST}: this is not a study's own file. Remove it, or choose another folder.")
    if old and (change := conflict(old, manifest, store.has_runs)):
        raise InputError(f"{folder} holds runs of other inputs: {change}. Undo that, or choose another folder.")


def _recall_budgets(definition: Definition, manifest: Manifest, store: Store | None) -> dict[str, Job]:
    """Enter in the manifest the budgets that the folder has, and return the jobs that are left without, by key."""
    old = store.manifest() if store else None
    listed = {record.key: record.budget for record in old.jobs} if old else {}
    unknown = {}
    for job, record in zip(definition.jobs, manifest.jobs, strict=True):
        # The chunks still know theirs when the manifest is lost.
        record.budget = (store.budget(record.key) if store else None) or listed.get(record.key)
        if record.budget is None:
            unknown[record.key] = job
    return unknown


def _with_budgets(definition: Definition, manifest: Manifest, calibrated: dict[str, int]) -> Definition:
    """Enter the new budgets in the manifest, and plan each search for its own."""
    jobs = []
    for job, record in zip(definition.jobs, manifest.jobs, strict=True):
        record.budget = calibrated.get(record.key, record.budget)
        jobs.append(job._replace(method=job.plan_for(record.budget)) if record.budget else job)
    return replace(definition, jobs=jobs)


def _missing(definition: Definition, manifest: Manifest, store: Store | None, discard: bool) -> Work:
    work: Work = []
    held: dict[str, list[range]] = {}  # entries that differ only in their labels share their runs
    others = set()
    for job, record in zip(definition.jobs, manifest.jobs, strict=True):
        parts = store.parts(record.key, record.wanted, discard) if store else []
        others |= {_release(part.about["versions"]) for part in parts} - {_release(versions())}
        held.setdefault(record.key, []).extend(part.seeds for part in parts)
        work += [(record.key, job.method, seeds) for seeds in gaps(record.wanted, held[record.key])]
        held[record.key].append(record.wanted)
    if work and others:
        _log.warning(
            "Stored runs were made by %s, and new ones by %s.", "; ".join(sorted(others)), _release(versions())
        )
    return work


def _release(used: dict[str, str]) -> str:
    return f"gpuhydro {used['gpuhydro']} with JAX {used['jax']}"


def _run(
    work: Work, executor: Executor, store: Store, stop: Event, total: int, progress: Callable[[int, int], None] | None
) -> None:
    for key, method, seeds in work:
        if isinstance(method, Exact):
            size = max(_EXACT_VALUES // max(method.design.size, _VALUES_PER_COPY), 1)
            for at in range(0, len(seeds), size):
                store.write(key, _copies(method, seeds[at : at + size]))
    keys = {method: key for key, method, _ in work if isinstance(method, Plan)}
    scheduler = Scheduler((method, seeds) for _, method, seeds in work if isinstance(method, Plan))
    before = total - scheduler.seeds

    def tell(more: float, least: float) -> None:
        if progress:
            progress(before + int(more), total)

    tell(0, 0)
    for chunk, done in dispatch(scheduler, executor, tell, stop):
        store.write(keys[chunk.plan], done, chunk.plan.evaluations)


def _copies(exact: Exact, seeds: range) -> ChunkResult:
    found = exact.assessment
    history = np.array([found.cost if found.feasible else np.inf])
    runs = [SeedResult(seed, exact.design, found.cost, found.violation, 0, history, np.zeros(1, int)) for seed in seeds]
    return ChunkResult(runs, 0.0, "cpu", versions())
