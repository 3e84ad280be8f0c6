"""Small blocks of any shape, by depth-first branch-and-bound on a dense tableau.

One call of HiGHS's MIP solver costs milliseconds before it does anything; in that time this
searches thousands of nodes. Where it is not enough, HiGHS gets the block with the best point.
"""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints, inner_kernel, kernel
from pyomo_bundle.blocks.tableau import OPTIMAL, OUT_OF_WORK, certify, optimise, reset
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.propagation import implied_bounds
from pyomo_bundle.structure.units import reduce_rows, scale_rows

MAX_ROWS, MAX_TABLEAU = 150, 80_000
MAX_LP_TABLEAU = 2000  # beyond this, HiGHS's warm start wins
WORTH_COMPILING = 200  # columns in all; HiGHS is done with less before this kernel is compiled
WORK = 1e9  # in multiplications, before giving up on a block; about a quarter of a second
MAX_DEPTH = 2000
INTEGRALITY = 1e-9


class SmallMipKernel:
    def __init__(self, problem: BlockProblem) -> None:
        inner = problem.inner
        m, n = np.diff(problem.row_starts), np.diff(problem.column_starts)
        discrete = problem.block_sums(1.0 * inner.integer) > 0
        small = (m <= MAX_ROWS) & (m * n <= np.where(discrete, MAX_TABLEAU, MAX_LP_TABLEAU))
        self.accepts: Flags = small & (n > 0) & (n[small].sum() >= WORTH_COMPILING)
        implied = implied_bounds(inner, inner.lower, inner.upper, 20) if self.accepts.any() else None
        if implied is None:
            self.accepts[:] = False
            return
        # Implied bounds serve where there is none; other ones would only add degenerate vertices.
        lower = np.where(np.isinf(inner.lower) | inner.integer, implied[0], inner.lower)
        upper = np.where(np.isinf(inner.upper) | inner.integer, implied[1], inner.upper)
        self.accepts &= problem.block_sums(1.0 * (inner.integer & np.isinf(upper - lower))) == 0
        unit = np.exp2(np.round(np.log2(reduce_rows(inner.matrix, np.maximum, np.abs(inner.matrix.data), 1.0))))
        matrix = scale_rows(inner.matrix, 1 / unit)
        local = matrix.indices - np.repeat(problem.column_starts[problem.row_block], np.diff(matrix.indptr))
        self._rows = matrix.indptr.astype(np.int64), local.astype(np.uint32), matrix.data
        self._limits = inner.row_lower / unit, inner.row_upper / unit, lower, upper
        self._layout = problem.column_starts, problem.row_starts, inner.integer
        self._pseudocosts = np.zeros((problem.first_loose, 4))  # gains down and up, and counts
        self._failures, self._rest = np.zeros((2, problem.num_blocks), np.int64)
        self._size = int((m + n)[self.accepts].max(initial=0)), int(((m + 1) * n)[self.accepts].max(initial=0))

    def solve(self, blocks: Ints, task: Task) -> None:
        """A block that keeps running out of work is tried less and less often."""
        resting = self._rest[blocks] > 0
        self._rest[blocks[resting]] -= 1
        blocks = todo = blocks[~resting]
        size, area = self._size
        scratch = np.empty(area), np.empty((2, size), np.int64), np.zeros((9, size))
        trail = np.empty((2, 4 * size + MAX_DEPTH, 5))
        question = task.cost, task.lower, task.upper, task.x, task.has_point, task.bound, task.gap
        integer = self._layout[2] & (not task.relaxed)
        data = (*self._layout[:2], integer), self._rows, self._limits, self._pseudocosts
        while len(todo):
            task.limits.check()
            todo = todo[_solve_some(todo, *data, question, scratch, trail, np.empty(1)) :]
        failed = np.isnan(task.bound[blocks])
        self._failures[blocks] = np.where(failed, self._failures[blocks] + 1, 0)
        self._rest[blocks] = np.maximum(2 ** np.minimum(self._failures[blocks], 10) - 2, 0)


@kernel
def _solve_some(
    blocks: Ints,
    layout: tuple,
    rows: tuple,
    limits: tuple,
    pseudocosts: Floats,
    question: tuple,
    scratch: tuple,
    trail: Floats,
    work: Floats,
) -> int:
    """Returns after a short while, with the number of blocks done."""
    column_starts, row_starts, integer = layout
    cost, least, most, x, has_point, bound, gap = question
    area, places, numbers = scratch
    lower, upper, value = numbers[0], numbers[1], numbers[2]
    spent = 0.0
    for done in range(len(blocks)):
        block = blocks[done]
        first, last, top = column_starts[block], column_starts[block + 1], row_starts[block]
        m, n = row_starts[block + 1] - top, last - first
        best, sound = 0.0 if has_point[block] else np.inf, True
        for j in range(n):
            lower[j] = value[j] = max(least[first + j], limits[2][first + j])
            upper[j] = min(most[first + j], limits[3][first + j])
            price = cost[first + j]
            best += price * x[first + j]
            sound &= lower[j] <= upper[j] and not price * (lower[j] if price > 0 else upper[j]) == -np.inf
        for i in range(m):
            lower[n + i], upper[n + i] = limits[0][top + i], limits[1][top + i]
        if sound:
            work[0] = WORK
            tableau = area[: (m + 1) * n].reshape(m + 1, n)
            own = rows[0][top:], rows[1], rows[2]
            state = places[0], places[1], lower, upper, value, numbers[3]
            columns = cost[first:last], integer[first:last], x[first:last], pseudocosts[first:last]
            bound[block], best = _search(tableau, own, columns, state, (best, gap), (numbers, trail, work))
            has_point[block] = best < np.inf
            spent += WORK - work[0]
            if spent > 0.1 * WORK:
                return done + 1
    return len(blocks)


