"""The outer linearisation of convex costs: tangents, and the segments that they form."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.convex.costs import ConvexCosts, Shape
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.units import Units

FIRST_POINTS = 9  # on a finite range
FIRST_REACH = np.array([0.5, 1.0, 4.0, 16.0])  # on an endless one
NEARBY = np.array([0.0, 1 / 32, 1 / 8, 1 / 4, 1 / 2])  # shares of the way to the next tangent
STEEPER = 1e4  # a new outermost tangent may be this much steeper than its neighbour
STEEPEST = 1e15  # beside an ordinary slope; an LP can no longer weigh the two against each other
RETREAT = np.array([1 / 30, 1 / 8, *[1 / 2] * 60])  # from a point that is too steep, in turn
WIDENING = 30.0  # so that a few rounds of outer tangents reach any realistic size
WIDE = 1e3  # times a carrier's expected size; a range this wide is treated as endless at first
MAX_REACH = 1e15  # times that size
FLAT = 1e-9  # beside an ordinary slope; a function that levels off is followed no farther


@dataclass(frozen=True, eq=False)
class Segments:
    """In order of carrier and position. Together they cover each carrier's range."""

    carrier: Ints
    lower: Floats
    upper: Floats
    slope: Floats
    intercept: Floats


class Tangents:
    """Sorted by carrier and point, with slopes that rise strictly within a carrier."""

    def __init__(self, costs: ConvexCosts, problem: Problem, units: Units) -> None:
        self._costs, every = costs, np.arange(costs.num_carriers)
        expected = np.exp2(units.expected.columns)
        self._size = abs(costs.forms) @ expected
        self.carrier, self.point = every, self._flattest_start()
        self.value, self.slope = costs.evaluate(every, self.point)
        # What each variable, and each carrier, adds to the objective.
        paid = np.abs(problem.cost * expected)[problem.cost != 0]
        sizes = np.maximum.reduceat(np.abs(costs.coefficient * costs.scale), costs.starts[:-1])
        beyond = np.where(self.point < costs.upper, 1, -1) * self._size
        steeper = costs.evaluate(every, np.clip(self.point + beyond, costs.lower, costs.upper))[1]
        own = np.where(costs.shape[costs.starts[:-1]] == Shape.POWER, np.abs(steeper), np.inf)
        own = np.where(np.isfinite(own) & (own > 0), own, sizes)
        self.objective_scale = float(
            np.quantile(np.append(paid, own * self._size), 0.1, method="lower")
        )
        self._ordinary = np.maximum(own, paid.max(initial=0.0) / self._size)
        self._flat = FLAT * np.minimum(own, self.objective_scale / self._size)

        lower, upper, middle = costs.lower[:, None], costs.upper[:, None], self.point[:, None]
        reach = np.maximum(np.abs(middle), self._size[:, None]) * FIRST_REACH
        with np.errstate(invalid="ignore"):
            grid = lower + (upper - lower) * np.linspace(0, 1, FIRST_POINTS)
        end = np.where(middle - lower > upper - middle, upper, lower)
        end = np.where(np.abs(end - middle) > WIDE * reach[:, :1], middle, end)
        around = np.hstack((middle - reach, middle + reach, end))
        points = np.hstack(
            (np.where(upper - lower > WIDE * reach[:, :1], around, grid), 0 * middle)
        )
        self._add(np.repeat(every, points.shape[1]), points.clip(lower, upper).ravel())

    def shortfall(self, carrier: Ints, z: Floats) -> Floats:
        """How far the tangents lie below the functions."""
        lines = (
            self.value[near] + self.slope[near] * (z - self.point[near])
            for near in self._neighbours(carrier, z)
        )
        return self._costs.evaluate(carrier, z)[0] - np.maximum(*lines)

    def refine(self, carrier: Ints, z: Floats, around: bool) -> bool:
        """Add tangents at these points, and perhaps around them. Says whether any was new."""
        if around:
            left, right = (self.point[near] - z for near in self._neighbours(carrier, z))
            offsets = np.hstack((np.outer(left, NEARBY), np.outer(right, NEARBY[1:])))
            carrier, z = np.repeat(carrier, offsets.shape[1]), (z[:, None] + offsets).ravel()
        return self._add(carrier, z)

    def widen(self) -> bool:
        """Reach farther on the endless sides, as long as an LP solver can tell the slope from 0."""
        first = np.searchsorted(self.carrier, np.arange(self._costs.num_carriers + 1))
        ends = np.concatenate((first[:-1], first[1:] - 1))
        side = np.repeat([-1.0, 1.0], len(first) - 1)
        size = np.tile(self._size, 2)
        z = self.point[ends] + side * WIDENING * np.maximum(np.abs(self.point[ends]), size)
        endless = np.isinf(np.concatenate((self._costs.lower, self._costs.upper)))
        carrier, z = self.carrier[ends][endless], z[endless]
        slope = np.abs(self._costs.evaluate(carrier, z)[1])
        useful = (slope > self._flat[carrier]) & (np.abs(z) < MAX_REACH * self._size[carrier])
        return self._add(carrier[useful], z[useful])

    def segments(self) -> Segments:
        carrier, point, value, slope = self.carrier, self.point, self.value, self.slope
        lower, upper = self._costs.lower[carrier], self._costs.upper[carrier]
        k = np.flatnonzero(carrier[:-1] == carrier[1:])
        width = point[k + 1] - point[k]
        along = (value[k] + slope[k + 1] * width - value[k + 1]) / (slope[k + 1] - slope[k])
        upper[k] = lower[k + 1] = np.clip(point[k] + along, point[k], point[k + 1])
        return Segments(carrier, lower, upper, slope, value - slope * point)

    def _flattest_start(self) -> Floats:
        costs = self._costs
        scale, shift = (part[costs.starts[:-1], None] for part in (costs.scale, costs.shift))
        lower, upper, size = costs.lower[:, None], costs.upper[:, None], self._size[:, None]
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num(lower + (upper - lower) / 2, posinf=0.0, neginf=0.0)
        inside = np.nan_to_num(np.hstack((lower + size, upper - size)), posinf=0.0, neginf=0.0)
        points = np.hstack(((np.array([0.0, 1.0]) - shift) / scale, middle, inside)).clip(
            lower, upper
        )
        value, slope = costs.evaluate(
            np.repeat(np.arange(len(points)), points.shape[1]), points.ravel()
        )
        steepness = np.where(np.isfinite(value), np.abs(slope), np.inf).reshape(points.shape)
        return points[np.arange(len(points)), steepness.argmin(axis=1)]

    def _neighbours(self, carrier: Ints, z: Floats) -> tuple[Ints, Ints]:
        """The tangents on both sides; beyond the outermost, that one twice."""
        place = np.searchsorted(self.carrier + 1j * self.point, carrier + 1j * z)
        first, end = (np.searchsorted(self.carrier, carrier, side) for side in ("left", "right"))  # type: ignore[call-overload]
        return (place - 1).clip(first, end - 1), place.clip(first, end - 1)

    def _add(self, carrier: Ints, z: Floats) -> bool:
        left, right = self._neighbours(carrier, z)
        steepest = np.maximum(np.abs(self.slope[left]), np.abs(self.slope[right]))
        ordinary = self._ordinary[carrier]
        limit = np.minimum(
            STEEPER * np.maximum(steepest, ordinary), np.maximum(steepest, STEEPEST * ordinary)
        )
        z = z.copy()
        value, slope = self._costs.evaluate(carrier, z)
        for share in RETREAT:
            if not len(steep := np.flatnonzero(~(np.abs(slope) <= limit))):
                break
            z[steep] += share * (self.point[left[steep]] - z[steep])
            value[steep], slope[steep] = self._costs.evaluate(carrier[steep], z[steep])
        fine, count = np.abs(slope) <= limit, len(self.point)
        carrier, z = np.append(self.carrier, carrier[fine]), np.append(self.point, z[fine])
        value, slope = np.append(self.value, value[fine]), np.append(self.slope, slope[fine])
        order: np.ndarray = np.lexsort((z, carrier))
        while True:  # rounding may leave tangents that are parallel, or out of order
            rises = np.diff(slope[order]) > 1e-11 * np.abs(slope[order][1:])
            distinct = rises | (np.diff(carrier[order]) > 0)
            if distinct.all():
                break
            order = order[np.append(True, distinct)]
        self.carrier, self.point = carrier[order], z[order]
        self.value, self.slope = value[order], slope[order]
        return len(order) > count
