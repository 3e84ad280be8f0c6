"""Rows that count over the whole horizon, such as a nurse's hours, as counters beside the diagram.

In the diagram's states they would multiply its width, though few of them bind at any one cost. So
a search carries only the counters that the paths before it broke (Righini and Salani 2008).
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Floats2d, Ints, Ints2d
from pyomo_bundle.blocks.kernels.thermal.diagram import NOWHERE, Diagram
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.structure.certificates import CANCELLED, FEASIBILITY
from pyomo_bundle.structure.problem import Problem

MAX_CELLS = 2**23  # nodes times the values of their counters


class Counter(NamedTuple):
    """Several totals as the digits of one number, each with spare values so that none carries."""

    shift: Ints  # of each step, if its binary is 1
    largest: int
    wall: Floats  # infinite where a total is too large
    final: Floats  # and also where one is too small


class Totals(NamedTuple):
    amounts: Ints2d  # for each total and step
    least: Ints
    most: Ints

    @classmethod
    def of(cls, unit: Problem, rows: Ints, lowest: Floats, step: Ints) -> "Totals":
        """Those of the rows whose coefficients are small multiples of one number."""
        matrix = unit.matrix[rows].toarray()
        sides = np.array(unit.row_bounds)[:, rows] - matrix @ np.where(unit.integer, lowest, 0.0)
        smallest = matrix[np.arange(len(rows)), np.where(matrix, abs(matrix), np.inf).argmin(1)]
        size = np.full(len(rows), np.nan)
        for divisor in range(64, 0, -1):
            multiples = matrix / smallest[:, None] * divisor
            fits = np.abs(multiples - np.abs(multiples).round()).sum(axis=1) <= CANCELLED
            size[fits] = smallest[fits] / divisor
        fits = np.isfinite(size)
        amounts = np.zeros((fits.sum(), step.max() + 1), np.int64)
        amounts[:, step[unit.integer]] = (matrix[fits] / size[fits, None])[:, unit.integer].round()
        (least, most), reach = np.sort(sides[:, fits] / size[fits], axis=0), amounts.sum(axis=1)
        least, most = np.ceil(least - FEASIBILITY * reach), np.floor(most + FEASIBILITY * reach)
        least, most = np.clip([least, most], 0, reach).astype(np.int64)
        return cls(amounts, least, most)

    def broken(self, choices: Ints) -> Flags:
        sums = self.amounts @ choices
        return (sums < self.least) | (sums > self.most)

    def counter(self, chosen: Flags, nodes: int) -> Counter | None:
        """None if that takes too much room."""
        amounts, least, most = (each[chosen] for each in self)
        bases = most + amounts.max(axis=1) + 1
        if np.prod(bases.astype(float)) * nodes > MAX_CELLS:
            return None
        digits = np.indices(bases).reshape(len(bases), -1).T
        wall = np.where((digits > most).any(axis=1), np.inf, 0.0)
        shift = np.ravel_multi_index(tuple(amounts), bases)
        final = np.where((digits < least).any(axis=1), np.inf, wall)
        return Counter(shift, int(np.ravel_multi_index(tuple(most), bases)), wall, final)


@kernel
def counted_path(
    diagram: Diagram, counter: Counter, prices: Floats2d, to_go: Floats2d, choices: Ints
) -> tuple[float, float]:
    """As `shortest_path`, with a value in `to_go` for each node and count."""
    column, starts, arcs = diagram[:3]
    wall, valid = counter.wall, counter.largest + 1
    for count in range(len(wall)):
        to_go[NOWHERE, count], to_go[len(arcs), count] = np.inf, counter.final[count]
    for step in range(len(column) - 1, -1, -1):
        for node in range(starts[step], starts[step + 1]):
            here, low = to_go[node], to_go[arcs[node, 0]]
            if column[step] < 0:
                stay, take, high = prices[step, arcs[node, 1]], np.inf, low
            else:
                stay, take = prices[step, 0], prices[step, 1]
                high = to_go[arcs[node, 1], counter.shift[step] :]
            for count in range(valid):
                one, other = stay + low[count], take + high[count]
                here[count] = wall[count] + (one if one < other else other)
            here[valid:] = np.inf
    node, count, size = 0, 0, 0.0
    for step in range(len(column) if to_go[0, 0] < np.inf else 0):
        off, on, later = arcs[node, 0], arcs[node, 1], count + counter.shift[step]
        if column[step] < 0:
            choices[step], node = on, off
        elif prices[step, 1] + to_go[on, later] < prices[step, 0] + to_go[off, count]:
            choices[step], node, count = 1, on, later
        else:
            choices[step], node = 0, off
        size += abs(prices[step, choices[step]])
    return to_go[0, 0], size
