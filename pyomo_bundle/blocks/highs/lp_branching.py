"""Depth-first branching on a warm LP, in which every bound is proven and every point checked."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import Certifier
from pyomo_bundle.structure.problem import Bounds
from pyomo_bundle.structure.propagation import implied_bounds

INTEGRALITY = 1e-11
PATIENT_NODES = 20_000  # where the MIP solver's answer is of no use


@dataclass(frozen=True, eq=False)
class Question:
    cost: Floats
    bounds: Bounds
    gap: float
    budget: Budget
    known: Floats | None  # a feasible point


def integral_solution(certifier: Certifier, x: Floats, bounds: Bounds) -> Floats | None:
    """The LP's point, if it needs no branching."""
    integral = np.abs(x - np.round(x)).max(initial=0.0, where=certifier.problem.integer)
    return certifier.solution(x, bounds) if integral <= INTEGRALITY else None


def branch(
    certifier: Certifier, lp: ProvenLp, question: Question, max_nodes: int, strict: bool
) -> Answer:
    """When `strict`, each branching's consequences become bounds, which no big M can blur."""
    problem, best, proven = certifier.problem, question.known, math.inf
    value = math.inf if best is None else float(question.cost @ best)
    stack = [(question.bounds, -math.inf)]
    for _ in range(max_nodes):
        while stack and stack[-1][1] >= value - question.gap:
            proven = min(proven, stack.pop()[1])
        if not stack:
            verdict = Verdict.INFEASIBLE if best is None else Verdict.OPTIMAL
            return Answer(verdict, min(proven, value), best)
        bounds = stack.pop()[0]
        if (tight := implied_bounds(problem, *bounds, rounds=1) if strict else bounds) is None:
            continue
        # Only fixings are kept: other implied bounds would leave slivers as wide as a tolerance.
        kept = problem.integer | (tight[0] >= tight[1])
        lower = np.where(kept, np.minimum(*tight), bounds[0])
        upper = np.where(kept, tight[1], bounds[1])
        lp.set_bounds(lower, upper)
        answer = lp.solve(question.budget, gap=question.gap / 10)
        if answer.verdict is Verdict.INFEASIBLE:
            continue
        if answer.verdict is not Verdict.OPTIMAL or (x := answer.x) is None:
            break
        if (found := integral_solution(certifier, x, (lower, upper))) is not None:
            proven = min(proven, answer.bound)
            if question.cost @ found < value:
                best, value = found, float(question.cost @ found)
            continue
        column = int(np.argmax(np.abs(x - np.round(x)) * problem.integer))
        if x[column] == np.round(x[column]):  # the integers are too large for their rows
            break
        raised, lowered = bounds[0].copy(), bounds[1].copy()
        lowered[column], raised[column] = math.floor(x[column]), math.floor(x[column]) + 1
        children = [((bounds[0], lowered), answer.bound), ((raised, bounds[1]), answer.bound)]
        stack += children if x[column] - lowered[column] > 0.5 else children[::-1]
    return Answer(Verdict.STOPPED, x=best)
