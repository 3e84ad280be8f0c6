"""The problem as the solvers get it, and the way back to the user's terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.structure.certificates import FEASIBILITY, Certifier
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.units import COMFORTABLE_COST, Units

CANCELLING = 1e-3  # of the constant; an objective below this is a difference of large numbers


@dataclass(frozen=True, eq=False)
class Conditioned:
    original: Problem
    units: Units
    bounded: Problem  # in those units, and without the objective's constant
    problem: Problem  # the same, less the bounds that are too far away to matter
    is_magnified: bool = False

    @classmethod
    def of(cls, original: Problem, keep_far_bounds: bool = False) -> "Conditioned":
        return cls.in_units(original, Units.of(original), keep_far_bounds)

    @classmethod
    def up_to_bounds(cls, original: Problem) -> "Conditioned":
        """For a problem whose far bounds have turned out to bind."""
        return cls.in_units(original, Units.of(original, up_to_bounds=True), keep_far_bounds=True)

    @classmethod
    def in_units(cls, original: Problem, units: Units, keep_far_bounds: bool) -> "Conditioned":
        bounded = units.apply(original)
        relaxed = bounded if keep_far_bounds else units.without_far_bounds(bounded)
        return cls(original, units, bounded, relaxed)

    @property
    def constant(self) -> float:
        return self.original.offset / self.units.objective

    @property
    def is_relaxed(self) -> bool:
        return self.problem is not self.bounded

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.problem, self.units.rows)

    @cached_property
    def most_magnification(self) -> float:
        """By which the costs can be multiplied before HiGHS loses digits on the largest."""
        largest = np.abs(self.problem.cost).max(initial=0.0)
        return float(np.exp2(np.floor(COMFORTABLE_COST - np.log2(largest)))) if largest else 1.0

    def magnified(self, factor: float) -> "Conditioned":
        """With costs that are up to so many times as large."""
        factor = max(min(np.exp2(np.ceil(np.log2(factor))), self.most_magnification), 1.0)
        bounded = replace(self.bounded, cost=self.bounded.cost * factor)
        problem = replace(self.problem, cost=bounded.cost) if self.is_relaxed else bounded
        units = replace(self.units, objective=float(self.units.objective / factor))
        return Conditioned(self.original, units, bounded, problem, is_magnified=factor > 1)

    def size(self, value: float) -> float:
        """Of an objective value, with the constant only where that cancels."""
        return min(abs(value), abs(value + self.constant))

    def without_objective(self) -> "Conditioned":
        problems = {
            name: replace(getattr(self, name), cost=0 * self.problem.cost, offset=0.0)
            for name in ("original", "bounded", "problem")
        }
        return Conditioned(units=self.units, **problems)

    def solution(self, x: Floats) -> Floats | None:
        """Where the constant cancels a penalty, missing a row by the tolerance would gain a lot."""
        found = self.certifier.solution(x, self.problem.bounds)
        if found is not None and (share := self.uncancelled(self.problem.objective(found))) < 1:
            return found if self.certifier.violated_row(found, share) is None else None
        return found

    def uncancelled(self, value: float) -> float:
        """Below 1 where the constant takes up nearly all of this value, and 0 where it is all."""
        return min(abs(value / self.constant + 1) / CANCELLING, 1.0) if self.constant else 1.0

    def passes_far_bound(self, x: Floats) -> bool:
        if not self.is_relaxed:
            return False
        bounded, problem, activity = self.bounded, self.problem, self.problem.matrix @ x
        return bool(
            np.any(np.isinf(problem.lower) & (x < bounded.lower))
            or np.any(np.isinf(problem.upper) & (x > bounded.upper))
            or np.any(np.isinf(problem.row_lower) & (activity < bounded.row_lower - FEASIBILITY))
            or np.any(np.isinf(problem.row_upper) & (activity > bounded.row_upper + FEASIBILITY))
        )

    def apply(self, x: Floats) -> Floats:
        return x / self.units.columns

    def invert(self, x: Floats) -> Floats:
        return x * self.units.columns

    def apply_to_value(self, objective: float) -> float:
        return (objective - self.original.offset) / self.units.objective

    def invert_value(self, objective: float) -> float:
        return objective * self.units.objective + self.original.offset
