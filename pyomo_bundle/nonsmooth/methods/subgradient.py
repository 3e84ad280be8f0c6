"""The projected subgradient method, with averaging.

Each step has Polyak's length for a target below the best value, and the target comes nearer when it
has long been missed. The exact terms take part as in a proximal step, which projects onto their
domain. The aggregate is the average of the cuts, weighted by step size and recency.
"""

from functools import partial

import numpy as np

from pyomo_bundle.nonsmooth.function import Evaluation
from pyomo_bundle.nonsmooth.methods.method import FIRST_DECREASE, Method, Trial
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.methods.trust_region import MASTER_GAP
from pyomo_bundle.nonsmooth.model.cutting_model import Step

PATIENCE = 50  # steps without progress, after which the target's depth halves
RECENCY = 4  # the average weighs step t by this power of t


class Subgradient(Method):
    _last: Evaluation

    def _begin(self) -> None:
        self._last, self._steps, self._total_size, self._misses = self.center, 0, 0.0, 0
        slope = float(np.linalg.norm(self.model.newest_slope()))
        self._depth = max(slope * self._first_length(), FIRST_DECREASE * abs(self.center.value))
        self._record = self.center.value

    def _propose(self, stop: StoppingTest) -> Step | None:
        model, weight, precision = self.model, self.metric.weight, stop.precision(self.center)
        solve = partial(self._proximal_solution, share=MASTER_GAP, precision=precision)
        average, newest = model.pool.weight.copy(), model.newest_weights()
        wanted = self._last.value - self.center.value + self._depth
        # A first step shows how much of the subgradient the projection leaves.
        step = model.minimise(self._last, self.metric.diagonal, solve, only=newest)
        if step.predicted > 0:
            weight.change(weight.value * step.predicted / wanted)
            step = model.minimise(self._last, self.metric.diagonal, solve, only=newest)
        if self._last is self.center and stop.reached(self.center, step):
            self.step = step
            return None
        self._total_size *= (self._steps / (self._steps + 1)) ** RECENCY
        self._steps, self._total_size = self._steps + 1, self._total_size + 1 / weight.value
        average += (newest - average) / (weight.value * self._total_size)
        self.step = model.minimise(self.center, self.metric.diagonal, solve, only=average)
        step.predicted = min(step.predicted, self._depth)
        return None if stop.reached(self.center, self.step) else step

    def _after_descent(self, trial: Trial) -> None:
        self._last = trial.found
        if trial.ratio > 0.5 and not self._misses:
            self._depth *= 2
        self._judge_target()

    def _after_null(self, trial: Trial) -> None:
        self._last = trial.found if trial.found.value < np.inf else self.center
        self._judge_target()

    def _judge_target(self) -> None:
        self._misses += 1
        if self.center.value < self._record - self._depth / 2:
            self._record, self._misses = self.center.value, 0
        elif self._misses > PATIENCE + self.function.dimension:
            self._record, self._misses, self._depth = self.center.value, 1, self._depth / 2
