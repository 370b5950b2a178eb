"""Moeini: four ant systems in two encodings on two sewers, and the effect of p_best."""

from itertools import groupby

import numpy as np
import papers

ANTS = ("ant-system", "elitist-ants", "ranked-ants", "max-min-ants")
# The best of the paper's ten runs, or None where none was feasible. The labels of its table are damaged in the scan,
# so its rows are taken in the order of its table of settings.
COSTS = {
    ("mays-wenzel", "diameters"): (None, 301_628, 301_628, 301_628),
    ("mays-wenzel", "levels"): (285_381, 234_510, 234_309, 234_309),
    ("kerman", "diameters"): (78_307.6, 77_372.7, 76_988.6, 75_990.5),
    ("kerman", "levels"): (88_259.7, 83_417.9, 78_570.8, 78_213.8),
}
PUBLISHED = {
    (problem, f"{ants}, {code}"): cost
    for (problem, code), row in COSTS.items()
    for ants, cost in zip(ANTS, row, strict=True)
    if cost
}


def encoding(runs: papers.Runs) -> str:
    return runs.settings["encoding"]


def method(runs: papers.Runs) -> str:
    return f"{runs.algorithm}, {encoding(runs)}"


if __name__ == "__main__":
    paper = papers.Reproduction("moeini", __doc__)
    studies = [paper.study(name) for name in ("mays-wenzel", "kerman")]
    papers.table(studies, method, PUBLISHED)
    for study in studies:
        papers.ranking(study, method, among=encoding)
        papers.ranking(study, method, among=lambda runs: runs.algorithm)
    papers.check_published([("mays-wenzel", "mays-wenzel/published-mmas.csv")])

    sweep = paper.study("p-best")
    values = dict.fromkeys(runs.settings["p_best"] for runs in sweep.runs)
    papers.print_header("Median cost", "Encoding", *(f"`p_best` {value}" for value in values))
    for names, row in groupby(sweep.runs, lambda runs: (runs.problem, encoding(runs))):
        papers.print_row(*names, *(f"{np.median(runs.costs):,.0f}" for runs in row))
    print()
    papers.ranking(sweep, lambda runs: str(runs.settings["p_best"]), among=encoding)
