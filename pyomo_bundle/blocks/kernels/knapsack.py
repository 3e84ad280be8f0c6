"""Blocks that are one row over bounded items, perhaps behind an on/off variable.

Once the switch is fixed, every other row of the block must be a bound on one item. The items are
all continuous, which a greedy choice solves, or all integer.
"""

import threading
from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints
from pyomo_bundle.blocks.kernels.knapsack_search import (
    MAX_STATES,
    Items,
    States,
    fill_continuous,
    fill_integer,
)
from pyomo_bundle.blocks.task import Kernel, Task, TaskArrays
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.structure.block_problem import BlockProblem

TOLERANCE = 1e-9  # on the row, whose usual terms have a size of about 1 or more
ROUNDING = 1e-15  # of a sum, beside its terms


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.states = States.room_for(MAX_STATES)  # fresh memory would cost more than the search


_per_thread = _PerThread()


class _Shape(NamedTuple):
    """The arrays with two rows hold for a switch that is off and on."""

    switch: Ints  # each block's column, or -1
    weight: Floats  # of each column in its block's main row
    row_lower: Floats2d
    row_upper: Floats2d
    lower: Floats2d
    upper: Floats2d
    recognised: Flags


class KnapsackKernel(Kernel):
    def __init__(self, problem: BlockProblem) -> None:
        long_rows = np.diff(problem.inner.matrix.indptr) > 2
        self.accepts: Flags = np.bincount(problem.row_block, long_rows, problem.num_blocks) <= 1
        if not self.accepts.any():
            return
        shape, block_of = _shape(problem), problem.column_block
        is_item = shape.switch[block_of] != np.arange(problem.num_in_blocks)
        integer = problem.inner.integer[: problem.num_in_blocks]
        shape = shape._replace(
            lower=np.where(integer, np.ceil(shape.lower - TOLERANCE), shape.lower),
            upper=np.where(integer, np.floor(shape.upper + TOLERANCE), shape.upper),
        )
        packed = is_item & (shape.weight != 0)
        discrete = problem.block_sums(packed & integer) > 0
        mixed = discrete & (problem.block_sums(packed & ~integer) > 0)
        ranged = np.isfinite(shape.row_lower[0]) & np.isfinite(shape.row_upper[0])
        counting = _only_counts(problem, shape, packed)
        self.accepts = shape.recognised & ~mixed & (counting | ~(discrete & ranged))
        self._widest = int(np.diff(problem.column_starts)[self.accepts].max(initial=0))
        self._starts, self._shape, self._searched = (
            problem.column_starts,
            shape,
            discrete & ~counting,
        )

    def solve(self, blocks: Ints, task: Task) -> None:
        items = Items.room_for(8 * self._widest + 64)  # integer items are split into powers of two
        scratch = items, _per_thread.states, np.empty((3, self._widest))
        _solve(blocks, self._starts, self._searched, self._shape, task.arrays, *scratch)


def _shape(problem: BlockProblem) -> _Shape:
    inner, size, count = problem.inner, problem.num_in_blocks, problem.num_blocks
    matrix, row_block, block_of = inner.matrix, problem.row_block, problem.column_block
    length = np.diff(matrix.indptr)
    row = np.repeat(np.arange(inner.num_rows), length)
    binary = (inner.integer & (inner.lower >= 0) & (inner.upper <= 1))[:size]

    # The switch is the binary in most rows; in a single row, the one that stands out.
    score = np.bincount(matrix.indices, length[row] > 1, size).astype(float)
    heft = np.bincount(matrix.indices, np.abs(matrix.data), size)
    score = np.where(binary, score + heft / (1 + heft), -1.0)
    best = np.full(count, 0.0)
    np.maximum.at(best, block_of, score)
    switch = np.full(count, -1)
    winners = np.flatnonzero(score == best[block_of])
    switch[block_of[winners]] = winners
    needless = (best < 2) & (problem.block_sums(~inner.integer) == 0)
    switch[needless] = -1

    on_switch = matrix.indices == switch[row_block[row]]
    shift = np.bincount(row, matrix.data * on_switch, inner.num_rows) * np.array([[0.0], [1.0]])
    items = np.bincount(row, ~on_switch, inner.num_rows)
    is_main = items != 1
    main = np.flatnonzero(is_main)
    row_lower, row_upper = np.full((2, count), -np.inf), np.full((2, count), np.inf)
    row_lower[:, row_block[main]] = inner.row_lower[main] - shift[:, main]
    row_upper[:, row_block[main]] = inner.row_upper[main] - shift[:, main]
    recognised = np.bincount(row_block[main], minlength=count) <= 1
    in_main = is_main[row] & ~on_switch
    weight = np.bincount(matrix.indices[in_main], matrix.data[in_main], size).astype(float)

    lower, upper = np.tile(inner.lower[:size], (2, 1)), np.tile(inner.upper[:size], (2, 1))
    single = np.flatnonzero(~is_main[row] & ~on_switch & recognised[row_block[row]])
    rows, columns, slope = row[single], matrix.indices[single], matrix.data[single]
    for state in 0, 1:
        ends = (
            np.stack((inner.row_lower[rows], inner.row_upper[rows])) - shift[state, rows]
        ) / slope
        np.maximum.at(lower[state], columns, ends.min(axis=0))
        np.minimum.at(upper[state], columns, ends.max(axis=0))
    return _Shape(switch, weight, row_lower, row_upper, lower, upper, recognised)


