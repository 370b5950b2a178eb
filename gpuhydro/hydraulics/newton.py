"""Newton's method on loop flows."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from gpuhydro.core.rows import RowSums, by_load, column, greatest, take
from gpuhydro.hydraulics.curves import Curves
from gpuhydro.hydraulics.elimination import Elimination, plan_elimination
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, Resistance, head_loss, linear_resistance
from gpuhydro.model.network import Bools, Floats, Ints, Law

MAX_ITERATIONS = 100
# Heads must close around every loop within this share of (the greatest loss in one link + the greatest lift + a metre).
_TOLERANCE = {"float32": 4e-6, "float64": 1e-13}
# How many times stiffer than all the open pipes together a softened shut pipe is.
_STIFFNESS = {"float32": 3.0, "float64": 1e3}


@dataclass(frozen=True, eq=False)
class LoopSystem:
    """Index tables over the pipes that lie in some loop.

    Pipes that lie in exactly the same loops form a chain. They gain and lose flow together, so they are
    summed once and then enter the matrix as one.
    """

    law: Law
    curves: Curves | None
    forest_flow: Floats
    """(pipes, loads) flows that satisfy continuity."""
    drive: Floats
    """(loops, loads) the difference of source heads that each loop's losses must add up to."""
    chain: Ints
    chain_sign: Ints
    """(pipes,) each pipe's chain, and its direction along it."""
    over_chains: RowSums
    around_loops: RowSums
    assemble: RowSums
    to_chains: RowSums
    elimination: Elimination
    shared_shut: bool
    """Whether a pipe that can be shut lies in more than one loop."""


class Balance(NamedTuple):
    """Flows and head losses, (pipes, candidates), and whether each candidate converged."""

    flow: jax.Array
    loss: jax.Array
    converged: jax.Array


class _State(NamedTuple):
    """Flows and losses are signed along each pipe's chain."""

    flow: jax.Array
    loss: jax.Array
    gradient: jax.Array
    residual: jax.Array
    held: jax.Array | None
    """The loss that the last step predicted, where shut pipes are softened."""
    anchor: jax.Array | None
    """The flows at which the curves were linearised."""
    active: jax.Array
    iterations: jax.Array


def plan_loops(
    law: Law, curves: Curves | None, loops: csr_array, forest_flow: Floats, drive: Floats, can_shut: Bools
) -> LoopSystem:
    """Build the tables from a (loops, pipes) basis in which every pipe appears."""
    by_pipe = csc_array(loops)
    by_pipe.sort_indices()
    sign = by_pipe.data[by_pipe.indptr[:-1]]
    chains: dict[tuple[tuple[int, int], ...], int] = {}
    chain = np.empty(sign.size, np.int32)
    for pipe in range(sign.size):
        at = slice(*by_pipe.indptr[pipe : pipe + 2])
        key = tuple(zip(by_pipe.indices[at].tolist(), (by_pipe.data[at] * sign[pipe]).tolist(), strict=True))
        chain[pipe] = chains.setdefault(key, len(chains))

    basis = _matrix([(i, at, s) for key, at in chains.items() for i, s in key], (loops.shape[0], len(chains)))
    elimination = plan_elimination(abs(basis) @ abs(basis).T)
    products = [
        (elimination.entry[i, j], at, si * sj)
        for key, at in chains.items()
        for (i, si), (j, sj) in combinations_with_replacement(key, 2)
    ]
    members = [(at, pipe, 1) for pipe, at in enumerate(chain.tolist())]
    return LoopSystem(
        law=law,
        curves=curves,
        forest_flow=forest_flow,
        drive=drive,
        chain=chain,
        chain_sign=sign,
        over_chains=RowSums.of(_matrix(members, (len(chains), chain.size))),
        around_loops=RowSums.of(basis),
        assemble=RowSums.of(_matrix(products, (len(elimination.entry), len(chains)))),
        to_chains=RowSums.of(basis.T),
        elimination=elimination,
        shared_shut=bool((np.diff(by_pipe.indptr)[can_shut] > 1).any()),
    )


def _matrix(entries: list[tuple[int, int, int]], shape: tuple[int, int]) -> csr_array:
    rows, columns, values = np.array(entries, np.int32).T
    return coo_array((values, (rows, columns)), shape).tocsr()


