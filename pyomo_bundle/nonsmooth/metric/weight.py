"""The weight u of the proximal term (Kiwiel 1990; Helmberg and Kiwiel 2002)."""

import math

MIN_WEIGHT, MAX_WEIGHT = 1e-12, 1e12
MAX_FACTOR = 10.0  # of one change
PATIENCE = 3  # steps of one kind in a row before the weight is changed regardless
EAGER_FACTOR, EAGER_RATIO = 1.7, 0.3
COORDINATES_A_CUT, SHORTEST_RUN = 10, 2  # give the run of null steps that learning the model takes


class Weight:
    """An eager weight also rises after any run of null steps, and falls sooner.

    That suits a model that keeps all its useful cuts, where such a run means that the steps are
    too long. A small bundle needs its runs of null steps. So do few models in many dimensions,
    since a call gives only one cut for each: there the run has to be longer.
    """

    def __init__(self, value: float, eager: bool, coordinates_a_model: float = 0.0) -> None:
        self._eager = eager
        self._long_run = max(SHORTEST_RUN, coordinates_a_model / COORDINATES_A_CUT)
        self.value = value
        self._run = 0  # of descent (+) or null (−) steps
        self._variation = math.inf  # the least optimality measure of this run of null steps

    def after_descent(self, ratio: float) -> None:
        """`ratio` is the actual decrease over the predicted one."""
        value = self.value
        if ratio > 0.5 and self._run > 0:
            value = self._interpolated(ratio)
        elif self._run > PATIENCE - self._eager:
            value /= 2
        if self._eager and self._run > 0 and ratio > EAGER_RATIO:
            value = min(value, self.value / 2)
        self._run = max(self._run + 1, 1)
        self._variation = math.inf
        self.change(max(value, self.value / MAX_FACTOR))

    def after_null(self, ratio: float, predicted: float, cut_error: float, measure: float) -> None:
        """`cut_error` is the new cut's at the centre; `measure` the aggregate's norm plus error."""
        self._variation = min(self._variation, measure)
        value = self.value
        if self._run < -PATIENCE and cut_error > max(self._variation, 10 * predicted):
            value = min(self._interpolated(ratio), MAX_FACTOR * value)
        elif self._eager and self._run <= -self._long_run:
            value *= EAGER_FACTOR
        self._run = min(self._run - 1, -1)
        self.change(value)

    def change(self, value: float) -> None:
        value = min(max(value, MIN_WEIGHT), MAX_WEIGHT)
        if value != self.value:
            self.value = value
            self._run = 1 if self._run > 0 else -1

    def _interpolated(self, ratio: float) -> float:
        """The weight with which a parabola through the last step would have been minimised."""
        return 2 * self.value * (1 - ratio)
