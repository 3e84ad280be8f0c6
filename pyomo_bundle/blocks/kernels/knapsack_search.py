"""Maximise profit within a weight limit.

`items` is a pair of work arrays. The first holds each item's profit and weight per unit and the
units available, which become the units taken; the second holds its place in the block.
"""

import numpy as np

from pyomo_bundle.arrays import Floats, Ints, inner_kernel

MAX_STATES = 1 << 20


@inner_kernel
def _sort_by_efficiency(count: int, numbers: Floats, order: Ints) -> None:
    """Shell sort, which compiles in a fraction of the time of NumPy's sorts."""
    efficiency = numbers[3]
    for item in range(count):
        order[item], efficiency[item] = item, numbers[0, item] / numbers[1, item]
    gap = 1
    while 3 * gap + 1 < count:
        gap = 3 * gap + 1
    while gap > 0:
        for position in range(gap, count):
            item, key, hole = order[position], efficiency[position], position
            while hole >= gap and efficiency[hole - gap] < key:
                order[hole], efficiency[hole] = order[hole - gap], efficiency[hole - gap]
                hole -= gap
            order[hole], efficiency[hole] = item, key
        gap //= 3


@inner_kernel
def fill_continuous(count: int, room: float, items: tuple) -> None:
    numbers, order = items[0], items[1][1]
    _sort_by_efficiency(count, numbers, order)
    for position in range(count):
        item = order[position]
        numbers[2, item] = min(numbers[2, item], room / numbers[1, item])
        room = max(room - numbers[2, item] * numbers[1, item], 0.0)


@inner_kernel
def fill_integer(count: int, room: float, items: tuple, states: tuple) -> int:
    """Returns the number of items, which splitting may raise, or -1 when out of memory.

    From the greedy packing, items are tried outwards from the first one that does not fit: adding
    the next worse one, removing the next better one. Of the resulting (weight, profit) states
    only those survive that no lighter one beats and whose linear bound exceeds the best packing.
    The weights need not be integers. Profits count from the greedy packing's, so that a huge one
    which is never in question hides none of the others.
    """
    numbers, places = items
    profit, weight, units, efficiency, taken = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
    )
    for item in range(count):
        left = min(units[item], np.floor(room / weight[item]))
        units[item] = lot = min(left, 1.0)
        while left > lot:
            left -= lot
            if count == len(units):
                return -1
            lot = min(2 * lot, left)
            profit[count], weight[count], units[count] = profit[item], weight[item], lot
            places[0, count] = places[0, item]
            count += 1
    order = places[1]
    _sort_by_efficiency(count, numbers, order)

    load, gain, parent, toggled = states[0][0], states[0][1], states[1][0], states[1][1]
    load[0], gain[0], parent[0] = 0.0, 0.0, -1
    worse = 0
    while worse < count and load[0] + weight[order[worse]] * units[order[worse]] <= room:
        load[0] += weight[order[worse]] * units[order[worse]]
        worse += 1
    for position in range(count):
        taken[order[position]] = position < worse
    better, best, begin, end, adding = worse - 1, 0, 0, 1, False
    while begin < end and (better >= 0 or worse < count):
        adding = better < 0 or (worse < count and not adding)
        item = order[worse] if adding else order[better]
        worse, better = worse + adding, better - (not adding)
        lot = units[item] if adding else -units[item]
        if lot == 0.0:
            continue
        if 3 * end - 2 * begin >= len(load):
            return -1
        extra_load, extra_gain = lot * weight[item], lot * profit[item]
        rate_up = efficiency[worse] if worse < count else 0.0
        rate_down = efficiency[better] if better >= 0 else np.inf
        kept, moved, top, highest = begin, begin, end, -np.inf
        while kept < end or moved < end:
            if moved == end or (kept < end and load[kept] <= load[moved] + extra_load):
                load[top], gain[top] = load[kept], gain[kept]
                parent[top], toggled[top] = parent[kept], toggled[kept]
                kept += 1
            else:
                load[top], gain[top] = load[moved] + extra_load, gain[moved] + extra_gain
                parent[top], toggled[top] = moved, item
                moved += 1
            if gain[top] <= highest:
                continue
            highest, spare = gain[top], room - load[top]
            if spare >= 0.0 and gain[top] > gain[best]:
                best = top
                top += 1
            elif gain[top] + spare * (rate_up if spare >= 0.0 else rate_down) > gain[best]:
                top += 1
        begin, end = end, top
    while parent[best] >= 0:
        taken[toggled[best]] = 1.0 - taken[toggled[best]]
        best = parent[best]
    for item in range(count):
        units[item] *= taken[item]
    return count
