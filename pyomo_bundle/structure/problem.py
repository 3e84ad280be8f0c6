"""A linear or mixed-integer problem as arrays."""

from dataclasses import dataclass, replace

import numpy as np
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

    def violated_row(self, x: Floats) -> int | None:
        """One that the point misses by more than a solver's tolerance."""
        activity = self.matrix @ x
        violation = np.maximum(self.row_lower - activity, activity - self.row_upper)
        allowed = 2e-6 + 1e-9 * (abs(self.matrix) @ np.abs(x))
        return next(iter(np.flatnonzero(~(violation <= allowed)).tolist()), None)

    def rounded(self, x: Floats) -> Floats:
        return np.where(self.integer, np.round(x), x)

    def recession_cone(self) -> "Problem":
        """The directions in which the problem never ends, cut off at length 1."""
        return replace(
            self,
            offset=0.0,
            row_lower=np.where(np.isinf(self.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(self.row_upper), np.inf, 0.0),
            lower=np.where(np.isinf(self.lower), -1.0, 0.0),
            upper=np.where(np.isinf(self.upper), 1.0, 0.0),
            integer=np.zeros_like(self.integer),
        )
