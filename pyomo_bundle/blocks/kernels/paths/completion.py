"""Give a path the least times and loads that its rows allow, which also checks all rows."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Ints2d, Range, Rows
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import FEASIBILITY
from pyomo_bundle.structure.matrices import one_sided
from pyomo_bundle.structure.problem import Bounds, Problem

MISSED = FEASIBILITY / 10  # by which a row may be


class _System(NamedTuple):
    rows: Rows  # each says "at most"
    columns: Rows
    direction: Floats  # in which a column may move
    integer: Flags
    arc_columns: Ints


class Completion:
    def __init__(self, block: Problem, arc_columns: Ints, direction: Floats) -> None:
        self._matrix, self._room = one_sided(block.matrix, block.row_bounds)
        rows, columns = Rows.of(self._matrix), Rows.of(self._matrix.T.tocsr())
        self._system = _System(rows, columns, direction, block.integer.copy(), arc_columns)

    def points(self, paths: Ints, bounds: Bounds) -> tuple[Floats, Flags]:
        """A row for each path, and whether it is a solution."""
        rest = np.clip(np.where(self._system.direction < 0, bounds[1], bounds[0]), -1e9, 1e9)
        rest[self._system.arc_columns] = 0.0
        points, fits = np.tile(rest, (len(paths), 1)), np.ones(len(paths), bool)
        excess = np.tile(self._matrix @ rest - self._room, (len(paths), 1))
        _complete(self._system, Range(*bounds), paths, points, excess, fits)
        return points, fits


@kernel
def _complete(
    system: _System, bounds: Range, paths: Ints2d, points: Floats2d, excess: Floats2d, fits: Flags
) -> None:
    for k in range(len(paths)):
        length = 0
        while paths[k, length] >= 0:
            _move(system, system.arc_columns[paths[k, length]], 1.0, points[k], excess[k])
            length += 1
        for _ in range(2 * paths.shape[1]):
            fits[k], is_stuck = True, False
            for row in range(excess.shape[1]):
                if excess[k, row] > MISSED:
                    fits[k] = False
                    is_stuck |= not _mend(system, bounds, row, points[k], excess[k])
            if fits[k] or is_stuck:
                break


@inner_kernel
def _mend(system: _System, bounds: Range, row: int, x: Floats, excess: Floats) -> bool:
    starts, columns, entries = system.rows
    for p in range(starts[row], starts[row + 1]):
        j, sign = np.int64(columns[p]), system.direction[columns[p]]
        room = bounds.upper[j] - x[j] if sign > 0 else x[j] - bounds.lower[j]
        if sign * entries[p] < 0 and room > 0:
            step = excess[row] / abs(entries[p])
            step = np.ceil(step - MISSED) if system.integer[j] else step
            _move(system, int(j), sign * min(step, room), x, excess)
            return True
    return False


@inner_kernel
def _move(system: _System, column: int, step: float, x: Floats, excess: Floats) -> None:
    starts, rows, entries = system.columns
    x[column] += step
    for p in range(starts[column], starts[column + 1]):
        excess[rows[p]] += step * entries[p]
