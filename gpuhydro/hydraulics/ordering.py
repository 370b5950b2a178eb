"""The order in which either solver eliminates its unknowns, so that a sparse matrix fills in little."""

import heapq

import numpy as np
from scipy.sparse import csr_array


def minimum_degree(pattern: csr_array) -> list[tuple[int, int, list[int]]]:
    """Each pivot in turn, with its level and the later pivots that it touches.

    Counting half the level with the degree gives a shallower schedule for almost no extra fill.
    """
    rows = np.split(pattern.indices, pattern.indptr[1:-1])[: pattern.shape[0]]
    touching = {i: set(row.tolist()) - {i} for i, row in enumerate(rows)}
    level = dict.fromkeys(touching, 0)

    def priority(i: int) -> tuple[int, int]:
        return 2 * len(touching[i]) + level[i], i

    heap = sorted(map(priority, touching))
    columns = []
    while heap:
        score, pivot = heapq.heappop(heap)
        if pivot not in touching or (score, pivot) != priority(pivot):
            continue
        below = touching.pop(pivot)
        columns.append((pivot, level[pivot], sorted(below)))
        for i in below:
            touching[i] = (touching[i] | below) - {i, pivot}
            level[i] = max(level[i], level[pivot] + 1)
            heapq.heappush(heap, priority(i))
    return columns
