"""What kind of row each row is, and which rows and columns are alike.

No trait changes when a row is multiplied by a constant, be it negative.
"""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.detection.incidence import Incidence, renumbered
from pyomo_bundle.structure.problem import Problem

LENGTH_GAP = 1.5  # lengths this far apart, with none between them, belong to different classes
FEW_LENGTHS = 4  # columns of a class with no more lengths are taken for as many stages


class Traits:
    """The pattern of a problem, and a flag per row for each trait."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.rows = rows = Incidence.of(problem.matrix)
        coefficient = problem.matrix.data
        positives = np.bincount(rows.line[coefficient > 0], minlength=rows.num_lines)
        has_lower, has_upper = np.isfinite(problem.row_lower), np.isfinite(problem.row_upper)

        self.integers = rows.count(problem.integer)
        self.unit = _has_equal_magnitudes(rows, coefficient)
        self.equality = problem.row_lower == problem.row_upper
        self.mixed_signs = (positives > 0) & (positives < rows.length)
        self.covering = ~self.mixed_signs & np.where(positives > 0, ~has_upper, ~has_lower)
        self.homogeneous = (problem.row_lower == 0) | (problem.row_upper == 0)
        # x = y, as in non-anticipativity rows.
        self.tie = (
            (rows.length == 2) & self.equality & self.unit & self.mixed_signs & self.homogeneous
        )
        # Knapsack and big-M rows, where integrality cuts off most of the LP relaxation.
        self.knapsack = (self.integers > 0) & ~self.unit

        # A continuous column that can grow until the row holds, whatever the others do.
        rises = np.where(coefficient > 0, ~has_lower[rows.line], ~has_upper[rows.line])
        grows = ~problem.integer & np.isposinf(problem.upper)
        eases = ~rises & grows[rows.point] & (has_lower != has_upper)[rows.line]
        self.elastic = np.bincount(rows.line[eases], minlength=rows.num_lines) > 0

    def row_classes(self) -> Ints:
        """Classes of rows that could have been written by the same rule."""
        length = self.rows.length
        classes = _classes(
            self.equality,
            self.unit,
            self.mixed_signs,
            self.covering,
            self.integers > 0,
            self.integers < length,
            length > 1,
            length > 2,
        )
        return renumbered(np.where(self.tie, 0, classes + 1))

    def column_classes(self) -> Ints:
        """Classes of columns that could belong to the same indexed variable."""
        problem, columns = self.problem, self.rows.transposed
        return _classes(problem.integer, problem.cost != 0, columns.count(self.equality) > 0)


def split_by_length(classes: Ints, length: Ints, few_lengths: int) -> Ints:
    """Split each class at the gaps between its lengths, or at each length if it has so few."""
    stride = length.max(initial=0) + 1
    pairs, pair_of = np.unique(classes * stride + length, return_inverse=True)
    owner, size = np.divmod(pairs, stride)
    few = np.bincount(owner)[owner] <= few_lengths
    starts = (owner[1:] != owner[:-1]) | few[1:] | (size[1:] >= LENGTH_GAP * size[:-1])
    return np.concatenate(([0], np.cumsum(starts)))[pair_of]


def _classes(*flags: Flags) -> Ints:
    code = np.zeros(len(flags[0]), dtype=np.intp)
    for flag in flags:
        code = 2 * code + flag
    return renumbered(code)


def _has_equal_magnitudes(rows: Incidence, coefficient: Floats) -> Flags:
    magnitude = np.abs(coefficient)
    first = magnitude[rows.start[rows.line]]
    differs = np.abs(magnitude - first) > CANCELLED * first
    return np.bincount(rows.line[differs], minlength=rows.num_lines) == 0
