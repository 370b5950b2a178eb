"""Generated pipe-sizing problems: street grids on rolling ground, with some streets left out."""

from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

SIZES_MM = (80, 100, 125, 150, 200, 250, 300, 350, 400, 500, 600, 800, 1000)


def write_streets(folder: Path, side: int, looped: float, sources: int = 1, seed: int = 0, limits: str = "") -> Path:
    """A town of side x side junctions: a random tree of streets, and the share `looped` of the other streets."""
    rng = np.random.default_rng(seed)
    grid = np.arange(side * side).reshape(side, side)
    ends = np.hstack([[grid[:, :-1].ravel(), grid[:, 1:].ravel()], [grid[:-1].ravel(), grid[1:].ravel()]])
    tree = minimum_spanning_tree(coo_array((rng.uniform(1, 2, ends.shape[1]), tuple(ends)), (grid.size,) * 2)).tocsr()
    ends = ends[:, (tree[ends[0], ends[1]] > 0) | (rng.random(ends.shape[1]) < looped)]
    y, x = np.divmod(grid.ravel(), side)
    phase = rng.uniform(0, 2 * np.pi, 2)
    ground = 10 + 5 * np.sin(5 * x / side + phase[0]) + 4 * np.cos(4 * y / side + phase[1]) + rng.random(grid.size)
    demand = rng.gamma(2, 1, grid.size) * 250 * sources / grid.size
    fed = rng.choice(grid.size, sources, replace=False)
    pipes = [(f"J{a}", f"J{b}") for a, b in ends.T] + [(f"R{at}", f"J{node}") for at, node in enumerate(fed)]
    lengths = rng.uniform(0.6, 1.4, len(pipes)) * 3000 / side
    lines = [
        "[JUNCTIONS]",
        *(f"J{at} {ground[at]:.2f} {demand[at]:.4f}" for at in grid.ravel()),
        "[RESERVOIRS]",
        *(f"R{at} {rng.uniform(58, 64):.1f}" for at in range(sources)),
        "[PIPES]",
        *(f"P{at} {a} {b} {lengths[at]:.1f} 300 130" for at, (a, b) in enumerate(pipes)),
        "[OPTIONS]\nUnits LPS\n[END]\n",
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.inp").write_text("\n".join(lines))
    prices = (f"{size},{12 + 0.014 * size**1.5:.1f}\n" for size in SIZES_MM)
    (folder / "catalogue.csv").write_text("diameter_mm,cost_per_m\n" + "".join(prices))
    head = 'kind = "pipe-sizing"\nnetwork = "network.inp"\ncatalogue = "catalogue.csv"\n'
    (folder / "problem.toml").write_text(f"{head}\n[limits]\nmin_pressure_m = 25\n{limits}\n")
    return folder / "problem.toml"
