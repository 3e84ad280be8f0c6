"""The bundle subproblem with H + GGᵀ in place of the diagonal H, under bounds too.

½‖Gᵀd‖² is ½‖t‖² over new coordinates t that terms with free weights tie to Gᵀd. The metric is then
diagonal again, and the bounds on d remain a matter of clipping.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.master import subproblem as master
from pyomo_bundle.nonsmooth.rows import SparseRows


def solve(
    problem: master.Subproblem,
    factors: Floats,
    allowed_gap: Callable[[float], float],
    check_limits: Callable[[], None] = lambda: None,
) -> master.Solution:
    """`factors` is Gᵀ."""
    rank, size = factors.shape
    if not rank:
        return master.solve(problem, allowed_gap, check_limits)
    slopes = problem.slopes.take(problem.ids)
    slopes.width += rank
    slopes.append(SparseRows.from_matrix(np.hstack((factors, -np.eye(rank)))))
    zeros, endless = np.zeros(rank), np.full(rank, np.inf)
    lifted = replace(
        problem,
        slopes=slopes,
        ids=np.arange(slopes.count),
        value=np.append(problem.value, zeros),
        weight=np.append(problem.weight, zeros),
        term_lower=np.append(problem.term_lower, -endless),
        term_upper=np.append(problem.term_upper, endless),
        linear=np.append(problem.linear, zeros),
        metric=np.append(problem.metric, zeros + 1),
        lower=np.append(problem.lower, -endless),
        upper=np.append(problem.upper, endless),
        num_soft=rank,
    )
    found = master.solve(lifted, allowed_gap, check_limits)
    problem.weight[:] = lifted.weight[:-rank]
    slope = problem.linear + problem.slopes.weighted_sum(problem.ids, problem.weight)
    absorbed = (found.slope - found.residual)[:size]
    return master.Solution(
        found.step[:size], slope, slope - absorbed, found.value, found.rounds, found.work
    )
