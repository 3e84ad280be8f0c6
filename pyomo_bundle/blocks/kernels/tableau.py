"""The dual simplex method on a dense tableau, for blocks so small that nothing else is quicker.

Variables are the n columns and then the m row activities. Row i of the tableau gives basic[i] in
terms of the nonbasic ones; its last row holds the reduced costs.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Ints, Rows
from pyomo_bundle.compiling.kernel import inner_kernel

OPTIMAL, CUT_OFF, OUT_OF_WORK = -1, -2, -3  # any other result is a row that proves infeasibility
FEASIBILITY, PIVOT, ZERO = 1e-9, 1e-8, 1e-12


class Variables(NamedTuple):
    basic: Ints
    nonbasic: Ints
    lower: Floats
    upper: Floats
    value: Floats
    norm: Floats  # of each row of the tableau, squared
    reduced: Floats  # of the last proof, like the size of each one's terms
    terms: Floats


class Nonbasic(NamedTuple):
    """Scratch space, by column of the tableau."""

    value: Floats
    can_rise: Floats
    can_fall: Floats
    slope: Floats


@inner_kernel
def reset(tableau: Floats, rows: Rows, cost: Floats, state: Variables) -> None:
    """To the basis of all row activities."""
    starts, columns, entries = rows
    basic, nonbasic, norm = state.basic, state.nonbasic, state.norm
    m, n = tableau.shape[0] - 1, tableau.shape[1]
    for i in range(m):
        basic[i], norm[i] = n + i, 1.0
        for j in range(n):
            tableau[i, j] = 0.0
        for p in range(starts[i], starts[i + 1]):
            tableau[i, columns[p]] = entries[p]
    for j in range(n):
        nonbasic[j], tableau[m, j] = j, cost[j]


@inner_kernel
def optimise(tableau: Floats, state: Variables, cutoff: float, work: Floats, at: Nonbasic) -> int:
    """From any basis, after any change of finite bounds. Takes its effort off work[0]."""
    basic, nonbasic, lower, upper, value, norm, _, _ = state
    m, n = tableau.shape[0] - 1, tableau.shape[1]
    up, down = at.can_rise, at.can_fall
    for k in range(n):
        j, reduced = nonbasic[k], tableau[m, k]
        high = reduced < -ZERO or (reduced <= ZERO and value[j] >= upper[j]) or lower[j] == -np.inf
        value[j] = (
            upper[j] if high and upper[j] < np.inf else lower[j] if lower[j] > -np.inf else 0.0
        )
        at.value[k], up[k], down[k] = value[j], value[j] < upper[j], value[j] > lower[j]
    objective = 0.0
    for i in range(m + 1):
        objective = 0.0
        for k in range(n):
            objective += tableau[i, k] * at.value[k]
        if i < m:
            value[basic[i]] = objective
    work[0] -= (m + 8) * (n + 20)
    while work[0] > 0:
        if objective >= cutoff:
            return CUT_OFF
        row, worst = -1, 0.0
        for i in range(m):
            j = basic[i]
            violation = max(lower[j] - value[j], value[j] - upper[j])
            if violation > FEASIBILITY and violation * violation > worst * norm[i]:
                row, worst = i, violation * violation / norm[i]
        if row < 0:
            return OPTIMAL
        leaving = basic[row]
        target = lower[leaving] if value[leaving] < lower[leaving] else upper[leaving]
        sign = 1.0 if target > value[leaving] else -1.0

        # Harris's ratio test: of the ratios that are nearly least, the largest pivot.
        column, ratio, size = -1, np.inf, 0.0
        for k in range(n):
            slope = sign * tableau[row, k]
            slope = max(slope * up[k], -slope * down[k])
            at.slope[k] = slope
            if slope > PIVOT and abs(tableau[m, k]) + 1e-11 < ratio * slope:
                ratio = (abs(tableau[m, k]) + 1e-11) / slope
        for k in range(n):
            if at.slope[k] > max(size, PIVOT) and abs(tableau[m, k]) <= ratio * at.slope[k]:
                column, size = k, at.slope[k]
        if column < 0:
            return row

        entering, pivot = nonbasic[column], tableau[row, column]
        move = (target - value[leaving]) / pivot
        objective += move * tableau[m, column]
        value[entering], value[leaving] = value[entering] + move, target
        basic[row], nonbasic[column] = entering, leaving
        up[column], down[column] = target < upper[leaving], target > lower[leaving]
        tableau[row, column] = -1.0
        for k in range(n):
            tableau[row, k] *= -1.0 / pivot
        norm[row] = max(norm[row] / (pivot * pivot), 1.0)
        for i in range(m + 1):
            factor = tableau[i, column]
            if i != row and factor != 0.0:
                tableau[i, column] = 0.0
                if abs(factor) > ZERO:
                    if i < m:
                        value[basic[i]] += move * factor
                    norm[i] = _add_row(tableau[i], tableau[row], factor)
                    work[0] -= n + 20
        work[0] -= 10 * (n + m)
    return OUT_OF_WORK


@inner_kernel
def _add_row(target: Floats, source: Floats, factor: float) -> float:
    squares = 1.0
    for k in range(len(target)):
        target[k] += factor * source[k]
        squares += target[k] * target[k]
    return squares


@inner_kernel
def read_duals(tableau: Floats, state: Variables, row: int) -> None:
    """Into the rows' reduced costs. With a row that claims infeasibility, they are its ray."""
    basic, nonbasic, _, upper, value, _, reduced, _ = state
    m, n = tableau.shape[0] - 1, tableau.shape[1]
    sign = 1.0 if row < 0 or value[basic[row]] > upper[basic[row]] else -1.0
    for i in range(m):
        reduced[n + i] = 0.0
    for k in range(n):
        if nonbasic[k] >= n:
            reduced[nonbasic[k]] = sign * tableau[m if row < 0 else row, k]
    if row >= 0 and basic[row] >= n:
        reduced[basic[row]] = -sign
