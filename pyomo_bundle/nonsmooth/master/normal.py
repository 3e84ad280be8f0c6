"""Factorise a diagonal plus weighted outer products of rows, as densely as they overlap.

Where each summand sees a few common coordinates and its own, the matrix is an arrow.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.nonsmooth.master.newton import add_outer_products
from pyomo_bundle.nonsmooth.rows import SparseRows

RIDGE = 1e-13  # beside the diagonal
PRODUCT_COST, COLUMN_COST = 4, 10_000  # of the sparse way, counted in multiplications

Solver = Callable[[Floats], Floats]
Products = tuple[tuple[SparseRows, Floats], ...]


def work(rows: SparseRows) -> tuple[float, float]:
    """Of the dense way and the sparse one, in the multiplications of a sparse product."""
    lengths = np.diff(rows.starts[: rows.count + 1]).astype(float)
    return rows.width**3 / 30, PRODUCT_COST * float(lengths @ lengths) + COLUMN_COST * rows.width


def factorised(products: Products, metric: Floats, free: Flags) -> Solver | None:
    """The coordinates that are not free are cut off. None if the matrix is singular."""
    dense_work, sparse_work = work(products[0][0])
    return (_dense if dense_work <= sparse_work else _sparse)(products, metric, free)


def _dense(products: Products, metric: Floats, free: Flags) -> Solver | None:
    matrix = np.zeros((len(metric), len(metric)))
    for rows, weights in products:
        add_outer_products(*rows.arrays, weights, matrix)
    diagonal = matrix.diagonal() * (1 + RIDGE) + metric
    matrix += matrix.T
    matrix[~free], matrix[:, ~free] = 0.0, 0.0
    np.fill_diagonal(matrix, diagonal)
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    return None if failed else lambda side: lapack.dpotrs(factor, side, lower=True)[0]


def _sparse(products: Products, metric: Floats, free: Flags) -> Solver | None:
    rows = sparse.csr_array(sparse.vstack([each.to_matrix() for each, _ in products]))
    rows.data *= free[rows.indices]
    weights = np.concatenate([each for _, each in products])
    matrix = rows.T @ (sparse.diags_array(weights) @ rows)
    matrix = sparse.csc_array(matrix + sparse.diags_array(RIDGE * matrix.diagonal() + metric))
    try:
        solve: Solver = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError:
        return None
    return solve
