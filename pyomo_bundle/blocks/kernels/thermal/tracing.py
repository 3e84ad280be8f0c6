"""Trace the cost of each dispatch as a function of its level, from proven tangents."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Floats2d, Ints2d, Range
from pyomo_bundle.blocks.kernels.node_lp import NodeLp
from pyomo_bundle.blocks.kernels.thermal.diagram import Diagram
from pyomo_bundle.blocks.kernels.thermal.dispatch import Dispatches, opened, proven_bound, set_sides
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import ROUNDED


class Curves(NamedTuple):
    """The cost of each dispatch and case, as a function of its level."""

    least: Floats2d  # of the level, by case and dispatch; infinite if the case has no solution
    most: Floats2d
    starts: Ints2d  # of its points
    ends: Ints2d
    points: Floats2d
    tangents: Floats2d  # scratch space: rows of (slope, offset)


@kernel
def trace_curves(
    every: Dispatches, diagram: Diagram, cost: Floats, bounds: Range, curves: Curves, own: NodeLp
) -> bool:
    """False if an LP is in doubt, or there is no room."""
    end = 0
    for dispatch in range(len(every.step)):
        lp = opened(every, dispatch, cost, bounds, own)
        level = every.level[dispatch] - every.column_starts[dispatch]
        for case in range(diagram.cases[dispatch] * (level >= 0)):
            curves.starts[case, dispatch] = end
            span = curves.least[case, dispatch], curves.most[case, dispatch]
            if span[0] < np.inf:
                set_sides(every, dispatch, diagram.rooms[case], cost[:0], lp)
                count = _trace(lp, level, span, curves.tangents, curves.points[end:], own.cost)
                if not count:
                    return False
                end += count
            curves.ends[case, dispatch] = end
    return True


@inner_kernel
def _trace(
    lp: NodeLp,
    level: int,
    span: tuple[float, float],
    tangents: Floats2d,
    points: Floats2d,
    work: Floats,
) -> int:
    """Evaluate where two tangents meet, until that is a kink (Eisner and Severance 1976).

    Each segment lies on or below a proven tangent. Returns the number of points, or 0.
    """
    if len(points) < 2 or not _tangent(lp, level, span[1], tangents[0], work):
        return 0
    if not _tangent(lp, level, span[0], tangents[1], work):
        return 0
    slope, offset, top, count = tangents[1, 0], tangents[1, 1], 0, 1
    points[0, 0], points[0, 1] = span[0], slope * span[0] + offset
    while top >= 0:  # the tangents that are still to the right, the nearest on top
        if top + 1 == len(tangents) or count + 1 >= len(points):
            return 0
        steeper, lower = tangents[top, 0] - slope, offset - tangents[top, 1]
        if steeper > ROUNDED * abs(slope):
            x, new = min(max(lower / steeper, points[count - 1, 0]), span[1]), tangents[top + 1]
            if not _tangent(lp, level, x, new, work):
                return 0
            y = slope * x + offset
            if new[0] * x + new[1] > y + ROUNDED * (abs(slope * x) + abs(offset) + abs(new[1])):
                top += 1
                continue
            slope, offset, count = tangents[top, 0], tangents[top, 1], count + 1
            points[count - 1, 0], points[count - 1, 1] = x, min(y, slope * x + offset)
        top -= 1
    points[count, 0], points[count, 1] = span[1], slope * span[1] + offset
    return count + 1


@inner_kernel
def _tangent(lp: NodeLp, level: int, x: float, line: Floats, work: Floats) -> bool:
    lp.state.lower[level] = lp.state.upper[level] = x
    value = proven_bound(lp, work)
    line[0], line[1] = lp.state.reduced[level], value - lp.state.reduced[level] * x
    return abs(value) < np.inf
