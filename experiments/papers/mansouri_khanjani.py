"""Mansouri and Khanjani: feasible directions on Kerman with real diameters, and then rounded to commercial ones."""

import papers

import gpuhydro

PUBLISHED = {("kerman-by-cover", "feasible-directions"): 83_116}

if __name__ == "__main__":
    paper = papers.Reproduction("mansouri-khanjani", __doc__)
    plan, problem = paper.plan("rounded"), gpuhydro.load_problem(paper.configs / "kerman-by-cover.toml")
    study = paper.study("rounded", problem)
    papers.table([study], lambda runs: runs.algorithm, PUBLISHED)
    papers.ranking(study, lambda runs: runs.algorithm)

    # A study stores only the rounded designs.
    budget = {"seeds": plan["seeds"], "evaluations": plan["evaluations"], "workers": paper.workers}
    papers.print_header("Before rounding", "Feasible", "Best", "Median (quartiles)")
    for runs in study.runs:
        papers.print_row(
            runs.algorithm, *papers.spread(gpuhydro.solve(problem, runs.algorithm, **budget).relaxed_costs)
        )
