"""When a centre is optimal enough.

The aggregate proves f(y) ≥ f(centre) − error − ‖residual‖ ‖y − centre‖ for every y. The test uses
this with a distance that does not depend on the weight, so a large weight cannot fool it.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.function import Evaluation
from pyomo_bundle.nonsmooth.model.cutting_model import Step

DISTANCE = 0.1  # to a minimiser, as a share of the centre's norm
SMALLEST_SCALE = 1e-2  # below this size of the function, the tolerance is absolute


@dataclass
class StoppingTest:
    tolerance: float  # relative, on the function's value
    residual_limit: Floats | float = np.inf  # for each coordinate
    distance: float = DISTANCE
    smallest_scale: float = SMALLEST_SCALE
    constant: float = 0.0  # that the function leaves out; it counts only where it cancels

    def precision(self, center: Evaluation) -> float:
        size = min(abs(center.value), abs(center.value + self.constant))
        return self.tolerance * max(size, self.smallest_scale)

    def open_gap(self, center: Evaluation, step: Step) -> float:
        distance = self.distance * max(1.0, float(np.linalg.norm(center.point)))
        error = max(step.error, -self.precision(center))  # a rough master's may be far below zero
        return error + distance * float(np.linalg.norm(step.residual))

    def reached(self, center: Evaluation, step: Step) -> bool:
        if center.value == np.inf:
            return False
        feasible = bool(np.all(np.abs(step.residual) <= self.residual_limit))
        return feasible and self.open_gap(center, step) <= self.precision(center)
