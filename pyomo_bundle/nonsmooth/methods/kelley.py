"""Kelley's cutting planes: evaluate where the model is lowest.

Where the domain has no bound, a box around the best point stands in. It grows when it holds a good
step back, and the method stops only when the box plays no part in the model's minimum.
"""

from functools import cached_property

import numpy as np

from pyomo_bundle.nonsmooth.master.linear import LinearMaster
from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.methods.method import Method, Trial
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.model.cutting_model import Step

GROWTH = 4.0  # of the box, whenever it holds back a good step
GOOD_RATIO = 0.5  # of the predicted decrease
MAX_RADIUS = 1e13  # a wider box would leave the LP no digits
CANCELLED = 1e-9  # a residual this small beside the slopes that it is made of is zero


class Kelley(Method):
    _radius: float
    _box_binds = True

    @cached_property
    def _master(self) -> LinearMaster:
        return LinearMaster(self.pool, self._check_limits)

    def _begin(self) -> None:
        self.model.keep_idle_cuts(np.inf)
        self._radius = self._first_length()

    def _propose(self, stop: StoppingTest) -> Step | None:
        while True:
            self.step = step = self.model.minimise(self.center, self.metric.diagonal, self._solve)
            if not self._box_binds:
                self.lower_bound = max(self.lower_bound, self.center.value - step.predicted)
                return None if stop.reached(self.center, step) else step
            if step.predicted > stop.precision(self.center) or self._radius > MAX_RADIUS:
                return step
            self._radius *= GROWTH

    def _solve(self, problem: Subproblem) -> Solution:
        lower = np.where(np.isinf(problem.lower), -self._radius, problem.lower)
        upper = np.where(np.isinf(problem.upper), self._radius, problem.upper)
        found = self._master.solve(problem, lower, upper)
        used = np.flatnonzero(problem.weight)
        lengths = np.sqrt(problem.slopes.take(problem.ids[used]).squared_norms())
        noise = CANCELLED * float(np.abs(problem.weight[used]) @ lengths)
        self._box_binds = bool(np.any(np.abs(found.residual) > noise))
        return found

    def _after_descent(self, trial: Trial) -> None:
        if self._box_binds and trial.ratio > GOOD_RATIO:
            self._radius = min(GROWTH * self._radius, GROWTH * MAX_RADIUS)
