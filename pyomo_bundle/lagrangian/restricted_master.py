"""The LP that combines stored block solutions.

Elastic columns keep it feasible, and its duals in a box around given multipliers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.highs.adapter import Answer, Highs
from pyomo_bundle.blocks.highs.proven_lp import shrinking
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Problem

PRECISE = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
EITHER_SIMPLEX = {"simplex_strategy": 0}  # new columns leave the basis fit for the primal method


class Combination(NamedTuple):
    value: float
    weights: Floats  # of the points
    master_only: Floats
    is_elastic: bool  # whether it violates a coupling row
    multipliers: Floats


class RestrictedMaster:
    def __init__(self, problem: BlockProblem, counts: Floats) -> None:
        """The weights of each block's points add up to its count."""
        self._problem, size = problem, problem.num_in_blocks
        self._rows = rows = problem.coupling.shape[0]
        self._entries = SparseRows.from_matrix(problem.coupling[:, :size].T)
        self.points, self.owner = SparseRows.empty(size), np.zeros(0, np.int64)
        self._fingerprint = np.random.default_rng(0).uniform(1, 2, size)
        self._known: set[tuple] = set()
        self._duals: Floats | None = None
        self._factor = 1.0  # of the costs; a point's is the sum over a whole block
        inner, unit = problem.inner, sparse.eye_array(rows)
        matrix = sparse.csr_array(sparse.hstack((unit, -unit, problem.coupling[:, size:])))
        matrix.resize(rows + len(counts), matrix.shape[1])
        lp = Problem(
            np.append(np.zeros(2 * rows), inner.cost[size:]),
            0.0,
            matrix,
            np.append(problem.coupling_lower, counts),
            np.append(problem.coupling_upper, counts),
            np.append(np.zeros(2 * rows), inner.lower[size:]),
            np.append(np.full(2 * rows, np.inf), inner.upper[size:]),
            np.zeros(matrix.shape[1], bool),
        )
        self._highs, self._first_point = Highs(lp, PRECISE | EITHER_SIMPLEX), lp.num_columns
        self._cost = lp.cost.copy()

    def add(self, points: SparseRows, owner: Ints, is_ray: Flags | None = None) -> Ints:
        """Take those that are new and, after a solve, would improve it. Returns which."""
        every, is_cut = np.arange(len(owner)), 1.0 - (False if is_ray is None else is_ray)
        cost, entries = points.dot(every, self._problem.inner.cost), self._entries.combine(points)
        in_block, improving = np.broadcast_to(is_cut, len(owner)), every
        if (duals := self._duals) is not None:
            reduced = cost - entries.dot(every, duals) - in_block * duals[self._rows + owner]
            improving = np.flatnonzero(reduced < -1e-10 * (1 + np.abs(cost)))
        keys = owner[improving], in_block[improving], points.dot(improving, self._fingerprint)
        names = dict(
            zip(zip(*(each.tolist() for each in keys), strict=True), improving, strict=True)
        )
        new = np.array(
            [entry for name, entry in names.items() if name not in self._known], np.int64
        )
        if len(new):
            if not self._known:
                self._fit_costs(cost[new])
            self._known.update(names)
            taken = entries.take(new)
            ends, width = taken.starts[1:], self._rows + self._problem.num_blocks
            columns = SparseRows(
                taken.starts + np.arange(len(new) + 1),
                np.insert(taken.indices[: taken.nnz], ends, self._rows + owner[new]),
                np.insert(taken.values[: taken.nnz], ends, in_block[new]),
                width,
            )
            self._highs.add_columns(self._factor * cost[new], columns.to_matrix())
            self.points.append(points.take(new))
            self.owner = np.append(self.owner, owner[new])
        return new

    def set_box(self, center: Floats, width: Floats) -> None:
        self._cost[: 2 * self._rows] = np.concatenate((center + width, width - center))
        self._send_costs(2 * self._rows)

    def solve(self, budget: Budget) -> Combination | None:
        answer = self._highs.run(budget)
        budget.check()
        if answer.row_duals is None or answer.x is None:
            return None
        elastic, master_only, weights = np.split(answer.x, [2 * self._rows, self._first_point])
        self._duals, is_elastic = answer.row_duals / self._factor, bool(np.any(elastic > 1e-9))
        return Combination(
            self._value(answer), weights, master_only, is_elastic, self._duals[: self._rows]
        )

    def x(self, found: Combination) -> Floats:
        """The sum of the blocks that each stands for, and the master-only columns."""
        used = np.flatnonzero(found.weights)
        return np.append(self.points.weighted_sum(used, found.weights[used]), found.master_only)

    def values_with(self, sums: sparse.csr_array, sides: Floats, budget: Budget) -> Floats:
        """The value with each sum at most its side, and at least 1 more. That spoils the LP."""
        size, solver, values = self.points.width, self._highs.solver, np.zeros((2, len(sides)))
        elastic = sparse.csr_array((len(sides), 2 * self._rows))
        rows = sparse.hstack((elastic, sums[:, size:], sums[:, :size] @ self.points.to_matrix().T))
        self._highs.add_rows(sparse.csr_array(rows), np.full(len(sides), -np.inf))
        for k, side in enumerate(sides):
            row = self._rows + self._problem.num_blocks + k
            for up, limits in enumerate(((-np.inf, side), (side + 1, np.inf))):
                solver.changeRowBounds(row, *limits)
                values[up, k] = self._value(self._highs.run(budget))
            solver.changeRowBounds(row, -np.inf, np.inf)
        return values

    def _fit_costs(self, of_points: Floats) -> None:
        self._factor = shrinking(of_points)
        self._send_costs(len(self._cost))

    def _send_costs(self, count: int) -> None:
        self._highs.set_cost(self._factor * self._cost[:count], np.arange(count, dtype=np.int32))

    def _value(self, answer: Answer) -> float:
        return answer.bound / self._factor + self._problem.inner.offset
