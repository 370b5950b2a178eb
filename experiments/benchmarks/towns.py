"""Generated towns, for measuring how sewer design scales."""

from pathlib import Path

import numpy as np

PROBLEM = """kind = "sewer"
network = "pipes.csv"
diameters_mm = [200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1500]

[hydraulics]
law = "manning"
n = 0.013

[limits]
min_full_velocity_m_s = 0.6
max_velocity_m_s = 3
max_fill = 0.82
min_cover_m = 1.5
max_depth_m = 10
match_crowns = true

[cost]
length_unit = "m"
pipe = "1.93*exp(3.43*D) + 0.812*E**1.53 + 0.437*D*E**1.47"
manhole = "41.46*h"
"""


def write_town(folder: Path, pipes: int, grade: float = 0.004, seed: int = 0) -> Path:
    """A square street grid on rolling ground that falls at `grade` to one outfall, in a corner.

    Each manhole drains along one of the two streets that lead toward the outfall, picked at random.
    """
    rng = np.random.default_rng(seed)
    side = int(np.ceil(np.sqrt(pipes + 1)))
    cells = sorted(np.ndindex(side, side), key=sum)[: pipes + 1]
    x, y = (np.cumsum(rng.uniform(50, 90, side)) for _ in range(2))
    ground = {
        (i, j): round(
            50 + grade * (x[i] + y[j]) + 0.6 * np.sin(x[i] / 300) * np.cos(y[j] / 400) + rng.normal(0, 0.1), 2
        )
        for i, j in cells
    }
    rows = ["pipe,from,to,length_m,ground_up_m,ground_down_m,inflow_lps"]
    ends = {(i, j): (i - 1, j) if j == 0 or (i > 0 and rng.random() < 0.5) else (i, j - 1) for i, j in cells[1:]}
    for at, ((i, j), (a, b)) in enumerate(ends.items()):
        inflow = rng.uniform(0.5, 1.5) * 1500 / max(pipes, 500)
        length = x[i] - x[a] + y[j] - y[b]
        rows.append(f"{at},{i}_{j},{a}_{b},{length:.1f},{ground[i, j]},{ground[a, b]},{inflow:.4f}")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "pipes.csv").write_text("\n".join(rows) + "\n")
    (folder / "problem.toml").write_text(PROBLEM)
    return folder / "problem.toml"
