"""Solve the problem under tighter bounds with HiGHS, and offer what comes of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.rewrites.big_m import tightened
from pyomo_bundle.structure.rewrites.restriction import Restriction

CLEAN = 0.1  # of a row's tolerance; what leaks past a big M can force its switch on in a re-solve
LIGHT = {
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}
# These would search a neighbourhood of the neighbourhood, or for a solution that is already there.
FROM_A_START = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def solve_within(
    ledger: Ledger, bounds: Bounds, budget: Budget, for_repair: Budget, source: str
) -> Answer:
    """A solution that fails the check narrowly may still be repaired when `budget` has run out."""
    part = Restriction.propagated(ledger.problem, *bounds)
    gaps = {"mip_rel_gap": 0.2 * ledger.rel_gap, "mip_abs_gap": ledger.abs_gap}
    start = part.apply(ledger.solution)
    options = LIGHT | gaps | ({} if start is None else FROM_A_START)
    answer = run(tightened(part.problem, ledger.objective), options, budget, start)
    if answer.x is not None:
        accept(ledger, part.invert(answer.x), source, for_repair)
    return replace(answer, bound=min(answer.bound, ledger.objective))


def run(
    problem: Problem, options: Mapping[str, Any], budget: Budget, start: Floats | None = None
) -> Answer:
    """Returns when the limits say so, with the best solution up to then."""
    if not problem.integer.any():
        return ProvenLp(problem, options).solve(budget)
    best = Answer(Verdict.STOPPED)
    with HighsJob(problem, options, budget, start) as job:
        while True:
            kind, value = job.poll()
            if kind == "answer":
                return value if value.x is not None or value.verdict is not best.verdict else best
            if kind == "work":
                budget.charge(value)
            if kind == "solution":
                best.x = value
            if kind == "nothing" and not budget.seconds_left:
                return best


def accept(ledger: Ledger, x: Floats, source: str, budget: Budget) -> bool:
    """Offer the point. If it leans on the tolerances or fails them, its integers may be right."""
    if ledger.conditioned.certifier.violated_row(ledger.problem.rounded(x), CLEAN) is None:
        return ledger.offer(x, source) or complete(ledger, x, source, budget)
    return complete(ledger, x, source, budget) or ledger.offer(x, source)


def complete(ledger: Ledger, x: Floats, source: str, budget: Budget) -> bool:
    """Round the integers and find the best values of the other columns."""
    problem = ledger.problem
    rounded = np.clip(np.round(x), problem.lower, problem.upper)
    lower, upper = (np.where(problem.integer, rounded, b) for b in (problem.lower, problem.upper))
    part = Restriction.propagated(problem, lower, upper)
    answer = ProvenLp(part.problem, {}, ledger.conditioned.units.rows[part.rows]).solve(budget)
    return answer.x is not None and ledger.offer(part.invert(answer.x), source)
