"""Shrink each big M to what the other rows show to be enough.

A solver takes 1e-7 for the integer 0, and times an M of 1e9 that lets a lot through.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.structure.matrices import reduce_rows
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.propagation import implied_bounds

BIG = 2.0**14  # a smaller coefficient lets less than 0.02 through
EXCESSIVE = 64.0  # times what is enough; below this, the model is left as the user wrote it


def tightened(problem: Problem, cutoff: float = np.inf) -> Problem:
    """The same solutions, as far as their objective is below `cutoff`."""
    matrix = problem.matrix
    row = np.repeat(np.arange(problem.num_rows), np.diff(matrix.indptr))
    sense = np.isfinite(problem.row_upper) * 1.0 - np.isfinite(problem.row_lower)
    big = problem.integer[matrix.indices] & (np.abs(matrix.data) > BIG) & (sense[row] != 0)
    if not big.any():
        return problem
    bounded = _with_cutoff(problem, cutoff) if cutoff < np.inf else problem
    if (implied := implied_bounds(bounded, problem.lower, problem.upper, rounds=20)) is None:
        return problem
    lower = np.where(problem.integer, problem.lower, implied[0])
    upper = np.where(problem.integer, problem.upper, implied[1])

    # One step of an integer away from its worst end need only make up for the worst violation.
    slope = np.where(sense[row] < 0, -matrix.data, matrix.data)
    worst_end = np.where(slope > 0, upper[matrix.indices], lower[matrix.indices])
    side = np.where(sense < 0, -problem.row_lower, problem.row_upper)
    with np.errstate(invalid="ignore"):
        violation = reduce_rows(matrix, np.add, slope * worst_end, 0.0) - side
        enough = np.exp2(np.ceil(np.log2(np.maximum(violation, 0.0) + 1.0)) + 1)[row]
    shrunk = np.flatnonzero(big & (np.abs(slope) > EXCESSIVE * enough))
    if not len(shrunk):
        return problem
    data = matrix.data.copy()
    data[shrunk] = np.copysign(enough[shrunk], data[shrunk])
    old, new = (
        np.bincount(row[shrunk], entries[shrunk] * worst_end[shrunk], problem.num_rows)
        for entries in (matrix.data, data)
    )
    return replace(
        problem,
        matrix=sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape),
        row_lower=problem.row_lower - old + new,
        row_upper=problem.row_upper - old + new,
    )


def _with_cutoff(problem: Problem, cutoff: float) -> Problem:
    objective = sparse.csr_array(problem.cost[None, :])
    return replace(
        problem,
        matrix=sparse.csr_array(sparse.vstack((problem.matrix, objective), format="csr")),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, cutoff - problem.offset),
    )
