"""A shortest path whose labels are convex functions of the latest output.

That is the programme of Frangioni and Gentile (2006) with the pruning of Wuijts and others (2021),
from the diagram's end to its root. It leaves out what it cannot state of a ramp, so it is a bound.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Floats3d, Ints, Ints2d, signed
from pyomo_bundle.blocks.kernels.thermal import curves
from pyomo_bundle.blocks.kernels.thermal.curves import Line
from pyomo_bundle.blocks.kernels.thermal.diagram import NOWHERE, Diagram
from pyomo_bundle.blocks.kernels.thermal.tracing import Curves
from pyomo_bundle.compiling.kernel import inner_kernel, kernel


class Ramps(NamedTuple):
    """Sides that read "before × the earlier level + own terms ≤ room - rest"."""

    starts: Ints  # of each dispatch's
    side: Ints
    before: Floats
    rest: Floats
    slope: Floats  # the own terms are at least slope × level + least,
    least: Floats2d  # by case and ramp,
    most: Floats2d  # and at most this
    price: Floats  # on the own terms, which the curves include
    is_linked: Flags  # of each dispatch: whether it has a level


class Labels(NamedTuple):
    first: Ints  # of each node, and last of none
    next: Ints  # of each label, at the same node
    parent: Ints
    choice: Ints  # that led from there
    span: Ints2d  # of its curve in `points`
    offset: Floats  # added to that
    points: Floats2d
    spare: Floats3d  # three curves
    used: Ints  # labels and points
    noise: Floats  # of a level, and of a cost


class Search(NamedTuple):
    diagram: Diagram
    prices: Floats2d  # as for `shortest_path`
    costs: Curves
    ramps: Ramps
    labels: Labels


@kernel
def ramped_path(search: Search, choices: Ints, levels: Floats) -> float:
    """The length, with the level of each dispatch. NaN if there is no room."""
    (column, starts, arcs), labels, count = search.diagram[:3], search.labels, 1
    first, spans, offsets = labels.first, labels.span, labels.offset
    labels.used[1] = spans[0, 1] = 1
    first[len(arcs)] = spans[0, 0] = 0
    labels.next[0], offsets[0], labels.points[0, 0], labels.points[0, 1] = NOWHERE, 0, 0, 0
    for step in range(len(column) - 1, -1, -1):
        dispatch = -1 - column[step]
        is_linked = dispatch >= 0 and search.ramps.is_linked[dispatch]
        for node in range(starts[step], starts[step + 1]):
            for arc in range(2 if dispatch < 0 else 1):
                choice = arc if dispatch < 0 else signed(arcs[node, 1])
                price = search.prices[step, choice]
                label = first[arcs[node, arc]] if price < np.inf else NOWHERE
                while label != NOWHERE:
                    start, end, offset = spans[label, 0], spans[label, 1], offsets[label] + price
                    if is_linked:
                        start, end = _ramp(search, labels.points[start:end], choice, dispatch)
                        offset = offsets[label]
                    if end < start or count == len(offsets):
                        return np.nan
                    is_alone = first[node] == NOWHERE
                    if end > start and (is_alone or _survives(labels, node, start, end, offset)):
                        labels.next[count], labels.parent[count] = first[node], label
                        spans[count, 0], spans[count, 1], offsets[count] = start, end, offset
                        first[node], labels.choice[count], count = count, choice, count + 1
                        labels.used[1] = max(labels.used[1], end)
                    label = labels.next[label]
    labels.used[0] = count
    return _trace_back(search, choices, levels)


@inner_kernel
def _ramp(search: Search, curve: Floats2d, case: int, dispatch: int) -> tuple[int, int]:
    """Where the curve after this dispatch starts and ends. Without room, it ends before its start.

    The three rows before it say where it came from: the two lines, and the best earlier level.
    """
    costs, labels = search.costs, search.labels
    own = costs.points[costs.starts[case, dispatch] : costs.ends[case, dispatch]]
    points, start = labels.points, labels.used[1] + 3
    needed = len(curve) + len(own) + search.ramps.starts[dispatch + 1] + 1
    needed -= search.ramps.starts[dispatch]
    if needed > min(len(labels.spare[0]), len(points) - start):
        return start, 0
    if not len(own):
        return start, start
    curve, least, most = _limited(search, curve, case, dispatch)
    points[start - 3, 0], points[start - 3, 1] = least
    points[start - 2, 0], points[start - 2, 1] = most
    points[start - 1, 0] = curve[curves.lowest(curve), 0]
    later = labels.spare[2, : curves.spread(curve, least, most, labels.spare[2])]
    return start, start + curves.add(later, own, labels.noise[0], points[start:])


@inner_kernel
def _limited(
    search: Search, curve: Floats2d, case: int, dispatch: int
) -> tuple[Floats2d, Line, Line]:
    """The curve less what the ramps' room is worth, and the lines between which the level goes.

    Reserve within a ramp earns by the room that the earlier level leaves, up to its own limit.
    """
    ramps, costs, spare, turn = search.ramps, search.costs, search.labels.spare, 0
    low, high = curve[0, 0], curve[-1, 0]
    least = any_lower = Line(1.0, costs.least[case, dispatch] - high)
    most = any_higher = Line(1.0, costs.most[case, dispatch] - low)
    for k in range(ramps.starts[dispatch], ramps.starts[dispatch + 1]):
        room, before = search.diagram.rooms[case, ramps.side[k]] - ramps.rest[k], ramps.before[k]
        if ramps.price[k] > 0:
            kink, hinge = (room - ramps.most[case, k]) / before, spare[2, :3]
            hinge[0, 0], hinge[1, 0], hinge[2, 0] = low, min(max(kink, low), high), high
            for i in range(3):
                hinge[i, 1] = -ramps.price[k] * min(
                    room - before * hinge[i, 0], ramps.most[case, k]
                )
            curve = spare[turn, : curves.add(curve, hinge, search.labels.noise[0], spare[turn])]
            turn = 1 - turn
        if before * ramps.slope[k] < 0:
            line = Line(-before / ramps.slope[k], (room - ramps.least[case, k]) / ramps.slope[k])
            if before < 0 and _at(line, low) < _at(most, low):
                most = line
            elif before > 0 and _at(line, high) > _at(least, high):
                least = line
    best = curve[curves.lowest(curve), 0]
    if _at(least, best) > _at(most, best) + search.labels.noise[0]:  # the curve would fold over
        if _at(least, best) > costs.most[case, dispatch]:
            return curve, least, least
        if _at(most, best) < costs.least[case, dispatch]:
            return curve, most, most
        return curve, any_lower, any_higher
    return curve, least, most


@inner_kernel
def _at(line: Line, x: float) -> float:
    return line.slope * x + line.offset


@inner_kernel
def _survives(labels: Labels, node: int, start: int, end: int, offset: float) -> bool:
    """Unless another label there is as cheap at every level. It ousts those that it beats."""
    curve, slack, tie = labels.points[start:end], labels.noise[0], labels.noise[1]
    label, before = labels.first[node], NOWHERE
    while label != NOWHERE:
        other, rise = (
            labels.points[labels.span[label, 0] : labels.span[label, 1]],
            offset - labels.offset[label],
        )
        if curves.is_below(other, curve, rise + tie, slack):
            return False
        if not curves.is_below(curve, other, -rise, slack):
            before = label
        elif before == NOWHERE:
            labels.first[node] = labels.next[label]
        else:
            labels.next[before] = labels.next[label]
        label = labels.next[label]
    return True


@inner_kernel
def _trace_back(search: Search, choices: Ints, levels: Floats) -> float:
    column, labels = search.diagram.column, search.labels
    length, best, level, label = np.inf, NOWHERE, 0.0, labels.first[0]
    while label != NOWHERE:
        curve = labels.points[labels.span[label, 0] : labels.span[label, 1]]
        point = curve[curves.lowest(curve)]
        if point[1] + labels.offset[label] < length:
            length, best, level = point[1] + labels.offset[label], label, point[0]
        label = labels.next[label]
    for step in range(len(column) * (best != NOWHERE)):
        if column[step] < 0 and search.ramps.is_linked[-1 - column[step]]:
            origin, levels[-1 - column[step]] = labels.points[labels.span[best, 0] - 3 :], level
            lowest = (level - origin[1, 1]) / origin[1, 0]
            level = min(max(origin[2, 0], lowest), (level - origin[0, 1]) / origin[0, 0])
        choices[step], best = labels.choice[best], labels.parent[best]
    return length
