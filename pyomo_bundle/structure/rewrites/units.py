"""Restate a problem in units that suit the solvers' absolute tolerances.

The factors are powers of two, so nothing is rounded, and data of ordinary size is left alone.
Sizes are logarithms to base 2.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.structure.matrices import scale_columns, scale_rows
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.magnitudes import Magnitudes, magnitudes

# Between these, tolerances of 1e-7 are small beside a value and large beside its rounding error.
SMALLEST, LARGEST = -2, 16
RAISED_TO, LOWERED_TO = 4, 10
MILD = 11  # by this much rescaling, the smallest cost is still far above a tolerance of 1e-7
FAR = 20  # a bound this far beyond the expected size is taken for one that never binds
FARTHEST = LARGEST + 10  # so is one beyond this, where rounding errors reach the tolerances
# HiGHS overlooks costs near 1e-7, and loses digits on those beyond about 1e9.
SMALLEST_COST, MEDIAN_COST, LARGE_COST = -7, -3, 10
COMFORTABLE_COST, TOLERABLE_COST = 30, 46


@dataclass(frozen=True, eq=False)
class Units:
    """How much of the user's objective, rows and columns makes one unit here."""

    objective: float
    rows: Floats
    columns: Floats
    expected: Magnitudes  # in the user's units

    @classmethod
    def of(cls, problem: Problem, up_to_bounds: bool = False) -> "Units":
        expected = magnitudes(problem, up_to_bounds)
        columns = _units(expected.columns)
        return cls(_cost_unit(problem.cost * columns), _units(expected.rows), columns, expected)

    def apply(self, problem: Problem) -> Problem:
        """Also rounds the bounds of integers, and leaves the objective's constant out."""
        integer, matrix = problem.integer, problem.matrix
        lower, upper = problem.lower / self.columns, problem.upper / self.columns
        if np.any(self.columns != 1) or np.any(self.rows != 1):
            matrix = scale_rows(scale_columns(matrix, self.columns), 1 / self.rows)
        return Problem(
            problem.cost * self.columns / self.objective,
            0.0,
            matrix,
            problem.row_lower / self.rows,
            problem.row_upper / self.rows,
            np.where(integer, np.ceil(lower - 1e-6), lower),
            np.where(integer, np.floor(upper + 1e-6), upper),
            integer,
        )

    @property
    def are_mild(self) -> bool:
        """Whether a solver's tolerances still suit the user's own numbers."""
        factors = np.concatenate((self.rows, self.columns, [self.objective]))
        return bool(np.abs(np.log2(factors)).max() <= MILD)

    def inverse(self) -> "Units":
        return replace(
            self, objective=1 / self.objective, rows=1 / self.rows, columns=1 / self.columns
        )

    def apply_to_duals(self, duals: Floats) -> Floats:
        return duals * self.rows / self.objective

    def invert_duals(self, duals: Floats) -> Floats:
        return duals * self.objective / self.rows

    def without_far_bounds(self, scaled: Problem) -> Problem:
        """A relaxation without bounds such as 1e12, or the problem itself if it has none.

        Blocks would go all the way to such bounds, and their cuts would swamp all others.
        """
        reach = np.minimum(np.exp2(self.expected.columns + FAR) / self.columns, 2.0**FARTHEST)
        row_reach = np.exp2(self.expected.rows + FAR) / self.rows
        sides = -scaled.row_lower, scaled.row_upper
        if any(_is_far(side, row_reach).any() for side in sides):
            row_reach = np.maximum(row_reach, abs(scaled.matrix) @ reach)
        far = {
            "lower": _is_far(-scaled.lower, reach),
            "upper": _is_far(scaled.upper, reach),
            "row_lower": _is_far(-scaled.row_lower, row_reach),
            "row_upper": _is_far(scaled.row_upper, row_reach),
        }
        dropped = {
            name: np.where(flags, np.copysign(np.inf, getattr(scaled, name)), getattr(scaled, name))
            for name, flags in far.items()
            if flags.any()
        }
        return replace(scaled, **dropped) if dropped else scaled


def _is_far(bound: Floats, reach: Floats) -> Flags:
    return (bound > reach) & (bound < np.inf)


def _units(size: Floats) -> Floats:
    target = np.where(size < SMALLEST, RAISED_TO, np.where(size > LARGEST, LOWERED_TO, size))
    return np.exp2(np.round(size - target))


def _cost_unit(cost: Floats) -> float:
    """The small costs decide, since a penalty that is never paid must not hide them."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    low, median, top = np.log2([sizes.min(), np.median(sizes), sizes.max()])
    if low > LARGE_COST:
        return float(np.exp2(np.floor(low)))
    for_smallest = min(SMALLEST_COST - low, COMFORTABLE_COST - top)
    for_median = -median if median < MEDIAN_COST else 0.0
    return float(np.exp2(-np.ceil(min(max(for_smallest, for_median, 0.0), TOLERABLE_COST - top))))
