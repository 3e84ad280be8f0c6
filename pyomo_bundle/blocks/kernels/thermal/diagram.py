"""All feasible schedules as the paths of a decision diagram (Bergman et al. 2016).

Each side of a row reads "terms ≤ room". A node stands for the room that is left in the rows begun
but not finished, so schedules with the same future meet. For a unit that is about its state in the
classical programme: on or off, and since when.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Floats3d, Int32s2d, Ints, Ints2d, Range
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.structure.certificates import ROUNDED

NOWHERE = -1
MAX_WIDTH, MAX_CASES = 1024, 64  # nodes of a step, and right-hand sides of a dispatch
MEAN_WIDTH, MAX_STATE = 200, 1024  # nodes of a step, and sides that are open at once
MAX_WORK = 1e9  # numbers copied; about half a second


class Steps(NamedTuple):
    """The terms that each step adds to the sides."""

    column: Ints  # its binary, or -1 minus its dispatch
    starts: Ints
    side: Ints
    coefficient: Floats  # of a binary
    reach: Range  # of the term


class Rests(NamedTuple):
    """For each term: the range of those after it in its side, and where a state keeps that side."""

    reach: Range
    tolerance: Floats
    slot: Ints
    first_room: Floats  # NaN unless the term is the side's first
    is_last: Flags


class Diagram(NamedTuple):
    column: Ints  # of each step, as above
    starts: Ints  # of each step's nodes
    arcs: Int32s2d  # the nodes for a binary's two values; or after a dispatch, and its case
    cases: Ints  # how many each dispatch has
    rooms: Floats2d  # for each case and side


class _Layers(NamedTuple):
    states: Floats3d  # of this step's nodes and the next one's, in turns
    table: Ints  # of the next one's, by hash
    mixer: Floats


def build(steps: Steps, room: Floats, bounds: Range) -> tuple[Diagram | None, float]:
    """None if it grows too large, or has no path. Also returns the work."""
    terms, dispatches = len(steps.side), int(np.sum(steps.column < 0))
    numbers, slot = np.zeros((4, terms)), np.zeros(terms, np.int64)
    rests = Rests(Range(*numbers[:2]), numbers[2], slot, numbers[3], np.zeros(terms, bool))
    size = _look_ahead(steps, room, rests, np.zeros((len(room), 3)), np.zeros((3, len(room)), int))
    if size > MAX_STATE:
        return None, 0.0
    diagram = Diagram(
        steps.column,
        np.zeros(len(steps.column) + 2, np.int64),
        np.empty((MEAN_WIDTH * len(steps.column) + MAX_WIDTH, 2), np.int32),
        np.zeros(dispatches, np.int64),
        np.empty((MAX_CASES, len(room))),
    )
    mixer = np.random.default_rng(0).uniform(1, 2, size)
    layers = _Layers(np.zeros((2, MAX_WIDTH + 1, size)), np.zeros(4 * MAX_WIDTH, np.int64), mixer)
    is_integral, work = _unfold(steps, rests, bounds, diagram, layers)
    if not is_integral:
        return None, work
    arcs, rooms = diagram.arcs[: diagram.starts[-2]], diagram.rooms[: diagram.cases.max(initial=0)]
    return diagram._replace(arcs=arcs.copy(), rooms=rooms.copy()), work


@kernel
def _look_ahead(steps: Steps, room: Floats, rests: Rests, sums: Floats2d, places: Ints2d) -> int:
    """Fill in the rests, and return the size of a state."""
    left, slot, spare = places[0], places[1], places[2]
    for p in range(len(steps.side) - 1, -1, -1):
        side, least, most = steps.side[p], steps.reach.lower[p], steps.reach.upper[p]
        rests.reach.lower[p], rests.reach.upper[p] = sums[side, 0], sums[side, 1]
        rests.is_last[p], slot[side] = left[side] == 0, -1
        sums[side, 0], sums[side, 1] = sums[side, 0] + least, sums[side, 1] + most
        sums[side, 2] += abs(steps.coefficient[p])
        left[side] += 1
    size = spares = 0
    for p in range(len(steps.side)):
        side = steps.side[p]
        rests.first_room[p] = room[side] if slot[side] < 0 else np.nan
        if slot[side] < 0 and spares:
            spares -= 1
            slot[side] = spare[spares]
        elif slot[side] < 0:
            slot[side], size = size, size + 1
        rests.slot[p], rests.tolerance[p] = slot[side], ROUNDED * (sums[side, 2] + abs(room[side]))
        if rests.is_last[p]:
            spare[spares], spares = slot[side], spares + 1
    return size


@kernel
def _unfold(
    steps: Steps, rests: Rests, bounds: Range, diagram: Diagram, layers: _Layers
) -> tuple[bool, float]:
    starts, arcs, size, work = diagram.starts, diagram.arcs, len(layers.mixer), 0.0
    starts[1] = 1
    for step in range(len(steps.column)):
        column, width, first = steps.column[step], 0, starts[step + 1]
        now, later = layers.states[step % 2], layers.states[1 - step % 2]
        table = layers.table[: min(len(layers.table), 8 * (first - starts[step]))]
        for k in range(len(table)):
            table[k] = NOWHERE
        for node in range(starts[step], first):
            arcs[node, 0] = arcs[node, 1] = NOWHERE
            for choice in range(1 + (column >= 0 and bounds.lower[column] < bounds.upper[column])):
                state = later[width]
                for k in range(size):
                    state[k] = now[node - starts[step], k]
                if column < 0:
                    arcs[node, 1] = _case(step, steps, rests, state, diagram)
                    if arcs[node, 1] == NOWHERE:
                        return False, work
                elif not _decide(step, bounds.lower[column] + choice, steps, rests, state):
                    continue
                twin = _twin(width, later, table, layers.mixer)
                arcs[node, choice], width = first + twin, width + (twin == width)
                if width == MAX_WIDTH:
                    return False, work
        starts[step + 2] = first + width
        work += 2 * (first - starts[step]) * (size + 30)
        if not width or work > MAX_WORK or first + width > len(arcs):
            return False, work
    return True, work


@inner_kernel
def _decide(step: int, value: float, steps: Steps, rests: Rests, state: Floats) -> bool:
    """Whether the rows can still be met. Room that the rest cannot use up is cut off."""
    for p in range(steps.starts[step], steps.starts[step + 1]):
        room = state[rests.slot[p]] if np.isnan(rests.first_room[p]) else rests.first_room[p]
        room -= steps.coefficient[p] * value
        if room + rests.tolerance[p] < rests.reach.lower[p]:
            return False
        is_ample = room + rests.tolerance[p] >= rests.reach.upper[p]
        state[rests.slot[p]] = rests.reach.upper[p] if is_ample else max(room, rests.reach.lower[p])
    return True


@inner_kernel
def _case(step: int, steps: Steps, rests: Rests, state: Floats, diagram: Diagram) -> int:
    """Take a dispatch's rooms out of the state, and return their number."""
    dispatch, rooms = -1 - steps.column[step], diagram.rooms
    terms, new = range(steps.starts[step], steps.starts[step + 1]), diagram.cases[dispatch]
    if new == MAX_CASES:
        return NOWHERE
    for p in terms:
        room = state[rests.slot[p]] if np.isnan(rests.first_room[p]) else rests.first_room[p]
        rooms[new, steps.side[p]], state[rests.slot[p]] = room, 0.0
    for case in range(new):
        is_same = True
        for p in terms:
            is_same &= rooms[case, steps.side[p]] == rooms[new, steps.side[p]]
        if is_same:
            return case
    diagram.cases[dispatch] += 1
    return new


