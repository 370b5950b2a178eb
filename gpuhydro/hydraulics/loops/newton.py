"""Newton's method on loop flows."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from gpuhydro.core.rows import RowSums, column, greater, greatest, stored, take
from gpuhydro.hydraulics.conditions import Rows, by_candidate
from gpuhydro.hydraulics.curves import Curves
from gpuhydro.hydraulics.headloss import SHUT_RESISTANCE, Resistance, head_loss, linear_resistance, where_shut
from gpuhydro.hydraulics.loops.elimination import Elimination, plan_elimination
from gpuhydro.model.network import Bools, Ints, Law

MAX_ITERATIONS = 100
# Heads must close around every loop within this share of (the greatest loss in one link + the greatest lift + a metre).
_TOLERANCE = {"float32": 4e-6, "float64": 1e-13}
# How many times stiffer than all the open pipes together a softened shut pipe is.
_STIFFNESS = {"float32": 3.0, "float64": 1e3}
_PIVOT_MARGIN = 4  # units of rounding added to the diagonal, so that rounding makes no pivot zero or negative
# A start from known flows gives each pipe at least this share of its linear resistance, or idle ones would take all.
_LEAST_STARTING_GRADIENT = 0.03


@dataclass(frozen=True, eq=False)
class LoopSystem:
    """Index tables over the pipes that lie in some loop.

    Pipes that lie in exactly the same loops form a chain. They gain and lose flow together, so they are
    summed once and then enter the matrix as one.
    """

    law: Law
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


class Forcing(NamedTuple):
    """What drives the flows. Rows are the pipes that lie in some loop."""

    forest_flow: Rows
    """(pipes, scenarios) flows that satisfy continuity."""
    drive: Rows
    """(loops, scenarios) the difference of source heads that each loop's losses must add up to."""
    curves: Curves | None
    near: Rows | None = None
    """(pipes, 1 or candidates) flows that the solution is expected to be near, or zero where none is known."""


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


def plan_loops(law: Law, loops: csr_array, can_shut: Bools) -> LoopSystem:
    """Build the tables from a (loops, pipes) basis in which every pipe appears."""
    by_pipe = csc_array(loops)
    by_pipe.sort_indices()
    sign = by_pipe.data[by_pipe.indptr[:-1]]
    # A chain is known by the (loop, direction) of each loop that it lies in.
    chains: dict[tuple[tuple[int, int], ...], int] = {}
    chain = np.empty(sign.size, np.int32)
    for pipe in range(sign.size):
        own = slice(by_pipe.indptr[pipe], by_pipe.indptr[pipe + 1])
        directions = by_pipe.data[own] * sign[pipe]
        key = tuple(zip(by_pipe.indices[own].tolist(), directions.tolist(), strict=True))
        chain[pipe] = chains.setdefault(key, len(chains))

    in_loops = [(loop, at, direction) for key, at in chains.items() for loop, direction in key]
    basis = _matrix(in_loops, (loops.shape[0], len(chains)))
    elimination = plan_elimination(abs(basis) @ abs(basis).T)
    products = [
        (elimination.entry[first, second], at, along_first * along_second)
        for key, at in chains.items()
        for (first, along_first), (second, along_second) in combinations_with_replacement(key, 2)
    ]
    members = [(at, pipe, 1) for pipe, at in enumerate(chain.tolist())]
    loops_through = np.diff(by_pipe.indptr)
    return LoopSystem(
        law=law,
        chain=chain,
        chain_sign=sign,
        over_chains=RowSums.of(_matrix(members, (len(chains), chain.size))),
        around_loops=RowSums.of(basis),
        assemble=RowSums.of(_matrix(products, (len(elimination.entry), len(chains)))),
        to_chains=RowSums.of(basis.T),
        elimination=elimination,
        shared_shut=bool((loops_through[can_shut] > 1).any()),
    )


def _matrix(entries: list[tuple[int, int, int]], shape: tuple[int, int]) -> csr_array:
    rows, columns, values = np.array(entries, np.int32).T
    return coo_array((values, (rows, columns)), shape).tocsr()


