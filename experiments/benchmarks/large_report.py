"""The size of the report of a town of 10,000 pipes, and the waits in a browser, beside those of a small town."""

import sys
import tempfile
import time
from pathlib import Path

import bench
import numpy as np
from streets import write_streets

import gpuhydro

sys.path.append(str(Path(__file__).parents[2]))
from tests.support.browser import Reader, chromium

SIDES = (10, 98)  # junctions along a side of each town
ROUNDS = 7
# Each script changes the page. It is timed until the frame after the one in which Bokeh has drawn that.
ACTS = {
    "A step of a pan": "const range = parts.explorer.map.plot.x_range, by = (range.end - range.start) / 100;"
    "range.setv({start: range.start + by, end: range.end + by})",
    "A hover": "const map = parts.explorer.map, [x, y] = map.places.link[0]; map.hover({x, y, sx: 9, sy: 9})",
    "Another hour": "const slider = byId('moment-slider'); slider.stepUp(); slider.dispatchEvent(new Event('input'))",
    "Sorting the pipes": "[...document.querySelectorAll('details')].find((one) => one.textContent.startsWith('Pipes'))"
    ".querySelectorAll('th button')[1].click()",
}
TIMED = """
    const done = arguments[0], frame = () => new Promise(requestAnimationFrame);
    (async () => {{
        await new Promise((resume) => setTimeout(resume, 600));
        await frame();
        const began = performance.now();
        {{ {act} }}
        await parts.explorer.map.view.ready;
        await frame();
        await frame();
        done(performance.now() - began);
    }})();
"""


def write_town(folder: Path, side: int) -> Path:
    """Streets with coordinates, whose demands vary through a day."""
    problem = write_streets(folder, side, looped=0.05, sources=max(side // 12, 1), limits="[operation]")
    rng = np.random.default_rng(0)
    places = [
        f"J{at} {30 * (at % side) + rng.uniform(-9, 9):.2f} {30 * (at // side) + rng.uniform(-9, 9):.2f}"
        for at in range(side**2)
    ]
    demands = " ".join(f"{1 - 0.5 * np.cos(hour * np.pi / 12):.3f}" for hour in range(24))
    more = ["[COORDINATES]", *places, f"[PATTERNS]\n1 {demands}", "[TIMES]\nDuration 24", "[OPTIONS]"]
    network = folder / "network.inp"
    network.write_text(network.read_text().replace("[OPTIONS]", "\n".join(more)))
    return problem


def measure(folder: Path, side: int) -> dict[str, list[float]]:
    result = gpuhydro.solve(write_town(folder, side), "random", seeds=1, evaluations=16, settings={"population": 16})
    began = time.perf_counter()
    page = gpuhydro.save(result, folder / "result")[-1]
    found = {
        "Pipes": [len(result.problem.pipes)],
        "Saving every file, s": [time.perf_counter() - began],
        "The page, MB": [page.stat().st_size / 1e6],
        "Opening, ms": [],
    }
    with chromium(folder / "profile") as browser:
        for _ in range(ROUNDS):
            found["Opening, ms"].append(Reader(browser, page).value("performance.now()"))
        for name, act in ACTS.items():
            found[f"{name}, ms"] = [browser.execute_async_script(TIMED.format(act=act)) for _ in range(ROUNDS)]
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(Path(folder, str(side)), side) for side in SIDES)
    bench.header("", "Small town", "Large town", "Ratio")
    for name in small:
        ours, theirs = np.median(large[name]), np.median(small[name])
        bench.row(name, f"{theirs:,.5g}", f"{ours:,.5g}", f"{ours / theirs:.1f}")


if __name__ == "__main__":
    main()
