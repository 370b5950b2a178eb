"""Afshar and Sotoodeh: a binary genetic algorithm for sewers, on their two-pipe example and in three encodings."""

import jax
import jax.numpy as jnp
import papers
from scipy.optimize import minimize

import gpuhydro

ENCODINGS = ("slopes", "inverts", "levels-drops")  # the paper's GA1, GA2 and GA3
COSTS = {
    "angle-lake": (297_958, 301_756, 302_845),
    "kerman": (77_736.2, 79_955.8, 85_100.2),
    "kerman-mhw": (72_901.2, 73_868.9, 76_469.6),
}
PUBLISHED = {(name, code): cost for name, row in COSTS.items() for code, cost in zip(ENCODINGS, row, strict=True)}
TWO_PIPES = 14_785.115


class TwoPipes(gpuhydro.Problem):
    """The variables are the two slopes. The paper gives no range for them, and misprints 0.3983 as 0.3938."""

    name = "two-pipes"
    space = gpuhydro.Box([1e-4, 1e-4], [5e-3, 5e-3])

    def evaluate(self, designs: jax.Array) -> gpuhydro.Scores:
        length, flow, ground_fall = jnp.array([[75, 70], [0.01, 0.035], [0.1, 0.2]])
        diameter, deepening = 0.3345 * flow**0.3983 * designs**-0.1708, designs * length - ground_fall
        depth = 1.2 + jnp.cumsum(deepening, -1) - deepening / 2
        cost = ((0.5 * diameter**2 + 10 * depth**2 + 40 * diameter + 80) * length).sum(-1)
        return gpuhydro.Scores(cost, jnp.zeros_like(cost))


def two_pipes(paper: papers.Reproduction) -> None:
    problem = TwoPipes()
    (runs,) = paper.study("two-pipes", problem).runs
    least = minimize(lambda slopes: problem.assess(slopes).cost, [1e-3, 1e-3], method="Nelder-Mead", tol=1e-9)
    papers.print_header("Problem", "Paper", "Optimum", "Feasible", "Best", "Median (quartiles)")
    papers.print_row(problem.name, f"{TWO_PIPES:,.3f}", f"{least.fun:,.3f}", *papers.spread(runs.costs, ",.3f"))


def encoding(runs: papers.Runs) -> str:
    return runs.settings["encoding"]


if __name__ == "__main__":
    paper = papers.Reproduction("afshar-sotoodeh", __doc__)
    two_pipes(paper)
    study = paper.study("encodings")
    papers.table([study], encoding, PUBLISHED)
    papers.ranking(study, encoding)
    papers.check_published(
        [("kerman", "kerman/published-ga-manning.csv"), ("kerman-mhw", "kerman/published-ga-mhw.csv")]
    )
