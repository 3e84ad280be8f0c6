"""Small blocks of any shape, by depth-first branch-and-bound on a dense tableau.

One call of HiGHS's MIP solver costs milliseconds before it does anything; in that time this
searches thousands of nodes. Where it is not enough, HiGHS gets the block with the best point.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints, Range, Rows
from pyomo_bundle.blocks.kernels.branching import Columns, Gaps, Scratch, search
from pyomo_bundle.blocks.kernels.tableau import Nonbasic, Variables
from pyomo_bundle.blocks.task import Task, TaskArrays
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.matrices import reduce_rows, scale_rows
from pyomo_bundle.structure.propagation import implied_bounds

MAX_ROWS, MAX_TABLEAU = 150, 80_000
MAX_LP_TABLEAU = 2000  # beyond this, HiGHS's warm start wins
WORTH_COMPILING = 200  # columns in all; HiGHS is done with less before this kernel is compiled
WORK = 2.5e9  # in multiplications, before giving up on a block; about half a second
MULTIPLICATION_SECONDS = 5e-10
MAX_DEPTH = 2000


class _Blocks(NamedTuple):
    column_starts: Ints
    row_starts: Ints
    rows: Rows
    sides: Range
    bounds: Range
    integer: Flags
    pseudocosts: Floats


class _Restated(NamedTuple):
    """Room for one block, without its fixed columns and the rows that these leave empty."""

    area: Floats  # for the tableau
    place: Ints  # of each of the block's columns here, or -1
    rows: Rows
    columns: Columns
    variables: Variables

    @classmethod
    def room_for(cls, size: int, area: int) -> "_Restated":
        places, numbers = np.empty((3, size), np.int64), np.zeros((9, size))
        return cls(
            np.empty(area),
            places[0],
            Rows(np.zeros(size, np.int64), np.empty(area, np.uint32), np.empty(area)),
            Columns(numbers[0], numbers[1], numbers[2], np.empty((size, 4))),
            Variables(*places[1:], *numbers[3:]),  # type: ignore[call-arg]
        )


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
        self._blocks = _Blocks(
            problem.column_starts,
            problem.row_starts,
            Rows.of(scale_rows(inner.matrix, 1 / unit)),
            Range(inner.row_lower / unit, inner.row_upper / unit),
            Range(lower, upper),
            inner.integer,
            pseudocosts=np.zeros((problem.num_in_blocks, 4)),
        )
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
        own, (trail, stack) = _Restated.room_for(size, area), np.empty((2, 4 * size + MAX_DEPTH, 5))
        scratch = Scratch(Nonbasic(*np.zeros((4, size))), trail, stack, work=np.zeros(1))
        every = self._blocks._replace(integer=self._blocks.integer & (not task.relaxed))
        while len(todo):
            task.budget.check()
            done, work = _solve_some(
                todo, every, task.arrays, Gaps(task.gap, task.wide_gap), own, scratch
            )
            todo = todo[done:]
            task.budget.charge(work * MULTIPLICATION_SECONDS)
        failed = np.isnan(task.bound[blocks])
        self._failures[blocks] = np.where(failed, self._failures[blocks] + 1, 0)
        self._rest[blocks] = np.maximum(2 ** np.minimum(self._failures[blocks], 10) - 2, 0)


@kernel
def _solve_some(
    blocks: Ints, every: _Blocks, task: TaskArrays, gaps: Gaps, own: _Restated, scratch: Scratch
) -> tuple[int, float]:
    """Returns after a short while, with the number of blocks done and the multiplications."""
    column_starts, row_starts, rows, sides, bounds, integer, pseudocosts = every
    cost, least, most, x, has_point, _, bound = task
    area, place, own_rows, (own_cost, own_integer, own_x, own_pseudocosts), state = own
    lower, upper, value, work = state.lower, state.upper, state.value, scratch.work
    spent = 0.0
    for done in range(len(blocks)):
        block = blocks[done]
        first, last = column_starts[block], column_starts[block + 1]
        m, n, fixed_cost, best, sound = 0, 0, 0.0, 0.0 if has_point[block] else np.inf, True
        for j in range(first, last):
            low, high = max(least[j], bounds.lower[j]), min(most[j], bounds.upper[j])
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
            end, activity = own_rows.starts[m], 0.0
            for p in range(rows.starts[i], rows.starts[i + 1]):
                j = int(rows.indices[p])
                if place[j - first] < 0:
                    activity += rows.values[p] * max(least[j], bounds.lower[j])
                else:
                    own_rows.indices[end], own_rows.values[end] = place[j - first], rows.values[p]
                    end += 1
            lower[n + m], upper[n + m] = sides.lower[i] - activity, sides.upper[i] - activity
            if end > own_rows.starts[m]:
                m += 1
                own_rows.starts[m] = end
            else:
                sound &= lower[n + m] <= 1e-9 and upper[n + m] >= -1e-9
        if not sound:
            continue

        work[0] = WORK
        tableau = area[: (m + 1) * n].reshape(m + 1, n)
        columns = Columns(own_cost[:n], own_integer, own_x, own_pseudocosts)
        proven, best = search(tableau, own_rows, columns, state, best, gaps, scratch)
        bound[block], has_point[block] = proven + fixed_cost, best < np.inf
        for j in range(first, last):
            column = place[j - first]
            if has_point[block]:
                x[j] = own_x[column] if column >= 0 else max(least[j], bounds.lower[j])
            for k in range(4 * (column >= 0)):
                pseudocosts[j, k] = own_pseudocosts[column, k]
        spent += WORK - work[0]
        if spent > 0.04 * WORK:
            return done + 1, spent
    return len(blocks), spent
