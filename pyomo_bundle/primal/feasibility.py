"""The check that every solution must pass, and what is known about objective values."""

import math
from fractions import Fraction

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.structure.problem import Problem

ABSOLUTE = 1e-6  # as in HiGHS
RELATIVE = 1e-9  # to the size of a row's terms, for rounding


class Checker:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sizes = abs(problem.matrix)

    def checked(self, x: Floats) -> Floats | None:
        """The point with exact integers and within its bounds, if it then satisfies all rows."""
        problem = self._problem
        if not np.isfinite(x).all():
            return None
        x = np.clip(problem.rounded(x), problem.lower, problem.upper) + 0.0
        activity = problem.matrix @ x
        violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        allowed = ABSOLUTE + RELATIVE * (self._sizes @ np.abs(x))
        return x if np.all(violation <= allowed) and np.all(x >= problem.lower) else None


def objective_step(problem: Problem) -> float:
    """A number of which cost·x is a multiple at every solution, or 0."""
    priced = (problem.cost != 0) & (problem.lower != problem.upper)
    if not priced.any() or not problem.integer[priced].all():
        return 0.0
    sizes = np.unique(np.abs(problem.cost[priced]))
    step = sizes[0]
    while step > 1e-6 * sizes[-1]:
        multiples = sizes / step
        misfit = np.abs(multiples - np.round(multiples)) > 1e-14 * multiples
        if not misfit.any():
            return float(step)
        denominator = Fraction(multiples[misfit.argmax()]).limit_denominator(10**6).denominator
        step /= denominator if denominator > 1 else math.inf
    return 0.0
