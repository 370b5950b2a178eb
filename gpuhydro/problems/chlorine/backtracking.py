"""When and where the water that leaves a pipe entered it, under plug flow that may stop and reverse."""

from collections import deque
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.quality import QualityModel

INITIAL = -1
"""In place of a node, for water that was in the pipe at the start."""
_SLIVER = 1e-9


class Steps(NamedTuple):
    """Steps of time, none of which spans two hydraulic intervals."""

    edges: Floats
    """(steps + 1,)"""
    interval: Ints
    first: Ints
    """(intervals + 1,) each interval's first step."""
    size: Floats
    """(intervals,) the length of its steps. The last may be shorter."""

    def holding(self, time: Floats) -> Ints:
        return (np.searchsorted(self.edges, time, "right") - 1).clip(0, self.interval.size - 1).astype(np.int32)


class Origins(NamedTuple):
    """Two samples of a pipe's water for each step: arrays are (2, steps).

    In a flowing pipe they share the step's outflow. In a still one they are the water at its end and its start.
    """

    node: Ints
    entered: Floats
    left: Floats
    share: Floats


def origins(quality: QualityModel, link: int, steps: Steps) -> Origins:
    flow = quality.flow[steps.interval, link]
    speed, still = np.abs(flow), flow == 0
    pieces, ends = _follow(quality, link)
    begins, nodes, times, paces = pieces.T

    def entry(volume: Floats) -> tuple[np.ndarray, Floats]:
        piece = (np.searchsorted(begins, volume, "right") - 1).clip(0)
        return piece, times[piece] + (volume - begins[piece]) * paces[piece]

    # Where a step's outflow entered during just two steps, it is split exactly there, as EPANET does.
    out = np.concatenate([[0], np.cumsum(speed * np.diff(steps.edges))])
    low, width = out[:-1], np.diff(out)
    (first_piece, first), (last_piece, last) = (entry(low + width * inside) for inside in (1e-6, 1 - 1e-6))
    before, after = steps.holding(first), steps.holding(last)
    with np.errstate(all="ignore"):
        at_edge = (steps.edges[np.maximum(before, after)] - first) / (last - first)
        at_piece = (begins[last_piece] - low) / width
    split = np.where(np.abs(before - after) == 1, at_edge, 0.5)
    split = np.where(first_piece == last_piece, split, np.where(last_piece == first_piece + 1, at_piece, 0.5))
    split = np.where(still, 0.5, split.clip(0, 1))

    middles = np.array([split / 2, (1 + split) / 2])
    piece, entered = entry(low + width * middles)
    left = steps.edges[:-1] + np.diff(steps.edges) * middles
    node = np.where(still, ends[steps.interval, :, 0].T, nodes[piece]).astype(np.int32)
    return Origins(node, np.where(still, ends[steps.interval, :, 1].T, entered), left, np.array([split, 1 - split]))


def _follow(quality: QualityModel, link: int) -> tuple[Floats, Floats]:
    """Push the pipe's contents along, an interval at a time.

    Returns a row for each piece of water that leaves: the volume that left before it, its node of entry, when its
    front entered, and the change of that time with volume. And, for each interval, the (node, time) of entry of the
    water at the pipe's end and at its start.
    """
    # Slugs run from the start to the end: (volume, node of entry, entry time of the start side, and of the end side).
    slugs = deque([(float(quality.volume[link]), INITIAL, 0.0, 0.0)])
    pieces, ends, gone = [], [], 0.0
    start, end, times = int(quality.start[link]), int(quality.end[link]), quality.times.tolist()
    for flow, begin, finish in zip(quality.flow[:, link].tolist(), times, times[1:], strict=False):
        ends.append([(slugs[-1][1], slugs[-1][3] - 1e-6), (slugs[0][1], slugs[0][2] - 1e-6)])
        due, forward = abs(flow) * (finish - begin), flow > 0
        if not due:
            continue
        slugs.appendleft((due, start, finish, begin)) if forward else slugs.append((due, end, begin, finish))
        total = gone + due
        while due > _SLIVER:
            volume, node, *sides = slugs.pop() if forward else slugs.popleft()
            rear, front = sides if forward else sides[::-1]
            taken, pace = min(volume, due), (rear - front) / volume if volume else 0.0
            pieces.append((total - due, node, front, pace))
            due -= taken
            if volume - taken > _SLIVER or not slugs:
                front += taken * pace
                rest = (volume - taken, node, *((rear, front) if forward else (front, rear)))
                slugs.append(rest) if forward else slugs.appendleft(rest)
        gone = total
    return np.array(pieces or [(0.0, INITIAL, 0.0, 0.0)]), np.array(ends)
