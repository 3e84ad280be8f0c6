"""Maximise profit within a weight limit."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Int32s, Ints
from pyomo_bundle.compiling.kernel import inner_kernel

MAX_STATES = 1 << 20  # 24 MB a thread; a block that needs more goes to HiGHS


class Items(NamedTuple):
    profit: Floats  # per unit, like the weight
    weight: Floats
    units: Floats  # those available, which become those taken
    efficiency: Floats  # in the order of `order`
    taken: Floats
    place: Ints  # in the block
    order: Ints

    @classmethod
    def room_for(cls, count: int) -> "Items":
        return cls(*np.empty((5, count)), *np.empty((2, count), np.int64))  # type: ignore[call-arg]


class States(NamedTuple):
    """Packings, each of which differs from its parent in one item."""

    load: Floats
    gain: Floats
    parent: Int32s
    toggled: Int32s

    @classmethod
    def room_for(cls, count: int) -> "States":
        return cls(*np.empty((2, count)), *np.empty((2, count), np.int32))  # type: ignore[call-arg]


@inner_kernel
def _sort_by_efficiency(count: int, items: Items) -> None:
    """Shell sort, which compiles in a fraction of the time of NumPy's sorts."""
    efficiency, order = items.efficiency, items.order
    for item in range(count):
        order[item], efficiency[item] = item, items.profit[item] / items.weight[item]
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
def fill_continuous(count: int, room: float, items: Items) -> None:
    _sort_by_efficiency(count, items)
    for position in range(count):
        item = items.order[position]
        items.units[item] = min(items.units[item], room / items.weight[item])
        room = max(room - items.units[item] * items.weight[item], 0.0)


@inner_kernel
def fill_integer(count: int, room: float, items: Items, states: States) -> int:
    """Returns the number of items, which splitting may raise, or -1 when out of memory.

    From the greedy packing, items are tried outwards from the first one that does not fit: adding
    the next worse one, removing the next better one. Of the resulting (weight, profit) states
    only those survive that no lighter one beats and whose linear bound exceeds the best packing.
    The weights need not be integers. Profits count from the greedy packing's, so that a huge one
    which is never in question hides none of the others.
    """
    profit, weight, units, efficiency, taken, place, order = items
    for item in range(count):
        left = min(units[item], np.floor(room / weight[item]))
        units[item] = lot = min(left, 1.0)
        while left > lot:
            left -= lot
            if count == len(units):
                return -1
            lot = min(2 * lot, left)
            profit[count], weight[count], units[count] = profit[item], weight[item], lot
            place[count] = place[item]
            count += 1
    _sort_by_efficiency(count, items)

    load, gain, parent, toggled = states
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
