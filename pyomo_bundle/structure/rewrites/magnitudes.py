"""Estimate how large each variable and each row's terms will be, before anything is solved.

The coefficients tell the sizes of continuous variables relative to each other (Curtis and Reid,
1972). That leaves one factor open in each connected part of the model, and the part's right-hand
sides settle it. Rescale a row or a column, and its estimate changes by the same factor.

All sizes here are logarithms to base 2.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.matrices import reduce_rows, row_means
from pyomo_bundle.structure.problem import Problem

ALIKE = 5.0  # variables this close in size count as equal, so that a network stays a network
# An exact fit would drift without end along a chain such as a store with losses.
FITTING_STEPS, REWEIGHTINGS = 15, 4
AT_ODDS = 25.0  # demands that suggest sizes this far apart show that the fit has gone wrong
BEYOND_BELIEF = 45.0  # even for a penalty
NOISE = 1e-14  # a smaller right-hand side is the remainder of a sum that should have been zero


class Magnitudes(NamedTuple):
    rows: Floats
    columns: Floats  # zero for integers


class _Clues(NamedTuple):
    """Numbers of one kind that suggest a size, and the connected part that each is about."""

    part: Ints
    size: Floats


def magnitudes(problem: Problem, up_to_bounds: bool = False) -> Magnitudes:
    """With `up_to_bounds`, the variables are expected to reach even their most distant bounds."""
    continuous = _entries(problem.matrix, ~problem.integer)
    integer_entries = _entries(problem.matrix, problem.integer)
    logs = np.log2(np.abs(continuous.data))
    count, row_part, column_part = _parts(continuous)
    columns = _relative_sizes(continuous, logs, column_part)
    rows = _row_sizes(continuous, logs, columns)

    forced = np.maximum(np.maximum(problem.row_lower, -problem.row_upper), 0.0)
    switched = np.repeat(np.arange(problem.num_rows), np.diff(integer_entries.indptr))
    demands = _clues(row_part, rows, forced)
    if np.any(np.abs(demands.size - _medians(demands, count)[demands.part]) > AT_ODDS):
        columns = _sizes_beside_demands(continuous, forced, column_part)
        rows = _row_sizes(continuous, logs, columns)
        demands = _clues(row_part, rows, forced)
    limits = [
        _clues(row_part, rows, problem.row_lower, problem.row_upper),
        _clues(row_part[switched], rows[switched], integer_entries.data),
        _clues(column_part, columns, problem.lower, problem.upper),
    ]
    # A demand has to be met. A limit may be a big M, so only the tightest kind is believed.
    level = _medians(demands, count)
    if np.isnan(level[column_part[~problem.integer]]).any():
        tightest = np.fmin.reduce([_medians(kind, count) for kind in limits])
        level = np.nan_to_num(np.where(np.isnan(level), tightest, level))
    if up_to_bounds:
        highest = level.copy()
        for kind in limits[0], limits[2]:
            np.fmax.at(highest, *kind)
        level = (level + highest) / 2

    if (excess := _cost_excess(problem, columns + level[column_part])).any():
        columns -= excess.clip(0.0, np.maximum(columns, 0.0))
        rows = _row_sizes(continuous, logs, columns)

    smallest = reduce_rows(integer_entries, np.minimum, np.abs(integer_entries.data), 1.0)
    smallest = np.where(forced > NOISE * smallest, np.minimum(smallest, forced), smallest)
    return Magnitudes(
        np.where(np.diff(continuous.indptr) > 0, rows + level[row_part], np.log2(smallest)),
        np.where(problem.integer, 0.0, columns + level[column_part]),
    )


def _row_sizes(matrix: sparse.csr_array, logs: Floats, columns: Floats) -> Floats:
    terms = logs + columns[matrix.indices]
    largest = np.repeat(reduce_rows(matrix, np.maximum, terms, 0.0), np.diff(matrix.indptr))
    return row_means(matrix, np.maximum(terms, largest - ALIKE))


def _cost_excess(problem: Problem, sizes: Floats) -> Floats:
    """By how much a column would cost more than is usual, where that is beyond belief.

    Its size then comes from a coefficient such as 1e-17, which is all that ties it to the rest.
    """
    priced, excess = np.flatnonzero(problem.cost), np.zeros(len(sizes))
    if len(priced):
        spent = (
            np.log2(np.abs(problem.cost[priced])) + np.where(problem.integer, 0.0, sizes)[priced]
        )
        excess[priced] = spent - np.median(spent)
    return excess * (excess > BEYOND_BELIEF)


def _entries(matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    """The matrix with the other columns emptied."""
    if columns.all():
        return matrix
    if not columns.any():
        return sparse.csr_array(matrix.shape)
    kept = columns[matrix.indices]
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def _parts(matrix: sparse.csr_array) -> tuple[int, Ints, Ints]:
    rows, columns = matrix.shape
    starts = np.append(matrix.indptr, np.full(columns, matrix.nnz, matrix.indptr.dtype))
    graph = sparse.csr_array((matrix.data, matrix.indices + rows, starts), (rows + columns,) * 2)
    count, part = connected_components(graph, directed=False)
    return count, part[:rows], part[rows:]


def _relative_sizes(matrix: sparse.csr_array, logs: Floats, column_part: Ints) -> Floats:
    """Column sizes with which the terms of each row are about equal.

    Least squares is repeated with less weight on the misfits, so that a coefficient of 1e-17
    distorts its own variable at most.
    """
    fit, weight = np.zeros(matrix.shape[1]), np.ones(matrix.nnz)
    misfit = _deviations(matrix, logs, weight)
    for _ in range(REWEIGHTINGS):
        if np.abs(misfit).max(initial=0.0) <= ALIKE / 2:
            break
        fit += _least_squares(matrix, misfit, weight)
        misfit = _deviations(matrix, logs + fit[matrix.indices], weight)
        weight = 1 / np.maximum(np.abs(misfit), 1.0) ** 2
        misfit = _deviations(matrix, misfit, weight)
    if fit.any():
        fit -= _medians(_Clues(column_part, fit), int(column_part.max()) + 1)[column_part]
    return np.where(np.abs(fit) > ALIKE, fit, 0.0)


def _sizes_beside_demands(matrix: sparse.csr_array, forced: Floats, column_part: Ints) -> Floats:
    """Where only a 1e-17 joins two halves of a part, it takes their demands to outvote it."""
    demands = sparse.csr_array((forced * (forced > NOISE))[:, None])
    extended = sparse.hstack([matrix, demands], format="csr")
    parts = np.append(column_part, column_part.max() + 1)
    return _relative_sizes(extended, np.log2(np.abs(extended.data)), parts)[:-1]


def _deviations(matrix: sparse.csr_array, entries: Floats, weight: Floats) -> Floats:
    """From the weighted mean of each one's row."""
    means = reduce_rows(matrix, np.add, weight * entries, 0.0) / reduce_rows(
        matrix, np.add, weight, 1.0
    )
    return entries - np.repeat(means, np.diff(matrix.indptr))


