"""Count variables from a far origin, such as times in seconds since 1970.

Tolerances grow with a variable's size, and would swamp the small differences that matter.
"""

from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.rewrites.units import LARGEST

FARTHEST = 2.0**50  # beyond this, whole steps from the origin might be lost on the way back
NEAR = 2.0**-6  # of a row's terms, by which an origin may miss it


def far_origin(problem: Problem) -> Floats | None:
    """Whole numbers, some of them large, that come near to meeting all rows that they occur in."""
    bounds = _with_single_rows(problem)
    forced = np.clip(0.0, *bounds)
    wanted = np.where(problem.cost > 0, *bounds)
    wanted = np.where(_is_large(wanted) & (problem.cost != 0), wanted, forced)
    for seeds in wanted, forced:
        if _is_large(seeds).any() and (origin := _spread(problem, bounds, seeds)) is not None:
            return origin
    return None


def translated(problem: Problem, origin: Floats) -> Problem:
    """In x − origin. The sums cancel, so they are taken in the widest type that there is."""
    wide = origin.astype(np.longdouble)
    activity = problem.matrix @ wide
    return replace(
        problem,
        offset=float(problem.offset + problem.cost @ wide),
        row_lower=(problem.row_lower - activity).astype(float),
        row_upper=(problem.row_upper - activity).astype(float),
        lower=problem.lower - origin,
        upper=problem.upper - origin,
    )


def _is_large(values: Floats) -> Flags:
    return (np.abs(values) > 2.0**LARGEST) & (np.abs(values) < FARTHEST)


def _with_single_rows(problem: Problem) -> Bounds:
    matrix, (lower, upper) = problem.matrix, map(np.copy, problem.bounds)
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    entries = matrix.indptr[rows]
    ends = np.sort([side[rows] / matrix.data[entries] for side in problem.row_bounds], axis=0)
    np.maximum.at(lower, matrix.indices[entries], ends[0])
    np.minimum.at(upper, matrix.indices[entries], ends[1])
    return lower, upper


def _spread(problem: Problem, bounds: Bounds, seeds: Floats) -> Floats | None:
    """A row that is missed by far gives an origin to the one column that can make up for that."""
    origin, sizes = np.where(_is_large(seeds), np.round(seeds), 0.0), abs(problem.matrix)
    while True:
        activity, terms = problem.matrix @ origin, sizes @ np.abs(origin)
        missing = activity.clip(*problem.row_bounds) - activity
        rows = np.flatnonzero((terms > 0) & (np.abs(missing) > NEAR * terms))
        if not len(rows):
            return origin
        entries = problem.matrix[rows].tocoo()
        column, value = entries.col, missing[rows][entries.row] / entries.data
        fits = (origin[column] == 0) & _is_large(value)
        fits &= np.abs(value.clip(*(end[column] for end in bounds)) - value) <= NEAR * np.abs(value)
        choices = np.bincount(entries.row[fits], minlength=len(rows))
        sole = fits & (choices[entries.row] == 1)
        if not (choices.all() and sole.any()):
            return None
        origin[column[sole]] = np.round(value[sole])