@inner_kernel
def _twin(new: int, states: Floats, table: Ints, mixer: Floats) -> int:
    """The first of the states that equals the new one."""
    mixed = 0.0
    for k in range(len(mixer)):
        mixed += mixer[k] * states[new, k]
    place = int(abs(mixed) * 7919.0 % len(table))
    while table[place] != NOWHERE:
        is_same = True
        for k in range(len(mixer)):
            is_same &= states[table[place], k] == states[new, k]
        if is_same:
            return table[place]
        place = (place + 1) % len(table)
    table[place] = new
    return new


@kernel
def shortest_path(
    diagram: Diagram, prices: Floats2d, to_go: Floats, choices: Ints
) -> tuple[float, float]:
    """`prices` has a row for each step, with the cost of each choice or case.

    Returns the path's length, and the size of its terms.
    """
    column, starts, arcs = diagram[:3]
    to_go[NOWHERE], to_go[len(arcs)] = np.inf, 0.0
    for step in range(len(column) - 1, -1, -1):
        price = prices[step]
        if column[step] < 0:
            for node in range(starts[step], starts[step + 1]):
                to_go[node] = price[arcs[node, 1]] + to_go[arcs[node, 0]]
        else:
            for node in range(starts[step], starts[step + 1]):
                to_go[node] = min(price[0] + to_go[arcs[node, 0]], price[1] + to_go[arcs[node, 1]])
    node, size = 0, 0.0
    for step in range(len(column) if to_go[0] < np.inf else 0):
        low, high = arcs[node, 0], arcs[node, 1]
        if column[step] < 0:
            choices[step], node = high, low
        elif prices[step, 1] + to_go[high] < prices[step, 0] + to_go[low]:
            choices[step], node = 1, high
        else:
            choices[step], node = 0, low
        size += abs(prices[step, choices[step]])
    return to_go[0], size
