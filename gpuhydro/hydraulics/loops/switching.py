"""Open and close the links that pass water one way: pumps, check valves, and those at a full or empty tank."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import column, take
from gpuhydro.core.scores import Status
from gpuhydro.hydraulics.conditions import Rows, by_candidate, rows_of
from gpuhydro.hydraulics.headloss import FLOW_TOLERANCE, HEAD_TOLERANCE
from gpuhydro.hydraulics.reach import Reach
from gpuhydro.model.network import Links

# Switching every link at once is quick but can cycle. Switching only the first cannot (Murty 1974).
_ROUNDS_SWITCHING_ALL = 6
_MAX_ROUNDS = 40


class Flows(NamedTuple):
    """(links, candidates) flows and head losses under one set of statuses, and each candidate's `Status`."""

    flow: jax.Array
    loss: jax.Array
    status: jax.Array


class _Round(NamedTuple):
    """The statuses are of the one-way links alone."""

    flows: Flows
    shut: jax.Array
    shut_next: jax.Array
    number: jax.Array


def settle(
    solve: Callable[[jax.Array], Flows], links: Links, reach: Reach, speed: Rows, closed: jax.Array, like: jax.Array
) -> tuple[Flows, jax.Array]:
    """Solve until no one-way link runs backward or holds back a forward flow. Returns the shut links too.

    `solve` takes the (links, candidates) that are shut. Those that are `closed` stay so.
    """
    rows = np.flatnonzero(links.one_way)
    forward = column(links.one_way[rows], like)
    shutoff = np.array([[links.curves[at].shutoff if at in links.curves else 0.0] for at in rows.tolist()])
    lift = by_candidate(shutoff * rows_of(speed, rows) ** 2, like)
    downstream = reach.zone[np.where(links.one_way > 0, links.end, links.start)[rows]]
    always_shut = take(closed, rows)

    def with_others(shut: jax.Array) -> jax.Array:
        return closed.at[rows].set(shut)

    def next_round(last: _Round) -> _Round:
        shut = last.shut_next
        flows = solve(with_others(shut))
        driving_head = forward * take(flows.loss, rows) + lift
        runs_backward = forward * take(flows.flow, rows) < -FLOW_TOLERANCE
        stays_shut = driving_head < HEAD_TOLERANCE
        closes = runs_backward | (driving_head < -HEAD_TOLERANCE)
        blocked = always_shut | jnp.where(shut, stays_shut, closes)

        # Closing several at once can strand a node that one of them is able to supply.
        supplied_anyway = take(reach.zones(with_others(blocked)), downstream)
        wanted = always_shut | (blocked & supplied_anyway)

        is_first_change = np.arange(rows.size)[:, None] == (wanted != shut).argmax(0)
        may_switch = (last.number < _ROUNDS_SWITCHING_ALL) | is_first_change
        shut_next = jnp.where(may_switch & (flows.status == Status.SOLVED), wanted, shut)
        return _Round(flows, shut, shut_next, last.number + 1)

    def unsettled(last: _Round) -> jax.Array:
        return (last.shut != last.shut_next).any() & (last.number < _MAX_ROUNDS)

    unsolved = Flows(like, like, jnp.zeros(closed.shape[1], jnp.int32))
    last = jax.lax.while_loop(unsettled, next_round, _Round(unsolved, ~always_shut, always_shut, jnp.int32(0)))
    still_switching = (last.shut != last.shut_next).any(0)
    status = jnp.where(still_switching, Status.NOT_CONVERGED, last.flows.status)
    return last.flows._replace(status=status), with_others(last.shut)
