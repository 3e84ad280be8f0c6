"""The prices of a MIP: the duals of its LP with the integers fixed at the solution."""

import contextlib
from dataclasses import replace

import numpy as np

from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.resuming.recall import Recall
from pyomo_bundle.plugin.sequences.solves import Solved, Solves

RESERVED = 0.1  # of a time limit, for that LP


def with_fixed_duals(solves: Solves, mip: Solved) -> Solved:
    """The duals belong to the LP's optimum, so that becomes the solution. It is never worse."""
    problem, outcome, x = mip.compiled.problem, mip.outcome, mip.outcome.solution
    if (
        x is None
        or not problem.integer.any()
        or outcome.status in (Status.INTERRUPTED, Status.UNBOUNDED)
    ):
        return mip
    lower, upper = (np.where(problem.integer, x, bound) for bound in problem.bounds)
    fixed = replace(problem, lower=lower, upper=upper, integer=np.zeros_like(problem.integer))
    for_lp = solves.aside(race=True, linking_strategy="auto", num_solutions=1)
    for_lp = replace(for_lp, recall=Recall(), needs_duals=True)
    with contextlib.suppress(KeyboardInterrupt):
        lp = for_lp.solve(replace(mip.compiled, problem=fixed), mip.variant).outcome
        if lp.row_duals is not None and lp.objective is not None:
            bound = min(outcome.bound, lp.objective)
            found = {name: getattr(lp, name) for name in ("solution", "objective", "row_duals")}
            return replace(mip, outcome=replace(outcome, bound=bound, **found))
    return mip
