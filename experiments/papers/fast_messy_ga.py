"""The fast messy genetic algorithm for pipe sizing, beside the plain one, and Jangal beside its consultant's design."""

from pathlib import Path

import numpy as np
import papers
from matplotlib.figure import Figure

import gpuhydro
from gpuhydro.core.assessment import Assessment

PUBLISHED = {("two-loop", "fmga"): 419_000, ("hanoi", "fmga"): 6_045_101, ("jangal", "fmga"): 762_038_976}
DESIGNS = {"Consultant": "jangal/published-consultant.csv", "Paper": "jangal/published-fmga.csv"}


def method(runs: papers.Runs) -> str:
    return runs.algorithm + ("" if runs.settings.get("gray", 1) else ", plain binary")


def pressures(design: Assessment) -> dict[str, float]:
    nodes = design.tables["nodes"]
    rows = zip(nodes["node"], nodes["pressure_m"], nodes["source"], strict=True)
    return {node: pressure for node, pressure, source in rows if not source}


def lengths(design: Assessment, sizes: np.ndarray) -> list[float]:
    """Of the sized pipes at each of these diameters, in millimetres."""
    pipes = design.tables["pipes"]
    sized = np.array(pipes["length_m"]) * np.array(pipes["sized"], bool)
    return [sized[np.isclose(pipes["diameter_mm"], size)].sum() for size in sizes]


def draw(designs: dict[str, Assessment], sizes: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    for at, (name, design) in enumerate(designs.items()):
        left.plot(*zip(*pressures(design).items(), strict=True), "os^"[at], label=name, markersize=5)
        right.bar(np.arange(sizes.size) + 0.28 * (at - 1), lengths(design, sizes), 0.28, label=name)
    left.axhline(14, color="grey", linewidth=1, label="Least allowed")
    left.set(xlabel="Node", ylabel="Pressure, m")
    right.set(xlabel="Diameter, mm", ylabel="Length, m")
    right.set_xticks(range(sizes.size), [f"{size:.0f}" for size in sizes])
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path)


def jangal(runs: papers.Runs, folder: Path) -> None:
    problem = gpuhydro.load_problem("jangal")
    designs = {name: problem.assess_file(papers.PUBLISHED / file) for name, file in DESIGNS.items()}
    designs["Our best fmga"] = problem.assess(runs.designs[np.lexsort((runs.costs, runs.violations))[0]])
    sizes = 1e3 * np.array(problem.diameters_m)
    sizes = sizes[np.any([lengths(design, sizes) for design in designs.values()], axis=0)]
    papers.print_header("Design", "Cost", "Least pressure, m", "Mean", *(f"Metres of {size:g} mm" for size in sizes))
    for name, design in designs.items():
        found = np.array([*pressures(design).values()])
        metres = (f"{length:,.0f}" for length in lengths(design, sizes))
        papers.print_row(name, f"{design.cost:,.0f}", f"{found.min():.1f}", f"{found.mean():.1f}", *metres)
    draw(designs, sizes, folder / "jangal.svg")


if __name__ == "__main__":
    paper = papers.Reproduction("fast-messy-ga", __doc__)
    studies = [paper.study(name) for name in ("two-loop", "hanoi", "jangal")]
    papers.table(studies, method, PUBLISHED)
    for study in studies:
        papers.ranking(study, method)
    papers.check_published([("hanoi", "hanoi/published-fmga.csv"), *(("jangal", file) for file in DESIGNS.values())])
    jangal(studies[-1].runs[0], paper.out)
