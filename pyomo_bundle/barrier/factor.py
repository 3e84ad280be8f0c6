"""LDLᵀ of a quasi-definite matrix, front by front. Any order of its pivots will do."""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Int8s, Int32s, Ints, Rows, unsigned
from pyomo_bundle.barrier.fronts import EliminationTree, Fronts
from pyomo_bundle.compiling.dgemm import dgemm
from pyomo_bundle.compiling.kernel import inner_kernel, kernel
from pyomo_bundle.control.budget import Budget

STRIP = 32  # columns that are updated by one product
BY_BLAS = 300  # multiplications, from which on a call of BLAS pays
ROUND_OFF = 1e-15  # of the terms of a pivot
BATCH = 1e9  # flops between two looks at the clock
FLOP, ENTRY, NODE = 4e-11, 1.5e-9, 1.5e-8  # seconds


class _Numbers(NamedTuple):
    values: Floats  # the columns of L, with the inverse of D on their diagonal
    pivots: Floats  # until one is reached, the diagonal of the matrix
    terms: Floats  # for each pivot, the sum of the sizes of what was added to it
    stack: Floats
    strip: Floats
    letters: Int8s  # this and the next two are for BLAS, which takes all by address
    sizes: Int32s
    factors: Floats


class Factor:
    def __init__(self, tree: EliminationTree, upper: Rows) -> None:
        """`upper` has the entries above the diagonal, sorted in the tree's order."""
        self._fronts, self._where = fronts, _ = tree.fronts(upper)
        self._upper, width, linked = upper, np.diff(fronts.pivots), np.diff(fronts.links)
        self._numbers = _Numbers(
            np.zeros(fronts.panels[-1]),
            np.zeros(len(tree.order)),
            np.zeros(len(tree.order)),
            np.zeros(_stack_up(fronts, np.zeros(len(width) + 1, np.int64), np.zeros(4, np.int64))),
            np.zeros(4 * STRIP * width.max()),
            np.frombuffer(b"NT", np.int8).copy(),
            np.zeros(6, np.int32),
            np.array([-1.0, 1.0]),
        )
        self._scratch = np.zeros((width + linked).max())
        flops = np.cumsum(width * (linked + width / 2) ** 2)
        self._batches = np.unique(np.searchsorted(flops, np.arange(0.0, flops[-1], BATCH)))
        self.solve_work = ENTRY * fronts.panels[-1] + NODE * len(tree.order)
        self.work = FLOP * flops[-1] + ENTRY * (linked @ linked) / 2 + 4 * self.solve_work

    def update(self, diagonal: Floats, budget: Budget) -> None:
        """No entry of the diagonal may be zero."""
        self._numbers.pivots[:], self._numbers.terms[:] = diagonal, 0.0
        ends = np.append(self._batches[1:], len(self._fronts.parent))
        for batch in zip(self._batches.tolist(), ends.tolist(), strict=True):
            budget.check()
            _factorise(self._fronts, self._upper, self._where, self._numbers, *batch)
        budget.charge(self.work)

    def solve(self, vector: Floats, budget: Budget) -> Floats:
        """In place."""
        budget.check()
        _substitute(self._fronts, self._numbers.values, vector, self._scratch)
        budget.charge(self.solve_work)
        return vector


@kernel
def _stack_up(fronts: Fronts, side: Ints, tops: Ints) -> int:
    """Parents and children use opposite ends of the stack, so nothing is ever moved. Its size."""
    count = len(fronts.parent)
    for front in range(count - 1, -1, -1):
        side[front] = 1 - side[fronts.parent[front]]
    for front in range(count):
        own, size = side[front], (fronts.links[front + 1] - fronts.links[front]) ** 2
        fronts.stacked[front] = tops[own]
        tops[own] += size
        tops[2 + own] = max(tops[2 + own], tops[own])
        if fronts.first_child[front] >= 0:
            tops[1 - own] = fronts.stacked[fronts.first_child[front]]
    for front in range(count):
        fronts.stacked[front] += side[front] * tops[2]
    return tops[2] + tops[3]


