"""An LP as one symmetric matrix [−D Aᵀ; A E], whose nodes are its columns and its rows.

A vector over the nodes holds x for the columns and the duals for the rows. The matrix without its
diagonal maps it to the columns' prices and the rows' activities.
"""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Rows
from pyomo_bundle.barrier.factor import Factor
from pyomo_bundle.barrier.fronts import EliminationTree, permuted
from pyomo_bundle.barrier.ordering import elimination_order
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.matrices import reduce_rows, scale_columns, scale_rows
from pyomo_bundle.structure.problem import Problem

MOST_FLOPS = 30_000  # of a factorisation, for each nonzero; beyond that, HiGHS's IPX is faster
PROXIMAL = 1e-9  # the weight that holds a step back, so that any pivot exists
REFINEMENTS = 3


class TooDense(Exception):
    """The matrix does not fall into blocks."""


class NewtonSystem:
    """In units in which entries, bounds and costs are about 1, and in the order of elimination."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget, self._count, matrix = budget, problem.num_columns, problem.matrix
        lower = np.append(problem.lower, problem.row_lower)
        upper = np.append(problem.upper, problem.row_upper)
        is_column, is_fixed = np.arange(len(lower)) < self._count, lower == upper
        both = sparse.csr_array(sparse.block_array([[None, matrix.T], [matrix, None]]))
        order = elimination_order(both, is_fixed | np.isinf(lower) & np.isinf(upper), budget)
        self.tree = tree = EliminationTree(both, order, most := MOST_FLOPS * matrix.nnz)
        if tree.flops > most:
            raise TooDense

        budget.check()
        order, scale = tree.order, _equilibrating(matrix)
        budget.check()
        self.matrix = permuted(scale_rows(scale_columns(both, scale), scale), order)
        self.matrix.sort_indices()
        self._sizes, self.is_fixed = abs(self.matrix), is_fixed[order]
        self.columns: Floats = np.where(is_column[order], 1.0, 0.0)  # to multiply with
        self.rows: Floats = 1 - self.columns
        unit = np.where(is_column, scale, 1 / scale)
        primal = _typical(np.append(lower / unit, upper / unit))
        cost = np.append(problem.cost, np.zeros(problem.num_rows)) * scale
        self.lower, self.upper = ((each / (primal * unit))[order] for each in (lower, upper))
        self.cost = cost[order] / (dual := _typical(cost))
        self.sides = np.where(self.is_fixed, self.lower, 0.0)
        self.objective_unit, self._units = primal * dual, scale * np.where(is_column, primal, dual)
        budget.check()
        self._factor = Factor(tree, Rows.of(sparse.triu(self.matrix, 1, format="csr")))
        self.solves_per_update = self._factor.work / self._factor.solve_work
        self._diagonal, self._floor = np.zeros(len(order)), np.abs(self.cost + self.sides) + 1

    def invert(self, point: Floats) -> tuple[Floats, Floats]:
        """The problem's x and row duals."""
        values = np.empty(len(point))
        values[self.tree.order] = point
        values *= self._units
        return values[: self._count], values[self._count :]

    def update(self, weights: Floats, point: Floats) -> None:
        """With D and E as these weights, and a proximal term in the proportions of this point."""
        size = np.abs(point)
        proximal = PROXIMAL * (self._sizes @ size + self._floor) / (size + 1)
        self._diagonal = (weights + proximal) * (self.rows - self.columns)
        self._factor.update(self._diagonal, self._budget)

    def solve(self, side: Floats) -> Floats:
        """In place."""
        return self._factor.solve(side, self._budget)

    def refine(self, solution: Floats, side: Floats, allowed: Floats) -> bool:
        """By conjugate residuals, until no error is beyond what is allowed. Says if it moved."""
        error = (side - self._times(solution)) / allowed
        earlier: list[tuple[Floats, Floats]] = []
        while len(earlier) < REFINEMENTS and largest(error) > 1:
            move = self.solve(error * allowed)
            effect = self._times(move) / allowed
            for other, its_effect in earlier:
                share = (its_effect @ effect) / (its_effect @ its_effect)
                move, effect = move - share * other, effect - share * its_effect
            share = (effect @ error) / (effect @ effect)
            solution += share * move
            error -= share * effect
            earlier.append((move, effect))
        return bool(earlier)

    def _times(self, vector: Floats) -> Floats:
        return self.matrix @ vector + self._diagonal * vector


def largest(vector: Floats) -> float:
    return float(max(vector.max(), -vector.min()))


def _equilibrating(matrix: sparse.csr_array) -> Floats:
    """For columns and rows: by geometric means, and then so that the largest entries are 1."""
    sizes = abs(matrix)
    lines, scales = (sparse.csr_array(sizes.T), sizes), [np.ones(n) for n in matrix.shape[::-1]]
    for turn in range(1, 9):
        own = lines[turn % 2]
        entries = own.data * scales[1 - turn % 2][own.indices]
        most = reduce_rows(own, np.maximum, entries, 1.0)
        least = reduce_rows(own, np.minimum, entries, 1.0) if turn < 7 else most
        scales[turn % 2] = 1 / np.sqrt(most * least)
    return np.exp2(np.round(np.log2(np.concatenate(scales))))


def _typical(values: Floats) -> float:
    """A power of two, so that a value at a bound comes back as exactly that bound."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.exp2(np.round(np.log2(sizes).mean()))) if len(sizes) else 1.0
