"""Blocks whose points lie on one line, such as a converter with fixed efficiencies and no limit.

Frameworks write one for each hour. Their equations have two columns each, and form a tree.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.blocks.task import Kernel, Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import CANCELLED, EPSILON

MAX_ROWS = 8  # rounding errors add up along a chain


class LineKernel(Kernel):
    """x = base + t · direction, where t is the block's first column."""

    def __init__(self, problem: BlockProblem) -> None:
        inner, size = problem.inner, problem.num_in_blocks
        m, n = np.diff(problem.row_starts), np.diff(problem.column_starts)
        is_pair = (inner.row_lower == inner.row_upper) & (np.diff(inner.matrix.indptr) == 2)
        self.accepts: Flags = (
            (np.bincount(problem.row_block, is_pair, len(m)) == m)
            & ((m > 0) & (m <= MAX_ROWS) & (n == m + 1))
            & ~problem.block_any(inner.integer[:size])
            & problem.block_any(np.isinf(inner.upper - inner.lower)[:size])
        )
        if not self.accepts.any():
            return
        ends = inner.matrix[np.flatnonzero(self.accepts[problem.row_block])].indices
        graph = sparse.coo_array((np.ones(len(ends) // 2), (ends[::2], ends[1::2])), (size, size))
        part = connected_components(graph, directed=False)[1]
        self._starts, block = problem.column_starts, problem.column_block
        self.accepts &= ~problem.block_any(part != part[self._starts[block]])
        self._base, self._direction = np.zeros(size), np.zeros(size)
        self._direction[self._starts[:-1][self.accepts]] = 1.0
        rows = np.flatnonzero(self.accepts[problem.row_block])
        others = np.flatnonzero(self.accepts[block] & (self._direction == 0))
        if len(rows):
            matrix = inner.matrix[rows][:, :size]
            sides = np.column_stack((inner.row_lower[rows], -(matrix @ self._direction)))
            self._base[others], self._direction[others] = spsolve(matrix[:, others], sides).T

    def solve(self, blocks: Ints, task: Task) -> None:
        width = np.diff(self._starts)[blocks]
        first, owner = np.cumsum(width) - width, np.repeat(np.arange(len(blocks)), width)
        columns = np.arange(len(owner)) + (self._starts[blocks] - first)[owner]
        base, direction, cost = self._base[columns], self._direction[columns], task.cost[columns]
        lower, upper = task.lower[columns], task.upper[columns]
        ends = np.sort([(lower - base) / direction, (upper - base) / direction], axis=0)
        least, most = np.maximum.reduceat(ends[0], first), np.minimum.reduceat(ends[1], first)

        slope = np.add.reduceat(cost * direction, first)
        t = np.where(slope > 0, least, most)
        is_endless = np.isinf(t)
        sizes = np.add.reduceat(np.abs(cost * direction), first)
        is_ray = is_endless & (np.abs(slope) > CANCELLED * sizes)
        move = np.where(is_endless | (slope == 0), np.clip(0.0, least, most), t)[owner] * direction
        terms = np.add.reduceat(np.abs(cost) * (np.abs(base) + np.abs(move)), first)
        bound = np.add.reduceat(cost * (base + move), first) - 2 * width * EPSILON * terms
        # HiGHS decides about a block that seems to have no point.
        task.bound[blocks] = np.where(least > most, np.nan, np.where(is_ray, -np.inf, bound))
        task.x[columns] = np.clip(base + move, lower, upper)
        steepest = np.maximum.reduceat(np.abs(direction), first)
        task.ray[columns] = direction * (-np.sign(slope) * is_ray / steepest)[owner]
