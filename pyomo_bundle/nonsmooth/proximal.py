"""The proximal bundle method with dynamic scaling (Helmberg and Pichler 2017).

Each iteration minimises the cutting model plus ½‖y − centre‖²_H, evaluates the function at that
candidate, and moves the centre there if the decrease is a fair share of the predicted one.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.domain import EmptyDomainError, require_domain
from pyomo_bundle.nonsmooth.function import Evaluation, Function
from pyomo_bundle.nonsmooth.master import MAX_ROUNDS
from pyomo_bundle.nonsmooth.metric import Metric
from pyomo_bundle.nonsmooth.model import CuttingModel, Step
from pyomo_bundle.nonsmooth.stopping import StoppingTest

DESCENT_SHARE = 0.1  # κ
FIRST_DECREASE = 0.05  # that the first step should predict at least, relative to the value
ORACLE_SLACK = 0.1  # as a share of the predicted decrease
MASTER_GAP = {False: 0.2, True: 0.5}  # likewise, for dear and for cheap oracles
RESCALE_EVERY = {False: 1, True: 8}  # descent steps
HARD_MASTER = 6  # rounds; a smaller weight would make such a master harder still
MAX_FUTILE = 10  # iterations in a row that taught nothing
ROUNDING = 1e-6  # a predicted decrease below this share of the precision is noise


@dataclass(frozen=True)
class Options:
    max_submodels: int | None = None  # m; None gives every summand its own
    bundle_size: int | None = None  # b; None keeps every cut that was of use lately
    scaling_history: int = 50  # p; 0 turns the scaling off
    cheap_oracles: bool = False  # then more calls are better than more work between them


class State(enum.Enum):
    RUNNING = enum.auto()
    CONVERGED = enum.auto()
    STALLED = enum.auto()  # rounding errors prevent progress


class ProximalBundle:
    """Call `start`, then `iterate` while it says RUNNING. A later `start` keeps the model."""

    center: Evaluation
    step: Step | None = None
    metric: Metric

    def __init__(
        self, function: Function, options: Options, check_limits: Callable[[], None] = lambda: None
    ) -> None:
        self.function = function
        self.options = options
        self.model = CuttingModel(
            function, options.max_submodels, options.bundle_size, options.scaling_history
        )
        self._check_limits = check_limits
        self._rich_model = options.bundle_size is None and bool(self.model.selection.separate.all())
        self._cheap = bool(options.cheap_oracles and self._rich_model)
        self._futile = self._descents = 0

    def start(self, point: Floats, slack: float = 0.0) -> None:
        if np.any(self.function.lower > self.function.upper):
            raise EmptyDomainError
        point = np.clip(point, self.function.lower, self.function.upper)
        self.center = self.function.evaluate(point, slack)
        self.model.update(self.center)
        self.step, self._futile = None, 0
        if not hasattr(self, "metric"):
            weight = self._first_weight()
            self.metric = Metric(self.function.dimension, weight, self._rich_model)

    def iterate(self, stop: StoppingTest) -> State:
        if self.center.value == np.inf:
            return self._seek_domain()
        center, precision = self.center, stop.precision(self.center)
        step = self._solve_master(stop)
        if stop.reached(center, step):
            return State.CONVERGED
        slack = ORACLE_SLACK * max(step.predicted, precision)
        if center.slack > 3 * slack:
            self.center = self.function.evaluate(center.point, slack)
            self.model.update(self.center)
            return self._state(progress=self.center.slack < 0.5 * center.slack)
        trial = self.function.evaluate(step.candidate, slack)
        ratio = (center.value - trial.value) / max(step.predicted, ROUNDING * precision)
        if ratio >= DESCENT_SHARE:
            self.center = trial
            if step.rounds < HARD_MASTER or not self._cheap:
                self.metric.weight.after_descent(ratio)
            self._rescale(step, trial)
        new_cuts = self.model.update(trial)
        if ratio < DESCENT_SHARE and trial.value < np.inf:
            self._weigh_null_step(step, trial, ratio)
        sound = step.rounds < MAX_ROUNDS and trial.slack < step.predicted and trial.value < np.inf
        meaningful = step.predicted > ROUNDING * precision
        return self._state(progress=meaningful and (self.center is trial or new_cuts or sound))

    def _first_weight(self) -> float:
        """The paper's, which gives a step of length 1; less if that promises next to nothing."""
        function, center, slope = self.function, self.center, self.model.newest_slope()
        weight = max(1.0, float(np.linalg.norm(slope)))
        if self._rich_model and 0 < abs(center.value) < np.inf:
            blocked = center.point == np.where(slope > 0, function.lower, function.upper)
            promising = float(slope @ (slope * ~blocked)) / (FIRST_DECREASE * abs(center.value))
            return float(np.clip(promising, weight / 100, weight))
        return weight

    def _state(self, progress: bool) -> State:
        self._futile = 0 if progress else self._futile + 1
        return State.STALLED if self._futile > MAX_FUTILE else State.RUNNING

    def _solve_master(self, stop: StoppingTest) -> Step:
        precision = stop.precision(self.center)

        def minimise() -> Step:
            share = MASTER_GAP[self._cheap]
            self.step = self.model.minimise(
                self.center,
                self.metric.diagonal,
                lambda predicted: share * max(predicted, 1e-3 * precision),
                self._check_limits,
            )
            return self.step

        step = minimise()
        for _ in range(3):
            hard = step.rounds >= HARD_MASTER
            if step.predicted > 0.5 * precision or hard or stop.reached(self.center, step):
                break
            self.metric.loosen(4.0)  # only the weight keeps the predicted decrease this small
            step = minimise()
        return step

    def _weigh_null_step(self, step: Step, trial: Evaluation, ratio: float) -> None:
        rise = float(self.model.newest_slope() @ (self.center.point - trial.point))
        cut_error = self.center.value - (trial.value - trial.slack + rise)
        measure = float(np.linalg.norm(step.residual)) + step.error
        self.metric.weight.after_null(ratio, step.predicted, cut_error, measure)

    def _rescale(self, step: Step, trial: Evaluation) -> None:
        self._descents += 1
        every = RESCALE_EVERY[self._cheap]
        if self.options.scaling_history and self._descents % every == 0:
            samples = self.model.samples(trial.point, self.options.scaling_history)
            violation = max(trial.value - step.value, 0.0)
            self.metric.rescale(samples, violation, step, every)

    def _seek_domain(self) -> State:
        """Move to a point that satisfies all rays found so far."""
        require_domain(self.model)
        self.step = self.model.minimise(
            self.center, self.metric.diagonal, lambda _: np.inf, self._check_limits
        )
        self.center = self.function.evaluate(self.step.candidate, 0.0)
        return self._state(progress=self.model.update(self.center))
