"""Convex piecewise linear functions of a unit's output, each as rows of (output, cost).

`slack` is the distance within which rounding may have moved an output.
"""

from typing import NamedTuple

from pyomo_bundle.arrays import Floats2d
from pyomo_bundle.compiling.kernel import inner_kernel


class Line(NamedTuple):
    slope: float
    offset: float


@inner_kernel
def lowest(curve: Floats2d) -> int:
    best = 0
    for i in range(len(curve)):
        best = i if curve[i, 1] < curve[best, 1] else best
    return best


@inner_kernel
def add(one: Floats2d, other: Floats2d, slack: float, total: Floats2d) -> int:
    """The sum where both are defined. Returns the number of its points."""
    x, end = max(one[0, 0], other[0, 0]), min(one[-1, 0], other[-1, 0])
    if x > end + slack:
        return 0
    i = j = count = 0
    while True:
        i, j = _segment(one, i, x + slack), _segment(other, j, x + slack)
        total[count, 0], total[count, 1] = x, _height(one, i, x) + _height(other, j, x)
        count += 1
        if x + slack >= end:
            return count
        x = min(one[i + 1, 0], other[j + 1, 0])


@inner_kernel
def spread(curve: Floats2d, least: Line, most: Line, later: Floats2d) -> int:
    """The least cost of each next output, which lies between these lines over the present one."""
    best = lowest(curve)
    for i in range(len(curve) + 1):
        line, source = (least, i) if i <= best else (most, i - 1)
        later[i, 0], later[i, 1] = line.slope * curve[source, 0] + line.offset, curve[source, 1]
    return len(curve) + 1


@inner_kernel
def is_below(one: Floats2d, other: Floats2d, rise: float, slack: float) -> bool:
    """Whether it is nowhere above the other plus `rise`. Being convex, it cannot bulge."""
    if one[0, 0] > other[0, 0] + slack or one[-1, 0] < other[-1, 0] - slack:
        return False
    i = 0
    for j in range(len(other)):
        i = _segment(one, i, other[j, 0])
        if _height(one, i, other[j, 0]) > other[j, 1] + rise:
            return False
    return True


@inner_kernel
def _segment(curve: Floats2d, i: int, x: float) -> int:
    while i + 1 < len(curve) and curve[i + 1, 0] <= x:
        i += 1
    return i


@inner_kernel
def _height(curve: Floats2d, i: int, x: float) -> float:
    if i + 1 == len(curve) or x <= curve[i, 0]:
        return float(curve[i, 1])
    share = (x - curve[i, 0]) / (curve[i + 1, 0] - curve[i, 0])
    return float(curve[i, 1] + share * (curve[i + 1, 1] - curve[i, 1]))
