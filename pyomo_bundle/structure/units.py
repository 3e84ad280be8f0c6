"""Rescale rows and objective where HiGHS's absolute tolerances would not suit them.

The factors are powers of two, so nothing is rounded, and data of ordinary size is left alone.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.structure.problem import Problem

LARGE = 1024.0  # a row or objective is scaled down when all its coefficients exceed this
SMALL = 1 / 8  # and up when none does exceed this


@dataclass(frozen=True, eq=False)
class Units:
    objective: float  # the user's objective per unit of the scaled one
    rows: Floats

    @classmethod
    def of(cls, problem: Problem, largest: float = np.inf) -> "Units":
        """`largest` limits the objective's unit."""
        unit = min(_units(sparse.csr_array(problem.cost[None, :]))[0], largest)
        return cls(float(np.exp2(np.floor(np.log2(unit)))), _units(problem.matrix))

    def apply(self, problem: Problem) -> Problem:
        """Also rounds the bounds of integer variables."""
        integer = problem.integer
        return replace(
            problem,
            cost=problem.cost / self.objective,
            offset=problem.offset / self.objective,
            matrix=scale_rows(problem.matrix, 1 / self.rows),
            row_lower=problem.row_lower / self.rows,
            row_upper=problem.row_upper / self.rows,
            lower=np.where(integer, np.ceil(problem.lower - 1e-6), problem.lower),
            upper=np.where(integer, np.floor(problem.upper + 1e-6), problem.upper),
        )

    def apply_to_duals(self, duals: Floats) -> Floats:
        return duals * self.rows / self.objective

    def invert_duals(self, duals: Floats) -> Floats:
        return duals * self.objective / self.rows


def scale_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def reduce_rows(matrix: sparse.csr_array, how: np.ufunc, entries: Floats, empty: float) -> Floats:
    """Apply a reduction to the values that `entries` gives each row's nonzeros."""
    result = np.full(matrix.shape[0], empty, dtype=entries.dtype)
    filled = np.diff(matrix.indptr) > 0
    result[filled] = how.reduceat(entries, matrix.indptr[:-1][filled])
    return result


def _units(matrix: sparse.csr_array) -> Floats:
    size = np.abs(matrix.data)
    smallest = reduce_rows(matrix, np.minimum, size, 1.0)
    largest = reduce_rows(matrix, np.maximum, size, 1.0)
    unit = np.where(largest < SMALL, largest, np.where(smallest > LARGE, smallest, 1.0))
    return np.exp2(np.floor(np.log2(unit)))
