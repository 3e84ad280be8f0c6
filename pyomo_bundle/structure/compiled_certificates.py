"""The checks of `certificates` as kernels, for blocks, which are small and checked very often."""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Range, Rows
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import CANCELLED, EPSILON, Certifier
from pyomo_bundle.structure.problem import Bounds, Problem


class CompiledCertifier(Certifier):
    def __init__(self, problem: Problem, row_units: Floats | float = 1.0) -> None:
        super().__init__(problem, row_units)
        self._rows = Rows.of(problem.matrix)
        self._sides = Range(*map(np.ascontiguousarray, problem.row_bounds))

    def _round_and_measure(self, x: Floats, bounds: Bounds) -> float:
        integer = np.ascontiguousarray(self.problem.integer)
        limits = Range(*map(np.ascontiguousarray, bounds))
        return _round_and_measure(self._rows, self._sides, integer, limits, x)

    def _dual_bound(self, cost: Floats, bounds: Bounds, duals: Floats, near: Floats) -> float:
        given = map(np.ascontiguousarray, (cost, *bounds, duals, near, np.empty((2, len(cost)))))
        return dual_bound(self._rows, self._sides, *given)


@kernel
def _round_and_measure(rows: Rows, sides: Range, integer: Flags, bounds: Range, x: Floats) -> float:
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
    scratch: Floats2d,
) -> float:
    reduced, terms = scratch[0], scratch[1]
    for j in range(len(cost)):
        reduced[j], terms[j] = cost[j], abs(cost[j])
    bound = 0.0
    for i in range(len(duals)):
        side = sides.lower[i] if duals[i] > 0.0 else sides.upper[i]
        if duals[i] != 0.0 and abs(side) < np.inf:
            bound += duals[i] * side
            for p in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
                reduced[rows.indices[p]] -= duals[i] * rows.values[p]
                terms[rows.indices[p]] += abs(duals[i] * rows.values[p])
    least, size = least_cost(reduced, terms, lower, upper, near, len(cost))
    return bound + least - EPSILON * size


@inner_kernel
def least_cost(
    reduced: Floats, terms: Floats, lower: Floats, upper: Floats, near: Floats, count: int
) -> tuple[float, float]:
    """The sum of `least_costs`, and the size of its terms."""
    least = size = 0.0
    for j in range(count):
        end = lower[j] if reduced[j] > 0.0 else upper[j]
        if abs(reduced[j]) <= CANCELLED * terms[j]:
            reach = abs(near[j]) + 1.0
            end = min(max(end, near[j] - reach), near[j] + reach)
        least, size = least + reduced[j] * end, size + terms[j] * abs(end)
    return least, size
