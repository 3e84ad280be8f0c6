"""Uncapacitated lot sizing by dynamic programming (Wagner and Whitin 1958; Zangwill 1969).

Some optimal plan divides the periods into runs, each served by one supply. Amounts are those above
the columns' lower bounds, in the units of the first period.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Ints2d, Rows, signed
from pyomo_bundle.blocks.task import TaskArrays
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import EPSILON

ROUNDING = 1e-13  # relative, of a sum of demands or a ratio of coefficients
STOCK, BACKLOG, DISPOSAL = 0, 1, 2  # the ways out of a period: to the next, the last, or away


class Items(NamedTuple):
    column_starts: Ints
    period_starts: Ints
    balances: Rows
    sides: Floats
    carries: Flags  # the columns that are in two balances
    setup: Ints  # of each column, or -1
    capacity: Floats


class Periods(NamedTuple):
    """Scratch space."""

    factor: Floats  # that makes the balance read: inflow − outflow = demand
    demand: Floats
    way: Ints2d  # the cheapest column of each kind, or -1
    price: Floats2d  # of a unit that goes that way, or infinity
    size: Floats2d  # of a unit of that column
    least: Floats  # the cost of serving all earlier periods
    run: Ints2d  # that ends before each: its first period, and its supply's period and entry

    @classmethod
    def room_for(cls, periods: int) -> "Periods":
        numbers, places = np.empty((3, periods + 1)), np.empty((2, periods + 1, 3), np.int64)
        price, size = np.empty((2, periods + 1, 3))
        return cls(numbers[0], numbers[1], places[0], price, size, numbers[2], places[1])


@kernel
def plan_lots(blocks: Ints, items: Items, task: TaskArrays, own: Periods) -> None:
    cost, lower, upper, x = task[:4]
    for block in blocks:
        columns = range(items.column_starts[block], items.column_starts[block + 1])
        first = items.period_starts[block]
        count = items.period_starts[block + 1] - first
        task.has_point[block] = False
        for j in columns:
            x[j] = lower[j]
        for j in columns:
            if items.setup[j] >= 0 and cost[items.setup[j]] < 0.0:
                x[items.setup[j]] = upper[items.setup[j]]
        sound = _read(first, count, items, task, own) and _pass_on_surpluses(count, x, own)
        if not (sound and _is_bounded(first, count, items, task, own)):
            continue
        if _choose_runs(first, count, items, task, own) == np.inf:
            continue
        _fill_in(count, items, x, own)
        value = terms = 0.0
        for j in columns:
            most = upper[j]
            if items.setup[j] >= 0:
                most = min(most, items.capacity[j] * x[items.setup[j]])
            sound &= x[j] <= most + ROUNDING * abs(most)
            x[j] = min(x[j], most)
            value, terms = value + cost[j] * x[j], terms + abs(cost[j] * x[j])
        if sound:
            task.bound[block], task.has_point[block] = value - count * EPSILON * terms, True


@inner_kernel
def _read(first: int, count: int, items: Items, task: TaskArrays, own: Periods) -> bool:
    """False if stock and backlog between two periods disagree on the units."""
    (starts, columns, entries), factor = items.balances, own.factor
    factor[0], direction = 1.0, 0.0
    for t in range(count):
        linked, factor[t + 1] = False, 1.0
        for p in range(starts[first + t], starts[first + t + 1]):
            if items.setup[columns[p]] >= 0 and direction == 0.0:
                direction = np.sign(entries[p] * factor[t])
            if items.carries[columns[p]] and t + 1 < count:
                for q in range(starts[first + t + 1], starts[first + t + 2]):
                    if columns[q] == columns[p]:
                        ratio = -factor[t] * entries[p] / entries[q]
                        if linked and abs(ratio - factor[t + 1]) > ROUNDING * abs(ratio):
                            return False
                        linked, factor[t + 1] = True, ratio
    for t in range(count):
        factor[t] *= direction
        demand, terms = items.sides[first + t], 0.0
        for kind in range(3):
            own.way[t, kind], own.price[t, kind] = -1, np.inf
        for p in range(starts[first + t], starts[first + t + 1]):
            j, size = signed(columns[p]), -factor[t] * entries[p]
            demand -= entries[p] * task.lower[j]
            terms += abs(entries[p] * task.lower[j])
            if size > 0.0 and task.lower[j] < task.upper[j]:
                kind = STOCK if items.carries[j] else DISPOSAL
                for q in range(starts[first + max(t - 1, 0)], starts[first + t]):
                    kind = BACKLOG if columns[q] == j else kind
                if task.cost[j] / size < own.price[t, kind]:
                    own.way[t, kind], own.size[t, kind] = j, size
                    own.price[t, kind] = task.cost[j] / size
                if items.setup[j] >= 0:
                    return False
        own.demand[t] = factor[t] * demand * (abs(demand) > 4 * EPSILON * terms)
        if not 0.0 < abs(factor[t]) < np.inf:
            return False
    return True


@inner_kernel
def _pass_on_surpluses(count: int, x: Floats, own: Periods) -> bool:
    """Such as initial stock. False if one has a choice of ways."""
    demand, way = own.demand, own.way
    for visit in range(2 * count):
        t, along = (visit, STOCK) if visit < count else (2 * count - 1 - visit, BACKLOG)
        kind = along if way[t, along] >= 0 else DISPOSAL
        ways = (way[t, STOCK] >= 0) + (way[t, BACKLOG] >= 0) + (way[t, DISPOSAL] >= 0)
        if demand[t] < 0.0 and ways == 1 and way[t, kind] >= 0:
            x[way[t, kind]] -= demand[t] / own.size[t, kind]
            if kind != DISPOSAL:
                after = t + 1 if kind == STOCK else t - 1
                rest = demand[after] + demand[t]
                demand[after] = rest * (abs(rest) > 4 * EPSILON * abs(demand[t]))
            demand[t] = 0.0
    for t in range(count):  # noqa: SIM110 (kernels have no generators)
        if demand[t] < 0.0:
            return False
    return True


@inner_kernel
def _unit_cost(t: int, entry: int, items: Items, task: TaskArrays, own: Periods) -> float:
    """Infinite unless this entry of the period's balance is a supply that may be used."""
    j, size = items.balances.indices[entry], own.factor[t] * items.balances.values[entry]
    is_closed = items.setup[j] >= 0 and task.upper[items.setup[j]] < 1.0
    if size < 0.0 or items.carries[j] or is_closed or task.lower[j] == task.upper[j]:
        return np.inf
    return task.cost[j] / size


