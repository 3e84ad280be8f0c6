"""Which rows and columns make up which block."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Ints
from pyomo_bundle.pickled import pickled

COUPLING = -1  # a row that is relaxed
SHARED = -2  # a row of linking columns only; it goes with their copies into the blocks
LINKING = -1  # a column that is copied into the blocks
MASTER_ONLY = -2  # a column that occurs in coupling rows only, or in none


@pickled
@dataclass(frozen=True, eq=False)
class Partition:
    """A block number from 0 for each row and column, or one of the marks above.

    A block's rows hold only its own columns and linking ones. A block may have no rows,
    or no columns of its own.
    """

    row_block: Ints
    column_block: Ints

    @property
    def num_blocks(self) -> int:
        return int(max(self.row_block.max(initial=-1), self.column_block.max(initial=-1))) + 1

    @property
    def coupling(self) -> Ints:
        return np.flatnonzero(self.row_block == COUPLING)

    @property
    def linking(self) -> Ints:
        return np.flatnonzero(self.column_block == LINKING)

    def equals(self, other: "Partition") -> bool:
        rows = np.array_equal(self.row_block, other.row_block)
        return rows and np.array_equal(self.column_block, other.column_block)

    def separates(self, matrix: sparse.csr_array) -> bool:
        """Whether it is a partition of this matrix."""
        row = np.repeat(self.row_block, np.diff(matrix.indptr))
        column = self.column_block[matrix.indices]
        return bool(
            np.all((row == COUPLING) | (column == LINKING) | ((row == column) & (row >= 0)))
        )
