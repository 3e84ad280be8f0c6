"""A linear or mixed-integer problem as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_bundle.arrays import Flags, Floats

if TYPE_CHECKING:  # the child process starts sooner without SciPy
    from scipy import sparse

Bounds = tuple[Floats, Floats]  # lower and upper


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

    @property
    def bounds(self) -> Bounds:
        return self.lower, self.upper

    @property
    def row_bounds(self) -> Bounds:
        return self.row_lower, self.row_upper

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x) + self.offset

    def rounded(self, x: Floats) -> Floats:
        return np.where(self.integer, np.round(x), x)

    def relaxed(self) -> Problem:
        return replace(self, integer=np.zeros_like(self.integer))

    def recession_cone(self) -> Problem:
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
