"""Bounds that the rows imply."""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Range, Rows
from pyomo_bundle.compiling.kernel import interpreted_at_first, kernel
from pyomo_bundle.structure.problem import Problem

TOLERANCE = 1e-6  # in scaled units; errs towards leaving a value possible
SMALL_NONZEROS = 5000


def implied_bounds(
    problem: Problem, lower: Floats, upper: Floats, rounds: int = 5
) -> tuple[Floats, Floats] | None:
    """Tighten the bounds row by row. None if the rows cannot be met."""
    rows, sides = Rows.of(problem.matrix), Range(problem.row_lower, problem.row_upper)
    lower, upper = lower.copy(), upper.copy()
    tighten = interpreted_at_first(_tighten) if problem.matrix.nnz < SMALL_NONZEROS else _tighten
    return (lower, upper) if tighten(rows, sides, problem.integer, lower, upper, rounds) else None


def implied_fixings(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
    """Only the implied bounds of integers: those of other columns would cut off stored points."""
    if (implied := implied_bounds(problem, lower, upper)) is None:
        return None
    return np.where(problem.integer, implied[0], lower), np.where(
        problem.integer, implied[1], upper
    )


@kernel
def _tighten(
    rows: Rows, sides: Range, integer: Flags, lower: Floats, upper: Floats, rounds: int
) -> bool:
    starts, columns, entries = rows
    for _ in range(rounds):
        changed = False
        for side in range(2 * len(sides.lower)):
            row, sign = side // 2, 2.0 * (side % 2) - 1.0
            room = sides.upper[row] if sign > 0.0 else -sides.lower[row]
            if room == np.inf:
                continue
            size, endless = abs(room), 0
            for p in range(starts[row], starts[row + 1]):
                slope = sign * entries[p]
                least = slope * (lower[columns[p]] if slope > 0.0 else upper[columns[p]])
                if least == -np.inf:
                    endless += 1
                else:
                    room, size = room - least, size + abs(least)
            if endless == 0 and room < -TOLERANCE * (1.0 + size):
                return False
            room = (room if endless else max(room, 0.0)) + 1e-9 * size
            for p in range(starts[row], starts[row + 1] if endless < 2 else 0):
                j, slope = columns[p], sign * entries[p]
                near, far = (lower[j], upper[j]) if slope > 0.0 else (-upper[j], -lower[j])
                if endless and near > -np.inf:
                    continue
                reach = (0.0 if endless else near) + room / abs(slope)
                if integer[j]:
                    reach = np.floor(reach + TOLERANCE)
                if reach < far - 1e-3 * (1.0 + abs(reach)) or (integer[j] and reach < far):
                    changed = True
                    if slope > 0.0:
                        upper[j] = reach
                    else:
                        lower[j] = -reach
        if not changed:
            break
    return True
