"""The dual simplex method, with steepest edges and bound flips, for an LP whose bounds are soft.

It minimises cost·z subject to [A I]z = 0, where leaving a variable's bounds costs its `price` per
unit. So the LP is never infeasible, and no reduced cost exceeds its variable's price. The result is
a guess: the caller proves a bound from the duals.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints, Rows, UInt32s, signed
from pyomo_bundle.blocks.simplex import inverse as basis
from pyomo_bundle.blocks.simplex.inverse import Inverse, Peeling
from pyomo_bundle.compiling.kernel import inner_kernel

# A basic variable's place is the sign of its penalty's slope.
BELOW, WITHIN, ABOVE, AT_LOWER, AT_UPPER, AT_ZERO = -1, 0, 1, 2, 3, 4
PRIMAL_TOLERANCE = 1e-9
DUAL_TOLERANCE = 2e-10  # beside a reduced cost's terms; a fifth of what the proof overlooks
HARRIS = 1e-12  # by which the ratio test lets reduced costs pass their limits
SMALLEST_PIVOT = 1e-9
FAR = 1e8  # stands in for an infinite bound that the duals point at
MAX_UPDATES = 50  # of the inverse, before it is made afresh
DRIFT = 1e-8  # between the pivot by its row and by its column, which also calls for that


class Lp(NamedTuple):
    m: int
    n: int
    rows: Rows
    columns: Rows
    place: Ints  # of each variable; with `edge`, all that is kept between solves
    edge: Floats  # the squared norm of a basic variable's row of the inverse


class Variables(NamedTuple):
    cost: Floats
    lower: Floats
    upper: Floats
    price: Floats
    value: Floats  # of the basic ones only at the end
    reduced: Floats
    terms: Floats  # of each reduced cost
    slope: Floats  # the pivot row, zero between pivots
    touched: UInt32s
    room: Floats  # that each touched variable's reduced cost has before it meets a limit


class Basics(NamedTuple):
    """By row."""

    value: Floats
    lower: Floats
    upper: Floats
    edge: Floats
    duals: Floats
    row: Floats  # of the inverse; like the next two, zero between pivots
    column: Floats
    flips: Floats


class Workspace(NamedTuple):
    variables: Variables
    basics: Basics
    inverse: Inverse
    peeling: Peeling

    @classmethod
    def with_room(cls, m: int, n: int, nonzeros: int) -> "Workspace":
        size = m + n + 1
        kinds = (np.uint32 if name == "touched" else np.float64 for name in Variables._fields)
        return cls(
            Variables._make(np.zeros(size, kind) for kind in kinds),
            Basics(*(np.zeros(m) for _ in Basics._fields)),
            Inverse.with_room(m, m + MAX_UPDATES + 1, 20 * nonzeros + 200 * m + 1),
            Peeling.with_room(size),
        )


@inner_kernel
def reset(lp: Lp) -> None:
    """To the basis of all unit columns."""
    for j in range(lp.n + lp.m):
        lp.place[j], lp.edge[j] = AT_ZERO if j < lp.n else WITHIN, 1.0


@inner_kernel
def optimise(lp: Lp, work: Workspace, max_pivots: int, stop: Flags) -> int:
    """From any basis. Returns the number of pivots, or -1 if it gave up.

    Another thread may set the one flag in `stop`.
    """
    m, (variables, basics, inverse, peeling) = lp.m, work
    pivots, updates = 0, MAX_UPDATES
    while pivots <= max_pivots and not stop[0]:
        if updates >= MAX_UPDATES:
            if not factorise(lp, inverse, peeling):
                return -1
            updates = 0
        if not recompute(lp, variables, basics, inverse):
            return -1
        before = pivots
        while updates < MAX_UPDATES:
            row = leaving_row(m, basics)
            if row < 0:
                break
            sound = exchange(lp, variables, basics, inverse, row, updates == 0)
            pivots += 1
            updates = updates + 1 if sound and basis.has_room(inverse, m) else MAX_UPDATES
        for i in range(m):
            variables.value[inverse.head[i]] = basics.value[i]
            lp.edge[inverse.head[i]] = basics.edge[i]
        if pivots == before:
            return pivots
    return -1


@inner_kernel
def factorise(lp: Lp, inverse: Inverse, peeling: Peeling) -> bool:
    """Also mends a basis that is singular, or of the wrong size."""
    head = inverse.head
    for j in range(lp.n + lp.m):
        peeling.active[j] = lp.place[j] < AT_LOWER
    if not basis.factorise(inverse, lp.rows, lp.columns, lp.m, lp.n, peeling):
        return False
    for j in range(lp.n):
        peeling.active[j] = False
    for i in range(lp.m):
        peeling.active[head[i]] = True
        if lp.place[head[i]] >= AT_LOWER:
            lp.place[head[i]], lp.edge[head[i]] = WITHIN, 1.0
    for j in range(lp.n):
        if lp.place[j] < AT_LOWER and not peeling.active[j]:
            lp.place[j] = AT_ZERO
    return True


@inner_kernel
def recompute(lp: Lp, variables: Variables, basics: Basics, inverse: Inverse) -> bool:
    """All duals and values, from the basis alone. False if a reduced cost exceeds its price."""
    m, n, rows, columns, place, edge = lp
    cost, lower, upper, price, value, reduced, terms = variables[:7]
    duals, head, largest = basics.duals, inverse.head, 0.0
    for i in range(m):
        j = head[i]
        duals[i], basics.edge[i], basics.value[i] = cost[j] + place[j] * price[j], edge[j], 0.0
        _set_range(variables, basics, i, j, place[j])
    basis.solve_transposed(inverse, duals)
    for j in range(n):
        reduced[j], terms[j] = cost[j], abs(cost[j])
    for i in range(m):
        largest = max(largest, abs(duals[i]))
    for i in range(m):
        if abs(duals[i]) <= 10 * HARRIS + basis.ZERO * largest:
            duals[i] = 0.0
        else:
            for p in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
                reduced[rows.indices[p]] -= duals[i] * rows.values[p]
                terms[rows.indices[p]] += abs(duals[i] * rows.values[p])
        reduced[n + i], terms[n + i] = -duals[i], 0.0
    for j in range(n + m):
        if place[j] < AT_LOWER:
            continue
        if abs(reduced[j]) > DUAL_TOLERANCE * terms[j] + HARRIS:
            place[j] = AT_LOWER if reduced[j] > 0.0 else AT_UPPER
            if not abs(reduced[j]) <= 1.001 * price[j]:
                return False
        elif place[j] != AT_UPPER or upper[j] == np.inf:
            place[j] = (
                AT_LOWER if lower[j] > -np.inf else AT_UPPER if upper[j] < np.inf else AT_ZERO
            )
        end = lower[j] if place[j] == AT_LOWER else upper[j] if place[j] == AT_UPPER else 0.0
        value[j] = end if abs(end) < np.inf else np.sign(end) * FAR
        if end != 0.0:
            basis.add_column(columns, n, j, -value[j], basics.value)
    basis.solve(inverse, basics.value)
    return True


@inner_kernel
def _set_range(variables: Variables, basics: Basics, row: int, j: int, place: int) -> None:
    lower, upper = variables.lower[j], variables.upper[j]
    basics.lower[row] = lower if place == WITHIN else upper if place == ABOVE else -np.inf
    basics.upper[row] = upper if place == WITHIN else lower if place == BELOW else np.inf


@inner_kernel
def leaving_row(m: int, basics: Basics) -> int:
    value, lower, upper, edge = basics[:4]
    row, steepest = -1, 0.0
    for i in range(m):
        excess = max(lower[i] - value[i], value[i] - upper[i])
        if excess > PRIMAL_TOLERANCE and excess * excess > steepest * edge[i]:
            row, steepest = i, excess * excess / edge[i]
    return row


@inner_kernel
def exchange(
    lp: Lp, variables: Variables, basics: Basics, inverse: Inverse, row: int, fresh: bool
) -> bool:
    """Says whether the inverse is still accurate."""
    m, n, place, leaving = lp.m, lp.n, lp.place, inverse.head[row]
    reduced, slope, touched = variables.reduced, variables.slope, variables.touched
    sign = 1 if basics.value[row] < basics.lower[row] else -1
    target = basics.lower[row] if sign > 0 else basics.upper[row]
    basics.row[row] = sign
    basis.solve_transposed(inverse, basics.row)
    count, norm = _price_row(lp, variables, basics.row)
    excess = abs(target - basics.value[row])
    entering, step, flipped = _ratio_test(lp, variables, basics, count, excess, leaving)
    expected = slope[entering] * sign if entering >= 0 else 0.0
    for t in range(count):
        reduced[touched[t]] += step * slope[touched[t]]
        slope[touched[t]] = 0.0
    if flipped:
        basis.solve(inverse, basics.flips)
        for i in range(m):
            basics.value[i] += basics.flips[i]
            basics.flips[i] = 0.0
    sound = True
    if entering < 0:  # it is cheaper to leave the variable out of its bounds
        place[leaving] -= sign
        _set_range(variables, basics, row, leaving, place[leaving])
    else:
        basis.add_column(lp.columns, n, entering, 1.0, basics.column)
        basis.solve(inverse, basics.column)
        pivot = basics.column[row]
        sound = abs(pivot - expected) <= DRIFT * abs(pivot)
        if sound or (fresh and pivot * expected > 0.0):
            basis.solve(inverse, basics.row)
            move = (basics.value[row] - target) / pivot
            _move_basics(m, basics, row, move, sign / pivot, norm)
            basics.value[row] = variables.value[entering] + move
            reduced[leaving] = sign * step - place[leaving] * variables.price[leaving]
            at_lower = place[leaving] == (WITHIN if sign > 0 else BELOW)
            place[leaving], variables.value[leaving] = AT_LOWER if at_lower else AT_UPPER, target
            place[entering] = -np.rint(reduced[entering] / variables.price[entering])
            _set_range(variables, basics, row, entering, place[entering])
            basis.replace_column(inverse, m, row, entering, basics.column)
    for i in range(m):
        basics.row[i] = basics.column[i] = 0.0
    return sound


@inner_kernel
def _price_row(lp: Lp, variables: Variables, row: Floats) -> tuple[int, float]:
    """The slopes of the nonbasic variables. Returns their number, and the row's squared norm."""
    starts, indices, entries = lp.rows
    slope, touched, place = variables.slope, variables.touched, lp.place
    count, norm = 0, 0.0
    for i in range(lp.m):
        if abs(row[i]) > basis.ZERO:
            norm += row[i] * row[i]
            slope[lp.n + i], touched[count] = row[i], lp.n + i
            count += 1
            for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                j = indices[p]
                touched[count] = j
                count += slope[j] == 0.0
                total = slope[j] + row[i] * entries[p]
                slope[j] = total if total != 0.0 else 1e-300  # still marks it as touched
    kept = 0
    for t in range(count):
        j = touched[t]
        if place[j] >= AT_LOWER:
            touched[kept] = j
            kept += 1
        else:
            slope[j] = 0.0
    return kept, norm


