"""The proximal term's matrix H = uI + D (Helmberg and Pichler, section 4.2)."""

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.scaling import Samples, curvature_diagonal, relative_precision
from pyomo_bundle.nonsmooth.weight import Weight

INERTIA = 0.9  # the previous diagonal's share
HIGH_PRECISION = 1e-4  # an η below which the estimate is steadied by the previous one


class Metric:
    def __init__(self, dimension: int, weight: float) -> None:
        self.weight = Weight(weight)
        self.scaling = np.zeros(dimension)
        self._estimate = np.zeros(dimension)

    @property
    def diagonal(self) -> Floats:
        return self.weight.value + self.scaling

    def rescale(self, samples: Samples, violation: float, value: float, slope: Floats) -> None:
        """After a descent step to a point where the aggregate has this value and slope."""
        estimate = curvature_diagonal(samples, violation)
        if relative_precision(violation, value) < HIGH_PRECISION:
            estimate = (estimate + self._estimate) / 4  # the diagonal of [G̃/2, Ḡ/2]
        self._estimate = estimate
        self.scaling = INERTIA * self.scaling + (1 - INERTIA) * estimate
        # A diagonal can shorten every step where GGᵀ meant to shorten one direction.
        if self.weight.value < 1 and slope.any():
            shortening = float(slope @ (slope / self.diagonal) / (slope @ slope))  # τ
            if shortening < 0.5:
                self.scaling *= shortening

    def loosen(self, factor: float) -> None:
        """Allow steps that are this much longer."""
        self.weight.change(self.weight.value / factor)
        self.scaling /= factor