def balance(
    system: LoopSystem, forcing: Forcing, pipes: Resistance, shut: jax.Array | None, skip: jax.Array
) -> Balance:
    """Solve every candidate but those to `skip`. Each stops when it converges, whatever its neighbours do."""
    like = pipes.friction
    tolerance = _TOLERANCE[like.dtype.name]
    drive = jnp.asarray(by_candidate(forcing.drive, like))
    sign = column(system.chain_sign, like)
    curves = forcing.curves
    least_head = 1 + (0 if curves is None else float(curves.lift.max()))

    def linearise(
        flow: jax.Array, loss: jax.Array, gradient: jax.Array, held: jax.Array | None, anchor: jax.Array | None
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        if curves is not None:
            loss, gradient = curves.replace(loss, gradient, flow, anchor, sign)
        if shut is not None:
            loss, gradient = _with_shut(shut, flow, loss, gradient, held)
        return loss, gradient, drive - system.around_loops.in_layers(system.over_chains.in_layers(loss))

    def iterate(last: _State) -> _State:
        step = _step(system, last.gradient, last.residual, last.active)
        flow = last.flow + step
        held = None if last.held is None else jnp.where(last.active, last.loss + last.gradient * step, last.held)
        anchor, lagging = (None, None) if curves is None else curves.follow(flow, last.anchor, sign, shut)
        loss, gradient, residual = linearise(flow, *head_loss(system.law, pipes, flow), held, anchor)
        error = greatest(residual)
        if lagging is not None:
            error = jnp.where(lagging, jnp.inf, error)
        if shut is not None and held is not None:
            error = jnp.maximum(error, greatest(jnp.where(shut, loss - held, 0)))
        # A NaN compares false, so a candidate that overflowed stops here and does not hold up its tile.
        active = last.active & (error > tolerance * (greatest(loss) + least_head))
        return _State(flow, loss, gradient, residual, held, anchor, active, last.iterations + 1)

    def unfinished(last: _State) -> jax.Array:
        return last.active.any() & (last.iterations < MAX_ITERATIONS)

    flow = by_candidate(forcing.forest_flow * system.chain_sign[:, None], like)
    flow = jnp.broadcast_to(flow, like.shape)
    held = jnp.zeros_like(like) if system.shared_shut else None
    anchor = None if curves is None else curves.start(like)
    loss, gradient, residual = linearise(flow, *_linear_losses(system, pipes, flow, forcing.near), held, anchor)
    first = _State(flow, loss, gradient, residual, held, anchor, ~skip, jnp.int32(0))
    last = jax.lax.while_loop(unfinished, iterate, first)
    return Balance(last.flow * sign, last.loss * sign, ~last.active & jnp.isfinite(last.residual).all(0))


def _linear_losses(
    system: LoopSystem, pipes: Resistance, flow: jax.Array, near: Rows | None
) -> tuple[jax.Array, jax.Array]:
    """Losses and gradients in a linear network, whose solution starts Newton's method close to the answer."""
    gradient = linear_resistance(system.law, pipes)
    if near is None:
        return gradient * flow, gradient
    known_flow = jnp.asarray(near, flow.dtype) * column(system.chain_sign, flow)
    known_loss, tangent = head_loss(system.law, pipes, known_flow)
    gradient = stored(greater(tangent, jnp.where(known_flow == 0, 1, _LEAST_STARTING_GRADIENT) * gradient))
    return known_loss + gradient * (flow - known_flow), gradient


def work_array(system: LoopSystem, chain_gradient: jax.Array, heads: jax.Array) -> jax.Array:
    """The derivative of the head lost around each loop by the flow around each, above a right-hand side.

    Both come from one product. It is not to be differentiated.
    """
    matrix = system.assemble
    loops = np.arange(system.elimination.size, dtype=np.int32)
    margin = _PIVOT_MARGIN * float(jnp.finfo(heads.dtype).eps) * (matrix.target < loops.size)
    both = RowSums(
        size=matrix.size + loops.size,
        target=np.concatenate([matrix.target, matrix.size + loops]),
        source=np.concatenate([matrix.source, len(chain_gradient) + loops]),
        weight=np.concatenate([matrix.weight * (1 + margin), np.ones(loops.size)]),
    )
    return both.in_layers(jnp.concatenate([chain_gradient, heads]))


def _step(system: LoopSystem, gradient: jax.Array, residual: jax.Array, active: jax.Array) -> jax.Array:
    """The change in each pipe's flow that closes every loop of the linearised network."""
    work = work_array(system, system.over_chains.in_layers(gradient), residual)
    around_loops = jnp.where(active, system.elimination.solve(work), 0)
    return take(system.to_chains.in_layers(around_loops), system.chain)


def _with_shut(
    shut: jax.Array, flow: jax.Array, loss: jax.Array, gradient: jax.Array, held: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """Losses and gradients, with EPANET's huge linear resistance in the shut pipes.

    Where such a pipe lies in several loops, that resistance would swamp the rest of the matrix. It is then
    softened, as in an augmented Lagrangian: the pipe adds a moderate resistance to the head that it `held`
    at the last iteration, which has the same fixed point.
    """
    if held is None:
        return where_shut(shut, flow, loss, gradient)
    soft = _STIFFNESS[flow.dtype.name] * (jnp.where(shut, 0, gradient).sum(0) + 1)
    relax = 1 / (1 + soft / SHUT_RESISTANCE)
    return jnp.where(shut, relax * (held + soft * flow), loss), jnp.where(shut, relax * soft, gradient)
