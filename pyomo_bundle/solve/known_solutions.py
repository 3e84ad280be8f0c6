"""Try the solution of an earlier solve, and the values that the user has set."""

import numpy as np

from pyomo_bundle.control.context import Context
from pyomo_bundle.search.sub_mip import solve_within

SOURCE = "warm_start"


def try_known_solutions(context: Context) -> None:
    ledger, hints, budget = context.ledger, context.hints, context.budget
    problem, conditioned = ledger.problem, ledger.conditioned
    ledger.keep_basis(hints.memory.basis)
    if hints.memory.solution is not None:
        ledger.offer(conditioned.apply(hints.memory.solution), "earlier_solve")
    if (earlier := hints.earlier) is not None and earlier.solution is not None:
        ledger.offer(conditioned.apply(earlier.solution), earlier.solution_source or SOURCE)
    if hints.values is None:
        return
    x = conditioned.apply(hints.values)
    ledger.offer(x, SOURCE)
    if ledger.solution is None and (fixed := ~np.isnan(x) & problem.integer).any():
        rounded = np.clip(np.round(x), *problem.bounds)
        bounds = np.where(fixed, rounded, problem.lower), np.where(fixed, rounded, problem.upper)
        with ledger.phase(SOURCE):
            solve_within(ledger, bounds, budget.part(2 * context.time_slice), budget, SOURCE)
