"""A growing list of sparse vectors, with the few products that an iteration needs.

SciPy's matrices cannot grow, and cost more per call than these products do.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints, Rows, UInt32s
from pyomo_bundle.compiling.kernel import kernel


class SparseRows:
    def __init__(self, starts: Ints, indices: Ints, values: Floats, width: int) -> None:
        self.starts = np.asarray(starts, dtype=np.int64)
        self.indices = np.asarray(indices, dtype=np.uint32)  # unsigned: no wrap-around checks
        self.values = np.asarray(values, dtype=np.float64)
        self.width = width
        self.count = len(starts) - 1

    @classmethod
    def empty(cls, width: int, count: int = 0) -> SparseRows:
        return cls(np.zeros(count + 1, np.int64), np.zeros(0, np.uint32), np.zeros(0), width)

    @classmethod
    def from_matrix(cls, matrix: sparse.sparray | Floats) -> SparseRows:
        rows = sparse.csr_array(matrix)
        return cls(rows.indptr, rows.indices, rows.data, rows.shape[1])

    @classmethod
    def grouped(
        cls, row: Ints, indices: Ints, values: Floats, shape: tuple[int, int]
    ) -> SparseRows:
        """From entries in any order."""
        order = np.argsort(row, kind="stable")
        starts = np.concatenate(([0], np.cumsum(np.bincount(row, minlength=shape[0]))))
        return cls(starts, indices[order], values[order], shape[1])

    @property
    def nnz(self) -> int:
        return int(self.starts[self.count])

    @property
    def arrays(self) -> Rows:
        return Rows(self.starts, self.indices, self.values)

    def to_matrix(self) -> sparse.csr_array:
        entries = self.values[: self.nnz], self.indices[: self.nnz].view(np.int32)
        starts = self.starts[: self.count + 1]
        return sparse.csr_array((*entries, starts), shape=(self.count, self.width), copy=True)

    def lengths(self, ids: Ints) -> Ints:
        return self.starts[ids + 1] - self.starts[ids]

    def append(self, other: SparseRows) -> Ints:
        """Add rows at the end, and return their numbers."""
        first, used = self.count, self.nnz
        self.starts = extended(self.starts, first + 1, other.starts[1 : other.count + 1] + used)
        self.indices = extended(self.indices, used, other.indices[: other.nnz])
        self.values = extended(self.values, used, other.values[: other.nnz])
        self.count += other.count
        return np.arange(first, self.count)

    def dot(self, ids: Ints, vector: Floats) -> Floats:
        products = np.empty(len(ids))
        _dot(self.starts, self.indices, self.values, ids, vector, products)
        return products

    def squared_norms(self, scale: Floats | None = None) -> Floats:
        squares = SparseRows(self.starts, self.indices, self.values[: self.nnz] ** 2, self.width)
        return squares.dot(np.arange(self.count), np.ones(self.width) if scale is None else scale)

    def weighted_sum(self, ids: Ints, weights: Floats) -> Floats:
        total = np.zeros(self.width)
        _add_rows(self.starts, self.indices, self.values, ids, weights, total)
        return total

    def combine(self, recipes: SparseRows) -> SparseRows:
        """The matrix product recipes · self."""
        used = recipes.indices[: recipes.nnz].astype(np.int64)
        room = min(int(self.lengths(used).sum()), recipes.count * self.width) + 1
        starts = np.zeros(recipes.count + 1, np.int64)
        result = SparseRows(starts, np.empty(room, np.uint32), np.empty(room), self.width)
        seen = np.zeros(self.width, np.bool_)
        _combine(self.arrays, recipes.arrays, result.arrays, np.zeros(self.width), seen)
        return result

    def take(self, ids: Ints) -> SparseRows:
        return self.combine(SparseRows(np.arange(len(ids) + 1), ids, np.ones(len(ids)), self.count))

    def differences(self, ids: Ints, subtracted: Ints, factors: Floats) -> SparseRows:
        """The rows `ids`, each less its factor times its row of `subtracted`."""
        indices = np.empty(2 * len(ids), np.uint32)
        indices[::2], indices[1::2] = ids, subtracted
        weights = np.ones(2 * len(ids))
        weights[1::2] = -factors
        return self.combine(SparseRows(2 * np.arange(len(ids) + 1), indices, weights, self.count))


def extended(buffer: np.ndarray, used: int, new: np.ndarray) -> np.ndarray:
    """The buffer with `new` written after its first `used` entries, enlarged if need be."""
    if used + len(new) > len(buffer):
        larger = np.empty(2 * used + len(new), buffer.dtype)
        larger[:used] = buffer[:used]
        buffer = larger
    buffer[used : used + len(new)] = new
    return buffer


@kernel
def _dot(
    starts: Ints, indices: UInt32s, values: Floats, ids: Ints, by: Floats, out: Floats
) -> None:
    for j in range(len(ids)):
        total = 0.0
        for p in range(np.uint64(starts[ids[j]]), np.uint64(starts[ids[j] + 1])):
            total += values[p] * by[indices[p]]
        out[j] = total


@kernel
def _add_rows(
    starts: Ints, indices: UInt32s, values: Floats, ids: Ints, weights: Floats, total: Floats
) -> None:
    for j in range(len(ids)):
        if weights[j] != 0.0:
            for p in range(np.uint64(starts[ids[j]]), np.uint64(starts[ids[j] + 1])):
                total[indices[p]] += weights[j] * values[p]


@kernel
def _combine(rows: Rows, recipes: Rows, result: Rows, total: Floats, seen: Flags) -> None:
    starts, indices, values = rows
    recipe_starts, ingredients, amounts = recipes
    out_starts, out_indices, out_values = result
    for row in range(len(out_starts) - 1):
        end = out_starts[row]
        for q in range(recipe_starts[row], recipe_starts[row + 1]):
            amount = amounts[q]
            if amount == 0.0:
                continue
            for p in range(starts[ingredients[q]], starts[ingredients[q] + 1]):
                i = indices[p]
                total[i] += amount * values[p]
                out_indices[end] = i
                end += not seen[i]
                seen[i] = True
        kept = out_starts[row]
        for p in range(out_starts[row], end):
            i = out_indices[p]
            out_indices[kept], out_values[kept] = i, total[i]
            kept += total[i] != 0.0
            total[i], seen[i] = 0.0, False
        out_starts[row + 1] = kept
