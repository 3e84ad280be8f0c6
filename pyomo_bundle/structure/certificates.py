"""Check a solver's claims against the problem's own numbers.

Any row multipliers y prove the bound y·b + Σ min (c − Aᵀy)x over the bounds (Neumaier and
Shcherbina, 2004). With c = 0, a positive value proves infeasibility. Every allowance for rounding
is relative to the terms of the one sum that it concerns.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.structure.problem import Bounds, Problem

EPSILON = 2.0**-52
CANCELLED = 1e-9  # a sum that is this small beside its terms counts as zero
ROUNDED = 1e-12  # of a row's continuous terms, by which a solver's point may miss it
# Half of the tolerance that users are promised. Rows are widened by the other half before a
# model is called infeasible.
FEASIBILITY = 5e-7
DUAL_FEASIBILITY = 1e-7  # of a reduced cost, beside its terms
ROUND_OFF = 1e-11  # beside the largest entry of a solver's vector; perhaps a zero that was rounded


class Certifier:
    """Costs and variable bounds are given with each question; the rows are the problem's."""

    def __init__(self, problem: Problem, row_units: Floats | float = 1.0) -> None:
        """`row_units` says how much of the user's rows makes one unit of these."""
        self.problem = problem
        self._in_user_units = FEASIBILITY / row_units
        self._least_tolerance = np.min(self._in_user_units, initial=FEASIBILITY)

    def tolerance(self, x: Floats, share: float = 1.0) -> Floats:
        """By how much each row may be missed. Integer terms, and so a big M, add nothing."""
        sizes = self._sizes
        continuous = sizes @ np.abs(x * ~self.problem.integer)
        rounding = CANCELLED * continuous + 2 * EPSILON * (sizes @ np.abs(x))
        allowed = np.minimum(FEASIBILITY, self._in_user_units + rounding) + ROUNDED * continuous
        return (
            np.maximum(share * allowed, np.minimum(allowed, 16 * EPSILON * (sizes @ np.abs(x) + 1)))
            if share < 1
            else allowed
        )

    def violated_row(self, x: Floats, share: float = 1.0) -> int | None:
        """The first that is missed by more than this share of its tolerance."""
        problem, activity = self.problem, self.problem.matrix @ x
        violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        return next(iter(np.flatnonzero(~(violation <= self.tolerance(x, share))).tolist()), None)

    def solution(self, x: Floats, bounds: Bounds) -> Floats | None:
        """The point with exact integers and within its bounds, if it then satisfies all rows."""
        x = np.array(x, float)
        violation = self._round_and_measure(x, bounds)
        if violation <= self._least_tolerance:
            return x
        return x if violation < np.inf and self.violated_row(x) is None else None

    def bound(self, cost: Floats, bounds: Bounds, duals: Floats, near: Floats) -> float:
        """A lower bound on cost·x over the LP relaxation; `near` is a point near the optimum."""
        bound = self._dual_bound(cost, bounds, duals, near)
        return bound if bound < np.inf else -np.inf

    def rounding(self, x: Floats | None, duals: Floats | None) -> float:
        """About how far rounding the rows' numbers can move an optimum with these duals."""
        if x is None or duals is None:
            return 0.0
        return 16 * EPSILON * float(np.abs(duals) @ (self._sizes @ (np.abs(x) + 1)))

    def proves_infeasible(self, bounds: Bounds, duals: Floats) -> bool:
        zero = np.zeros(self.problem.num_columns)
        for ray in duals, without_round_off(duals):
            margin = ROUNDED * float(np.abs(ray) @ np.abs(self.signed(ray)[1]))
            if self.bound(zero, bounds, ray, np.clip(zero, *bounds)) > margin:
                return True
        return False

    def ray(self, bounds: Bounds, direction: Floats) -> Floats | None:
        """The direction with a largest entry of 1, if no bound or row ever stops it."""
        problem = self.problem
        endless = np.isinf(np.where(direction > 0, bounds[1], bounds[0]))
        for ray in without_round_off(direction * endless), direction * endless:
            slope, terms = problem.matrix @ ray, self._sizes @ np.abs(ray)
            stops = np.isfinite(np.where(slope > 0, problem.row_upper, problem.row_lower))
            if ray.any() and np.all(stops * np.abs(slope) <= CANCELLED * terms):
                return ray / np.abs(ray).max()
        return None

    def are_complementary(self, x: Floats, duals: Floats) -> bool:
        """Whether signs and complementary slackness hold for each row and column by itself."""
        problem, sizes = self.problem, self._sizes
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

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        matrix = self.problem.matrix
        return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    def _round_and_measure(self, x: Floats, bounds: Bounds) -> float:
        """Move x to whole integers within its bounds, and return the largest violation of a row."""
        if not np.isfinite(x).all():
            return np.inf
        problem = self.problem
        x[:] = np.clip(np.where(problem.integer, np.rint(x), x), *bounds) + 0.0
        activity = problem.matrix @ x
        violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        return float(violation.max(initial=0.0))

    def _dual_bound(self, cost: Floats, bounds: Bounds, duals: Floats, near: Floats) -> float:
        duals, sides = self.signed(duals)
        reduced = cost - duals @ self.problem.matrix
        terms = np.abs(cost) + np.abs(duals) @ self._sizes
        return float(duals @ sides + least_costs(reduced, terms, bounds, near).sum())


def least_costs(reduced: Floats, terms: Floats, bounds: Bounds, near: Floats) -> Floats:
    """What each column adds to a bound, given its reduced cost and the terms that made that."""
    end, reach = np.where(reduced > 0, *bounds), np.abs(near) + 1.0
    # A reduced cost that has cancelled would still make the bound infinite, or with a bound
    # of 1e12 useless. It is charged for a move as large as its variable.
    cancelled = np.abs(reduced) <= CANCELLED * terms
    end = np.where(cancelled, end.clip(near - reach, near + reach), end)
    with np.errstate(invalid="ignore"):
        return reduced * end - EPSILON * terms * np.abs(end)


def without_round_off(vector: Floats, scale: float | None = None) -> Floats:
    """A guess at the exact vector, which has to pass the same check as the solver's own."""
    scale = np.abs(vector).max(initial=0.0) if scale is None else scale
    return np.where(np.abs(vector) > ROUND_OFF * scale, vector, 0.0)


def _is_away(value: Floats, price: Floats, bounds: Bounds, size: Floats) -> Flags:
    """Whether the value is not at the bound that its price pushes it to."""
    return np.abs(value - np.where(price > 0, *bounds)) > 2 * FEASIBILITY + CANCELLED * size
