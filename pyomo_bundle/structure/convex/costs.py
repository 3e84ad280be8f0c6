"""A convex cost as a sum of functions of one variable each.

Each such carrier z is a column or a linear form of columns. Its function is a sum of atoms
coefficient · g(scale · z + shift), each of them convex over the carrier's range.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.matrices import activity_range
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.propagation import implied_bounds


class Shape(enum.IntEnum):
    POWER = enum.auto()  # |u|^p; for p below 1, u is not negative
    EXP = enum.auto()
    LOG = enum.auto()
    ENTROPY = enum.auto()  # u log u


@dataclass(frozen=True, eq=False)
class ConvexCosts:
    forms: sparse.csr_array  # a row for each carrier
    lower: Floats  # of each carrier
    upper: Floats
    starts: Ints  # of each carrier's atoms
    shape: Ints
    coefficient: Floats
    power: Floats
    scale: Floats
    shift: Floats

    @property
    def num_carriers(self) -> int:
        return len(self.lower)

    @property
    def is_always_infinite(self) -> bool:
        fixed = np.flatnonzero(self.lower == self.upper)
        return bool(np.isinf(self.evaluate(fixed, self.lower[fixed])[0]).any())

    def carried(self, x: Floats) -> Floats:
        return np.clip(self.forms @ x, self.lower, self.upper)

    def value(self, x: Floats) -> float:
        return float(self.evaluate(np.arange(self.num_carriers), self.carried(x))[0].sum())

    def gradient(self, x: Floats) -> Floats:
        return self.evaluate(np.arange(self.num_carriers), self.carried(x))[1] @ self.forms

    def evaluate(self, carrier: Ints, z: Floats) -> tuple[Floats, Floats]:
        """The values and slopes of these carriers' functions; infinite at a pole."""
        counts = self.starts[carrier + 1] - self.starts[carrier]
        query = np.repeat(np.arange(len(carrier)), counts)
        atom = np.arange(len(query)) + (self.starts[carrier] - np.cumsum(counts) + counts)[query]
        shape, power = self.shape[atom], self.power[atom]
        with np.errstate(all="ignore"):
            u = self.scale[atom] * z[query] + self.shift[atom]
            positive = np.maximum(u, 0.0)
            base, log = np.where(power < 1, positive, np.abs(u)), np.log(positive)
            direction = np.where(power < 1, 1.0, np.sign(u))
            cases = [shape == Shape.POWER, shape == Shape.EXP, shape == Shape.LOG]
            entropy = np.where(u > 0, u * log, 0.0)
            value = np.select(cases, [base**power, np.exp(u), log], entropy)
            rise = direction * power * base ** (power - 1)
            slope = np.select(cases, [rise, np.exp(u), 1 / positive], log + 1)
            value, slope = self.coefficient[atom] * value, self.coefficient[atom] * slope
            slope *= self.scale[atom]
        slopes = _sums(query, slope, len(carrier))
        slopes[(self.lower == self.upper)[carrier] & ~np.isfinite(slopes)] = 0.0
        return _sums(query, value, len(carrier)), slopes

    def pinned_in(self, problem: Problem) -> "ConvexCosts":
        """No tangent is steep enough for a root that the rows hold at zero, so it is fixed."""
        every = np.arange(self.num_carriers)
        ends = [np.nan_to_num(end, posinf=1.0, neginf=1.0) for end in (self.lower, self.upper)]
        at_lower, at_upper = (np.isinf(self.evaluate(every, end)[1]) for end in ends)
        implied = (at_lower | at_upper).any() and implied_bounds(
            problem, *problem.bounds, rounds=20
        )
        if not implied:
            return self
        least, most = activity_range(self.forms, implied)
        lower = np.where(at_upper & (least >= self.upper), self.upper, self.lower)
        return replace(
            self, lower=lower, upper=np.where(at_lower & (most <= lower), lower, self.upper)
        )

    def far_slopes(self, side: int) -> Floats:
        """How fast each function rises in the end, as z goes to +∞ (side 1) or −∞ (side −1)."""
        rate = side * self.scale
        by_power = np.where(
            self.power > 1, np.inf, (self.power == 1) * self.coefficient * abs(rate)
        )
        cases = [self.shape == Shape.POWER, self.shape == Shape.EXP, self.shape == Shape.LOG]
        slope = np.select(cases, [by_power, np.where(rate > 0, np.inf, 0.0), 0.0], np.inf)
        return np.add.reduceat(slope, self.starts[:-1])


def _sums(query: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(query, values, count).astype(float)
