"""Cutting planes within a Euclidean ball around the centre, which shrinks and grows."""

from functools import partial

import numpy as np

from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.methods.method import Method, Trial
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.methods.weight_search import step_with
from pyomo_bundle.nonsmooth.model.cutting_model import Step

DESCENT_SHARE, GOOD_RATIO, BAD_RATIO = 0.1, 0.5, -1.0
GROWTH, SHRINKING = 2.0, 0.7
MASTER_GAP = 0.01  # tight, as the search for the weight compares solutions
INSIDE = 0.02  # the ball plays no part where it holds back less than this share of the decrease


class TrustRegion(Method):
    _radius: float
    _length = 0.0  # of the last step

    def _begin(self) -> None:
        self._radius = self._first_length()

    def _propose(self, stop: StoppingTest) -> Step | None:
        precision = stop.precision(self.center)
        solve = partial(self._solve, precision=precision)
        for _ in range(4):
            self.step = step = self.model.minimise(self.center, self.metric.diagonal, solve)
            if stop.reached(self.center, step):
                return None
            if step.predicted > 0.5 * precision:
                break
            self._radius *= GROWTH**2  # only the ball keeps the predicted decrease this small
        return step

    def _solve(self, problem: Subproblem, precision: float) -> Solution:
        def is_lowest(found: Solution) -> bool:
            held_back = self._radius * float(np.linalg.norm(found.residual))
            return held_back <= INSIDE * max(problem.decrease(found), 0.1 * precision)

        found, weight = step_with(
            problem,
            partial(self._proximal_solution, share=MASTER_GAP, precision=precision),
            lambda found: float(np.linalg.norm(found.step)) / self._radius,
            is_lowest,
        )
        self.metric.weight.change(weight)
        self._length = float(np.linalg.norm(found.step))
        return found

    def _is_descent(self, trial: Trial) -> bool:
        return trial.ratio >= DESCENT_SHARE

    def _after_descent(self, trial: Trial) -> None:
        if trial.ratio > GOOD_RATIO:
            self._radius = max(self._radius, GROWTH * self._length)

    def _after_null(self, trial: Trial) -> None:
        if -np.inf < trial.ratio < BAD_RATIO:
            self._radius *= SHRINKING
