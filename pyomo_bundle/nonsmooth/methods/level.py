"""The level method of Lemaréchal, Nemirovski and Nesterov, with restricted memory.

Kelley's LP gives the gap between the best value and the model's minimum. The next point is the
last one, projected onto the set where the model is below a level within that gap. Idle cuts are
forgotten only when the gap has halved.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_bundle.nonsmooth.function import Evaluation
from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.methods.kelley import Kelley
from pyomo_bundle.nonsmooth.methods.method import Trial
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.methods.weight_search import step_with
from pyomo_bundle.nonsmooth.model.cutting_model import MAX_IDLE, Step

LEVEL = 0.5  # the share of the gap by which it lies below the best value
MASTER_GAP = 0.02  # tight, as the search for the weight compares solutions


class Level(Kelley):
    _last: Evaluation
    _gap_at_forgetting: float

    def _begin(self) -> None:
        super()._begin()
        self._last, self._gap_at_forgetting, self._patience = self.center, np.inf, MAX_IDLE
        self.model.keep_idle_cuts(MAX_IDLE)

    def _propose(self, stop: StoppingTest) -> Step | None:
        if (lowest := super()._propose(stop)) is None:
            return None
        gap = lowest.predicted
        self._patience += 1
        if gap < self._gap_at_forgetting / 2:
            self._gap_at_forgetting, self._patience = gap, MAX_IDLE
        self.model.keep_idle_cuts(self._patience)
        if gap <= 0.5 * stop.precision(self.center):
            return lowest
        project = partial(self._project, depth=LEVEL * gap)
        step = self.model.minimise(self._last, self.metric.diagonal, project)
        self.step = replace(step, predicted=self.center.value - step.value)
        return self.step

    def _project(self, problem: Subproblem, depth: float) -> Solution:
        above = self._last.value - self.center.value
        solve = partial(self._proximal_solution, share=MASTER_GAP, precision=depth)
        found, weight = step_with(
            problem, solve, lambda found: (problem.decrease(found) - above) / depth, lambda _: False
        )
        self.metric.weight.change(weight)
        return found

    def _after_descent(self, trial: Trial) -> None:
        super()._after_descent(trial)
        self._last = trial.found

    def _after_null(self, trial: Trial) -> None:
        self._last = trial.found if trial.found.value < np.inf else self.center
