"""The numbers that steer `auto` for fronts.

They were found by trial on Pescara and Modena. `experiments/benchmarks/fronts.py` measures a change.
"""

from dataclasses import dataclass

from gpuhydro.search.auto import tuning as for_least_cost


@dataclass(frozen=True)
class Pace:
    """The numbers that differ where limits can jump."""

    least_cost: for_least_cost.Pace
    least_cost_share: float
    """Of a generation's rows: those of the search for the cheap end."""
    chain_share: float
    """And the chains. The rows left over are children."""
    move_probability: float
    """That a variable of a chain moves toward its choice of least reduced cost."""
    longest_step: int | None
    """In choices. With no limit, a pipe can match its neighbour at once, though each size between would be worse."""


@dataclass(frozen=True)
class ChainTuning:
    """Multipliers are kept as the logarithm of their share of a design's cost, times the number of constraints."""

    cycle: int = 12
    """The generations after which a chain starts again from the front."""
    slope_window: float = 0.03
    """The share of the front's points, on each side, over which its slope is measured."""
    weight_log_range: float = 1.0
    """The width of the range around that slope from which the logarithm of a weight is drawn."""
    first_log: float = -2.0
    least_log: float = -4.0
    """High enough that a limit which has long been slack soon binds again."""
    greatest_log: float = 9.0
    gain: float = 1.5
    """The change in that logarithm in a step, for a unit of its constraint."""
    greatest_change: float = 0.2
    broken_rise: float = 0.3
    """The further rise while a constraint is broken."""
    least_scale: float = 0.01
    """The share of the chains' mean cost that is added to each one's, for a design that costs nothing."""
    lowest_start: float = 0.3
    """The first designs have all their variables equally far along their choices: from the last, down to this share."""


@dataclass(frozen=True)
class ChildTuning:
    """How new designs are made from those on the front."""

    difference_share: float = 0.3
    """Those that add to one parent the difference between two others."""
    crossover_share: float = 0.3
    """Those that take a stretch from a second parent. The rest are mutants."""
    nearby: float = 0.02
    """The share of the front's points, on each side, among which the other parents lie."""
    least_nearby: float = 4.0
    whole_share: float = 0.2
    """Of mutations: those that reach every variable, and not only a stretch."""
    level_share: float = 0.35
    """Those that raise or lower variables to one level. The others move them a step."""
    alike_share: float = 0.7
    """Of those that move a step: those that move only the variables that are equal to the stretch's first."""


POINTS = 1000
"""On the front from which parents are drawn."""
LENGTH_SHARE = 0.5
"""Draws are spread over the front partly by its length, and partly by its points, which gather where it bends."""
END_SHARE = 0.02
"""The further share of the draws that goes to each end."""
BRISK = Pace(for_least_cost.BRISK, least_cost_share=3 / 16, chain_share=3 / 16, move_probability=0.7, longest_step=None)
CAUTIOUS = Pace(
    for_least_cost.CAUTIOUS, least_cost_share=1 / 2, chain_share=1 / 6, move_probability=0.3, longest_step=1
)
CHAINS = ChainTuning()
CHILDREN = ChildTuning()
