"""Commands and their options. Each imports what it needs, so that `--help` does not load JAX."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpuhydro.cli import text
from gpuhydro.core import defaults
from gpuhydro.errors import InputError
from gpuhydro.version import __version__

if TYPE_CHECKING:
    from gpuhydro.core.assessment import Assessment
    from gpuhydro.core.problem import FileProblem

app = typer.Typer(
    help="Least-cost design of water networks.",
    epilog="Try: gpuhydro solve hanoi --out hanoi-result",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ProblemArgument = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A built-in name, or the path of a problem file.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Objectives = Annotated[
    str | None, typer.Option(metavar="A,B", help="cost,resilience or cost,todini for a front; or cost alone.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="The cores or GPUs to use. All of them by default.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"gpuhydro {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _load(problem: str, encoding: str | None = None, objectives: str | None = None) -> "FileProblem":
    from gpuhydro.cli.progress import reading
    from gpuhydro.problems.kinds import load_problem, with_objectives

    with reading():
        loaded = with_objectives(load_problem(problem, encoding), objectives)
    _warn([*loaded.left_out, *loaded.notes])
    return loaded


@app.command()
def problems(as_json: Json = False) -> None:
    """List the built-in problems."""
    from gpuhydro.problems.kinds import load_problem
    from gpuhydro.problems.sources import BUILT_IN

    listed = [
        {
            "name": name,
            "kind": (problem := load_problem(name)).kind,
            "variables": problem.space.variables,
            "best_known_cost": problem.best_known_cost,
            "description": description,
        }
        for name, description in BUILT_IN.items()
    ]
    if as_json:
        _print_json(listed)
    else:
        print(text.problems(listed))


@app.command()
def algorithms(as_json: Json = False) -> None:
    """List the algorithms, with their settings and defaults."""
    from gpuhydro.core.defaults import TIME_LIMIT
    from gpuhydro.search import ALGORITHMS, EXACT_SUMMARY

    listed = [
        {
            "name": name,
            "description": algorithm.summary,
            "settings": {key: spec.default for key, spec in algorithm.specs().items()},
            "help": {key: spec.help for key, spec in algorithm.specs().items()},
        }
        for name, algorithm in ALGORITHMS.items()
    ]
    limit = {TIME_LIMIT: "For a branched network or chlorine, the seconds that the solver may take"}
    listed.insert(1, {"name": "exact", "description": EXACT_SUMMARY, "settings": dict.fromkeys(limit), "help": limit})
    if as_json:
        _print_json(listed)
    else:
        print(text.algorithms(listed))


@app.command()
def init(
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help="An EPANET file, a SWMM file or a sewer table.")],
    kind: Annotated[
        str | None, typer.Option(metavar="K", help="pipe-sizing, chlorine or sewer. The file decides by default.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write problem.toml and its tables here.")] = Path(),
    job: Annotated[
        str,
        typer.Option(metavar="J", help="new sizes every pipe afresh. reinforce keeps, replaces or duplicates each."),
    ] = "new",
) -> None:
    """Write a problem file for your own network, ready to solve."""
    from gpuhydro.problems.starting import start

    draft = start(network, kind, out, job)
    _warn(draft.warnings)
    print(text.started([out / name for name in draft.files], draft.to_do))


@app.command()
def simulate(
    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="An EPANET file.")],
    duration_h: Annotated[
        float | None, typer.Option(metavar="H", help="Run for so many hours, with the tanks, patterns and controls.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Solve the hydraulics of a network, at time zero or through time."""
    from gpuhydro.cli import simulated
    from gpuhydro.hydraulics.as_filed import simulate_file
    from gpuhydro.run.documents import jsonable

    found = simulate_file(network, duration_h)
    _warn([*found.left_out, *found.notes])
    if as_json:
        _print_json(jsonable(simulated.as_json(found, through_time=duration_h is not None)))
    else:
        print(simulated.at_time_zero(found) if duration_h is None else simulated.through_time(found))


@app.command()
def evaluate(
    problem: ProblemArgument,
    design: Annotated[
        Path | None,
        typer.Argument(metavar="[DESIGN.csv]", help="A design, as solve --out writes it. By default, no change."),
    ] = None,
    as_json: Json = False,
    objectives: Objectives = None,
) -> None:
    """Check one design, or the network as it stands, and list each limit that it breaks."""
    loaded = _load(problem, objectives=objectives)
    found = loaded.assess_as_given() if design is None else loaded.assess_file(design)
    _print_verdict(loaded, found, as_json)
    raise typer.Exit(0 if found.feasible else 1)


def _print_verdict(problem: "FileProblem", assessment: "Assessment", as_json: bool) -> None:
    from gpuhydro.run.documents import jsonable, verdict

    found = jsonable(verdict(problem, assessment))
    _warn(found["warnings"])
    if as_json:
        _print_json(found)
    else:
        print(text.verdict(found))


