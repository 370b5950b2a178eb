"""The default seeds and budget of a problem with a period, fires or a front, so that a town takes minutes.

They follow from the problem's size and not from a timing, so that a seed gives the same design on a slower machine.
"""

import math
from dataclasses import replace

import numpy as np

from gpuhydro.core import defaults
from gpuhydro.core.capabilities import CostHints
from gpuhydro.problems.pipe_sizing.branched.flows import is_branched
from gpuhydro.problems.pipe_sizing.model import Sizing

# What an evaluation in `auto` takes on one core, fitted to the towns of docs/performance.md.
_SECONDS_EACH = 5e-5
_SECONDS_PER_VARIABLE = 1e-6
_SECONDS_PER_SOLVED_LINK = 3e-8
_SOLVES_PER_ROOT = 4.0  # what the watched fires cost, over the square root of all that there are
_SECONDS_IN_ALL = 480.0  # over every seed
_PER_VARIABLE_OVER_PERIOD = 2000  # evaluations
_PER_VARIABLE_UNDER_FIRES = 500
_PER_VARIABLE_FOR_FRONT = 5000
_FOR_FRONT = (50_000, 500_000)  # the least and the most
_ENOUGH = 25_000  # for a seed of the smallest problem
_LEAST_EVALUATIONS = 4000  # for a seed, however long it takes
_PAIR = 2  # seeds come in these, to keep two cores busy


def cost_hints(sizing: Sizing, usual: CostHints, for_front: bool) -> CostHints:
    hints = usual
    if sizing.period is not None or sizing.fires is not None:
        hints = _for_slow_problem(sizing, for_front)
    elif for_front:
        evaluations = np.clip(_PER_VARIABLE_FOR_FRONT * len(sizing.variables), *_FOR_FRONT)
        hints = replace(usual, seeds=_PAIR, evaluations=int(evaluations))
    return replace(hints, timed_solver=True) if is_branched(sizing) else hints


def _for_slow_problem(sizing: Sizing, for_front: bool) -> CostHints:
    variables = len(sizing.variables)
    solves = len(sizing.loads) if sizing.limits else 0
    if sizing.period is not None:
        solves += sizing.period.usual_steps
    if sizing.fires is not None:
        cases = sizing.fires.hydrants.size
        solves += cases if for_front else math.ceil(_SOLVES_PER_ROOT * math.sqrt(cases))
    solved_links = solves * len(sizing.network.links.ids)
    seconds = _SECONDS_EACH + _SECONDS_PER_VARIABLE * variables + _SECONDS_PER_SOLVED_LINK * solved_links
    affordable = _SECONDS_IN_ALL / seconds
    per_variable = _PER_VARIABLE_UNDER_FIRES if sizing.period is None else _PER_VARIABLE_OVER_PERIOD
    per_variable = _PER_VARIABLE_FOR_FRONT if for_front else per_variable
    wanted = max(per_variable * variables, _ENOUGH)
    evaluations = max(int(round(min(wanted, affordable / _PAIR), -3)), _LEAST_EVALUATIONS)
    seeds = np.clip(_PAIR * (affordable // (_PAIR * evaluations)), _PAIR, defaults.SEEDS)
    return CostHints(
        seeds=int(seeds), evaluations=evaluations, seconds=seconds, discontinuous=sizing.period is not None
    )