@inner_kernel
def _ratio_test(
    lp: Lp, variables: Variables, basics: Basics, count: int, excess: float, leaving: int
) -> tuple[int, float, bool]:
    """The entering variable or -1, the dual step, and whether others have changed bounds."""
    _, lower, upper, price, value, reduced, _, slope, touched, room = variables
    place, near, flipped = lp.place, 0, False
    longest = price[leaving]  # of the step, before a reduced cost meets a price
    blocker = -1
    for t in range(count):
        j = touched[t]
        if abs(slope[j]) > SMALLEST_PIVOT:
            to_zero = -reduced[j] if slope[j] > 0.0 else reduced[j]
            if to_zero + price[j] < longest * abs(slope[j]):
                longest, blocker = max(to_zero + price[j], 0.0) / abs(slope[j]), signed(j)
            if place[j] != (AT_LOWER if slope[j] > 0.0 else AT_UPPER) and lower[j] < upper[j]:
                touched[t], touched[near], room[near] = touched[near], j, max(to_zero, 0.0)
                near += 1
    while near:
        limit = longest
        for t in range(near):
            if room[t] + HARRIS < limit * abs(slope[touched[t]]):
                limit = (room[t] + HARRIS) / abs(slope[touched[t]])
        best, largest, relief = -1, 0.0, 0.0
        for t in range(near):
            j = touched[t]
            if room[t] <= limit * abs(slope[j]):
                relief += abs(slope[j]) * (upper[j] - lower[j])
                if abs(slope[j]) > largest:
                    best, largest = t, abs(slope[j])
        if best < 0:
            break
        if relief >= excess - PRIMAL_TOLERANCE:
            return signed(touched[best]), room[best] / largest, flipped
        excess, flipped = excess - relief, True
        for t in range(near - 1, -1, -1):
            j = touched[t]
            if room[t] <= limit * abs(slope[j]):
                place[j], end = (AT_LOWER, lower[j]) if slope[j] > 0.0 else (AT_UPPER, upper[j])
                basis.add_column(lp.columns, lp.n, signed(j), value[j] - end, basics.flips)
                value[j], near = end, near - 1
                touched[t], touched[near], room[t] = touched[near], j, room[near]
    return blocker, longest, flipped


@inner_kernel
def _move_basics(m: int, basics: Basics, row: int, move: float, scale: float, norm: float) -> None:
    """Their values, and their edges by Forrest and Goldfarb's formula."""
    column, products, edge = basics.column, basics.row, basics.edge
    pivot_edge = norm * scale * scale
    for i in range(m):
        basics.value[i] -= move * column[i]
        edge[i] = max(
            edge[i] + column[i] * (column[i] * pivot_edge - 2 * scale * products[i]), 1e-4
        )
    edge[row] = max(pivot_edge, 1e-4)
