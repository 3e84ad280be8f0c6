"""The problem as the solvers get it, and the way back to the user's terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.structure.certificates import FEASIBILITY, Certifier
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.units import Units


@dataclass(frozen=True, eq=False)
class Conditioned:
    original: Problem
    units: Units
    bounded: Problem  # in those units, and without the objective's constant
    problem: Problem  # the same, less the bounds that are too far away to matter

    @classmethod
    def of(cls, original: Problem, keep_far_bounds: bool = False) -> "Conditioned":
        units = Units.of(original)
        bounded = units.apply(original)
        relaxed = bounded if keep_far_bounds else units.without_far_bounds(bounded)
        return cls(original, units, bounded, relaxed)

    @classmethod
    def up_to_bounds(cls, original: Problem) -> "Conditioned":
        """For a problem whose far bounds have turned out to bind."""
        units = Units.of(original, up_to_bounds=True)
        bounded = units.apply(original)
        return cls(original, units, bounded, bounded)

    @property
    def constant(self) -> float:
        return self.original.offset / self.units.objective

    @property
    def is_relaxed(self) -> bool:
        return self.problem is not self.bounded

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.problem, self.units.rows)

    def without_objective(self) -> "Conditioned":
        problems = {
            name: replace(getattr(self, name), cost=0 * self.problem.cost, offset=0.0)
            for name in ("original", "bounded", "problem")
        }
        return Conditioned(units=self.units, **problems)

    def solution(self, x: Floats) -> Floats | None:
        return self.certifier.solution(x, self.problem.bounds)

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
