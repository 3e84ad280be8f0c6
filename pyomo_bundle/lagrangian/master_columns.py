"""Columns outside all blocks, as exact terms of the dual function.

Each coupling row l ≤ ax ≤ u is written ax − s = 0 with a slack column s between l and u. A column
in one row that has no limit on some side just bounds that row's multiplier; this is where the
multipliers of inequalities get their signs.
"""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.nonsmooth.function import ExactTerms
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.certificates import CANCELLED


class MasterColumns:
    def __init__(self, cost: Floats, columns: sparse.csr_array) -> None:
        """`columns` has a row for each master-only column; the rows' own slacks are added here."""
        dimension = columns.shape[1]
        self._columns = sparse.csr_array(sparse.vstack((columns, -sparse.eye_array(dimension))))
        self._sizes = abs(self._columns)
        self._cost = np.concatenate((cost, np.zeros(dimension)))
        limit = np.zeros(len(self._cost))
        self.terms = ExactTerms(-self._cost, SparseRows.from_matrix(self._columns), limit, limit)

    def restrict(self, lower: Floats, upper: Floats, dormant: Flags) -> tuple[Floats, Floats]:
        """Set the columns' bounds, and return those of the multipliers; of dormant rows, zero."""
        self._lower, self._upper = lower, upper
        columns, dimension = self._columns, self._columns.shape[1]
        single = np.diff(columns.indptr) == 1
        rest = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        idle = np.append(np.zeros(len(lower) - dimension, bool), dormant)
        self.terms.lower = np.where(idle | (single & np.isinf(lower)), rest, lower)
        self.terms.upper = np.where(idle | (single & np.isinf(upper)), rest, upper)

        limits = np.full((2, dimension), np.inf)  # of −y and of y
        self._absorber = np.zeros((2, dimension), np.int64)  # the column that sets each limit
        rising, falling = (
            np.flatnonzero(single & np.isinf(upper)),
            np.flatnonzero(single & np.isinf(lower)),
        )
        column = np.concatenate((rising, falling))
        entry = columns.data[columns.indptr[column]]
        side = (entry * np.repeat([1, -1], [len(rising), len(falling)]) > 0).astype(np.int64)
        limit = (2 * side - 1) * self._cost[column] / entry
        order = np.argsort(-limit, kind="stable")  # the tightest is written last
        place = side[order], columns.indices[columns.indptr[column]][order]
        limits[place], self._absorber[place] = limit[order], column[order]
        limits[:, dormant] = 0.0
        # Limits that cross by rounding alone mean an equation.
        crossed = (limits.sum(axis=0) < 0) & np.isclose(-limits[0], limits[1], rtol=1e-12, atol=0)
        return np.where(crossed, limits[1], -limits[0]), limits[1]

    def reduced_costs(self, multipliers: Floats, cost_share: float = 1.0) -> Floats:
        cost = cost_share * self._cost
        reduced = cost - self._columns @ multipliers
        endless = np.isinf(np.where(reduced > 0, self._lower, self._upper)) & (reduced != 0)
        if endless.any():
            noise = CANCELLED * (np.abs(cost) + self._sizes @ np.abs(multipliers) + 0.1)
            reduced[endless & (np.abs(reduced) <= noise)] = 0.0
        return reduced

    def minimum(self, multipliers: Floats, cost_share: float = 1.0) -> float:
        """Their part of the Lagrangian bound."""
        reduced = self.reduced_costs(multipliers, cost_share)
        rising, falling = reduced > 0, reduced < 0
        return float(
            reduced[rising] @ self._lower[rising] + reduced[falling] @ self._upper[falling]
        )

    def values(self, weights: Floats, absorbed: Floats) -> Floats:
        """The aggregate, given the terms' weights and the slope that the bounds absorbed."""
        values = weights.copy()
        rows = np.flatnonzero(absorbed)
        column = self._absorber[(absorbed[rows] < 0).astype(np.int64), rows]
        values[column] -= absorbed[rows] / self._columns.data[self._columns.indptr[column]]
        return values
