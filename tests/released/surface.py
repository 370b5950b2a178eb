"""List what a user's program can depend on: names, arguments, attributes, commands, flags and the keys of outputs.

To record a release, run this file with that release's Python:

    python tests/released/surface.py > tests/data/stored/surface-N.txt
"""

import contextlib
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax
import typer

import gpuhydro
import gpuhydro.cli

STORED = Path(__file__).parents[1] / "data" / "stored"
TIMED = STORED / "problems" / "timed"
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NOT_BY_KEY = ("drawing",)  # the report's own notes on how to draw: stored results test those


def arguments(name, function):
    """Each argument by name, and again with its position and as optional, where a caller may rely on that."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # an exception that takes whatever Python's do
        return
    for at, parameter in enumerate(one for one in parameters.values() if one.name != "self"):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        yield f"{name}({parameter.name})"
        if parameter.kind in _POSITIONAL:
            yield f"{name}({parameter.name}) at {at}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"


def attributes(name, thing):
    inherited = {*dir(tuple), *dir(int), *dir(BaseException)}
    for attribute in dir(thing):
        if attribute.startswith("_") or attribute in inherited:
            continue
        yield f"{name}.{attribute}"
        value = getattr(thing, attribute)
        if inspect.ismethod(value) or (inspect.isclass(thing) and inspect.isfunction(value)):
            yield from arguments(f"{name}.{attribute}", value)
    if isinstance(thing, tuple):
        yield f"{name} unpacks as {', '.join(thing._fields)}"


def keys(name, content):
    """The entries of a list are told apart by their names, where they have them."""
    if isinstance(content, dict):
        for key, value in content.items():
            yield f"{name}.{key}"
            if key not in _NOT_BY_KEY:
                yield from keys(f"{name}.{key}", value)
    elif isinstance(content, list):
        for entry in content:
            label = entry.get("name", "") if isinstance(entry, dict) else ""
            yield from keys(f"{name}[{label}]", entry)


def printed(*words):
    with (
        mock.patch.object(sys, "argv", ["gpuhydro", *map(str, words), "--json"]),
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.suppress(SystemExit),
    ):
        gpuhydro.cli.main()
    return json.loads(output.getvalue())


def declared():
    """What can be listed with nothing run."""
    for name in gpuhydro.__all__:
        yield name
        value = getattr(gpuhydro, name)
        if inspect.isclass(value):
            yield from attributes(name, value)
        # Users are given a Result or a Study, and do not make one.
        if callable(value) and name not in ("Result", "Study", "Status"):
            yield from arguments(name, value)
    root = typer.main.get_command(gpuhydro.cli.app)
    for name, command in {"": root, **root.commands}.items():
        yield f"$ {name}".strip()
        for parameter in command.params:
            yield from (f"$ {name} {flag}" for flag in parameter.opts if flag.startswith("-"))
    yield from keys("$ algorithms: ", printed("algorithms"))


def of_problem(kind, source, algorithm, folder):
    problem = gpuhydro.load_problem(source)
    result = gpuhydro.solve(problem, algorithm, seeds=1, evaluations=100, workers=1)
    checked = result.best.assessment
    objects = {
        "problem": problem,
        "space": problem.space,
        "scores": problem.evaluate(problem.sample(jax.random.key(0), 2)),
        "result": result,
        "best": result.best,
        "assessment": checked,
        "check": (*checked.violations, *checked.tightest)[0],
    }
    for name, thing in objects.items():
        yield from attributes(f"{kind} {name}", thing)
    gpuhydro.save(result, folder)
    yield from (f"{kind} saves {path.name}" for path in folder.iterdir())
    yield from keys(f"{kind} result.json: ", json.loads((folder / "result.json").read_text("utf-8")))
    yield from keys(f"$ evaluate {kind}: ", printed("evaluate", source, folder / "design.csv"))


def of_study(folder):
    plan = folder / "study.toml"
    plan.write_text(
        f"problems = ['two-loop', '{TIMED.as_posix()}']\nseeds = 2\nevaluations = 100\n"
        "[[algorithms]]\nname = 'de'\nset = { scale = [0.5, 0.8] }\n"
    )
    out = folder / "study"
    yield from keys("$ study: ", printed("study", plan, "--out", out, "--workers", 1))
    yield from keys("$ study --dry-run: ", printed("study", plan, "--out", out, "--dry-run"))
    study = gpuhydro.read_study(out)
    for name, thing in {"study": study, "runs": study.runs[0], "estimate": gpuhydro.estimate_study(plan, out)}.items():
        yield from attributes(name, thing)
    for table in out.glob("*.csv"):
        header = table.read_text("utf-8-sig").splitlines()[0]
        yield from (f"{table.name}: {column}" for column in header.split(","))


def produced(folder):
    """What small runs of every kind return, print and write."""
    yield from keys("$ problems: ", printed("problems"))
    yield from keys("$ simulate: ", printed("simulate", TIMED / "network.inp"))
    yield from keys("$ solve: ", printed("solve", TIMED, "--algorithm", "random", "--seeds", 1, "--evaluations", 100))
    yield from of_problem("pipe-sizing", TIMED, "random", folder / "pipe-sizing")
    yield from of_problem("sewer", "kerman", "exact", folder / "sewer")
    yield from of_problem("chlorine", "three-source", "exact", folder / "chlorine")
    yield from of_study(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted({*declared(), *produced(Path(scratch))}), sep="\n")
