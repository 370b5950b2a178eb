"""The arithmetic that one solve needs, this device's rate for it, and the share of that rate which we reach.

A rate is that of one operation on contiguous arrays in the nearest cache, with no gathers.
"""

import math
from collections.abc import Callable
from unittest import mock

import bench
import jax
import jax.numpy as jnp
import numpy as np
from speed_evaluator import population
from speed_scale import updates

import gpuhydro
from gpuhydro.core.compiling import wide_jit
from gpuhydro.core.power import power
from gpuhydro.core.tiles import on_cpu
from gpuhydro.hydraulics.loops import newton

OPERATIONS = {
    "power": lambda x, a, b: power(x, 0.852, a),
    "multiply-add": lambda x, a, b: x + a * b,
    "update": lambda x, a, b: x - a / x * b,
}
REPEATS = 20_000


def repeated(operation: Callable[..., jax.Array], size: int) -> Callable[[], jax.Array]:
    x, a, b = (jnp.full(size, value, jnp.float32) for value in (1.5, 1.1, 1e-6))
    run = wide_jit(lambda x, a, b: jax.lax.fori_loop(0, REPEATS, lambda _, x: operation(x, a, b), x))
    return lambda: jax.block_until_ready(run(x, a, b))


def peak(size: int) -> float:
    """Seconds for a multiply-add whose operands stay in registers, as in a product of large matrices."""
    matrix = jnp.ones((size, size))
    product = wide_jit(lambda a: jnp.matmul(a, a, precision="highest"))
    return bench.best_times([lambda: jax.block_until_ready(product(matrix))], 9)[0] / size**3


def iterations(source: str) -> tuple[float, float]:
    """The mean that a design needs, and the mean that it gets while it waits for the slowest in its tile."""
    problem, counts, step = gpuhydro.load_problem(source), [], newton._step

    def counted(*arguments: jax.Array) -> jax.Array:
        jax.debug.callback(lambda active: counts.append((active.sum(), active.size)), arguments[-1])
        return step(*arguments)

    with mock.patch.object(newton, "_step", counted):
        jax.block_until_ready(problem.evaluate(designs := population(problem)))
    jax.effects_barrier()
    width = counts[0][1]
    return tuple(np.sum(counts, axis=0) / (width * math.ceil(len(designs) / width)))


def main() -> None:
    size = 2048 if on_cpu() else 2**20
    calls = [repeated(operation, size) for operation in OPERATIONS.values()]
    each = np.array(bench.best_times(calls, 9)) / (REPEATS * size)
    bench.header("Operation", "Billions a second")
    for name, seconds in zip(OPERATIONS, each, strict=True):
        bench.row(name, f"{1e-9 / seconds:.1f}")
    bench.row("multiply-add in a dense matrix product", f"{1e-9 / peak(1024 if on_cpu() else 8192):.1f}")
    counted = ("Powers", "Multiply-adds", "Updates")
    bench.header("Network", "Iterations needed", "Made", *counted, "Share of the limit")
    for source in ("hanoi", *bench.public_problems(["pescara", "modena", "kl"])):
        problem, (needed, made) = gpuhydro.load_problem(source), iterations(source)
        system, pipes, designs = problem._evaluator.solver._system, len(problem.pipes), population(problem)
        looped, nodes = system.chain.size, len(problem._sizing.network.nodes.ids)
        # In each iteration a pipe's flow and loss, its two sums along its chain, and its part in the stopping test.
        sums = 5 * looped + 2 * system.around_loops.target.size + system.assemble.target.size
        counts = np.array(
            [
                2 * pipes + needed * looped,  # resistances, the linear start or a branch's loss, and the iterations
                2 * pipes + 2 * nodes + needed * sums,  # besides the iterations: cost, heads and limits
                needed * (updates(system.elimination) + system.elimination.size),
            ]
        )
        (taken,) = bench.times([lambda p=problem, d=designs: jax.block_until_ready(p.evaluate(d))], 15)
        share = bench.spread(len(designs) * (counts @ each) / np.array(taken), ".0%")
        bench.row(problem.name, f"{needed:.1f}", f"{made:.1f}", *(f"{count:,.0f}" for count in counts), share)
