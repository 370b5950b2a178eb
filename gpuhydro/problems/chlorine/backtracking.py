"""When and where the water that leaves a pipe entered it, under plug flow that may stop and reverse."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuhydro.model.network import Floats, Ints
from gpuhydro.model.quality import QualityModel

INITIAL = -1
"""In place of a node, for water that was in the pipe at the start."""
_SLIVER = 1e-9  # m3: less is rounding, and is not followed
_JUST_INSIDE = 1e-6  # of a step's outflow: its first and last water, clear of the steps beside it
_JUST_BEFORE = 1e-6  # seconds: water that entered as a step ended belongs to that step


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
        """The step in which each time falls."""
        return (np.searchsorted(self.edges, time, "right") - 1).clip(0, self.interval.size - 1).astype(np.int32)


class Origins(NamedTuple):
    """Two samples of a pipe's water for each step: arrays are (2, steps).

    In a flowing pipe they share the step's outflow. In a still one they are the water at its end and its start.
    """

    node: Ints
    entered: Floats
    left: Floats
    share: Floats


class _Segment(NamedTuple):
    """Water that entered a pipe from one node, at a steady rate."""

    volume: float
    node: int
    entered_at_start: float
    """When the water on the side of the pipe's start entered."""
    entered_at_end: float


class _Outflow(NamedTuple):
    """The pieces of water that leave a pipe, in order. Arrays are (pieces,)."""

    volume_before: Floats
    node: Floats
    front_entered: Floats
    pace: Floats
    """The change in the time of entry with volume, from the piece's front backward."""

    def backtrack(self, volume: Floats) -> tuple[np.ndarray, Floats]:
        """The piece that leaves once this volume has left, and when that water entered."""
        piece = (np.searchsorted(self.volume_before, volume, "right") - 1).clip(0)
        entered = self.front_entered[piece] + (volume - self.volume_before[piece]) * self.pace[piece]
        return piece, entered


def origins(quality: QualityModel, link: int, steps: Steps) -> Origins:
    """Backtrack the water that leaves one link in each step."""
    flow = quality.flow[steps.interval, link]
    still = flow == 0
    outflow, at_ends = _advect(quality, link)
    duration = np.diff(steps.edges)
    volume_left = np.concatenate([[0], np.cumsum(np.abs(flow) * duration)])
    before = volume_left[:-1]
    during = np.diff(volume_left)

    split = np.where(still, 0.5, _split(outflow, steps, before, during))
    middles = np.array([split / 2, (1 + split) / 2])
    piece, entered = outflow.backtrack(before + during * middles)
    standing_node = at_ends[steps.interval, :, 0].T
    standing_entered = at_ends[steps.interval, :, 1].T
    return Origins(
        node=np.where(still, standing_node, outflow.node[piece]).astype(np.int32),
        entered=np.where(still, standing_entered, entered),
        left=steps.edges[:-1] + duration * middles,
        share=np.array([split, 1 - split]),
    )


def _split(outflow: _Outflow, steps: Steps, before: Floats, during: Floats) -> Floats:
    """The share of each step's outflow that its first sample stands for.

    Outflow that entered during just two steps, or as just two pieces, is split exactly there, as EPANET does.
    Any other is halved.
    """
    first_piece, first_entered = outflow.backtrack(before + during * _JUST_INSIDE)
    last_piece, last_entered = outflow.backtrack(before + during * (1 - _JUST_INSIDE))
    first_step = steps.holding(first_entered)
    last_step = steps.holding(last_entered)
    edge = steps.edges[np.maximum(first_step, last_step)]
    with np.errstate(all="ignore"):
        between_steps = (edge - first_entered) / (last_entered - first_entered)
        between_pieces = (outflow.volume_before[last_piece] - before) / during
    two_steps = (first_piece == last_piece) & (np.abs(first_step - last_step) == 1)
    two_pieces = last_piece == first_piece + 1
    return np.select([two_steps, two_pieces], [between_steps, between_pieces], 0.5).clip(0, 1)


def _advect(quality: QualityModel, link: int) -> tuple[_Outflow, Floats]:
    """Push the pipe's contents along, an interval at a time.

    Returns what leaves and, for each interval, the (node, time) of entry of the water at the pipe's end and at its
    start.
    """
    segments = deque([_Segment(float(quality.volume[link]), INITIAL, 0.0, 0.0)])  # from the start to the end
    pieces: list[tuple[float, int, float, float]] = []
    at_ends = []
    volume_left = 0.0
    intervals = pairwise(quality.times.tolist())
    for flow, (begin, finish) in zip(quality.flow[:, link].tolist(), intervals, strict=True):
        at_end = (segments[-1].node, segments[-1].entered_at_end - _JUST_BEFORE)
        at_start = (segments[0].node, segments[0].entered_at_start - _JUST_BEFORE)
        at_ends.append([at_end, at_start])
        volume = abs(flow) * (finish - begin)
        if not volume:
            continue
        if flow > 0:
            segments.appendleft(_Segment(volume, int(quality.start[link]), finish, begin))
        else:
            segments.append(_Segment(volume, int(quality.end[link]), begin, finish))
        volume_left += volume
        for still_due, node, front, pace in _drain(segments, volume, forward=flow > 0):
            pieces.append((volume_left - still_due, node, front, pace))
    columns = np.array(pieces or [(0.0, INITIAL, 0.0, 0.0)]).T
    return _Outflow(*columns), np.array(at_ends)


def _drain(segments: deque[_Segment], due: float, forward: bool) -> Iterator[tuple[float, int, float, float]]:
    """Take a volume from the pipe's outlet. Yields each piece's node, front and pace, after the volume still due."""
    while due > _SLIVER:
        if forward:
            volume, node, rear, front = segments.pop()
        else:
            volume, node, front, rear = segments.popleft()
        pace = (rear - front) / volume if volume else 0.0
        yield due, node, front, pace
        taken = min(volume, due)
        due -= taken
        if volume - taken > _SLIVER or not segments:
            front += taken * pace
            if forward:
                segments.append(_Segment(volume - taken, node, rear, front))
            else:
                segments.appendleft(_Segment(volume - taken, node, front, rear))
