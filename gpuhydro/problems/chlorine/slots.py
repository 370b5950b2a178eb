"""When each node takes each step of the run.

In each slot every node advances by at most one step. A node fed through a pump or a short pipe needs its
neighbour's value from the same step, so it runs a slot or more behind that neighbour.
"""

from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Ints
from gpuhydro.model.quality import QualityModel
from gpuhydro.model.units import HOUR
from gpuhydro.problems.chlorine.backtracking import Steps

TINY = 1e-30
"""Stands in for a flow or a volume of zero, in a division."""

# Hours before the end, and how many times the quality step is used from then back. Old water reaches the last
# day mostly through tanks, which keep its mass and forget its fronts.
_COARSER = ((72, 3), (168, 15))
_LONGEST_STEP = 300  # seconds: EPANET's usual quality step, past which no step is coarsened
_MAX_DELAY = 500  # links crossed within one step: a longer chain is taken for water that circles


class UnsupportedError(Exception):
    """Only EPANET can run this network. The message names the element."""


class Slotting(NamedTuple):
    """The slot in which each node takes each step."""

    steps: Steps
    lag: Ints
    """(intervals, links) the whole steps that water takes to cross each link."""
    slot: Ints
    """(steps, nodes)"""
    slots: int

    def by_slot(self, nodes: np.ndarray, values: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """(steps, nodes) values, each in the slot in which its node takes that step."""
        table: np.ndarray = np.zeros((self.slots, nodes.size), dtype)
        table[self.slot[:, nodes], np.arange(nodes.size)] = values
        return table


def time_steps(quality: QualityModel, finest: int) -> Steps:
    """Steps of `finest` seconds near the end of the run, and coarser ones before."""
    size = np.full(len(quality.flow), float(finest))
    for hours, multiple in _COARSER:
        early = quality.times[1:] <= quality.times[-1] - hours * HOUR
        size[early] = max(min(finest * multiple, _LONGEST_STEP), finest)
    counts = np.ceil(np.diff(quality.times) / size).astype(np.int32)
    first = np.concatenate([[0], np.cumsum(counts)])
    interval = np.repeat(np.arange(counts.size), counts)
    within_interval = np.arange(interval.size) - first[interval]
    starts = quality.times[interval] + within_interval * size[interval]
    return Steps(np.append(starts, quality.times[-1]), interval, first, size)


def assign_slots(quality: QualityModel, steps: Steps) -> Slotting:
    """Each interval lasts until its most delayed node has taken all of its steps."""
    lag = _lags(quality, steps)
    delay = _delays(quality, steps, lag)
    slots_of_interval = np.diff(steps.first) + delay.max(1)
    first_slot = np.concatenate([[0], np.cumsum(slots_of_interval)])
    undelayed = (first_slot - steps.first)[steps.interval] + np.arange(steps.interval.size)
    slot = undelayed[:, None] + delay[steps.interval]
    return Slotting(steps, lag, slot.astype(np.int32), int(first_slot[-1]))


def _lags(quality: QualityModel, steps: Steps) -> Ints:
    """No more than the interval has steps."""
    crossing = quality.volume / np.maximum(np.abs(quality.flow) * steps.size[:, None], TINY)
    crossing = np.where(quality.flow == 0, np.inf, crossing)
    return np.minimum(crossing, np.diff(steps.first)[:, None]).astype(np.int32)


def _delays(quality: QualityModel, steps: Steps, lag: Ints) -> Ints:
    """(intervals, nodes) slots that each node runs behind: the longest path to it, found by relaxation."""
    upstream, downstream = quality.ends
    intervals = np.arange(len(upstream))[:, None]
    crossed_in_interval = lag < np.diff(steps.first)[:, None]
    binding = crossed_in_interval & ~quality.reservoir[downstream]
    delay = np.zeros((len(upstream), len(quality.nodes)), np.int32)
    for _ in range(min(len(quality.nodes), _MAX_DELAY) + 1):
        needed = (delay[intervals, upstream] + 1 - lag) * binding
        too_early = needed > delay[intervals, downstream]
        if not too_early.any():
            return delay
        np.maximum.at(delay, (intervals, downstream), needed)
    link = quality.links[too_early.any(0).argmax()]
    raise UnsupportedError(f"water that circles within a step, through link {link}")
