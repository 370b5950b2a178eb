"""This checkout beside another installed version, on one core.

    python experiments/benchmarks/against_release.py OTHER_PYTHON [evaluate] [auto] [loads]

OTHER_PYTHON is the interpreter of an environment that has the other version. Each side runs in a process of its own,
with no compilation cache, and the two take turns. Only public names are used.
"""

import bench

bench.use_one_core()

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROUNDS = 7
SEEDS = {"hanoi": 20, "pescara": 20, "modena": 10, "kl": 3}
EVALUATIONS = 20_000
MANY_LOADS = 300


def serve() -> None:
    """Answer each line of standard input, which names a part and a problem, with its seconds and any costs."""
    import jax

    import gpuhydro

    problems: dict[str, Any] = {}
    for line in sys.stdin:
        part, path, *seeds = json.loads(line)
        if part == "compile" or path not in problems:
            problems[path] = gpuhydro.load_problem(path)
        problem, costs = problems[path], []
        count = 64 if part == "compile" else 1_000_000 // len(problem.pipes) // 64 * 64
        designs = jax.block_until_ready(problem.sample(jax.random.key(0), count))
        began = time.perf_counter()
        if part == "compile":
            jax.jit(problem.evaluate).lower(designs).compile()
        elif part == "evaluate":
            jax.block_until_ready(problem.evaluate(designs))
        else:
            costs = gpuhydro.solve(problem, seeds=1, first_seed=seeds[0], evaluations=EVALUATIONS).costs.tolist()
        print(json.dumps([time.perf_counter() - began, costs]), flush=True)


@contextmanager
def side(python: str) -> Iterator[Any]:
    environment = {key: value for key, value in os.environ.items() if python == sys.executable or key != "PYTHONPATH"}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": environment}
    with subprocess.Popen([python, __file__, "--serve"], **pipes) as process:

        def ask(*request: Any) -> Any:
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def problems() -> dict[str, str]:
    public = bench.public_problems(list(SEEDS)[1:])
    return {"hanoi": "hanoi", **{Path(path).parent.name: path for path in public}}


def evaluate(theirs: Any, ours: Any) -> None:
    bench.header("evaluate", "Times the other version's speed")
    for name, path in problems().items():
        ratios = [theirs("evaluate", path)[0] / ours("evaluate", path)[0] for _ in range(3 * ROUNDS + 1)]
        bench.row(name, bench.spread(ratios[1:], ".2f"))


def auto(theirs: Any, ours: Any) -> None:
    bench.header("auto", "Seeds", "Times the other version's speed", "Its mean cost", "Ours")
    for name, path in problems().items():
        runs = [(theirs("auto", path, seed), ours("auto", path, seed)) for seed in range(SEEDS[name])]
        ratios = [other[0] / own[0] for other, own in runs[1:]]
        means = (f"{statistics.mean(run[1][0] for run in own):,.0f}" for own in zip(*runs, strict=True))
        bench.row(name, len(runs), bench.spread(ratios, ".2f"), *means)


def with_loads(folder: Path, count: int) -> str:
    """Hanoi, with a fire at each node in turn."""
    import gpuhydro

    source = next(iter(gpuhydro.load_problem("hanoi").inputs)).parent
    for name in ("network.inp", "catalogue.csv"):
        (folder / name).write_bytes((source / name).read_bytes())
    loads = (f'[[loads]]\nextra_demand_lps = {{ "{2 + at % 31}" = {10 + at // 31} }}\n' for at in range(count))
    path = folder / f"loads-{count}.toml"
    path.write_text((source / "problem.toml").read_text() + "".join(loads))
    return str(path)


def loads(theirs: Any, ours: Any) -> None:
    bench.header("Compiling evaluate, s", "1 load", f"{MANY_LOADS} loads", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        paths = [with_loads(Path(folder), count) for count in (1, MANY_LOADS)]
        for name, ask, rounds in (("The other version", theirs, 1), ("This one", ours, 3)):
            ask("compile", "two-loop")  # the first compilation also starts the compiler
            one, many = (statistics.median(ask("compile", path)[0] for _ in range(rounds)) for path in paths)
            bench.row(name, f"{one:.2f}", f"{many:.2f}", f"{many / one:.1f}")


PARTS = {"evaluate": evaluate, "auto": auto, "loads": loads}

if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif not sys.argv[1:] or set(sys.argv[2:]) - set(PARTS):
        sys.exit(__doc__)
    else:
        print(f"{bench.processor()}, one core")
        with side(sys.argv[1]) as other, side(sys.executable) as own:
            for part in sys.argv[2:] or PARTS:
                PARTS[part](other, own)
