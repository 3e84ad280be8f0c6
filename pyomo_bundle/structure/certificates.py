"""Check a solver's claims against the problem's own numbers.

Any row multipliers y prove the bound y·b + Σ min (c − Aᵀy)x over the bounds (Neumaier and
Shcherbina, 2004). With c = 0, a positive value proves infeasibility. Every allowance for rounding
is relative to the terms of the one sum that it concerns.
"""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Range, Rows, kernel
from pyomo_bundle.structure.problem import Bounds, Problem

EPSILON = 2.0**-52
CANCELLED = 1e-9  # a sum that is this small beside its terms counts as zero
ROUNDED = 1e-12  # of a row's continuous terms, by which a solver's point may miss it
# Half of the tolerance that users are promised. Rows are widened by the other half before a
# model is called infeasible.
FEASIBILITY = 5e-7
DUAL_FEASIBILITY = 1e-7  # of a reduced cost, beside its terms
DUST = 1e-11  # beside the largest entry of a solver's vector; perhaps a zero that was rounded


class Certifier:
    """Costs and variable bounds are given with each question; the rows are the problem's."""

    def __init__(self, problem: Problem, row_units: Floats | float = 1.0) -> None:
        """`row_units` says how much of the user's rows makes one unit of these."""
        self.problem, self._rows = problem, Rows.of(problem.matrix)
        self._sides = Range(*map(np.ascontiguousarray, (problem.row_lower, problem.row_upper)))
        self._in_user_units = FEASIBILITY / row_units
        self._least_tolerance = np.min(self._in_user_units, initial=FEASIBILITY)

    def tolerance(self, x: Floats) -> Floats:
        """By how much each row may be missed. Integer terms, and so a big M, add nothing."""
        sizes = abs(self.problem.matrix)
        continuous = sizes @ np.abs(x * ~self.problem.integer)
        rounding = CANCELLED * continuous + 2 * EPSILON * (sizes @ np.abs(x))
        return np.minimum(FEASIBILITY, self._in_user_units + rounding) + ROUNDED * continuous

    def violated_row(self, x: Floats) -> int | None:
        problem, activity = self.problem, self.problem.matrix @ x
        violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        return next(iter(np.flatnonzero(~(violation <= self.tolerance(x))).tolist()), None)

    def solution(self, x: Floats, bounds: Bounds) -> Floats | None:
        """The point with exact integers and within its bounds, if it then satisfies all rows."""
        x, integer = np.array(x, float), np.ascontiguousarray(self.problem.integer)
        limits = Range(*map(np.ascontiguousarray, bounds))
        violation = _round_and_measure(self._rows, self._sides, integer, limits, x)
        if violation <= self._least_tolerance:
            return x
        return x if violation < np.inf and self.violated_row(x) is None else None

    def bound(self, cost: Floats, bounds: Bounds, duals: Floats, near: Floats) -> float:
        """A lower bound on cost·x over the LP relaxation; `near` is a point near the optimum."""
        given = map(np.ascontiguousarray, (cost, *bounds, duals, near, np.empty((2, len(cost)))))
        bound = dual_bound(self._rows, self._sides, *given)
        return bound if bound < np.inf else -np.inf

    def rounding(self, x: Floats | None, duals: Floats | None) -> float:
        """About how far rounding the rows' numbers can move an optimum with these duals."""
        if x is None or duals is None:
            return 0.0
        return 16 * EPSILON * float(np.abs(duals) @ (abs(self.problem.matrix) @ (np.abs(x) + 1)))

    def proves_infeasible(self, bounds: Bounds, duals: Floats) -> bool:
        zero = np.zeros(self.problem.num_columns)
        for ray in duals, without_dust(duals):
            margin = ROUNDED * float(np.abs(ray) @ np.abs(self.signed(ray)[1]))
            if self.bound(zero, bounds, ray, np.clip(zero, *bounds)) > margin:
                return True
        return False

    def ray(self, bounds: Bounds, direction: Floats) -> Floats | None:
        """The direction with a largest entry of 1, if no bound or row ever stops it."""
        problem = self.problem
        endless = np.isinf(np.where(direction > 0, bounds[1], bounds[0]))
        for ray in without_dust(direction * endless), direction * endless:
            slope, terms = problem.matrix @ ray, abs(problem.matrix) @ np.abs(ray)
            stops = np.isfinite(np.where(slope > 0, problem.row_upper, problem.row_lower))
            if ray.any() and np.all(stops * np.abs(slope) <= CANCELLED * terms):
                return ray / np.abs(ray).max()
        return None

    def are_complementary(self, x: Floats, duals: Floats) -> bool:
        """Whether signs and complementary slackness hold for each row and column by itself."""
        problem, sizes = self.problem, abs(self.problem.matrix)
        reduced = problem.cost - duals @ problem.matrix
        terms = np.abs(problem.cost) + np.abs(duals) @ sizes
        activity, row_size = problem.matrix @ x, sizes @ np.abs(x)
        slack_rows = _is_away(activity, duals, (problem.row_lower, problem.row_upper), row_size)
        off_bound = _is_away(x, reduced, (problem.lower, problem.upper), np.abs(x))
        allowed = DUAL_FEASIBILITY * terms + CANCELLED
        misplaced = np.abs(duals * slack_rows) @ sizes
        return bool(np.all(off_bound * np.abs(reduced) + misplaced <= allowed))

    def signed(self, duals: Floats) -> tuple[Floats, Floats]:
        """Without the duals that point at an infinite side, and the sides that they point at."""
        sides = np.where(duals > 0, self.problem.row_lower, self.problem.row_upper)
        finite = np.isfinite(sides)
        return duals * finite, np.where(finite, sides, 0.0)


