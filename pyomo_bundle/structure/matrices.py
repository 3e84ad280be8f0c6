"""Small operations on sparse matrices that SciPy lacks, or does slowly."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats


def scale_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def scale_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    data = matrix.data * factors[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def reduce_rows(matrix: sparse.csr_array, how: np.ufunc, entries: Floats, empty: float) -> Floats:
    """Apply a reduction to the values that `entries` gives each row's nonzeros."""
    result = np.full(matrix.shape[0], empty, dtype=entries.dtype)
    filled = np.diff(matrix.indptr) > 0
    result[filled] = how.reduceat(entries, matrix.indptr[:-1][filled])
    return result


def row_means(matrix: sparse.csr_array, entries: Floats) -> Floats:
    return reduce_rows(matrix, np.add, entries, 0.0) / np.maximum(np.diff(matrix.indptr), 1)


def middle_sizes(matrix: sparse.csr_array) -> Floats:
    """For each row, the power of two midway between its smallest and its largest entry."""
    logs = np.log2(np.abs(matrix.data))
    extremes = [reduce_rows(matrix, how, logs, 0.0) for how in (np.minimum, np.maximum)]
    return np.exp2(np.round(np.mean(extremes, axis=0)))


def activity_range(
    matrix: sparse.csr_array, bounds: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The least and the most that each row can add up to within the bounds."""
    at_lower, at_upper = (matrix.data * bound[matrix.indices] for bound in bounds)
    return (
        reduce_rows(matrix, np.add, np.minimum(at_lower, at_upper), 0.0),
        reduce_rows(matrix, np.add, np.maximum(at_lower, at_upper), 0.0),
    )


def one_sided(
    matrix: sparse.csr_array, sides: tuple[Floats, Floats]
) -> tuple[sparse.csr_array, Floats]:
    """A row that says "at most" for each finite side, and those sides."""
    room = np.append(sides[1], -sides[0])
    finite = np.flatnonzero(np.isfinite(room))
    signs = np.where(finite < len(sides[0]), 1.0, -1.0)
    return scale_rows(matrix[finite % max(len(sides[0]), 1)], signs), room[finite]