def balance(system: LoopSystem, pipes: Resistance, shut: jax.Array | None, skip: jax.Array) -> Balance:
    """Solve every candidate but those to `skip`. Each stops when it converges, whatever its neighbours do."""
    like = pipes.friction
    tolerance = _TOLERANCE[like.dtype.name]
    drive, sign, curves = by_load(system.drive, like), column(system.chain_sign, like), system.curves
    floor = 1 + (0 if curves is None else float(curves.lift.max()))

    def linearise(
        flow: jax.Array, loss: jax.Array, gradient: jax.Array, held: jax.Array | None, anchor: jax.Array | None
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        if curves is not None:
            loss, gradient = curves.replace(loss, gradient, flow, anchor, sign)
        if shut is not None:
            loss, gradient = _with_shut(shut, flow, loss, gradient, held)
        return loss, gradient, drive - system.around_loops(system.over_chains(loss))

    def iterate(last: _State) -> _State:
        step = _step(system, last.gradient, last.residual, last.active)
        flow = last.flow + step
        held = None if last.held is None else jnp.where(last.active, last.loss + last.gradient * step, last.held)
        anchor, behind = (None, None) if curves is None else curves.follow(flow, last.anchor, sign, shut)
        loss, gradient, residual = linearise(flow, *head_loss(system.law, pipes, flow), held, anchor)
        error = greatest(residual)
        if behind is not None:
            error = jnp.where(behind, jnp.inf, error)
        if shut is not None and held is not None:
            error = jnp.maximum(error, greatest(jnp.where(shut, loss - held, 0)))
        # A NaN compares false, so a lost candidate stops here and does not hold up its tile.
        active = last.active & (error > tolerance * (greatest(loss) + floor))
        return _State(flow, loss, gradient, residual, held, anchor, active, last.iterations + 1)

    # The first step solves a linear network, which starts Newton's method close to the answer.
    flow = jnp.broadcast_to(by_load(system.forest_flow * system.chain_sign[:, None], like), like.shape)
    gradient = linear_resistance(system.law, pipes)
    held = jnp.zeros_like(like) if system.shared_shut else None
    anchor = None if curves is None else curves.start(like)
    state = _State(flow, *linearise(flow, gradient * flow, gradient, held, anchor), held, anchor, ~skip, jnp.int32(0))
    state = jax.lax.while_loop(lambda s: s.active.any() & (s.iterations < MAX_ITERATIONS), iterate, state)
    return Balance(state.flow * sign, state.loss * sign, ~state.active & jnp.isfinite(state.residual).all(0))


def loop_matrix(system: LoopSystem, gradient: jax.Array) -> jax.Array:
    """The entries of the derivative of the head lost around each loop, by the flow around each."""
    matrix = system.assemble(system.over_chains(gradient))
    # A slightly heavier diagonal keeps rounding from making a pivot zero or negative.
    diagonal = np.arange(len(matrix)) < system.elimination.size
    return matrix * column(1 + 4 * jnp.finfo(matrix.dtype).eps * diagonal, matrix)


def _step(system: LoopSystem, gradient: jax.Array, residual: jax.Array, active: jax.Array) -> jax.Array:
    """The change in each pipe's flow that closes every loop of the linearised network."""
    work = jnp.concatenate([loop_matrix(system, gradient), residual])
    return take(system.to_chains(jnp.where(active, system.elimination.solve(work), 0)), system.chain)


def _with_shut(
    shut: jax.Array, flow: jax.Array, loss: jax.Array, gradient: jax.Array, held: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """Losses and gradients, with EPANET's huge linear resistance in the shut pipes.

    Where such a pipe lies in several loops, that resistance would swamp the rest of the matrix. It is then
    softened, as in an augmented Lagrangian: the pipe adds a moderate resistance to the head that it `held`
    at the last iteration, which has the same fixed point.
    """
    if held is None:
        return jnp.where(shut, SHUT_RESISTANCE * flow, loss), jnp.where(shut, SHUT_RESISTANCE, gradient)
    soft = _STIFFNESS[flow.dtype.name] * (jnp.where(shut, 0, gradient).sum(0) + 1)
    relax = 1 / (1 + soft / SHUT_RESISTANCE)
    return jnp.where(shut, relax * (held + soft * flow), loss), jnp.where(shut, relax * soft, gradient)
