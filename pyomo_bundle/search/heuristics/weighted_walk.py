"""Local search with row weights, after Luteberget and Sartor (2023) and Lin, Zou and Cai (2024).

Each move changes one variable just enough to mend a violated row. Where no move helps, the violated
rows gain weight. The objective is one more row, which asks for a better solution.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints, Ints2d, Range, Rows, signed
from pyomo_bundle.compiling.kernel import inner_kernel, kernel

TOLERANCE = 1e-7
ROWS_TRIED, MOVES_TRIED = 4, 40  # in each step, and for each of these rows
TABU, TABU_SPREAD = 3, 10  # steps for which a move may not be undone
NOISE = 0.01  # of a score, to break ties
VIOLATED, STEP, SEED = 0, 1, 2  # the counters


class Inequalities(NamedTuple):
    """All rows as "activity ≤ limit". The last is the objective."""

    rows: Rows
    columns: Rows
    bounds: Range
    integer: Flags


class Position(NamedTuple):
    x: Floats
    excess: Floats  # of each row's activity over its limit
    weight: Floats
    violated: Ints  # the rows, without the objective
    place: Ints  # of each row among those, or -1
    free_from: Ints2d  # the step at which each column may fall again, and rise again
    counters: Ints


@kernel
def walk(model: Inequalities, at: Position, work: float, gain: float, best: Floats) -> bool:
    """Says whether it put a solution into `best`. After each it asks for `gain` more."""
    counters, objective, has_found = at.counters, len(at.excess) - 1, False
    while work > 0:
        counters[STEP] += 1
        violated = counters[VIOLATED]
        if not violated and at.excess[objective] <= 0.0:
            for j in range(len(best)):
                best[j] = at.x[j]
            at.excess[objective], has_found, work = gain, True, work - len(best)
        score, column, change, tried = -np.inf, -1, 0.0, min(violated, ROWS_TRIED)
        for k in range(tried + (at.excess[objective] > 0.0)):
            row = objective
            if k < tried:
                row = at.violated[k if violated == tried else _random(counters, violated)]
            own_score, own_column, own_change, spent = _best_move(row, model, at)
            if own_score > score:
                score, column, change = own_score, own_column, own_change
            work -= spent
        if score <= NOISE:
            for k in range(violated):
                at.weight[at.violated[k]] += 1.0
            at.weight[objective] += violated == 0
        if column >= 0:
            _move(column, change, model, at)
        work -= violated + 20
    return has_found


@inner_kernel
def _best_move(row: int, model: Inequalities, at: Position) -> tuple[float, int, float, int]:
    """Of a sample of those that ease this row: its score, column and change, and the work."""
    (starts, columns, entries), x = model.rows, at.x
    length = starts[row + 1] - starts[row]
    score, column, change, work, tried = -np.inf, -1, 0.0, 0, 0
    first = _random(at.counters, max(length, 1))
    for k in range(length):
        p = starts[row] + (first + k if first + k < length else first + k - length)
        j, step, work = signed(columns[p]), -at.excess[row] / entries[p], work + 1
        if model.integer[j]:
            step = np.sign(step) * max(np.ceil(abs(step) - TOLERANCE), 1.0)
        step = min(max(x[j] + step, model.bounds.lower[j]), model.bounds.upper[j]) - x[j]
        if abs(step) < TOLERANCE or at.free_from[j, int(step > 0.0)] > at.counters[STEP]:
            continue
        own = _score(j, step, model.columns, at) + NOISE * _random(at.counters, 1000) / 1000
        if own > score:
            score, column, change = own, j, step
        work, tried = work + model.columns.starts[j + 1] - model.columns.starts[j] + 3, tried + 1
        if tried == MOVES_TRIED:
            break
    return score, column, change, work


@inner_kernel
def _score(column: int, change: float, columns: Rows, at: Position) -> float:
    """A row counts in full where it is mended or broken, and half where it stays violated."""
    score, objective = 0.0, len(at.excess) - 1
    for p in range(columns.starts[column], columns.starts[column + 1]):
        row = signed(columns.indices[p])
        before = at.excess[row]
        after = before + columns.values[p] * change
        if max(before, after) > TOLERANCE:
            in_full = min(before, after) <= TOLERANCE or row == objective
            score += at.weight[row] * (1.0 if in_full else 0.5) * (1.0 if after < before else -1.0)
    return score


@inner_kernel
def _move(column: int, change: float, model: Inequalities, at: Position) -> None:
    (starts, rows, entries), counters, violated = model.columns, at.counters, at.violated
    at.x[column] += change
    at.free_from[column, int(change < 0.0)] = counters[STEP] + TABU + _random(counters, TABU_SPREAD)
    for p in range(starts[column], starts[column + 1]):
        row = signed(rows[p])
        at.excess[row] += entries[p] * change
        is_violated = at.excess[row] > TOLERANCE and row < len(at.excess) - 1
        if is_violated and at.place[row] < 0:
            at.place[row], violated[counters[VIOLATED]] = counters[VIOLATED], row
            counters[VIOLATED] += 1
        elif not is_violated and at.place[row] >= 0:
            counters[VIOLATED] -= 1
            last = violated[counters[VIOLATED]]
            violated[at.place[row]], at.place[last] = last, at.place[row]
            at.place[row] = -1


@inner_kernel
def _random(counters: Ints, below: int) -> int:
    """By Lehmer's generator, so that a walk depends on no state but its own."""
    counters[SEED] = counters[SEED] * 48271 % (2**31 - 1)
    return counters[SEED] * below >> 31
