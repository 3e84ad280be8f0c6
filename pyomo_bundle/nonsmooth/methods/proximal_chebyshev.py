"""Ouorou's proximal Chebyshev-centre method: the largest ball, less a proximal term.

Maximising σ − ½μ‖y − centre‖² is a proximal step on the lifted cuts with the weight u = μΓ, where Γ
is the aggregate's steepness. Kiwiel's rule controls u, and so μ. The cutting model aggregates as it
does for the proximal bundle method.
"""

from functools import partial

from pyomo_bundle.nonsmooth.master.subproblem import Solution, Subproblem
from pyomo_bundle.nonsmooth.methods.chebyshev import Ball
from pyomo_bundle.nonsmooth.methods.method import Trial
from pyomo_bundle.nonsmooth.methods.proximal import DESCENT_SHARE, ProximalBundle


class ProximalChebyshev(ProximalBundle):
    _ball: Ball

    def _begin(self) -> None:
        super()._begin()
        self._ball = Ball()

    def _solve(self, problem: Subproblem, precision: float) -> Solution:
        return self._ball.centre(problem, partial(super()._solve, precision=precision))

    def _is_descent(self, trial: Trial) -> bool:
        """The decrease must be 2κσ."""
        return trial.ratio * self._ball.steepness >= 2 * DESCENT_SHARE