def _least_squares(matrix: sparse.csr_array, misfit: Floats, weight: Floats) -> Floats:
    size = matrix.shape[1]
    pattern = sparse.csr_array((weight, matrix.indices, matrix.indptr), matrix.shape)
    transposed, by_row = pattern.T, reduce_rows(matrix, np.add, weight, 1.0)
    by_column = np.bincount(matrix.indices, weight, size) + 1e-12
    normal = LinearOperator(
        (size, size), lambda u: by_column * u - transposed @ (pattern @ u / by_row), dtype=float
    )
    right_side = -np.bincount(matrix.indices, weight * misfit, size)
    jacobi = sparse.diags_array(1 / by_column)
    return cg(normal, right_side, rtol=1e-2, atol=1e-6, maxiter=FITTING_STEPS, M=jacobi)[0]


def _clues(part: Ints, relative_size: Floats, *numbers: Floats) -> _Clues:
    places = [np.flatnonzero((np.abs(given) > NOISE) & np.isfinite(given)) for given in numbers]
    sizes = [np.log2(np.abs(given[at])) for given, at in zip(numbers, places, strict=True)]
    every = np.concatenate(places)
    return _Clues(part[every], np.concatenate(sizes) - relative_size[every])


def _medians(clues: _Clues, count: int) -> Floats:
    """The lower median for each part, or NaN."""
    if not len(clues.size):
        return np.full(count, np.nan)
    low, width = clues.size.min(), np.ptp(clues.size) + 1.0
    ordered = np.sort(clues.part * width + (clues.size - low))
    number = np.bincount(clues.part, minlength=count)
    middle = np.cumsum(number) - number + (number - 1) // 2
    return np.where(number > 0, ordered[middle] - np.arange(count) * width + low, np.nan)
