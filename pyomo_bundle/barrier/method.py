"""The barrier method from presolve to checked answers, an iteration at a time."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.barrier.face import on_face
from pyomo_bundle.barrier.newton import NewtonSystem, TooDense
from pyomo_bundle.barrier.path import CentralPath
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.presolve import Presolved

NEAR_THE_FACE = 1e-8  # relative gap, from which on the bounds that bind can be told
TRIES = 10  # of a face, after which round-off has taken over
DIVERGED = 1e3  # times the least gap so far
PATIENCE = 30  # iterations in which the gap must halve; else there may be no optimum


def answers(
    problem: Problem, row_units: Floats, wanted_gap: Callable[[float], float], budget: Budget
) -> Iterator[Answer]:
    """For the LP relaxation. Points are feasible, bounds proven, and OPTIMAL where the two meet.

    It ends without a verdict where there are no blocks, or no optimum that it can reach.
    """
    presolved = Presolved.of(problem.relaxed(), check=budget.check)
    small, lp = presolved.problem, ProvenLp(problem, {}, row_units)
    if np.any(small.lower >= small.upper):
        return
    if not small.matrix.nnz:
        x, duals = np.clip(0.0, *small.bounds), np.zeros(small.num_rows)
        yield lp.check(presolved.invert(x), presolved.invert_duals(duals))
        return
    try:
        system = NewtonSystem(small, budget)
    except TooDense:
        return

    def checked(point: Floats) -> Answer:
        x, duals = system.invert(point)
        return lp.check(presolved.invert(x), presolved.invert_duals(duals))

    with np.errstate(all="ignore"):
        path = CentralPath(system)
    halved, halved_at, looked, tries = math.inf, 0, math.inf, 0
    while path.iterations < halved_at + PATIENCE and tries < TRIES and math.isfinite(path.gap):
        gap, value = path.gap, path.value + small.offset
        size, answer = abs(value) + 1, Answer(Verdict.STOPPED)
        if gap > DIVERGED * max(halved, NEAR_THE_FACE * size):
            return
        if gap < halved / 2:
            halved, halved_at = gap, path.iterations
        is_ending = gap < 10 * wanted_gap(value)
        with np.errstate(all="ignore"):  # all that comes of it is checked
            path.prepare()
            if tries or gap < NEAR_THE_FACE * size:
                answer, tries = checked(on_face(path)), tries + 1
            if answer.verdict is not Verdict.OPTIMAL and (
                is_ending or gap < min(looked, size) / 10
            ):
                answer, looked = _better(problem, answer, checked(path.point)), gap
        yield answer
        with np.errstate(all="ignore"):
            path.advance(is_ending)


def solve(problem: Problem, row_units: Floats, rel_gap: float, budget: Budget) -> Answer:
    """A point that is within this gap, or else FAILED."""
    for answer in answers(problem, row_units, lambda value: rel_gap * abs(value), budget):
        value = math.inf if answer.x is None else problem.objective(answer.x)
        if answer.verdict is Verdict.OPTIMAL or value - answer.bound < rel_gap * abs(value):
            return Answer(Verdict.OPTIMAL, answer.bound, answer.x, answer.row_duals)
    return Answer(Verdict.FAILED)


def _better(problem: Problem, first: Answer, second: Answer) -> Answer:
    dual = max(first, second, key=lambda each: each.bound)
    points = (each.x for each in (first, second) if each.x is not None)
    x = min(points, key=problem.objective, default=None)
    return Answer(Verdict.STOPPED, dual.bound, x, dual.row_duals)
