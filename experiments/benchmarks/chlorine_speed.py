"""Chlorine on Brushy Plains, beside EPANET, on one core each. It needs GPUHYDRO_NETWORKS.

    python experiments/benchmarks/chlorine_speed.py

EPANET gets every advantage that we know: the project stays open, its hydraulics are solved once and reused, and it
uses the coarsest step and tolerance that keep it within 0.005 mg/L on average, and 0.02 at the 95th percentile, of
its own answer at 20 s and 0.0001. gpuhydro's error against that answer is printed beside EPANET's.
"""

import bench

bench.use_one_core()

import contextlib
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import jax
import numpy as np
from epanet_plus import EpanetConstants as EN

import gpuhydro
from gpuhydro.files.epanet.engine import open_engine
from gpuhydro.problems.chlorine.network_file import applied
from gpuhydro.problems.chlorine.problem import ChlorineDosing

POPULATION = 256
Runner = Callable[[np.ndarray, int, float], np.ndarray]


def variant(source: Path, folder: Path, order: int, hours: int = 960) -> Path:
    orders = f"Order Bulk {order}\nOrder Tank {order}"
    (folder / "network.inp").write_text((source.parent / "network.inp").read_text().replace("Order Bulk 1", orders))
    (folder / "problem.toml").write_text(f"duration_h = {hours}\n{source.read_text()}")
    return folder / "problem.toml"


@contextlib.contextmanager
def epanet_runner(problem: ChlorineDosing) -> Iterator[Runner]:
    """A function from a design, a step and a tolerance to the last day's residuals."""
    dosing = problem._dosing
    with open_engine(applied(dosing, problem._schedule(problem.space.upper))) as engine:
        engine("closeH")
        engine("solveH")
        patterns = [int(engine("getnodevalue", int(node) + 1, EN.EN_SOURCEPAT)) for node in dosing.sites]
        wanted = set((dosing.hours * 3600).tolist())

        def run(design: np.ndarray, step: int, tolerance: float) -> np.ndarray:
            for pattern, doses in zip(patterns, design.reshape(len(patterns), -1), strict=True):
                engine("setpattern", pattern, np.repeat(doses, 24 // doses.size).tolist(), 24)
            engine("settimeparam", EN.EN_QUALSTEP, step)
            engine("setoption", EN.EN_TOLERANCE, tolerance)
            engine("openQ")
            engine("initQ", EN.EN_NOSAVE)
            residuals, going = [], True
            while going:
                if engine("runQ") in wanted:
                    residuals.append(engine.nodes(EN.EN_QUALITY)[dosing.watched])
                going = engine("nextQ")
            engine("closeQ")
            return np.array(residuals)

        yield run


def timed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def errors(residuals: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    return float(np.abs(residuals - reference).mean()), float(np.quantile(np.abs(residuals - reference), 0.95))


def coarsest(run: Runner, design: np.ndarray, reference: np.ndarray) -> tuple[int, float]:
    """The fastest step and tolerance that are accurate enough."""
    adequate = []
    for setting in product((30, 60, 120, 300), (1e-2, 3e-3, 1e-3, 1e-4)):
        began = time.perf_counter()
        mean, tail = errors(run(design, *setting), reference)
        if mean <= 0.005 and tail <= 0.02:
            adequate.append((time.perf_counter() - began, setting))
    return min(adequate)[1]


def second_order(path: Path, typical: np.ndarray) -> None:
    problem = gpuhydro.load_problem(path)
    # Designs near the first-order optimum have residuals of the size at which the tolerances are meant.
    designs = (typical * np.random.default_rng(0).uniform(0.5, 2, (POPULATION, typical.size))).astype(np.float32)
    sample = designs[:3].astype(float)
    with epanet_runner(problem) as run:
        reference = run(sample[0], 20, 1e-4)
        setting = coarsest(run, sample[0], reference)
        calls = [lambda: jax.block_until_ready(problem.evaluate(designs))]
        calls += [lambda some=some: [run(design, *some) for design in sample] for some in (setting, (20, 1e-4))]
        ours, *theirs = bench.best_times(calls, rounds=2)
        rough = run(sample[0], *setting)
    own = problem._evaluator.outcome(problem._schedule(sample[0]))[0][-24:, problem._dosing.watched]
    bench.header("Second-order decay", "Error, mean", "95th percentile", "Seconds a design", "Times gpuhydro's")
    for name, residuals, seconds in (
        (f"gpuhydro, {POPULATION} at once", own, ours / POPULATION),
        (f"EPANET, {setting[0]} s and {setting[1]:g}", rough, theirs[0] / len(sample)),
        ("EPANET, 20 s and 0.0001", reference, theirs[1] / len(sample)),
    ):
        sizes = (f"{error:.4f}" for error in errors(residuals, reference))
        bench.row(name, *sizes, f"{seconds:.4f}", f"{seconds * POPULATION / ours:,.0f}")


def first_order(path: Path) -> np.ndarray:
    results = []
    whole = timed(lambda: results.append(gpuhydro.solve(path, "exact")))
    problem, best = results[0].problem, results[0].best
    assert best.assessment.confirmed_by == "EPANET"
    units = np.diag(problem.space.upper)
    with epanet_runner(problem) as run:
        setting = coarsest(run, best.design, run(best.design, 20, 1e-4))
        theirs = [timed(lambda some=some: [run(unit, *some) for unit in units]) for some in (setting, (20, 1e-4))]
    bench.header("First-order decay", "Seconds")
    bench.row("gpuhydro: reading, compiling, `exact` and its check in EPANET", f"{whole:.1f}")
    for (step, tolerance), seconds in zip((setting, (20, 1e-4)), theirs, strict=True):
        bench.row(f"{len(units)} EPANET runs at {step} s and {tolerance:g}", f"{seconds:.1f}")
    return best.design


def duration(path: Path, hours: int) -> None:
    loaded = []
    loading = timed(lambda: loaded.append(gpuhydro.load_problem(path)))
    designs = loaded[0].sample(jax.random.key(0), POPULATION)
    (seconds,) = bench.best_times([lambda: jax.block_until_ready(loaded[0].evaluate(designs))], rounds=2)
    peak = bench.memory_mb("VmHWM")
    bench.row(f"{hours:,}", f"{loading:.1f}", f"{seconds:.2f}", f"{peak:,.0f}")


if __name__ == "__main__":
    sources = bench.public_problems(["brushy-plains"]) or sys.exit(1)
    source = Path(sources[0]).absolute()
    print(f"{bench.processor()}, one core; JAX {jax.__version__}\n")
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):  # EPANET saves its hydraulics here
        optimum = first_order(variant(source, Path(name), order=1))
        print()
        second_order(variant(source, Path(name), order=2), optimum)
        print()
        bench.header("Hours", "Seconds to load", f"Seconds for {POPULATION} designs", "Peak memory, MB")
        for hours in (96, 960, 9600):
            path = variant(source, Path(name), order=2, hours=hours)
            process = multiprocessing.get_context("spawn").Process(target=duration, args=(path, hours))
            process.start()
            process.join()
