"""What is known about the values that the objective can take."""

import math
from fractions import Fraction

import numpy as np

from pyomo_bundle.structure.problem import Problem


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
