"""The proximal step that meets a target, such as a length or a level.

Projecting onto a level set and minimising over a ball both give a proximal step, for a weight that
is not known beforehand.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.metric.weight import MAX_WEIGHT, MIN_WEIGHT

MAX_SOLVES = 20
MAX_FACTOR = 30.0  # of one change
CLOSE = 0.05  # to the target, relative


def step_with(
    problem: Subproblem,
    solve: Callable[[Subproblem], Solution],
    share_of_target: Callable[[Solution], float],
    is_lowest: Callable[[Solution], bool],
) -> tuple[Solution, float]:
    """The solution and its weight, starting from the problem's.

    The share must fall as the weight rises. A solution that `is_lowest` needs no smaller weight.
    """
    weight, too_small, too_large = float(problem.metric.max(initial=MIN_WEIGHT)), 0.0, math.inf
    for attempt in range(1, MAX_SOLVES + 1):
        found = solve(replace(problem, metric=0 * problem.metric + weight))
        share = share_of_target(found)
        if abs(share - 1) <= CLOSE or (share < 1 and is_lowest(found)) or attempt == MAX_SOLVES:
            break
        too_small, too_large = (weight, too_large) if share > 1 else (too_small, weight)
        if too_small and too_large < math.inf:
            weight = math.sqrt(too_small * too_large)
        elif MIN_WEIGHT < weight < MAX_WEIGHT or (share > 1) == (weight < 1):
            # The share changes at most in proportion, and often far less.
            factor = min(max(share, 1 / MAX_FACTOR), MAX_FACTOR) ** attempt
            weight *= min(max(factor, 1 / MAX_FACTOR), MAX_FACTOR)
        else:
            break
    return found, weight
