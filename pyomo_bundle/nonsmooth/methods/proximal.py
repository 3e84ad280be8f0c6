"""The proximal bundle method with dynamic scaling (Helmberg and Pichler 2017).

Each iteration minimises the cutting model plus ½‖y − centre‖²_H, evaluates the function at that
candidate, and moves the centre there if the decrease is a fair share of the predicted one.
"""

from functools import partial

import numpy as np

from pyomo_bundle.nonsmooth.master import interior
from pyomo_bundle.nonsmooth.master import low_rank as master_low_rank
from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.methods.method import FIRST_DECREASE, Method, Trial, gap_rule
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.model.cutting_model import Step

DESCENT_SHARE = 0.1  # κ
MASTER_GAP = {False: 0.2, True: 0.5}  # of the predicted decrease, by whether the oracle is cheap
THOROUGH_GAP = 0.05
RESCALE_EVERY = {False: 1, True: 8}  # descent steps
# Beside feasibility cuts, a null step says little about step lengths, so other rules hold.
HELD_BACK = 0.2  # the proximal term's share of the predicted decrease, from which it is halved
LONG_RUN = 10  # null steps, after which it is doubled
INTERIOR_GAP = 0.4  # a wide one keeps the candidate well away from the feasibility cuts
HARD_MASTER = 6  # rounds; a smaller weight would make such a master harder still


class ProximalBundle(Method):
    _descents = _nulls = 0

    @property
    def _cheap(self) -> bool:
        return bool(self.options.cheap_oracles and self._rich_model)

    def _propose(self, stop: StoppingTest) -> Step | None:
        precision = stop.precision(self.center)
        solve = partial(self._solve, precision=precision)
        for attempts_left in 3, 2, 1, 0:
            self.step = step = self.model.minimise(self.center, self.metric.diagonal, solve)
            if stop.reached(self.center, step):
                return None
            if step.predicted > 0.5 * precision or step.rounds >= HARD_MASTER or not attempts_left:
                break
            self.metric.loosen(4.0)  # only the weight keeps the predicted decrease this small
        return step

    def _solve(self, problem: Subproblem, precision: float) -> Solution:
        share = THOROUGH_GAP if self.options.thorough else MASTER_GAP[self._cheap]
        allowed = gap_rule(share, precision)
        if self._has_feasibility_cuts and not self.options.low_rank:
            expected = self.step.predicted if self.step else FIRST_DECREASE * abs(self.center.value)
            expected, rough = max(expected, precision), gap_rule(INTERIOR_GAP, precision)
            if found := interior.solve(problem, rough, expected, self._check_limits):
                return found
        return master_low_rank.solve(problem, self.metric.factors, allowed, self._check_limits)

    def _is_descent(self, trial: Trial) -> bool:
        return trial.ratio >= DESCENT_SHARE

    def _after_descent(self, trial: Trial) -> None:
        step, found = trial.step, trial.found
        weight, self._nulls = self.weight, 0
        if step.rounds < HARD_MASTER or not self._cheap:
            self.metric.weight.after_descent(trial.ratio)
        if self._has_feasibility_cuts:
            held_back = step.error < (1 - HELD_BACK) * step.predicted
            self.metric.weight.change(min(self.weight, weight / 2) if held_back else weight)
        self._descents += 1
        every = RESCALE_EVERY[self._cheap]
        if self.options.scaling_history and self._descents % every == 0:
            samples = self.model.samples(found.point, self.options.scaling_history)
            self.metric.rescale(samples, max(found.value - step.value, 0.0), step, every)

    def _after_null(self, trial: Trial) -> None:
        step, found = trial.step, trial.found
        self._nulls += 1
        if self._has_feasibility_cuts:
            self.metric.weight.change(self.weight * (1 + (self._nulls % LONG_RUN == 0)))
        elif found.value < np.inf:
            rise = float(self.model.newest_slope() @ (self.center.point - found.point))
            cut_error = self.center.value - (found.value - found.slack + rise)
            measure = float(np.linalg.norm(step.residual)) + step.error
            self.metric.weight.after_null(trial.ratio, step.predicted, cut_error, measure)