def _only_counts(problem: BlockProblem, shape: _Shape, packed: Flags) -> Flags:
    """Blocks whose row counts items up to whole numbers, so that the greedy choice is integral."""
    block_of, size = problem.column_block, np.abs(shape.weight)
    unit = np.full(problem.num_blocks, 1e-300)
    np.maximum.at(unit, block_of, size)
    uneven = problem.block_sums(packed & (size != unit[block_of])) > 0
    limits = np.vstack((shape.row_lower, shape.row_upper))
    integral = np.nan_to_num(limits, posinf=0.0, neginf=0.0) % unit == 0
    return ~uneven & integral.all(axis=0)


@kernel
def _solve(
    blocks: Ints,
    starts: Ints,
    discrete: Flags,
    shape: _Shape,
    task: TaskArrays,
    items: Items,
    states: States,
    scratch: Floats2d,
) -> None:
    switches, weight, row_lower, row_upper = (
        shape.switch,
        shape.weight,
        shape.row_lower,
        shape.row_upper,
    )
    cost, lower, upper, x, bound = task.cost, task.lower, task.upper, task.x, task.bound
    trial, least, most = scratch[0], scratch[1], scratch[2]
    for block in blocks:
        first, size, switch = starts[block], starts[block + 1] - starts[block], switches[block]
        best = np.inf
        for state in range(1 + (switch >= 0)):
            # Start each item at its cheap end, to see which side of the row binds, if any.
            load, possible = 0.0, True
            for j in range(size):
                column = first + j
                least[j] = max(
                    lower[column], state if column == switch else shape.lower[state, column]
                )
                most[j] = min(
                    upper[column], state if column == switch else shape.upper[state, column]
                )
                possible &= least[j] <= most[j] + 1e-9
                trial[j] = most[j] if cost[column] < 0.0 else least[j]
                if weight[column] != 0.0:
                    load += weight[column] * trial[j]
            if not possible:
                continue
            above = not load <= row_upper[state, block]
            if above or load < row_lower[state, block]:
                # Restate as: gain profit by adding weight to the lightest choice.
                sign = 1.0 if above else -1.0
                room = sign * (row_upper[state, block] if above else row_lower[state, block])
                scale, count = abs(room), size - size  # a literal 0 would compile the search twice
                for j in range(size):
                    heavy = sign * weight[first + j]
                    if heavy != 0.0:
                        light = least[j] if heavy > 0.0 else most[j]
                        room -= heavy * light
                        scale += abs(heavy * light)
                        if trial[j] != light:
                            items.profit[count], items.weight[count] = (
                                abs(cost[first + j]),
                                abs(heavy),
                            )
                            items.units[count], items.place[count] = most[j] - least[j], j
                            trial[j] = light
                            count += 1
                allowed = TOLERANCE + ROUNDING * scale
                if room < -allowed:
                    continue
                if not room < np.inf:
                    best = np.nan
                    break
                if discrete[block]:
                    count = fill_integer(count, max(room, 0.0) + allowed, items, states)
                else:
                    fill_continuous(count, max(room, 0.0), items)
                if count < 0:
                    best = np.nan
                    break
                for item in range(count):
                    j = items.place[item]
                    trial[j] += (
                        items.units[item] if sign * weight[first + j] > 0 else -items.units[item]
                    )
                # Far bounds in the restatement may have cost the digits that decide.
                load = 0.0
                for j in range(size):
                    load += abs(weight[first + j] * trial[j]) if weight[first + j] else 0.0
                if ROUNDING * scale > 10 * TOLERANCE + 1e3 * ROUNDING * load:
                    best = np.nan
                    break
            value = 0.0
            for j in range(size):
                value += cost[first + j] * trial[j]
            if not abs(value) < np.inf:
                best = np.nan
                break
            if value < best:
                best = value
                for j in range(size):
                    x[first + j] = trial[j]
        bound[block] = best
