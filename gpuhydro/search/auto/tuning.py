"""The numbers that steer `auto`, apart from its three settings.

None comes from theory or from a paper. They were found by trial on the networks that docs/performance.md names, so
each note says what a value does and not why it has that size. `experiments/benchmarks/pipe_search.py` measures a
change. Constraints are scaled so that 1 is a large excess, and times are in generations.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BudgetTuning:
    """How evaluations are shared out."""

    evaluations_per_variable: int = 1000
    """In the default budget."""
    least_evaluations: int = 25_000
    """The smallest default budget."""
    rows_per_chain: int = 3
    """One row in this many of a generation gets sensitivities. Those are the chains and the base."""
    rows_per_proposal: int = 6
    """One row in this many is a proposed exchange. The rows left over are probes."""
    second_start: float = 0.4
    """The share of the budget at which chains that have settled start afresh, if they began at random."""
    early_phase: float = 0.2
    """The share of the budget from which their gain is measured."""
    settled_gain: float = 1e-3
    """They have settled if it is under this share of the cost."""
    final_phase: float = 0.9
    """The share of the budget after which the descent keeps to the incumbent."""


@dataclass(frozen=True)
class Pace:
    """The numbers that differ where limits can jump, as they do over a period of operation."""

    initial_sum: float
    """Of a chain's first multipliers, as a share of the cost scale."""
    gain: float
    """The change in the logarithm of a multiplier in a step, for a unit of its constraint."""
    greatest_change: float
    """The limit on that change, either way."""
    least_fall: float
    """While a constraint holds. One that can never have much slack would otherwise only ever rise."""
    greatest_log: float
    """Of a multiplier over the cost scale. A jump that no sensitivity foresees would raise it without end."""
    move_probability: float
    """That a variable steps toward its choice of least reduced cost."""
    large_step: float | None
    """A step that changes the cost by more than this share is rarer in proportion, so that the rest can settle."""
    learns_from_unsolved: bool
    """Whether a design that cannot be solved raises every multiplier."""
    redraws: bool
    """Whether perturbed chains have some variables redrawn. One main that is far too small empties a tank."""
    stall_limit: float
    """A base is given up when its stall count reaches this."""


@dataclass(frozen=True)
class MultiplierTuning:
    """How a chain's multipliers follow its constraints. Changes are to the logarithm of multiplier / cost scale."""

    greatest_lag: float = 11.0
    """How far one may lie below the chain's greatest, so that a slack constraint can come back into play."""
    catch_up_lag: float = 5.5
    """A broken constraint's multiplier that lags by more than this catches up."""
    catch_up_rise: float = 0.5
    """The further rise in each step of catching up."""
    repair_rise: float = 0.9
    """The rise for a broken constraint in a repair step, in which none falls."""
    least_log: float = -20
    """Keeps multipliers above zero."""


@dataclass(frozen=True)
class ChainTuning:
    """How chains move, and how they are compared."""

    least_scale: float = 0.2
    """The least first cost that serves as a scale, over what the cheapest step up in every variable would add."""
    free_steps: int = 40
    """In so many first steps, large ones are as likely as any, so that the chains soon leave their start."""
    noisy_share: float = 0.62
    """The first part of a cycle, which explores. The quiet part that follows measures each chain's merit."""
    quiet_noise: float = 0.15
    """The share of the noise that is left in the quiet part."""
    credited_slack: float = 0.05
    """The most slack in a constraint that merit counts as a saving."""
    excess_surcharge: float = 0.5
    """Merit charges an excess this share more than its multiplier, which may understate the cost of repair."""
    level_smoothing: float = 0.1
    """The weight of the latest median in the chains' level, which is a running mean of their merit."""
    settling_cycles: int = 3
    """Before these have passed, chains do not count as stranded, and do not start afresh."""
    stranded_gap: float = 0.06
    """Chains are stranded while no feasible design is within this share above their level."""


@dataclass(frozen=True)
class RestartTuning:
    """What befalls the worst chains at the end of a cycle. Stagnation runs from 0 to 1, and perturbs them more."""

    full_stall_per_variable: float = 1.5
    """The incumbent's stall count, for each variable, at which stagnation reaches 1."""
    replaced_share: float = 0.25
    """The worst chains, which become copies of better ones."""
    parent_share: float = 0.5
    """The best chains, from which those copies are drawn."""
    perturbed_share: float = 0.2
    """The worst chains, which have some variables redrawn and take a bias."""
    stagnant_perturbed_share: float = 0.5
    """What full stagnation adds to `perturbed_share`."""
    redrawn_variables: float = 2.0
    """The mean number in a perturbed chain, in a problem of any size."""
    redrawn_share: float = 0.01
    """The share of its variables that are redrawn besides."""
    stagnant_redrawn_share: float = 0.12
    """What full stagnation adds to `redrawn_share`."""
    bias: float = 0.08
    """The standard deviation of the log factors that a perturbed chain puts on its sensitivities for a cycle."""
    stagnant_bias: float = 0.55
    """What full stagnation adds to `bias`."""


