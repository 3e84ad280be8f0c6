"""Factorise a diagonal plus weighted outer products of rows, as densely as they overlap.

Where each summand sees a few common coordinates and its own, the matrix is an arrow.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from pyomo_bundle.arrays import Flags, Floats, Ints, Rows
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.nonsmooth.master.newton import add_outer_products
from pyomo_bundle.nonsmooth.rows import SparseRows

RIDGE = 1e-13  # beside the diagonal
PRODUCT_COST, COLUMN_COST = 4, 10_000  # of the sparse way, counted in multiplications

Solver = Callable[[Floats], Floats]
Products = tuple[tuple[SparseRows, Floats, Ints], ...]  # rows, their weights and their groups
Factorise = Callable[[Products, Floats], Solver | None]


def work(rows: SparseRows) -> tuple[float, float]:
    """Of the dense way and the sparse one, in the multiplications of a sparse product."""
    lengths = np.diff(rows.starts[: rows.count + 1]).astype(float)
    return rows.width**3 / 30, PRODUCT_COST * float(lengths @ lengths) + COLUMN_COST * rows.width


def factoriser(rows: SparseRows, group: Ints, free: Flags) -> Factorise:
    """For products whose rows have only coordinates that their group has here.

    The coordinates that are not free are cut off, and a singular matrix gives None.
    """
    dense_work, sparse_work = work(rows)
    if dense_work <= sparse_work:
        return partial(_dense, free=free)
    return _Sparse(rows, group, free).factorised


def _dense(products: Products, metric: Floats, free: Flags) -> Solver | None:
    matrix = np.zeros((len(metric), len(metric)))
    for rows, weights, _ in products:
        add_outer_products(*rows.arrays, weights, matrix)
    diagonal = matrix.diagonal() * (1 + RIDGE) + metric
    matrix += matrix.T
    matrix[~free], matrix[:, ~free] = 0.0, 0.0
    np.fill_diagonal(matrix, diagonal)
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    return None if failed else lambda side: lapack.dpotrs(factor, side, lower=True)[0]


class _Cliques(NamedTuple):
    """Each group's coordinates, and its square of the matrix."""

    supports: Rows
    starts: Ints
    squares: Floats
    place: Ints  # scratch: of each coordinate in the present group


class _Sparse:
    """The pattern and the order of elimination are found once."""

    def __init__(self, rows: SparseRows, group: Ints, free: Flags) -> None:
        every, width = np.arange(rows.count), rows.width
        members = sparse.csr_array((np.ones(rows.count), (group, every)))
        entries = rows.to_matrix()
        entries.data[:] = 1.0
        supports = sparse.csr_array(members @ entries).astype(bool).astype(float)
        dominant = sparse.diags_array(np.full(width, 1.0 + supports.nnz))
        pattern = sparse.csc_array(supports.T @ supports + dominant)
        self._place = place = _lu(pattern, "MMD_AT_PLUS_A").perm_c.astype(np.int64)
        self._order = order = np.argsort(place)
        self._matrix = matrix = sparse.csc_array(pattern[order][:, order]).sorted_indices()
        starts = np.append(0, np.cumsum(np.diff(supports.indptr).astype(np.int64) ** 2))
        self._cliques = _Cliques(Rows.of(supports), starts, np.zeros(starts[-1]), 0 * place)
        self._entry = np.empty(starts[-1], np.int64)  # of the matrix, for those of the squares
        _find_entries(self._cliques, place, Rows.of(matrix), self._entry)
        columns = np.repeat(np.arange(width), np.diff(matrix.indptr))
        self._diagonal = np.flatnonzero(matrix.indices == columns)
        self._cut_off = np.flatnonzero(~(free[order][matrix.indices] & free[order][columns]))

    def factorised(self, products: Products, metric: Floats) -> Solver | None:
        cliques, matrix = self._cliques, self._matrix
        cliques.squares[:] = 0.0
        for rows, weights, group in products:
            turn = np.argsort(group, kind="stable")
            _add_to_squares(rows.arrays, weights, turn, group, cliques)
        matrix.data = data = np.bincount(self._entry, cliques.squares, matrix.nnz)
        data[self._cut_off] = 0.0
        data[self._diagonal] = (1 + RIDGE) * data[self._diagonal] + metric[self._order]
        try:
            solve = _lu(matrix, "NATURAL").solve
        except RuntimeError:
            return None
        return lambda side: solve(side[self._order])[self._place]


def _lu(matrix: sparse.csc_array, order: str) -> SuperLU:
    return splu(matrix, order, 0.0, options={"SymmetricMode": True})


@kernel
def _find_entries(cliques: _Cliques, place: Ints, matrix: Rows, entry: Ints) -> None:
    (starts, coordinates, _), k = cliques.supports, 0
    for group in range(len(starts) - 1):
        support = coordinates[starts[group] : starts[group + 1]]
        for i in support:
            for j in support:
                low, high = matrix.starts[place[i]], matrix.starts[place[i] + 1]
                while high - low > 1:
                    middle = (low + high) // 2
                    if matrix.indices[middle] <= place[j]:
                        low = middle
                    else:
                        high = middle
                entry[k], k = low, k + 1


@kernel
def _add_to_squares(
    rows: Rows, weights: Floats, turn: Ints, group: Ints, cliques: _Cliques
) -> None:
    """Each row is spread over its group's coordinates first, so that the inner loop is dense."""
    (starts, coordinates, spread), place, present = cliques.supports, cliques.place, -1
    for row in turn:
        first, size = starts[group[row]], starts[group[row] + 1] - starts[group[row]]
        dense, square = spread[first : first + size], cliques.squares[cliques.starts[group[row]] :]
        for k in range(size * (group[row] != present)):
            place[coordinates[first + k]] = k
        present = group[row]
        for k in range(size):
            dense[k] = 0.0
        for p in range(rows.starts[row], rows.starts[row + 1]):
            dense[place[rows.indices[p]]] = rows.values[p]
        for p in range(rows.starts[row], rows.starts[row + 1]):
            line, factor = square[place[rows.indices[p]] * size :], weights[row] * rows.values[p]
            for k in range(size):
                line[k] += factor * dense[k]