@inner_kernel
def _is_bounded(first: int, count: int, items: Items, task: TaskArrays, own: Periods) -> bool:
    """Whether it pays neither to carry goods to and fro, nor to get some only to dispose of."""
    starts, price, cheapest = items.balances.starts, own.price, np.inf
    for visit in range(2 * count):
        t, along = (visit, STOCK) if visit < count else (2 * count - 1 - visit, BACKLOG)
        for p in range(starts[first + t], starts[first + t + 1]):
            cheapest = min(cheapest, _unit_cost(t, p, items, task, own))
        if cheapest + price[t, DISPOSAL] < 0.0:
            return False
        if t > 0 and price[t - 1, STOCK] + price[t, BACKLOG] < 0.0:
            return False
        cheapest += price[t, along]
    return True


@inner_kernel
def _choose_runs(first: int, count: int, items: Items, task: TaskArrays, own: Periods) -> float:
    starts, demand, price = items.balances.starts, own.demand, own.price
    least, run = own.least, own.run
    for t in range(count + 1):
        least[t] = np.inf if t else 0.0
    for t in range(count):
        if demand[t] == 0.0 and least[t] <= least[t + 1]:
            least[t + 1], run[t + 1, 0], run[t + 1, 1] = least[t], t, -1
        for p in range(starts[first + t], starts[first + t + 1]):
            at_source = _unit_cost(t, p, items, task, own)
            if at_source == np.inf:
                continue
            best, start, unit, served = least[t], t, at_source, 0.0
            for earlier in range(t - 1, -1, -1):
                unit += price[earlier + 1, BACKLOG]
                if unit == np.inf:
                    break
                served += unit * demand[earlier]
                if least[earlier] + served < best:
                    best, start = least[earlier] + served, earlier
            setup, unit = items.setup[items.balances.indices[p]], at_source
            if setup >= 0 and task.x[setup] == 0.0:
                best += task.cost[setup]
            for later in range(t + 1, count + 1):
                best += unit * demand[later - 1]
                if best < least[later]:
                    least[later], run[later, 0], run[later, 1], run[later, 2] = best, start, t, p
                unit += price[later - 1, STOCK]
                if unit == np.inf:
                    break
    return least[count]


@inner_kernel
def _fill_in(count: int, items: Items, x: Floats, own: Periods) -> None:
    end = count
    while end:
        start, source, entry = own.run[end, 0], own.run[end, 1], own.run[end, 2]
        if source >= 0:
            before = after = 0.0
            for t in range(start + 1, source + 1):
                before += own.demand[t - 1]
                x[own.way[t, BACKLOG]] += before / own.size[t, BACKLOG]
            for t in range(end - 2, source - 1, -1):
                after += own.demand[t + 1]
                x[own.way[t, STOCK]] += after / own.size[t, STOCK]
            j, lot = items.balances.indices[entry], before + own.demand[source] + after
            x[j] += lot / (own.factor[source] * items.balances.values[entry])
            if items.setup[j] >= 0:
                x[items.setup[j]] = 1.0
        end = start
