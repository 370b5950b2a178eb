"""Baselines for sewer speed: the `diameters` and `slopes` encodings in NumPy, vectorised over the population.

Both have gpuhydro's slope ranges to hand, and the benchmark's cost formula written out.
"""

import numpy as np

from gpuhydro.problems.sewer.problem import SewerDesign


def plain(problem: SewerDesign, designs: np.ndarray) -> np.ndarray:
    """(2, population) cost and violation, as one would first write it: a pipe at a time, in float64."""
    sewer, layout, slopes = problem._sewer, problem._sewer.layout, problem._slopes
    cost, violation = np.zeros((2, len(designs)))
    laid = {}
    for pipe in (pipe for tier in layout.tiers for pipe in tier):
        above = [laid.pop(one) for one in layout.arriving[layout.start[pipe]]]
        size = chosen = designs[:, pipe]
        if problem.encoding == "slopes":
            size = (chosen * (1 + 1e-5) < slopes.carrying[pipe, :-1, None]).sum(0)
        for other, _ in above:
            size = np.maximum(size, other)
        diameter, least, most = sewer.sizes[size], slopes.least[pipe][size], slopes.most[pipe][size]
        flattest, steepest = (chosen, chosen) if problem.encoding == "slopes" else (least, np.maximum(least, most))
        up = shallowest = sewer.shallowest[size]
        for other, depth in above:
            up = np.maximum(up, depth + diameter - sewer.sizes[other] if sewer.match_crowns else depth)
        length, fall = layout.length[pipe], layout.fall[pipe]
        down = np.maximum(shallowest, up + flattest * length - fall)
        up = np.maximum(up, down - steepest * length + fall)
        mean, slope = (up + down) / 2, (down - up + fall) / length
        cost += (
            length * (1.93 * np.exp(3.43 * diameter) + 0.812 * mean**1.53 + 0.437 * diameter * mean**1.47) + 41.46 * up
        )
        violation += (np.maximum(least - slope, 0) + np.maximum(slope - most, 0)) / np.maximum(least, slope)
        violation += np.maximum(up - sewer.deepest, 0) + np.maximum(down - sewer.deepest, 0)
        laid[pipe] = size, down
    for node in layout.outfalls:
        cost += 41.46 * np.max([laid[pipe][1] for pipe in layout.arriving[node]], axis=0)
    return np.array([cost, violation])


class Tuned:
    """The same, a whole tier of the tree at a time, in float32, with the terms in diameter alone looked up."""

    def __init__(self, problem: SewerDesign) -> None:
        sewer, layout = problem._sewer, problem._sewer.layout
        self.by_slope, self.crowns, self.deepest = problem.encoding == "slopes", sewer.match_crowns, sewer.deepest
        self.order = order = np.concatenate(layout.tiers)
        self.count = count = order.size
        # Pipes are renumbered so that each tier is a slice. Row `count` stands for no pipe.
        row = np.argsort(order)
        self.tiers = []
        for tier in layout.tiers:
            above = [row[layout.arriving[layout.start[pipe]]].tolist() for pipe in tier]
            width = max(*map(len, above), 1)
            padded = np.array([rows + [count] * (width - len(rows)) for rows in above]).T
            self.tiers.append((slice(row[tier[0]], row[tier[-1]] + 1), padded))
        self.last = [row[layout.arriving[node]] for node in layout.outfalls]
        self.length, self.fall = (np.float32(values[order, None]) for values in (layout.length, layout.fall))
        self.carrying, self.least, self.most = (np.float32(one[order]) * self.length for one in problem._slopes)
        self.base = np.arange(count)[:, None] * sewer.sizes.size
        self.sizes, self.shallowest = np.float32(sewer.sizes), np.float32(sewer.shallowest)
        self.fixed, self.wide = np.float32(1.93 * np.exp(3.43 * sewer.sizes)), np.float32(0.437 * sewer.sizes)

    def __call__(self, designs: np.ndarray, chunk: int) -> np.ndarray:
        """(2, population) cost and violation, a chunk of candidates at a time to stay in the cache."""
        return np.hstack([self._chunk(designs[at : at + chunk]) for at in range(0, len(designs), chunk)])

    def _chunk(self, designs: np.ndarray) -> np.ndarray:
        chosen = designs.T[self.order]
        shape = (self.count + 1, len(designs))
        size, down, crown = np.zeros(shape, np.int8), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        if self.by_slope:
            chosen *= self.length
            for needed in self.carrying.T[:-1]:
                size[:-1] += chosen < needed[:, None] * (1 - 1e-5)
        else:
            size[:-1] = chosen
        for rows, above in self.tiers:
            for one in above:
                np.maximum(size[rows], size[one], out=size[rows])
        index = size[:-1].astype(np.intp)
        shallowest = self.shallowest.take(index, mode="wrap")
        least, most = (table.take(index + self.base, mode="wrap") for table in (self.least, self.most))
        diameter = self.sizes.take(index, mode="wrap") if self.crowns else None
        least_gain = (chosen if self.by_slope else least) - self.fall
        most_gain = least_gain if self.by_slope else np.maximum(most, least) - self.fall

        up, deepest_in = shallowest.copy(), crown if self.crowns else down
        deepest_in[-1] = -1e9
        for rows, above in self.tiers:
            for one in above:
                np.maximum(up[rows], deepest_in[one] + diameter[rows] if self.crowns else down[one], out=up[rows])
            np.maximum(shallowest[rows], up[rows] + least_gain[rows], out=down[rows])
            if self.crowns:
                np.subtract(down[rows], diameter[rows], out=crown[rows])
        down = down[:-1]
        np.maximum(up, down - most_gain, out=up)

        log = np.log((up + down) * 0.5)
        price = self.fixed.take(index, mode="wrap") + 0.812 * np.exp(1.53 * log)
        price += self.wide.take(index, mode="wrap") * np.exp(1.47 * log)
        cost = self.length[:, 0] @ price + 41.46 * (up.sum(0) + sum(down[rows].max(0) for rows in self.last))
        fall = down - up + self.fall
        off = np.maximum(np.maximum(least - fall, fall - most), 0) / np.maximum(least, fall)
        off += np.maximum(up - self.deepest, 0) + np.maximum(down - self.deepest, 0)
        return np.array([cost, off.sum(0)])
