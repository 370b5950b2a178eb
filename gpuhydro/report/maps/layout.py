"""Map positions for the nodes of a network whose file lacks some or all of them."""

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from gpuhydro.model.network import Floats

_PIVOTS = 50
_MAX_REFINED = 1200
_SWEEPS = 150


def positions(known: Floats, start: np.ndarray, end: np.ndarray, length: Floats) -> tuple[Floats, bool]:
    """(nodes, 2) positions from `known`, which is NaN where missing, and whether the whole layout is made up."""
    count = len(known)
    placed = np.isfinite(known[:, 0]) & np.isfinite(known[:, 1])
    # Square roots keep a long main from crowding the short pipes into a corner.
    pairs, first = np.unique(np.sort([start, end], axis=0), axis=1, return_index=True)
    graph = coo_array((np.sqrt(length[first] / length.max()) + 0.05, tuple(pairs)), (count, count)).tocsr()
    graph = graph + graph.T
    if placed.sum() * 2 > count and np.ptp(known[placed], axis=0).any():
        return _between_neighbours(known, placed, graph), False
    return _from_distances(graph), True


def _between_neighbours(known: Floats, placed: np.ndarray, graph: csr_array) -> Floats:
    """Put each missing node at the mean of its neighbours, nudged so that a dead end shows."""
    if placed.all():
        return known
    matrix = csr_array(laplacian((graph > 0).astype(float)))[~placed]
    nudge = 0.02 * np.ptp(known[placed], axis=0).max()
    centre = known[placed].mean(0)
    pull = nudge - matrix[:, placed] @ (known[placed] - centre)
    filled = known.copy()
    filled[~placed] = centre + spsolve((matrix[:, ~placed] + 1e-9 * eye_array(len(pull))).tocsc(), pull)
    return filled


def _from_distances(graph: csr_array) -> Floats:
    """Lay out each connected part, and set the parts side by side."""
    parts, part = connected_components(graph)
    points = np.zeros((graph.shape[0], 2))
    left = 0.0
    for members in (np.flatnonzero(part == at) for at in range(parts)):
        one = _bent(_one_part(graph[members][:, members]))
        points[members] = one - [one[:, 0].min() - left, one[:, 1].mean()]
        left = points[members, 0].max() + 1.0
    return points


def _bent(points: Floats) -> Floats:
    """A long, thin layout bent into an arch, which gives its nodes twice the room."""
    length, breadth = np.ptp(points, axis=0)
    if len(points) < 10 or breadth > 0.1 * length:
        return points
    turn = 1.25 * np.pi
    angle = turn * ((points[:, 0] - points[:, 0].min()) / length - 0.5)
    reach = length / turn + points[:, 1] - points[:, 1].mean()
    return reach[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])


def _one_part(graph: csr_array) -> Floats:
    """Pivot scaling (Brandes and Pich 2006), refined by stress majorisation where the part is small enough."""
    count = graph.shape[0]
    if count < 3:
        return np.eye(2)[:count]
    rows = [dijkstra(graph, indices=0)]
    while len(rows) < min(_PIVOTS, count):
        rows.append(dijkstra(graph, indices=int(np.min(rows, axis=0).argmax())))
    squares = np.array(rows).T ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(sizes[:2])
    points *= np.max(rows) / np.ptp(points[:, 0])
    if count > _MAX_REFINED:
        return points

    # The jitter parts twins, such as two dead ends on one node.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    distance = dijkstra(graph) + np.diag(np.full(count, np.inf))
    inverse = np.linalg.inv(laplacian(distance**-2) + 1 / count)
    for _ in range(_SWEEPS):
        apart = np.hypot(*(points.T[:, :, None] - points.T[:, None]))
        points = inverse @ (laplacian(1 / (distance * np.maximum(apart, 1e-9))) @ points)
    points -= points.mean(0)
    return points @ np.linalg.svd(points, full_matrices=False)[2].T