@app.command()
def solve(
    problem: ProblemArgument,
    algorithm: Annotated[
        str, typer.Option(metavar="NAME", help="One of those in `gpuhydro algorithms`.")
    ] = defaults.ALGORITHM,
    encoding: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="continuous; or for a sewer diameters, slopes, inverts, levels-drops or levels."
        ),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help=f"Independent runs. Usually {defaults.SEEDS} by default.")
    ] = None,
    first_seed: Annotated[int, typer.Option(metavar="K", help="The seeds are K, K + 1, and so on.")] = 0,
    evaluations: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"The budget of each seed. Usually {defaults.EVALUATIONS:,} by default."),
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the design, result.json and report.html here.")
    ] = None,
    objectives: Objectives = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Search for the least-cost design, or for the front of cost against resilience."""
    from gpuhydro.cli.progress import progress_bar
    from gpuhydro.run import solving
    from gpuhydro.run.documents import summary
    from gpuhydro.run.result import Interrupted

    settings = dict(map(_setting, changes or []))
    loaded = _load(problem, encoding, objectives)
    if out is not None:
        from gpuhydro.report import saving  # which loads Matplotlib, and so costs a second

        saving.check_destination(loaded, out)
    try:
        with progress_bar(slow=loaded.cost_hints.seconds is not None) as progress:
            result = solving.solve(
                loaded,
                algorithm,
                seeds=seeds,
                first_seed=first_seed,
                evaluations=evaluations,
                settings=settings,
                workers=workers,
                progress=progress,
            )
    except Interrupted as interruption:
        result = interruption.result
        print("Interrupted: this is the best design so far.", file=sys.stderr)
    if encoding is not None and result.algorithm == "exact":
        print("Note: exact uses no encoding. To search with one, add --algorithm, such as ga.", file=sys.stderr)
    found = summary(result)
    _warn(found["best"]["warnings"])
    try:
        written = [] if out is None else saving.save(result, out)
    finally:  # the answer is printed even if the disk is full
        if as_json:
            _print_json(found)
        else:
            print(text.search(found))
    if not as_json:
        print(text.written(written))
    if not as_json and out is not None and result.front:
        print(text.on_points(problem, out))
    raise typer.Exit(0 if result.best.feasible else 1)


@app.command()
def point(
    problem: ProblemArgument,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a search for a front.")],
    number: Annotated[int, typer.Argument(metavar="N", help="The point, as front.csv numbers it.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here, and not in DIR/point-N.")] = None,
    as_json: Json = False,
) -> None:
    """Check one point of a front, and write its design and network."""
    from gpuhydro.report.front_files import point_folder, save_point

    loaded = _load(problem)
    found = save_point(loaded, folder, number, out)
    _print_verdict(loaded, found, as_json)
    if not as_json:
        print(text.written([point_folder(folder, number, out) / name for name in loaded.design_file_names]))
    raise typer.Exit(0 if found.feasible else 1)


@app.command()
def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="A study file.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store the runs, tables and report here. It may hold some already."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count the runs and estimate the time.")] = False,
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: Json = False,
) -> None:
    """Compare algorithms and settings over many seeds."""
    if out is None and not dry_run:
        raise InputError("A study needs a folder for its results. Add --out DIR, or --dry-run.")
    try:
        from gpuhydro.cli import study_text
        from gpuhydro.cli.progress import study_bar
        from gpuhydro.run.documents import jsonable
        from gpuhydro.studies import running
        from gpuhydro.studies.standings import tables_of

        if out is None or dry_run:
            size = running.estimate_study(file, out, workers=workers)
            if as_json:
                _print_json(size._asdict())
            else:
                print(study_text.estimate(size))
            return
        with study_bar() as progress:
            results = running.run_study(file, out, workers=workers, scheduler=scheduler, progress=progress)
    except KeyboardInterrupt:
        print("Interrupted. The finished runs are kept, and the same command goes on from them.", file=sys.stderr)
        raise typer.Exit(130) from None
    summary = results.summary
    if as_json:
        timed = results.equal_time
        _print_json(jsonable({**tables_of(results), "equal_time": tables_of(timed) if timed else None}))
    else:
        print(study_text.study(results))
    unsolved = {row["problem"] for row in summary} - {row["problem"] for row in summary if row["feasible_runs"]}
    raise typer.Exit(1 if unsolved else 0)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of solve or study.")]) -> None:
    """Draw the report again from stored results."""
    from gpuhydro.studies.saving import write_report

    print(f"Wrote {write_report(folder)}")


def _setting(change: str) -> tuple[str, str]:
    key, equals, value = change.partition("=")
    if not equals:
        raise InputError(f"--set {change}: write it as KEY=VALUE, such as population=50.")
    return key.strip(), value.strip()
