"""Fix a first stage, and solve the scenarios that it leaves apart."""

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget

ASKINGS = 4  # a hard block may leave more than its gap, but gets twice the work each time


def solve_scenarios(
    solvers: BlockSolvers, bounds: tuple[Floats, Floats], cost: Floats, gap: float, budget: Budget
) -> float:
    """A bound on the blocks' cost, within bounds on the model's own columns."""
    origin = solvers.problem.origin
    solvers.restrict(bounds[0][origin], bounds[1][origin])
    for _ in range(ASKINGS):
        solvers.solve(cost, gap, budget)
        if not np.isfinite(solvers.bound).all():
            return np.inf if np.any(solvers.bound == np.inf) else -np.inf
        if np.sum(solvers.value - solvers.bound) <= 2 * gap or not gap:
            break
    return float(solvers.bound.sum())


def joined(solvers: BlockSolvers, others: Floats) -> Floats:
    """The blocks' points as one of the model, with these values for the columns in no block."""
    blocks = solvers.problem
    return np.append(solvers.x, others[blocks.origin[len(solvers.x) :]])[blocks.representative]
