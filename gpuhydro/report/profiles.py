"""A sewer's branches, and the levels along them."""

from typing import NamedTuple

import numpy as np

from gpuhydro.model.units import LENGTH
from gpuhydro.report.columns import key_for, suffix_of
from gpuhydro.report.wording import Json


class Levels(NamedTuple):
    """For each pipe. The first three are (pipes, 2), at its upstream and its downstream end."""

    ground: np.ndarray
    invert: np.ndarray
    floor: np.ndarray
    """Of the manhole."""
    length: np.ndarray
    height: np.ndarray
    """The diameter, in the unit of the levels."""
    fill: np.ndarray


def levels(stored: Json) -> Levels:
    pipes = stored["tables"]["pipes"]
    nodes = stored["tables"]["nodes"]

    def numbers(name: str) -> np.ndarray:
        return np.array(pipes[key_for(pipes, name)], float)

    level, bore = (LENGTH[suffix_of(key_for(pipes, name))] for name in ("invert up", "diameter"))
    floors = dict(zip(nodes["node"], nodes[key_for(nodes, "invert")], strict=True))
    return Levels(
        ground=np.column_stack([numbers("ground up"), numbers("ground down")]),
        invert=np.column_stack([numbers("invert up"), numbers("invert down")]),
        floor=np.array([[floors[start], floors[end]] for start, end in zip(pipes["from"], pipes["to"], strict=True)]),
        length=numbers("length"),
        height=numbers("diameter") * bore.size / level.size,
        fill=numbers("fill"),
    )


def branches(start: list[str], end: list[str], length: list[float]) -> list[list[int]]:
    """Runs of pipes that cover the trees, longest first. At a junction, the run that has come farthest goes on."""
    leaving = {node: pipe for pipe, node in enumerate(start)}
    arriving: dict[str, list[int]] = {}
    for pipe, node in enumerate(end):
        arriving.setdefault(node, []).append(pipe)
    upward = [pipe for pipe, node in enumerate(end) if node not in leaving]
    for pipe in upward:
        upward += arriving.get(start[pipe], [])
    runs: dict[int, list[int]] = {}
    reach: dict[int, float] = {}
    for pipe in reversed(upward):
        main = max(arriving.get(start[pipe], []), key=reach.__getitem__, default=-1)
        runs[pipe] = runs.pop(main, [])
        reach[pipe] = reach.get(main, 0) + length[pipe]
        runs[pipe].append(pipe)
    return [runs[last] for last in sorted(runs, key=lambda last: -reach[last])]
