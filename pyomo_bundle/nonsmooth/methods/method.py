"""What all methods share: the cutting model, the centre, the oracle's calls and the stop.

A method says where to evaluate next, and what it learns from the answer.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.nonsmooth.function import Evaluation, Function
from pyomo_bundle.nonsmooth.master import subproblem as master
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.metric.metric import LowRankMetric, Metric
from pyomo_bundle.nonsmooth.model.cutting_model import MAX_IDLE, CuttingModel, Step
from pyomo_bundle.nonsmooth.model.domain import EmptyDomainError, require_domain

FIRST_DECREASE = 0.05  # that the first step should predict at least, relative to the value
ORACLE_SLACK = 0.1  # as a share of the predicted decrease
MAX_FUTILE = 10  # iterations in a row that taught nothing
ROUNDING = 1e-6  # a predicted decrease below this share of the precision is noise


@dataclass(frozen=True)
class Options:
    max_submodels: int | None = None  # m; None gives every summand its own
    bundle_size: int | None = None  # b; None keeps every cut that was of use lately
    scaling_history: int = 50  # p; 0 turns the scaling off
    cheap_oracles: bool = False  # then more calls are better than more work between them
    low_rank: bool = False  # whether the scaling is all of GGᵀ, or its diagonal
    thorough: bool = False  # whether only the number of calls counts


class State(enum.Enum):
    RUNNING = enum.auto()
    CONVERGED = enum.auto()
    STALLED = enum.auto()


@dataclass(eq=False)
class Trial:
    step: Step
    found: Evaluation
    ratio: float  # the actual decrease over the predicted one


class Method:
    """Call `start`, then `iterate` while it says RUNNING. A later `start` keeps the model."""

    center: Evaluation
    metric: Metric
    step: Step | None = None  # the last one, whose aggregate the pool holds
    lower_bound = -np.inf  # proven over the whole domain

    def __init__(
        self,
        function: Function,
        options: Options,
        check_limits: Callable[[], None] = lambda: None,
        model: CuttingModel | None = None,
    ) -> None:
        self.function, self.options, self._check_limits = function, options, check_limits
        self.model = model or CuttingModel(
            function, options.max_submodels, options.bundle_size, options.scaling_history
        )
        self._rich_model = options.bundle_size is None and bool(self.model.selection.separate.all())
        self._has_feasibility_cuts = False
        self.pool, self.has_center = self.model.pool, False
        self.take_metric(1.0)  # a limit may come before the first evaluation gives a better one
        self._futile, self._has_metric = 0, False

    @property
    def weight(self) -> float:
        return self.metric.weight.value

    @property
    def scaling(self) -> Floats:
        return self.metric.scaling

    @property
    def direction(self) -> Floats:
        """Of the last step."""
        return (
            0 * self.center.point
            if self.step is None
            else -self.step.residual / self.metric.diagonal
        )

    def take_metric(self, weight: float, scaling: Floats | None = None) -> None:
        kind = LowRankMetric if self.options.low_rank else Metric
        scaling = np.zeros(self.function.dimension) if scaling is None else scaling
        self.metric = kind(scaling, weight, self._rich_model, self.function.num_summands)
        self._has_metric = True

    def succeeded_by(self, kind: "type[Method]", warm: bool) -> "Method":
        """Another method with the same cuts; if `warm`, also with this centre and metric."""
        self.model.keep_idle_cuts(MAX_IDLE)
        successor = kind(self.function, self.options, self._check_limits, self.model)
        if warm:
            successor._take_over(self.center, self.metric)
        return successor

    def restrict(self, valid: Flags, weight: float) -> None:
        """The function has changed, and only these stored cuts still lie below it."""
        self.model.restrict(valid)
        self.metric.weight.change(weight)

    def start(self, point: Floats, slack: float = 0.0) -> None:
        if np.any(self.function.lower > self.function.upper):
            raise EmptyDomainError
        point = np.clip(point, self.function.lower, self.function.upper)
        self.center = self.function.evaluate(point, slack)
        self.model.update(self.center)
        self.step, self._futile = None, 0
        self.has_center = True
        if not self._has_metric:
            self.take_metric(self._first_weight())
        self._begin()

    def iterate(self, stop: StoppingTest) -> State:
        if self.center.value == np.inf:
            return self._seek_domain()
        center, precision = self.center, stop.precision(self.center)
        if (step := self._propose(stop)) is None:
            return State.CONVERGED
        slack = ORACLE_SLACK * max(step.predicted, precision)
        if center.slack > 3 * slack:
            self.center = self.function.evaluate(center.point, slack)
            self.model.update(self.center)
            return self._state(progress=self.center.slack < 0.5 * center.slack)
        found = self.function.evaluate(step.candidate, slack)
        ratio = (center.value - found.value) / max(step.predicted, ROUNDING * precision)
        trial = Trial(step, found, ratio)
        if self._is_descent(trial):
            self.center = found
            self._after_descent(trial)
        new_cuts = self.model.update(found)
        if self.center is not found:
            self._after_null(trial)
        sound = step.rounds < master.MAX_ROUNDS and found.slack < step.predicted
        taught = self.center is found or new_cuts or (sound and found.value < np.inf)
        return self._state(progress=taught and step.predicted > ROUNDING * precision)

    def expect_feasibility_cuts(self) -> None:
        """The function rises steeply outside some domain. Its terms must all be constraints."""
        self._has_feasibility_cuts = True

    def take_in(self, found: Evaluation) -> None:
        """An evaluation that no step of this method has led to."""
        self.model.update(found)
        self.center, self._futile = min(found, self.center, key=lambda each: each.value), 0

    def _take_over(self, center: Evaluation, metric: Metric) -> None:
        self.center, self.metric, self.has_center, self._has_metric = center, metric, True, True

    def _begin(self) -> None:
        """There is a centre that no step of this method has led to."""

    def _propose(self, stop: StoppingTest) -> Step | None:
        """The step to evaluate; None if the centre is optimal enough."""
        raise NotImplementedError

    def _is_descent(self, trial: Trial) -> bool:
        return trial.ratio > 0

    def _after_descent(self, trial: Trial) -> None:
        """The model does not have the new cuts yet."""

    def _after_null(self, trial: Trial) -> None:
        """The model has the new cuts."""

    def _proximal_solution(
        self, problem: master.Subproblem, share: float, precision: float
    ) -> master.Solution:
        """To a gap of this share of the predicted decrease."""
        return master.solve(problem, gap_rule(share, precision), self._check_limits)

    def _first_weight(self) -> float:
        """The paper's, which gives a step of length 1; less if that promises next to nothing."""
        function, center, slope = self.function, self.center, self.model.newest_slope()
        weight = max(1.0, float(np.linalg.norm(slope)))
        if self._rich_model and 0 < abs(center.value) < np.inf:
            blocked = center.point == np.where(slope > 0, function.lower, function.upper)
            promising = float(slope @ (slope * ~blocked)) / (FIRST_DECREASE * abs(center.value))
            return float(np.clip(promising, weight / 100, weight))
        return weight

    def _first_length(self) -> float:
        """Of the step that the first weight gives."""
        return max(1.0, float(np.linalg.norm(self.model.newest_slope())) / self._first_weight())

    def _state(self, progress: bool) -> State:
        self._futile = 0 if progress else self._futile + 1
        return State.STALLED if self._futile > MAX_FUTILE else State.RUNNING

    def _seek_domain(self) -> State:
        """Move to a point that satisfies all rays found so far."""
        require_domain(self.model)
        self.step = self.model.minimise(
            self.center,
            self.metric.diagonal,
            lambda problem: master.solve(problem, lambda _: np.inf, self._check_limits),
        )
        self.center = self.function.evaluate(self.step.candidate, 0.0)
        new_cuts = self.model.update(self.center)
        self._begin()
        return self._state(progress=new_cuts)


def gap_rule(share: float, precision: float) -> Callable[[float], float]:
    """The gap that the master may leave, given the decrease that it predicts."""
    return lambda predicted: share * max(predicted, 1e-3 * precision)
