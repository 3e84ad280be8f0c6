"""The barrier method as a worker. It solves an LP, or gives a MIP its first bound and a guide."""

import math

from pyomo_bundle import parameters
from pyomo_bundle.barrier.method import answers
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import BARRIER, SETTLED, RelaxedOptimum
from pyomo_bundle.control.scheduler import Effort, Worker, urgency
from pyomo_bundle.lagrangian.row_duals import RowDuals


class Barrier(Worker):
    phase = BARRIER
    _iterations, _pace = 0, 0.0  # and the seconds that the last one took

    def __init__(self, context: Context, budget: Budget) -> None:
        self._context, self._ledger = context, context.ledger
        problem, units = self._ledger.problem, self._ledger.conditioned.units
        self._answers = answers(problem, units.rows, self._wanted_gap, budget)
        self._best, self._value, self._seconds = Answer(Verdict.STOPPED), math.inf, 0.0
        self.is_iterating = self._has_ended = False

    def effort(self) -> Effort:
        seconds, time_slice = self._seconds, self._context.time_slice
        left = max(parameters.BARRIER_STEPS - self._iterations, self._iterations / 2)
        share = lp_share(self._context, seconds, left * self._pace)
        return Effort(time_slice, time_slice, share)

    def applies(self) -> bool:
        return not self._has_ended and (self._ledger.needs_relaxed or not self._ledger.is_mip)

    def close(self) -> None:
        self.is_iterating, self._has_ended, self._answers = False, True, iter(())

    def follow_up(self) -> None:
        if not self.applies():
            self.close()

    def step(self, budget: Budget) -> None:
        before = self._seconds
        for answer in self._answers:
            self._pace = (before + budget.spent - self._seconds) * self.is_iterating
            self._iterations += 1
            self.is_iterating, self._seconds = True, before + budget.spent
            self._keep(answer)
            if self._relaxation_is_solved() if self._ledger.is_mip else self._lp_is_solved(answer):
                return self.close()
            if not budget.remaining:
                return
        if not self._ledger.is_mip and self._ledger.solution_source == BARRIER:
            self._ledger.prove(self._best.bound, BARRIER)
            if self._ledger.relative_gap <= SETTLED:
                self._ledger.settle(0.0)
        if self.is_iterating and not self._ledger.closed:
            self._ledger.tell("The barrier method reaches no optimum, so it is left to the others.")
        self.close()

    def _wanted_gap(self, value: float) -> float:
        ledger = self._ledger
        size = abs(value + ledger.conditioned.constant)
        if ledger.is_mip:
            return parameters.GUIDE_GAP * size
        return max(ledger.rel_gap * size, ledger.abs_gap)

    def _keep(self, answer: Answer) -> None:
        ledger, best = self._ledger, self._best
        if answer.x is not None and (value := ledger.problem.objective(answer.x)) < self._value:
            best.x, self._value = answer.x, value
        if answer.bound > best.bound:
            best.bound, best.row_duals = answer.bound, answer.row_duals

    def _relaxation_is_solved(self) -> bool:
        ledger, best = self._ledger, self._best
        ledger.prove(best.bound, BARRIER)
        if best.x is None or best.row_duals is None:
            return False
        if self._value - best.bound > self._wanted_gap(self._value):
            return False
        ledger.relaxed = RelaxedOptimum(best.bound, best.x, best.row_duals, BARRIER, self._seconds)
        ledger.needs_relaxed = False
        return True

    def _lp_is_solved(self, answer: Answer) -> bool:
        ledger = self._ledger
        if answer.x is not None:
            ledger.offer(answer.x, BARRIER, ties=True)
        if self._best.row_duals is not None:
            is_exact = answer.verdict is Verdict.OPTIMAL
            duals = answer.row_duals if is_exact else self._best.row_duals
            assert duals is not None
            ledger.keep_duals(RowDuals(ledger, duals))
            if is_exact or ledger.allowed_gap or not self._is_nearly_closed():
                ledger.prove(self._best.bound, BARRIER)
        return ledger.closed

    def _is_nearly_closed(self) -> bool:
        """Then the next face is worth waiting for, with its exact zeros and duals."""
        return self._best.bound >= self._ledger.cutoff


def lp_share(context: Context, spent: float, forecast: float) -> float:
    """Of the time, against a dual. Both give the first bound and guide, so the sooner one leads."""
    ledger = context.ledger
    by_dual = parameters.ROOT_CALLS * (context.budget.spent - spent) / (ledger.oracle_calls + 1)
    by_dual *= min(ledger.dual_shortfall / parameters.WIDEST_GAP, 1.0)
    by_lp = max(forecast, 2 * context.time_slice - parameters.SHORTEST_SLICE)
    lead = min(by_dual / by_lp, parameters.OVERRUN) ** 2
    return (
        max(urgency(ledger) * min(lead, 1.0), 1.0) + parameters.PROMISE * lead / parameters.OVERRUN
    )
