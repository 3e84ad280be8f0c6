"""A convex quadratic form as a sum of squares of linear forms."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.structure.certificates import ROUNDED

MAX_ORDER = 2000  # of columns that products tie together; they get a dense decomposition


class NotConvex(Exception):
    """`columns` are those that matter most in a direction of negative curvature."""

    def __init__(self, columns: Ints) -> None:
        self.columns = columns


class TooLarge(Exception):
    def __init__(self, columns: Ints) -> None:
        self.columns = columns


def squares(matrix: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
    """Weights w and forms F with xᵀ matrix x = Σ w (Fx)²."""
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()
    _, label = connected_components(matrix, directed=False)
    alone, diagonal = np.bincount(label)[label] == 1, matrix.diagonal()
    for column in np.flatnonzero(alone & (diagonal < 0)):
        raise NotConvex(np.array([column]))
    unit = sparse.eye_array(len(label), format="csr")
    single = np.flatnonzero(alone & (diagonal > 0))
    weights, forms = [diagonal[single]], [unit[single]]
    tied = np.flatnonzero(~alone)
    tied = tied[np.argsort(label[tied], kind="stable")]
    for columns in np.split(tied, np.flatnonzero(np.diff(label[tied])) + 1) if len(tied) else ():
        if len(columns) > MAX_ORDER:
            raise TooLarge(columns)
        # With a unit diagonal, a variable's units cannot hide its curvature among rounding errors.
        size = np.sqrt(np.where(diagonal[columns] != 0, np.abs(diagonal[columns]), 1.0))
        values, vectors = np.linalg.eigh(
            matrix[columns][:, columns].toarray() / np.outer(size, size)
        )
        if values[0] < -ROUNDED * values[-1] or not diagonal[columns].all():
            raise NotConvex(columns[np.argsort(-np.abs(vectors[:, 0]))[:2]])
        curved = values > ROUNDED * values[-1]
        rows = np.where(np.abs(vectors) > 1e-14, vectors, 0.0)[:, curved].T * size
        largest = np.abs(rows).max(axis=1)
        weights.append(values[curved] * largest**2)
        forms.append(sparse.csr_array(rows / largest[:, None]) @ unit[columns])
    return np.concatenate(weights), sparse.csr_array(sparse.vstack(forms, format="csr"))
