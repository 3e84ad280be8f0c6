"""HiGHS on the whole LP, a step at a time. Which algorithm is the fastest is found by running them.

For a MIP that is the relaxation, whose duals start a decomposition and whose solution is rounded.
"""

import contextlib
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

from pyomo_bundle import parameters
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import HIGHS, RelaxedOptimum
from pyomo_bundle.control.scheduler import Effort, Worker
from pyomo_bundle.silent_highs import has_hipo
from pyomo_bundle.solve.barrier import Barrier, lp_share
from pyomo_bundle.solve.race.race import Race


class WholeLp(Worker):
    def __init__(self, context: Context, options: dict[str, Any], share: float = 1.0) -> None:
        self._context, self._ledger, self._options = context, context.ledger, options
        problem = self._ledger.problem
        self._problem, self._share = problem.relaxed(), share
        self._is_small = problem.matrix.nnz <= parameters.SMALL_MODEL
        self._job: HighsJob | None = None
        self._spent = 0.0
        self._exit, self._has_ended = contextlib.ExitStack(), False

    def effort(self) -> Effort:
        time_slice = self._context.time_slice
        return Effort(time_slice, time_slice, self._share)

    def applies(self) -> bool:
        return not self._has_ended

    def close(self) -> None:
        self._has_ended = True
        self._exit.close()

    def step(self, budget: Budget) -> None:
        allowance = budget.remaining if budget.deterministic else math.inf
        if (job := self._job) is None:
            job = HighsJob(
                self._problem,
                self._options,
                self._context.budget,
                None,
                allowance,
                not self._is_small,
            )
            self._job = self._exit.enter_context(job)
        elif budget.deterministic:
            job.allow(allowance)
        job.pause(False)
        self._spent += budget.remaining
        while budget.seconds_left:
            kind, value = job.poll()
            if kind == "answer":
                self.close()
                return self._take(value)
            if kind == "waiting":
                return budget.charge(allowance + value)
        job.pause(True)

    @abstractmethod
    def _take(self, answer: Answer) -> None: ...


class LpStart(WholeLp):
    phase = "lp_start"

    def __init__(self, context: Context, options: dict[str, Any], barrier: Barrier | None) -> None:
        super().__init__(context, options)
        self._barrier = barrier

    def effort(self) -> Effort:
        """A small one takes less than the calls that its duals save. Dives wait for any."""
        time_slice, is_rounded = self._context.time_slice, self._context.settings.target != "bound"
        is_wanted = is_rounded or self._is_small
        share = lp_share(self._context, self._spent, self._spent) if is_wanted else 1.0
        if self._ledger.relaxed is not None:  # Benders decomposition is at work on it
            share = 1 / parameters.OVERRUN
        return Effort(time_slice, 0.0 if self._is_small else time_slice, share)

    def applies(self) -> bool:
        is_next = not (self._barrier and self._barrier.applies())
        return super().applies() and self._ledger.needs_relaxed and is_next

    def follow_up(self) -> None:
        if not self._ledger.needs_relaxed:
            self.close()

    def _take(self, answer: Answer) -> None:
        ledger, problem, x, duals = self._ledger, self._problem, answer.x, answer.row_duals
        if x is None or duals is None:
            ledger.needs_relaxed &= self._context.settings.start != "lp"
            return
        ledger.relaxed, ledger.needs_relaxed = RelaxedOptimum(answer.bound, x, duals, HIGHS), False
        if self._context.settings.target == "optimal" and self._context.settings.race:
            certifier = ledger.conditioned.certifier
            ledger.prove(certifier.bound(problem.cost, problem.bounds, duals, x), HIGHS)


class OtherAlgorithm(WholeLp):
    """Beside the one that HiGHS runs anyway."""

    phase = "other_lp"

    def __init__(self, context: Context, race: Race, solver: str) -> None:
        super().__init__(context, dict(context.settings.highs_options) | {"solver": solver})
        self._race = race

    def _take(self, answer: Answer) -> None:
        if answer.verdict is Verdict.OPTIMAL:
            self._race.take_lp(answer)


class Feasibility(WholeLp):
    """Where HiGHS does not race: multipliers can take long to prove a model infeasible."""

    phase = "feasibility"

    def __init__(self, context: Context) -> None:
        super().__init__(context, {}, 1 / parameters.OVERRUN)
        self._problem = replace(self._problem, cost=0 * self._problem.cost)
        self.is_exhaustive = context.settings.target == "bound"

    def applies(self) -> bool:
        return super().applies() and self._ledger.solution is None and self._ledger.needs_relaxed

    def _take(self, answer: Answer) -> None:
        if answer.verdict is Verdict.INFEASIBLE:
            lp = ProvenLp(self._problem, {}, self._ledger.conditioned.units.rows)
            if lp.solve(self._context.budget).verdict is Verdict.INFEASIBLE:
                self._ledger.prove(math.inf, HIGHS)


def lp_workers(context: Context, race: Race) -> list[Worker]:
    ledger, settings, memory = context.ledger, context.settings, context.hints.memory
    workers: list[Worker] = [] if race.is_on else [Feasibility(context)]
    is_small = ledger.problem.matrix.nnz <= parameters.SMALL_MODEL
    # Multipliers from other data may be far off, which only a large model's LP is worth asking.
    has_start = memory.dual is not None and (is_small or not memory.dual.is_of_other_data)
    if settings.start == "lp" or (ledger.is_mip and settings.start == "auto" and not has_start):
        # On large relaxations IPX is seldom far behind the simplex method, and often far ahead.
        options = {} if is_small else {"solver": "ipx", "run_crossover": "off"}
        is_guide = race.is_on and ledger.is_mip and not is_small
        barrier = Barrier(context, context.budget) if is_guide else None
        workers += filter(None, (barrier, LpStart(context, options, barrier)))
    if race.is_on and race.suits_barrier and not race.has_second_core:
        workers.append(Barrier(context, context.budget))
    is_free = settings.num_threads > 1 and "solver" not in settings.highs_options
    if race.is_on and is_free and not ledger.is_mip and not is_small:
        solvers = {"simplex", "ipx", "hipo" if has_hipo() else "ipx"} - {race.lp_solver}
        workers += [OtherAlgorithm(context, race, solver) for solver in sorted(solvers)]
    return workers
