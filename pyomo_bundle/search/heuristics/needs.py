"""What the rows say of an integer's value. Behind a big M, a tiny fraction carries a whole flow."""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.parameters import DECIDED, LEAK
from pyomo_bundle.structure.problem import Problem


def is_near_integer(x: Floats) -> Flags:
    return np.abs(x - np.round(x)) <= DECIDED


def is_decided(problem: Problem, x: Floats) -> Flags:
    """The integers that can be rounded without harm."""
    return problem.integer & is_near_integer(x) & (_violation(problem, x, np.round(x)) <= LEAK)


def need_to_rise(problem: Problem, x: Floats) -> Floats:
    """By how much more rounding down would violate the rows than rounding up."""
    return _violation(problem, x, np.floor(x)) - _violation(problem, x, np.ceil(x))


def _violation(problem: Problem, x: Floats, moved: Floats) -> Floats:
    """That each column causes in its rows, if it alone moves there."""
    entries = problem.matrix.tocoo()
    activity = (problem.matrix @ x).clip(*problem.row_bounds)[entries.row]
    activity += entries.data * (moved - x)[entries.col]
    within = activity.clip(problem.row_lower[entries.row], problem.row_upper[entries.row])
    return np.bincount(entries.col, np.abs(activity - within), len(x)).astype(float)
