"""The problem under tighter bounds, without the columns that these fix."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.propagation import implied_bounds


@dataclass(frozen=True, eq=False)
class Restriction:
    problem: Problem
    rows: Ints
    free: Ints
    fixed_values: Floats  # over all columns; zero on the free ones

    @classmethod
    def of(cls, full: Problem, lower: Floats, upper: Floats) -> "Restriction":
        free, values = np.flatnonzero(lower != upper), np.where(lower == upper, lower, 0.0)
        matrix, activity = full.matrix[:, free], full.matrix @ values
        row_lower, row_upper = full.row_lower - activity, full.row_upper - activity
        violated = np.maximum(row_lower, -row_upper) > 1e-7 + 1e-9 * np.abs(activity)
        rows = np.flatnonzero((np.diff(matrix.indptr) > 0) | violated)
        problem = Problem(
            full.cost[free],
            full.objective(values),
            matrix[rows],
            row_lower[rows],
            row_upper[rows],
            lower[free],
            upper[free],
            full.integer[free],
        )
        return cls(problem, rows, free, values)

    @classmethod
    def propagated(cls, full: Problem, lower: Floats, upper: Floats) -> "Restriction":
        """Also without those that follow, such as the flows through a closed site."""
        part = cls.of(full, lower, upper)
        implied = implied_bounds(part.problem, *part.problem.bounds, rounds=2)
        if implied is None or not (follows := implied[0] == implied[1]).any():
            return part
        lower, upper = lower.copy(), upper.copy()
        lower[part.free[follows]] = upper[part.free[follows]] = implied[0][follows]
        return cls.of(full, lower, upper)

    def apply(self, x: Floats | None) -> Floats | None:
        """The point's free part, if the point agrees with the fixed one."""
        if x is None or np.abs(self.invert(x[self.free]) - x).max(initial=0.0) > 1e-7:
            return None
        return x[self.free]

    def invert(self, x: Floats) -> Floats:
        full = self.fixed_values.copy()
        full[self.free] = x
        return full
