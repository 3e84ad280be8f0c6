"""Depth-first branching on a warm LP, in which every bound is proven and every point checked."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import Certifier
from pyomo_bundle.structure.problem import Bounds, Problem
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


def most_fractional(problem: Problem, x: Floats) -> tuple[int, float]:
    """The integer column that is farthest from a whole number, and how far that is."""
    columns = np.flatnonzero(problem.integer)
    distance = np.abs(x[columns] - np.rint(x[columns]))
    return int(columns[distance.argmax()]), float(distance.max())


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
        if (tight := _with_fixings(problem, bounds) if strict else bounds) is None:
            continue
        lp.set_bounds(*tight)
        answer = lp.solve(question.budget, gap=question.gap / 10)
        if answer.verdict is Verdict.INFEASIBLE:
            continue
        if answer.verdict is not Verdict.OPTIMAL or (x := answer.x) is None:
            break
        column, distance = most_fractional(problem, x)
        found = certifier.solution(x, tight) if distance <= INTEGRALITY else None
        if found is None and not distance:  # the LP's check allows for rounding beside a big M
            found = x
        if found is not None:
            proven = min(proven, answer.bound)
            if question.cost @ found < value:
                best, value = found, float(question.cost @ found)
            continue
        raised, lowered = bounds[0].copy(), bounds[1].copy()
        lowered[column], raised[column] = math.floor(x[column]), math.floor(x[column]) + 1
        children = [((bounds[0], lowered), answer.bound), ((raised, bounds[1]), answer.bound)]
        stack += children if x[column] - lowered[column] > 0.5 else children[::-1]
    return Answer(Verdict.STOPPED, x=best)


def _with_fixings(problem: Problem, bounds: Bounds) -> Bounds | None:
    """Other implied bounds are left out: they would leave slivers as wide as a tolerance."""
    if (implied := implied_bounds(problem, *bounds, rounds=1)) is None:
        return None
    kept = problem.integer | (implied[0] >= implied[1])
    return np.where(kept, np.minimum(*implied), bounds[0]), np.where(kept, implied[1], bounds[1])
