"""Small blocks of any shape, by depth-first branch-and-bound on a compiled simplex method.

One call of HiGHS's MIP solver costs milliseconds before it does anything; in that time this
searches thousands of nodes. Where it is not enough, HiGHS gets the block with the best point.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Int8s, Ints, Range, Rows
from pyomo_bundle.blocks.kernels import node_lp, revised
from pyomo_bundle.blocks.kernels.branching import Columns, Gaps, Scratch, search
from pyomo_bundle.blocks.kernels.node_lp import NodeLp
from pyomo_bundle.blocks.kernels.revised import Revised
from pyomo_bundle.blocks.kernels.tableau import Nonbasic, Variables
from pyomo_bundle.blocks.simplex.pivoting import AT_ZERO, WITHIN
from pyomo_bundle.blocks.task import Kernel, Task, TaskArrays
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.matrices import middle_sizes, scale_rows
from pyomo_bundle.structure.propagation import implied_bounds

MAX_ROWS, MAX_NONZEROS = 2000, 50_000  # beyond these, HiGHS's sparser linear algebra wins
MAX_TABLEAU_ROWS, MAX_TABLEAU = 150, 80_000
SMALL_TABLEAU, FILL = 8000, 8  # a larger one pays only with at most so many entries a nonzero
MAX_LP_TABLEAU = 2000  # beyond this, a warm start wins
WORTH_COMPILING = 200  # columns in all; HiGHS is done with less before this kernel is compiled
INTEGER_WEIGHT = 3  # further columns that each integer counts as, since it can make a block hard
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
    pseudocosts: Floats2d
    is_dense: Flags  # of each block
    column_place: Int8s  # in the basis that the block's next solve starts from, if it is sparse
    row_place: Int8s


class _Restated(NamedTuple):
    """Room for one block, without its fixed columns and the rows that these leave empty."""

    area: Floats  # for the tableau
    place: Ints  # of each of the block's columns here, or -1; and then the rows that are here
    rows: Rows
    columns: Columns
    variables: Variables
    nonbasic: Nonbasic
    revised: Revised

    @classmethod
    def room_for(cls, m: int, n: int, nonzeros: int, area: int) -> "_Restated":
        size = m + n + 1
        places, numbers = np.empty((3, size), np.int64), np.zeros((13, size))
        variables = Variables(*places[1:], *numbers[3:9])  # type: ignore[call-arg]
        return cls(
            np.empty(area),
            places[0],
            Rows(np.zeros(size, np.int64), np.empty(nonzeros, np.uint32), np.empty(nonzeros)),
            Columns(numbers[0], numbers[1], numbers[2], np.empty((size, 4))),
            variables,
            Nonbasic(*numbers[9:]),
            Revised.with_room(m, n, nonzeros, variables),
        )


class SmallMipKernel(Kernel):
    def __init__(self, problem: BlockProblem) -> None:
        inner = problem.inner
        m, n = np.diff(problem.row_starts), np.diff(problem.column_starts)
        integers = problem.block_sums(inner.integer)
        discrete = integers > 0
        nonzeros = np.diff(inner.matrix.indptr[problem.row_starts])
        entries = np.clip(FILL * nonzeros, SMALL_TABLEAU, MAX_TABLEAU)
        is_dense = (m <= MAX_TABLEAU_ROWS) & (m * n <= np.where(discrete, entries, MAX_LP_TABLEAU))
        small = is_dense | ((m <= MAX_ROWS) & (nonzeros + n <= MAX_NONZEROS))
        size = (n + INTEGER_WEIGHT * integers)[small].sum()
        self.accepts: Flags = small & (n > 0) & (size >= WORTH_COMPILING)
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
        unit = middle_sizes(inner.matrix)
        self._blocks = _Blocks(
            problem.column_starts,
            problem.row_starts,
            Rows.of(scale_rows(inner.matrix, 1 / unit)),
            Range(inner.row_lower / unit, inner.row_upper / unit),
            Range(lower, upper),
            inner.integer,
            pseudocosts=np.zeros((problem.num_in_blocks, 4)),
            is_dense=is_dense,
            column_place=np.full(problem.num_in_blocks, AT_ZERO, np.int8),
            row_place=np.full(inner.num_rows, WITHIN, np.int8),
        )
        self._failures, self._rest = np.zeros((2, problem.num_blocks), np.int64)
        sizes = m, n, nonzeros, (m + 1) * n * is_dense
        self._sizes = [int(size[self.accepts].max(initial=0)) for size in sizes]

    def solve(self, blocks: Ints, task: Task) -> None:
        """A block that keeps running out of work is tried less and less often."""
        resting = self._rest[blocks] > 0
        self._rest[blocks[resting]] -= 1
        blocks = blocks[~resting]
        self.search(blocks, task, WORK)
        failed = np.isnan(task.bound[blocks])
        self._failures[blocks] = np.where(failed, self._failures[blocks] + 1, 0)
        self._rest[blocks] = np.maximum(2 ** np.minimum(self._failures[blocks], 10) - 2, 0)

    def search(self, blocks: Ints, task: Task, limit: float) -> None:
        """With at most so many multiplications for each block."""
        if not len(blocks):
            return
        trail, stack = np.empty((2, 4 * sum(self._sizes[:2]) + MAX_DEPTH, 5))
        own, scratch = _Restated.room_for(*self._sizes), Scratch(trail, stack, work=np.zeros(1))
        every = self._blocks._replace(integer=self._blocks.integer & (not task.relaxed))
        gaps = Gaps(task.gap, task.wide_gap if limit == WORK else task.gap)
        while len(blocks):
            task.budget.check()
            done, work = _solve_some(blocks, every, task.arrays, gaps, limit, own, scratch)
            blocks = blocks[done:]
            task.budget.charge(work * MULTIPLICATION_SECONDS)


@kernel
def _solve_some(
    blocks: Ints,
    every: _Blocks,
    task: TaskArrays,
    gaps: Gaps,
    limit: float,
    own: _Restated,
    scratch: Scratch,
) -> tuple[int, float]:
    """Returns after a short while, with the number of blocks done and the multiplications."""
    column_starts, bounds, pseudocosts = every.column_starts, every.bounds, every.pseudocosts
    x, has_point, place, work = task.x, task.has_point, own.place, scratch.work
    own_cost, own_integer, own_x, own_pseudocosts = own.columns
    spent = 0.0
    for done in range(len(blocks)):
        block = blocks[done]
        m, n, fixed_cost, best = _restate(block, every, task, own)
        if m < 0:
            continue
        work[0], is_dense = limit, every.is_dense[block]
        tableau = own.area[: (m + 1) * n * is_dense].reshape((m + 1) * is_dense, n)
        cost = own_cost[:n]
        lp = NodeLp(m, own.rows, cost, own.variables, tableau, own.nonbasic, own.revised)
        if is_dense:
            node_lp.reset(lp)
        else:
            revised.load(own.revised, m, own.rows, cost)
            _copy_basis(block, every, own, m, n, False)
            node_lp.optimise(lp, np.inf, work)
            _copy_basis(block, every, own, m, n, True)
        columns = Columns(cost, own_integer, own_x, own_pseudocosts)
        proven, best = search(lp, columns, best, gaps, scratch, is_dense)
        task.bound[block], has_point[block] = proven + fixed_cost, best < np.inf
        for j in range(column_starts[block], column_starts[block + 1]):
            column = place[j - column_starts[block]]
            if has_point[block]:
                x[j] = own_x[column] if column >= 0 else max(task.lower[j], bounds.lower[j])
            for k in range(4 * (column >= 0)):
                pseudocosts[j, k] = own_pseudocosts[column, k]
        spent += limit - work[0]
        if spent > 0.04 * WORK:
            return done + 1, spent
    return len(blocks), spent


@inner_kernel
def _restate(
    block: int, every: _Blocks, task: TaskArrays, own: _Restated
) -> tuple[int, int, float, float]:
    """Its rows and columns, the fixed columns' cost, and that of the others at the known point.

    There are -1 rows if the block looks infeasible or unbounded.
    """
    column_starts, row_starts, rows, sides, bounds, integer, pseudocosts = every[:7]
    cost, least, most, x, has_point = task[:5]
    _, place, own_rows, (own_cost, own_integer, own_x, own_pseudocosts), state = own[:5]
    lower, upper, value = state.lower, state.upper, state.value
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
            place[last - first + m] = i
            m += 1
            own_rows.starts[m] = end
        else:
            sound &= lower[n + m] <= 1e-9 and upper[n + m] >= -1e-9
    return m if sound else -1, n, fixed_cost, best


@inner_kernel
def _copy_basis(block: int, every: _Blocks, own: _Restated, m: int, n: int, save: bool) -> None:
    first, last = every.column_starts[block], every.column_starts[block + 1]
    basis = own.revised.place
    for j in range(first, last):
        column = own.place[j - first]
        if column >= 0 and save:
            every.column_place[j] = basis[column]
        elif column >= 0:
            basis[column] = every.column_place[j]
    for i in range(m):
        row = own.place[last - first + i]
        if save:
            every.row_place[row] = basis[n + i]
        else:
            basis[n + i] = every.row_place[row]
