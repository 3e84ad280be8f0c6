"""Depth-first branching on a block's warm LP."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs import Answer, Highs, Verdict
from pyomo_bundle.blocks.limits import Limits
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.propagation import implied_bounds

Bounds = tuple[Floats, Floats]
INTEGRALITY = 1e-11


@dataclass(frozen=True, eq=False)
class Question:
    cost: Floats
    bounds: Bounds
    gap: float
    limits: Limits
    known: Floats | None  # a feasible point


def most_fractional(problem: Problem, x: Floats, tolerance: float = INTEGRALITY) -> int | None:
    distance = np.abs(x - np.round(x)) * problem.integer
    return int(distance.argmax()) if distance.max(initial=0.0) > tolerance else None


def branch(problem: Problem, lp: Highs, question: Question, max_nodes: int, strict: bool) -> Answer:
    """When `strict`, each branching's consequences become bounds, which no big M can blur."""
    best, proven = question.known, math.inf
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
        lower, upper = np.minimum(*tight), tight[1]
        lp.set_bounds(lower, upper)
        answer = lp.run(question.limits)
        if answer.verdict is Verdict.INFEASIBLE:
            continue
        if answer.verdict is not Verdict.OPTIMAL or answer.x is None:
            break
        x = np.clip(answer.x, lower, upper)
        if (column := most_fractional(problem, x, 0.0 if strict else INTEGRALITY)) is None:
            if answer.bound < value:
                best, value = x, answer.bound
            continue
        raised, lowered = bounds[0].copy(), bounds[1].copy()
        lowered[column], raised[column] = math.floor(x[column]), math.ceil(x[column])
        children = [((bounds[0], lowered), answer.bound), ((raised, bounds[1]), answer.bound)]
        stack += children if x[column] - lowered[column] > 0.5 else children[::-1]
    return Answer(Verdict.STOPPED, x=best)