@dataclass(frozen=True)
class DescentTuning:
    """How a base is chosen, repaired and given up."""

    selection_power: int = 3
    """A new base is the chain whose rank, as a share, is a uniform draw to this power: mostly one of the best."""
    multiplier_growth: float = 1.5
    """The factor on a broken constraint's multiplier in each generation, until it is the greatest."""
    least_multiplier: float = 0.01
    """Of a broken constraint, as a share of the greatest."""
    penalty_growth: float = 1.5
    """The factor on the penalty for each generation that the base stays infeasible."""
    penalty_rises: int = 30
    """The most times that the penalty grows, which keeps it finite."""
    repair_limit: int = 10
    """A base that is infeasible for longer is given up."""
    repair_limit_per_variable: float = 1 / 16
    """What each variable adds to `repair_limit`."""
    stall_limit_per_variable: float = 0.02
    """What each variable adds to `Pace.stall_limit`."""
    saving_smoothing: float = 0.1
    """The least weight of the latest saving in the saving rate. Until it applies, the rate is a plain mean."""
    grace_period: int = 4
    """Feasible generations before a base is judged by its saving rate."""
    horizon: float = 1.4
    """In stall limits: the time within which that rate must take the base to its target."""
    target_gap: float = 0.02
    """The target is this share above the chains' level, or the incumbent's cost if that is less."""


@dataclass(frozen=True)
class ProbeTuning:
    """Which single changes are scored."""

    memory: int = 4
    """Generations for which a probe's result is kept."""
    model_error: float = 0.05
    """The share of a change's cost by which its reduced cost is taken to be wrong."""
    randomness: float = 0.25
    """The power of the uniform draw that scales each variable's losses. At 0, probes go strictly by loss."""


@dataclass(frozen=True)
class ExchangeTuning:
    """How walks on the additive model combine changes."""

    walks_per_proposal: int = 2
    """Only the best walks' exchanges are scored."""
    most_changes: int = 7
    """In one exchange."""
    cost_noise: float = 0.18
    """The greatest share of its cost by which a walk misjudges a change, so that walks differ."""
    walk_penalty: float = 2.0
    """The median penalty on excess that steers a walk, over the greatest multiplier."""
    walk_penalty_log_range: float = 3.0
    """The width of the range from which each walk draws the logarithm of its own penalty."""
    proposal_penalty: float = 14.0
    """The penalty on excess when exchanges are compared, over the greatest multiplier."""
    no_saving_penalty: float = 1e-3
    """On an exchange that saves nothing, as a share of the base's cost."""
    modelled_constraints: int = 32
    """The most that the model holds, which bounds the work of a walk."""
    least_slack: float = 1e-4
    """Added to every slack, so that the share of it that a change uses is finite."""
    threatening_use: float = 0.5
    """A change threatens a constraint in full only if it uses at least this share of the slack."""
    threat_power: int = 8
    """Sharpens a change's threats, so that little is left but the first constraint that it would break."""
    tightness_weight: float = 1e-3
    """Among constraints that are equally threatened, the tighter goes first."""
    broken_priority: float = 2.0
    """Above any threat, which is at most 1, so that broken constraints are modelled first."""


BRISK = Pace(
    initial_sum=0.15,
    gain=1.5,
    greatest_change=0.2,
    least_fall=0.0,
    greatest_log=6.0,
    move_probability=0.8,
    large_step=None,
    learns_from_unsolved=True,
    redraws=True,
    stall_limit=2.7,
)
CAUTIOUS = Pace(
    initial_sum=0.6,
    gain=0.7,
    greatest_change=0.05,
    least_fall=0.02,
    greatest_log=-0.5,
    move_probability=0.4,
    large_step=0.002,
    learns_from_unsolved=False,
    redraws=False,
    stall_limit=20.0,
)
BUDGET = BudgetTuning()
MULTIPLIERS = MultiplierTuning()
CHAINS = ChainTuning()
RESTARTS = RestartTuning()
DESCENT = DescentTuning()
PROBES = ProbeTuning()
EXCHANGE = ExchangeTuning()
