"""Tabesh, Azadi and Rouzbahani: where and when to dose chlorine, exactly and by their real-coded genetic algorithm."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import brushy_plains
import numpy as np
import papers

import gpuhydro

STAND_IN = Path(gpuhydro.__file__).parent / "problems" / "cases" / "three-source"
HOURS, QUICK_HOURS = 288, 120  # of Brushy Plains. EPANET confirms every seed, at a cost in proportion to this
UNIFORMITY = 'objective = "uniformity"\nspread_weight = 1'  # the paper's own objective


def variant(folder: Path, name: str, text: str, periods: int, more: str = "") -> gpuhydro.Problem:
    """`more` has further keys. An objective among them replaces that of the text."""
    text = text.replace('objective = "mass"', "") if "objective" in more else text
    (path := folder / f"{name}.toml").write_text(text.replace("periods = 4", f"periods = {periods}\n{more}"))
    return gpuhydro.load_problem(path)


def networks(paper: papers.Reproduction) -> Iterator[tuple[Path, str]]:
    """A folder with each network in it, and the text of its problem."""
    found = {"three-source": ((STAND_IN / "network.inp").read_text(), (STAND_IN / "problem.toml").read_text())}
    public = os.environ.get("GPUHYDRO_NETWORKS")
    if net2 := paper.options.net2 or (public and Path(public, "epanet", "epanet_Net2.inp")):
        hours = QUICK_HOURS if paper.quick else HOURS
        found["brushy-plains"] = (brushy_plains.network(net2), brushy_plains.problem(hours))
    else:
        print("Give --net2 to include Brushy Plains.", file=sys.stderr)
    for name, (network, text) in found.items():
        (folder := paper.out / name).mkdir(parents=True, exist_ok=True)
        (folder / "network.inp").write_text(network)
        yield folder, text


def exactly(problem: gpuhydro.Problem, sources: int, periods: int) -> None:
    result = gpuhydro.solve(problem, "exact", seeds=1)
    found, cells = result.best.assessment, ["None is feasible", "", ""]
    if found.feasible:
        low = np.mean(np.array(found.drawing["residuals"]) <= 0.5)
        cells = [f"{found.cost:,.1f}", ", ".join(found.tables["boosters"]["node"]), f"{low:.1%}"]
    doses = np.round(found.tables["doses"]["dose"], 3).tolist() if found.feasible and periods == 1 else ""
    papers.print_row(problem.name, sources, periods, *cells, "Yes" if result.proven else "No", doses)


def searched(paper: papers.Reproduction, study: str, problems: list[gpuhydro.Problem]) -> Iterator[list[str]]:
    """A row for each problem. Each has a twin that minimises mass, whose variables are the same."""
    for runs in paper.study(study, *problems[: 1 if paper.quick else None]).runs:
        twin = next(one for one in problems if one.name == runs.problem.removesuffix("-uniformity"))
        grams = np.where(np.isfinite(runs.costs), twin.evaluate(runs.designs).cost, np.inf)
        yield [runs.problem, *papers.spread(grams, ",.1f")]


if __name__ == "__main__":
    paper = papers.Reproduction("tabesh", __doc__, net2="Your copy of EPANET's example Net2.inp.")
    studies: dict[str, list[gpuhydro.Problem]] = {"constant": [], "periodic": []}
    papers.print_header("Problem", "Sources", "Periods", "Least g/day", "Sites", "At most 0.5 mg/L", "Proven", "Doses")
    for folder, text in networks(paper):
        sites = text.count("[[boosters]]")
        for count in (2,) if paper.quick else (1, 2):
            exactly(variant(folder, f"{folder.name}-{count}", text, 4, f"choose = {count}"), count, 4)
        for study, periods in (("constant", 1), ("periodic", 4)):
            studies[study].append(variant(folder, f"{folder.name}-{study}", text, periods))
            exactly(studies[study][-1], sites, periods)
            if folder.name == STAND_IN.name and not paper.quick:
                studies[study].append(variant(folder, f"{folder.name}-{study}-uniformity", text, periods, UNIFORMITY))
    rows = [row for study, problems in studies.items() for row in searched(paper, study, problems)]
    papers.print_header("`real-ga` on", "Feasible", "Best, g/day", "Median (quartiles)")
    for row in rows:
        papers.print_row(*row)
