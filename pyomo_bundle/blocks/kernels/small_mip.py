"""Small blocks of any shape, by depth-first branch-and-bound on a dense tableau.

One call of HiGHS's MIP solver costs milliseconds before it does anything; in that time this
searches thousands of nodes. Where it is not enough, HiGHS gets the block with the best point.
"""

import numpy as np

from pyomo_bundle.arrays import Flags, Ints, kernel
from pyomo_bundle.blocks.kernels.branching import search
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.matrices import reduce_rows, scale_rows
from pyomo_bundle.structure.propagation import implied_bounds

MAX_ROWS, MAX_TABLEAU = 150, 80_000
MAX_LP_TABLEAU = 2000  # beyond this, HiGHS's warm start wins
WORTH_COMPILING = 200  # columns in all; HiGHS is done with less before this kernel is compiled
WORK = 2.5e9  # in multiplications, before giving up on a block; about half a second
MAX_DEPTH = 2000


class SmallMipKernel:
    def __init__(self, problem: BlockProblem) -> None:
        inner = problem.inner
        m, n = np.diff(problem.row_starts), np.diff(problem.column_starts)
        discrete = problem.block_sums(inner.integer) > 0
        small = (m <= MAX_ROWS) & (m * n <= np.where(discrete, MAX_TABLEAU, MAX_LP_TABLEAU))
        self.accepts: Flags = small & (n > 0) & (n[small].sum() >= WORTH_COMPILING)
        implied = (
            implied_bounds(inner, inner.lower, inner.upper, 20) if self.accepts.any() else None
        )
        if implied is None:
            self.accepts[:] = False
            return
        # Implied bounds serve where there is none; other ones would only add degenerate vertices.
        lower = np.where(np.isinf(inner.lower) | inner.integer, implied[0], inner.lower)
        upper = np.where(np.isinf(inner.upper) | inner.integer, implied[1], inner.upper)
        self.accepts &= problem.block_sums(inner.integer & np.isinf(upper - lower)) == 0
        # Between the extremes, or the tolerance would be far too wide beside a big M.
        sizes = np.log2(np.abs(inner.matrix.data))
        extremes = [reduce_rows(inner.matrix, how, sizes, 0.0) for how in (np.minimum, np.maximum)]
        unit = np.exp2(np.round(np.mean(extremes, axis=0)))
        matrix = scale_rows(inner.matrix, 1 / unit)
        self._rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        self._limits = inner.row_lower / unit, inner.row_upper / unit, lower, upper
        self._starts, self._integer = (problem.column_starts, problem.row_starts), inner.integer
        self._pseudocosts = np.zeros((problem.first_loose, 4))  # gains down and up, and counts
        self._failures, self._rest = np.zeros((2, problem.num_blocks), np.int64)
        self._size = (
            int((m + n)[self.accepts].max(initial=0)),
            int(((m + 1) * n)[self.accepts].max(initial=0)),
        )

    def solve(self, blocks: Ints, task: Task) -> None:
        """A block that keeps running out of work is tried less and less often."""
        resting = self._rest[blocks] > 0
        self._rest[blocks[resting]] -= 1
        blocks = todo = blocks[~resting]
        size, area = self._size
        scratch = (
            np.empty(area),
            np.empty((3, size), np.int64),
            np.zeros((12, size)),
            (np.zeros(size, np.int64), np.empty(area, np.uint32), np.empty(area)),
            np.empty((size, 4)),
            np.empty((2, 4 * size + MAX_DEPTH, 5)),
            np.empty(1),
        )
        gaps = task.gap, task.wide_gap
        question = task.cost, task.lower, task.upper, task.x, task.has_point, task.bound, gaps
        layout = *self._starts, self._integer & (not task.relaxed), self._pseudocosts
        while len(todo):
            task.limits.check()
            todo = todo[_solve_some(todo, layout, self._rows, self._limits, question, scratch) :]
        failed = np.isnan(task.bound[blocks])
        self._failures[blocks] = np.where(failed, self._failures[blocks] + 1, 0)
        self._rest[blocks] = np.maximum(2 ** np.minimum(self._failures[blocks], 10) - 2, 0)


@kernel
def _solve_some(
    blocks: Ints, layout: tuple, rows: tuple, limits: tuple, question: tuple, scratch: tuple
) -> int:
    """Returns after a short while, with the number of blocks done.

    Each block is first restated without its fixed columns and the rows that these leave empty.
    """
    column_starts, row_starts, integer, pseudocosts = layout
    cost, least, most, x, has_point, bound, gaps = question
    area, places, numbers, own_rows, own_pseudocosts, trail, work = scratch
    basic, nonbasic, place = places[0], places[1], places[2]
    lower, upper, value, own_cost, own_integer, own_x = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[9],
        numbers[10],
        numbers[11],
    )
    spent = 0.0
    for done in range(len(blocks)):
        block = blocks[done]
        first, last = column_starts[block], column_starts[block + 1]
        m, n, fixed_cost, best, sound = 0, 0, 0.0, 0.0 if has_point[block] else np.inf, True
        for j in range(first, last):
            low, high = max(least[j], limits[2][j]), min(most[j], limits[3][j])
            sound &= low <= high and cost[j] * (low if cost[j] > 0 else high) != -np.inf
            place[j - first] = -1 if low == high else n
            if low == high:
                fixed_cost += cost[j] * low
                continue
            lower[n], upper[n], value[n], best = low, high, low, best + cost[j] * x[j]
            own_cost[n], own_integer[n], own_x[n] = cost[j], integer[j], x[j]
            for k in range(4):
                own_pseudocosts[n, k] = pseudocosts[j, k]
            n += 1
        for i in range(row_starts[block], row_starts[block + 1]):
            end, activity = own_rows[0][m], 0.0
            for p in range(rows[0][i], rows[0][i + 1]):
                j = rows[1][p]
                if place[j - first] < 0:
                    activity += rows[2][p] * max(least[j], limits[2][j])
                else:
                    own_rows[1][end], own_rows[2][end] = place[j - first], rows[2][p]
                    end += 1
            lower[n + m], upper[n + m] = limits[0][i] - activity, limits[1][i] - activity
            if end > own_rows[0][m]:
                m += 1
                own_rows[0][m] = end
            else:
                sound &= lower[n + m] <= 1e-9 and upper[n + m] >= -1e-9
        if not sound:
            continue

        work[0] = WORK
        tableau = area[: (m + 1) * n].reshape(m + 1, n)
        state = basic, nonbasic, lower, upper, value, numbers[3]
        columns = own_cost[:n], own_integer, own_x, own_pseudocosts
        proven, best = search(
            tableau, own_rows, columns, state, (best, gaps), (numbers, trail, work)
        )
        bound[block], has_point[block] = proven + fixed_cost, best < np.inf
        for j in range(first, last):
            own = place[j - first]
            if has_point[block]:
                x[j] = own_x[own] if own >= 0 else max(least[j], limits[2][j])
            for k in range(4 * (own >= 0)):
                pseudocosts[j, k] = own_pseudocosts[own, k]
        spent += WORK - work[0]
        if spent > 0.04 * WORK:
            return done + 1
    return len(blocks)