@kernel
def _round_and_measure(rows: Rows, sides: Range, integer: Flags, bounds: Range, x: Floats) -> float:
    """Move x to whole integers within its bounds, and return the largest violation of a row."""
    violation = 0.0
    for j in range(len(x)):
        if not abs(x[j]) < np.inf:
            return np.inf
        value = np.rint(x[j]) if integer[j] else x[j]
        x[j] = min(max(value, bounds.lower[j]), bounds.upper[j]) + 0.0
    for i in range(len(sides.lower)):
        activity = 0.0
        for p in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
            activity += rows.values[p] * x[rows.indices[p]]
        violation = max(violation, sides.lower[i] - activity, activity - sides.upper[i])
    return violation


@kernel
def dual_bound(
    rows: Rows,
    sides: Range,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    duals: Floats,
    near: Floats,
    scratch: Floats,
) -> float:
    reduced, terms = scratch[0], scratch[1]
    for j in range(len(cost)):
        reduced[j], terms[j] = cost[j], abs(cost[j])
    bound = size = 0.0
    for i in range(len(duals)):
        side = sides.lower[i] if duals[i] > 0.0 else sides.upper[i]
        if duals[i] != 0.0 and abs(side) < np.inf:
            bound += duals[i] * side
            for p in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
                reduced[rows.indices[p]] -= duals[i] * rows.values[p]
                terms[rows.indices[p]] += abs(duals[i] * rows.values[p])
    for j in range(len(cost)):
        end = lower[j] if reduced[j] > 0.0 else upper[j]
        # A reduced cost that has cancelled would still make the bound infinite, or with a bound
        # of 1e12 useless. It is charged for a move as large as its variable.
        if abs(reduced[j]) <= CANCELLED * terms[j]:
            reach = abs(near[j]) + 1.0
            end = min(max(end, near[j] - reach), near[j] + reach)
        bound, size = bound + reduced[j] * end, size + terms[j] * abs(end)
    return bound - EPSILON * size


def without_dust(vector: Floats, scale: float | None = None) -> Floats:
    """A guess at the exact vector, which has to pass the same check as the solver's own."""
    scale = np.abs(vector).max(initial=0.0) if scale is None else scale
    return np.where(np.abs(vector) > DUST * scale, vector, 0.0)


def _is_away(value: Floats, price: Floats, bounds: Bounds, size: Floats) -> Flags:
    """Whether the value is not at the bound that its price pushes it to."""
    return np.abs(value - np.where(price > 0, *bounds)) > 2 * FEASIBILITY + CANCELLED * size