@inner_kernel
def _search(
    tableau: Floats, rows: tuple, columns: tuple, state: tuple, aim: tuple, scratch: tuple
) -> tuple[float, float]:
    """The proven bound, or NaN, and the value of the best point."""
    cost, integer, x, pseudocosts = columns
    _, _, lower, upper, value, _ = state
    best, gap = aim
    numbers, work = scratch[0], scratch[2]
    reduced, at = numbers[4], numbers[5:]
    # The trail holds changed bounds to undo; the stack, the siblings that are still to come.
    trail, stack = scratch[1][0], scratch[1][1]
    changes = depth = 0
    proven, column, parent_bound, distance, fresh = np.inf, -1, -np.inf, 0.0, True
    reset(tableau, rows, cost, state)
    while True:
        result = optimise(tableau, state, best - gap, work, at)
        if result == OUT_OF_WORK or changes + len(cost) + 2 > len(trail):
            return np.nan, best
        bound = certify(tableau, rows, cost, state, result, reduced)
        branch, score, objective = -1, -1.0, 0.0
        if bound < best - gap and result == OPTIMAL:
            for j in range(len(cost)):
                objective += cost[j] * value[j]
                if not integer[j] or lower[j] == upper[j]:
                    continue
                part = value[j] - np.floor(value[j])
                if INTEGRALITY < part < 1 - INTEGRALITY:
                    guess = 0.1 * abs(cost[j]) + 1e-6
                    down = part * (pseudocosts[j, 0] + guess) / (pseudocosts[j, 2] + 0.1)
                    up = (1 - part) * (pseudocosts[j, 1] + guess) / (pseudocosts[j, 3] + 0.1)
                    merit = down * up + 1e-3 * max(down, up) ** 2
                    if merit > score:
                        branch, score = j, merit
                elif bound + abs(reduced[j]) >= best - gap:
                    trail[changes, 0], trail[changes, 1], trail[changes, 2] = j, lower[j], upper[j]
                    changes, proven = changes + 1, min(proven, bound + abs(reduced[j]))
                    lower[j] = upper[j] = lower[j] if reduced[j] > 0.0 else upper[j]
            sound = objective - bound <= 1e-8 * (1 + abs(objective))
            sound = sound and (branch >= 0 or _satisfies(tableau, rows, state))
            if sound and branch < 0 and objective < best:
                best = objective
                for j in range(len(cost)):
                    x[j] = np.rint(value[j]) if integer[j] else min(max(value[j], lower[j]), upper[j])
        else:
            sound = bound > -np.inf and bound + 1e-10 * (1 + abs(bound)) >= best - gap
        if not sound:  # the tableau has drifted
            if fresh:
                return np.nan, best
            reset(tableau, rows, cost, state)
            fresh = True
            continue
        fresh = False
        if column >= 0 and min(bound, best) < np.inf:
            side = int(distance > 0.0)
            pseudocosts[column, side] += max(min(bound, best) - parent_bound, 0.0) / max(abs(distance), 0.05)
            pseudocosts[column, 2 + side] += 1.0

        if branch >= 0:
            column, parent_bound, position = branch, bound, value[branch]
            rises = x[column] > position if best < np.inf else position - np.floor(position) > 0.3
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = column, position, not rises
            stack[depth, 3], stack[depth, 4] = bound, changes
            depth += 1
        else:
            proven = min(proven, bound)
            while depth > 0 and stack[depth - 1, 3] >= best - gap:
                depth, proven = depth - 1, min(proven, stack[depth - 1, 3])
            if depth == 0:
                return min(proven, best), best
            depth -= 1
            column, position, rises = int(stack[depth, 0]), stack[depth, 1], stack[depth, 2] > 0.0
            parent_bound = stack[depth, 3]
            while changes > stack[depth, 4]:
                changes -= 1
                j = int(trail[changes, 0])
                lower[j], upper[j] = trail[changes, 1], trail[changes, 2]
        trail[changes, 0], trail[changes, 1], trail[changes, 2] = column, lower[column], upper[column]
        changes += 1
        if rises:
            lower[column] = np.ceil(position)
        else:
            upper[column] = np.floor(position)
        distance = (lower[column] if rises else upper[column]) - position


@inner_kernel
def _satisfies(tableau: Floats, rows: tuple, state: tuple) -> bool:
    starts, columns, entries = rows
    _, _, lower, upper, value, _ = state
    n = tableau.shape[1]
    for i in range(tableau.shape[0] - 1):
        activity = 0.0
        for p in range(starts[i], starts[i + 1]):
            activity += entries[p] * value[columns[p]]
        if max(lower[n + i] - activity, activity - upper[n + i]) > 1e-8 * (1 + abs(activity)):
            return False
    return True
