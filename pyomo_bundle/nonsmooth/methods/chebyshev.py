"""Elzinga and Moore's method: evaluate at the centre of the largest ball between the model and
the best value.

A ball of radius σ fits above a cut with slope g where that cut, lifted by σ√(1 + ‖g‖²), does not
pass its centre. For a sum the ball lives in a space with one height for each model.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.methods.kelley import Kelley

MAX_SOLVES = 12
CLOSE = 0.02  # to the largest radius, relative


class Ball:
    def __init__(self) -> None:
        self.radius = 0.0  # σ
        self.steepness = 0.0  # the decrease that the aggregate predicts, for each unit of radius

    def centre(self, problem: Subproblem, solve: Callable[[Subproblem], Solution]) -> Solution:
        """Dinkelbach's iteration on the radius, each step a subproblem with lifted cuts."""
        cuts = len(problem.model)
        lift = np.zeros(len(problem.ids))
        lift[:cuts] = np.sqrt(1 + problem.slopes.take(problem.ids[:cuts]).squared_norms())
        ceiling = np.sqrt(max(problem.num_models, 1))
        too_small, too_large = 0.0, np.inf
        for _ in range(MAX_SOLVES):
            raised = self.radius * lift
            top = problem.center_value + self.radius * problem.num_models  # the least lift
            found = solve(replace(problem, value=problem.value + raised, center_value=top))
            found.value = float(problem.weight @ problem.value)
            self.steepness = ceiling + float(problem.weight @ lift)
            tried, self.radius = self.radius, max(problem.decrease(found), 0.0) / self.steepness
            if abs(self.radius - tried) <= CLOSE * self.radius:
                break
            too_small, too_large = (tried, too_large) if self.radius > tried else (too_small, tried)
            if not too_small <= self.radius <= too_large:
                self.radius = (too_small + too_large) / 2
        return found


class Chebyshev(Kelley):
    _ball: Ball

    def _begin(self) -> None:
        super()._begin()
        self._ball = Ball()

    def _solve(self, problem: Subproblem) -> Solution:
        return self._ball.centre(problem, super()._solve)
