"""Where a matrix has its nonzeros, read by rows or by columns.

Relaxing rows and copying columns are mirror images, so the searches speak of *lines* that join
*points*: rows that join columns, or columns that join rows.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_bundle.arrays import Flags, Ints

NONE = -1
SEVERAL = -2


class Incidence:
    """The pairs (line[k], point[k]), sorted by line."""

    def __init__(self, length: Ints, point: Ints, num_points: int) -> None:
        self.length = length
        self.point = point
        self.num_lines = len(length)
        self.num_points = num_points
        self.size = len(point)

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Incidence":
        length = np.diff(matrix.indptr).astype(np.intp)
        return cls(length, matrix.indices.astype(np.intp), matrix.shape[1])

    @cached_property
    def line(self) -> Ints:
        return np.repeat(np.arange(self.num_lines), self.length)

    @cached_property
    def start(self) -> Ints:
        return np.concatenate(([0], np.cumsum(self.length)))

    @cached_property
    def degree(self) -> Ints:
        """The number of lines through each point."""
        return np.bincount(self.point, minlength=self.num_points)

    @cached_property
    def transposed(self) -> "Incidence":
        return Incidence.of(self._matrix().T.tocsr())

    def take(self, lines: Ints) -> "Incidence":
        """These lines alone, numbered from 0, in time proportional to their length."""
        length = self.length[lines]
        shift = self.start[lines] - (np.cumsum(length) - length)
        entries = np.repeat(shift, length) + np.arange(length.sum())
        return Incidence(length, self.point[entries], self.num_points)

    def without(self, lines: Flags | None = None, points: Flags | None = None) -> "Incidence":
        """The same numbering, with these lines and points emptied."""
        result = self
        if lines is not None and lines.any():
            point = self.point[np.repeat(~lines, self.length)]
            result = Incidence(np.where(lines, 0, self.length), point, self.num_points)
        if points is not None and points.any():
            stays = ~points[result.point]
            length = np.diff(np.concatenate(([0], np.cumsum(stays)))[result.start])
            result = Incidence(length, result.point[stays], self.num_points)
        return result

    def contracted(self, label: Ints, num_labels: int) -> "Incidence":
        """Each point replaced by its label, and each label once in a line."""
        ones = np.ones(self.num_points, dtype=bool)
        start = np.arange(self.num_points + 1)
        merge = sparse.csr_array((ones, label, start), shape=(self.num_points, num_labels))
        return Incidence.of(self._matrix() @ merge)

    def components(self) -> tuple[int, Ints, Ints]:
        """The number of connected components, and that of each line and of each point."""
        size = self.num_lines + self.num_points
        start = np.concatenate((self.start, np.full(self.num_points, self.size)), dtype=np.int32)
        ends = (self.point + self.num_lines).astype(np.int32)
        graph = sparse.csr_array((np.ones(self.size), ends, start), shape=(size, size))
        count, label = connected_components(graph, directed=False)
        label = label.astype(np.intp)
        return count, label[: self.num_lines], label[self.num_lines :]

    def count(self, points: Flags) -> Ints:
        """How many of these points each line holds."""
        return np.diff(np.concatenate(([0], np.cumsum(points[self.point])))[self.start])

    def sole_label(self, label: Ints) -> Ints:
        """For each line the one label of its points, or NONE or SEVERAL."""
        return sole_value(self.line, label[self.point], self.num_lines)

    def _matrix(self) -> sparse.csr_array:
        entries = (np.ones(self.size, dtype=bool), self.point, self.start)
        return sparse.csr_array(entries, shape=(self.num_lines, self.num_points))


def sole_value(owner: Ints, value: Ints, num_owners: int) -> Ints:
    """For each owner the one value that it has, or NONE or SEVERAL. Negative values are ignored."""
    present = value >= 0
    if not present.all():
        owner, value = owner[present], value[present]
    result = np.full(num_owners, NONE)
    result[owner] = value
    result[owner[result[owner] != value]] = SEVERAL
    return result


def renumbered(label: Ints) -> Ints:
    """The same classes of non-negative labels, numbered from 0 without gaps."""
    return (np.cumsum(np.bincount(label) > 0) - 1)[label]
