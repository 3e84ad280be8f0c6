"""A linear or mixed-integer problem as arrays."""

from dataclasses import dataclass

from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise cost·x + offset subject to row_lower ≤ matrix x ≤ row_upper, lower ≤ x ≤ upper.

    Absent bounds are infinite. The matrix has sorted indices and no stored zeros.
    """

    cost: Floats
    offset: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags

    @property
    def num_rows(self) -> int:
        return len(self.row_lower)

    @property
    def num_columns(self) -> int:
        return len(self.cost)

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x) + self.offset