@kernel
def _factorise(
    fronts: Fronts, upper: Rows, where: Ints, numbers: _Numbers, begin: int, end: int
) -> None:
    """Most fronts are single leaves, whose parents form their Schur complements for them."""
    values, stack, terms, one = numbers.values, numbers.stack, numbers.terms, unsigned(1)
    links, in_parent, pivots = fronts.links, fronts.in_parent, numbers.pivots
    for front in range(unsigned(begin), unsigned(end)):
        first, panel, own = fronts.pivots[front], fronts.panels[front], fronts.stacked[front]
        width, linked = fronts.pivots[front + one] - first, links[front + one] - links[front]
        height, child, entry = width + linked, fronts.first_child[front], upper.starts[first]
        if width == 1 and child < 0:
            values[unsigned(panel)] = inverse = 1.0 / pivots[unsigned(first)]
            for i in range(unsigned(linked)):
                value = upper.values[unsigned(entry) + i]
                values[unsigned(panel + 1) + i] = value * inverse
                terms[upper.indices[unsigned(entry) + i]] += value * value * abs(inverse)
            continue
        for p in range(unsigned(panel), unsigned(panel + width * height)):
            values[p] = 0.0
        for p in range(unsigned(entry), unsigned(upper.starts[first + width])):
            values[unsigned(where[p])] = upper.values[p]
        for j in range(0, linked if linked > STRIP else 1):
            stop = own + (j + 1 if linked > STRIP else linked) * linked
            for p in range(unsigned(own + j * linked + j), unsigned(stop)):
                stack[p] = 0.0

        while child >= 0:
            link, count = unsigned(links[child]), unsigned(links[child + 1] - links[child])
            factor = unsigned(fronts.panels[child] + 1)
            is_leaf = fronts.first_child[child] < 0 and fronts.panels[child + 1] == factor + count
            for j in range(count):
                column, into = in_parent[link + j], values
                target = unsigned(panel + column * height)
                if column >= width:
                    into, target = stack, unsigned(own + (column - width) * linked - width)
                if is_leaf:
                    value = values[factor + j] * pivots[fronts.pivots[child]]
                    for i in range(j, count):
                        into[target + in_parent[link + i]] -= value * values[factor + i]
                else:
                    source = unsigned(fronts.stacked[child]) + j * count
                    for i in range(j, count):
                        into[target + in_parent[link + i]] += stack[source + i]
            child = fronts.sibling[child]

        for j in range(width):
            strip, column = j - j % STRIP, unsigned(panel + j * height + j)
            if j and j == strip:
                stop, place = min(j + STRIP, width), panel + j * height + j
                _subtract(numbers, first, panel, height, j, j, stop, values, place, height)
            for earlier in range(strip, j):
                source = unsigned(panel + earlier * height + j)
                value = values[source] * pivots[first + earlier]
                for i in range(unsigned(height - j)):
                    values[column + i] -= value * values[source + i]
            # Round-off could turn its sign. It is pushed outwards by as much as that may be.
            size = abs(values[column] + pivots[first + j]) + ROUND_OFF * terms[first + j]
            pivots[first + j] = np.copysign(size, pivots[first + j])
            values[column] = inverse = 1.0 / pivots[first + j]
            for i in range(one, unsigned(height - j)):
                values[column + i] *= inverse
            for i in range(one, unsigned(width - j)):
                terms[unsigned(first + j) + i] += size * values[column + i] ** 2
            link, column = unsigned(links[front]), column + unsigned(width - j)
            for i in range(unsigned(linked)):
                terms[fronts.linked[link + i]] += size * values[column + i] ** 2
        wide = min(max(linked // 6, STRIP), 4 * STRIP)
        for strip in range(0, linked, wide):
            start, stop = width + strip, width + min(strip + wide, linked)
            place = own + strip * linked + strip
            _subtract(numbers, first, panel, height, width, start, stop, stack, place, linked)


@inner_kernel
def _subtract(
    numbers: _Numbers,
    first: int,
    panel: int,
    height: int,
    depth: int,
    start: int,
    stop: int,
    into: Floats,
    target: int,
    stride: int,
) -> None:
    """What the first `depth` pivots add to the front's columns from `start` to `stop`."""
    values, count, rows = numbers.values, stop - start, height - start
    if depth < 2 or depth * count * rows < BY_BLAS:
        for j in range(count):
            column = unsigned(target + j * stride + j)
            for k in range(depth):
                source = unsigned(panel + k * height + start + j)
                factor = values[source] * numbers.pivots[first + k]
                for i in range(unsigned(rows - j)):
                    into[column + i] -= factor * values[source + i]
        return
    for k in range(depth):
        source, pivot = unsigned(panel + k * height + start), numbers.pivots[first + k]
        for i in range(unsigned(count)):
            numbers.strip[unsigned(k * count) + i] = pivot * values[source + i]
    sizes, letters, factors = numbers.sizes, numbers.letters, numbers.factors
    sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = rows, count, depth, height, stride
    dgemm(
        *(letters.ctypes, letters[1:].ctypes, sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes),
        *(factors.ctypes, values[panel + start :].ctypes, sizes[3:].ctypes, numbers.strip.ctypes),
        *(sizes[1:].ctypes, factors[1:].ctypes, into[target:].ctypes, sizes[4:].ctypes),
    )


@kernel
def _substitute(fronts: Fronts, values: Floats, x: Floats, part: Floats) -> None:
    """Up the tree, and down again."""
    pivots, links, linked, one = fronts.pivots, fronts.links, fronts.linked, unsigned(1)
    for front in range(unsigned(len(fronts.parent))):
        first, link = unsigned(pivots[front]), unsigned(links[front])
        width, count = unsigned(pivots[front + one]) - first, unsigned(links[front + one]) - link
        column = unsigned(fronts.panels[front])
        if width == one:
            value = x[first]
            for i in range(count):
                x[linked[link + i]] -= value * values[column + one + i]
            continue
        for i in range(count):
            part[i] = 0.0
        for j in range(width):
            value = x[first + j]
            for i in range(j + one, width):
                x[first + i] -= value * values[column + i]
            for i in range(count):
                part[i] += value * values[column + width + i]
            column += width + count
        for i in range(count):
            x[linked[link + i]] -= part[i]
    for back in range(unsigned(len(fronts.parent))):
        front = unsigned(len(fronts.parent)) - back - one
        first, link = unsigned(pivots[front]), unsigned(links[front])
        width, count = unsigned(pivots[front + one]) - first, unsigned(links[front + one]) - link
        column = unsigned(fronts.panels[front + one])
        if width == one:
            value = x[first] * values[column - count - one]
            for i in range(count):
                value -= values[column - count + i] * x[linked[link + i]]
            x[first] = value
            continue
        for i in range(count):
            part[i] = x[linked[link + i]]
        for done in range(width):
            j, column = width - done - one, column - width - count
            value = x[first + j] * values[column + j]
            for i in range(j + one, width):
                value -= values[column + i] * x[first + i]
            for i in range(count):
                value -= values[column + width + i] * part[i]
            x[first + j] = value
