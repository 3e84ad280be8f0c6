"""Solve a linear problem given as arrays: condition it, and run the plan on a thread of our own."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_bundle.blocks.failures import UserFault
from pyomo_bundle.compiling.kernel import is_compiling
from pyomo_bundle.control import blas
from pyomo_bundle.control.budget import LAST_WORDS, Budget, LimitReached
from pyomo_bundle.control.context import Context, Hints
from pyomo_bundle.control.ledger import SETTLED, WITHOUT_DUAL, Ledger
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.lagrangian.row_duals import RowDuals
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.solve import plan
from pyomo_bundle.solve.candidates import FindPartition
from pyomo_bundle.solve.checkpointer import Checkpointer
from pyomo_bundle.solve.schedule import explained
from pyomo_bundle.solve.translation import restored_outcome, restoring_observers, translated_hints
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned
from pyomo_bundle.structure.rewrites.origin import far_origin, translated

LARGEST_INTEGER = 2.0**53


def solve(
    problem: Problem,
    find: FindPartition,
    settings: Settings,
    hints: Hints,
    budget: Budget,
    observers: Observers,
) -> Outcome:
    """Solve in units, and from an origin, that suit the solvers' tolerances."""
    origin = None if hints.oracles else far_origin(problem)
    if origin is None:
        return _solve(problem, find, settings, hints, budget, observers)
    hints, observers = translated_hints(hints, origin), restoring_observers(observers, origin)
    outcome = _solve(translated(problem, origin), find, settings, hints, budget, observers)
    return restored_outcome(outcome, origin)


def _solve(
    problem: Problem,
    find: FindPartition,
    settings: Settings,
    hints: Hints,
    budget: Budget,
    observers: Observers,
) -> Outcome:
    """An attempt may show that it needs other units. The next one takes over what it found."""
    # An oracle knows its block with all bounds.
    conditioned = Conditioned.of(problem, keep_far_bounds=bool(hints.oracles))
    if (outcome := _evident(conditioned.problem)) is not None:
        return outcome
    if settings.rel_gap is not None and settings.rel_gap < SETTLED:  # abs_gap is in users' units
        conditioned = conditioned.magnified(conditioned.units.objective)
    while True:
        attempt = _Attempt(conditioned, settings, hints, budget, observers)
        outcome = attempt.run(find)
        if (better := attempt.better_conditioned(outcome)) is None:
            return outcome
        conditioned, hints = better, replace(hints, earlier=outcome)
        observers = replace(observers, announce=nobody) if outcome.partition else observers


class _Attempt:
    def __init__(
        self,
        conditioned: Conditioned,
        settings: Settings,
        hints: Hints,
        parent: Budget,
        observers: Observers,
    ) -> None:
        self._conditioned, self._parent, budget = conditioned, parent, parent.part()
        self._supervisor = supervisor = Supervisor(budget, parent)

        def report(record: Record) -> None:
            supervisor.on_users_thread(observers.report)(record)
            self._checkpointer.save_if_due(with_dual=False)

        announce = supervisor.on_users_thread(observers.announce)
        tell = supervisor.on_users_thread(observers.tell)
        relayed = replace(observers, report=report, announce=announce, tell=tell)
        oracles = {block: each.in_units(conditioned.units) for block, each in hints.oracles.items()}
        self._ledger = Ledger(conditioned, settings, budget, relayed)
        if hints.earlier is not None:
            self._ledger.take_over(hints.earlier)
        self._checkpointer = Checkpointer(self._ledger, hints.memory, relayed)
        self._context = Context(self._ledger, budget, settings, replace(hints, oracles=oracles))

    def run(self, find: FindPartition) -> Outcome:
        with blas.restoring_threads():
            try:
                outcome = self._supervisor.run(partial(self._work, find), self._patience)
            except UserFault as fault:
                raise fault.args[0] from None
            finally:
                self._checkpointer.stop_saving()
        return outcome or self._outcome(self._at_limit(), with_dual=False)

    def better_conditioned(self, outcome: Outcome) -> Conditioned | None:
        """For another attempt, if a bound that was left out matters, or the costs are too small."""
        ledger, conditioned = self._ledger, self._conditioned
        if ledger.passed_far_bound or _lacks_far_bounds(conditioned, outcome):
            better = Conditioned.up_to_bounds(conditioned.original)
        elif ledger.magnification > 1:
            better = conditioned.magnified(ledger.magnification)
        else:
            return None
        if self._supervisor.interrupted:
            outcome.status, outcome.message = Status.INTERRUPTED, ""
        return None if self._supervisor.interrupted else better

    def _work(self, find: FindPartition) -> Outcome:
        blas.use_one_thread()
        try:
            status = plan.solve(self._context, find, self._checkpointer)
        except LimitReached:
            status = self._at_limit()
        except UserFault:
            raise
        except Exception as failure:
            status = self._ledger.undecided(explained(failure))
        return self._outcome(status, with_dual=True)

    def _patience(self) -> float:
        """Detection, set-up and compiling are slow to stop, and have nothing to hand over."""
        ledger, hints = self._ledger, self._context.hints
        if hints.oracles or hints.backend or (ledger.oracle_calls and not is_compiling()):
            return math.inf
        if not (ledger.closed and self._parent.seconds_left):
            return LAST_WORDS
        return 0.0 if hints.highs_leads and ledger.bound_source in WITHOUT_DUAL else math.inf

    def _at_limit(self) -> Status:
        if self._ledger.stopped_by and not self._ledger.closed:
            self._ledger.note(f"the solve stopped at a limit that {self._ledger.stopped_by} set")
            return Status.ITERATION_LIMIT
        if self._parent.remaining and not self._ledger.closed:
            return self._ledger.undecided("a solution contradicted the bound that ended the search")
        return Status.INTERRUPTED if self._supervisor.interrupted else Status.TIME_LIMIT

    def _outcome(self, status: Status, with_dual: bool) -> Outcome:
        ledger, checkpointer = self._ledger, self._checkpointer
        only_bound = self._context.settings.target == "bound" and checkpointer.partition is not None
        if ledger.closed and ledger.solution is None:
            status = Status.INFEASIBLE
        elif ledger.closed and not only_bound:
            status = Status.OPTIMAL
            if not (ledger.is_mip or ledger.allowed_gap or ledger.has_duals):
                ledger.keep_duals(RowDuals(ledger, None))
        memory = checkpointer.memory(with_dual)
        return replace(ledger.outcome(status), partition=checkpointer.partition, memory=memory)


def _evident(problem: Problem) -> Outcome | None:
    crossed_rows = problem.row_lower > problem.row_upper + CANCELLED
    if np.any(problem.lower > problem.upper) or crossed_rows.any():
        message = "the bounds of a variable or constraint leave it no value"
        return Outcome(Status.INFEASIBLE, message, bound=math.inf)
    if np.any(problem.integer & (np.maximum(problem.lower, -problem.upper) > LARGEST_INTEGER)):
        return Outcome(Status.ERROR, "an integer variable is too large to be told from the next")
    return None


def _lacks_far_bounds(conditioned: Conditioned, outcome: Outcome) -> bool:
    if outcome.status is Status.BOUND and outcome.relaxation is not None:
        return conditioned.passes_far_bound(conditioned.apply(outcome.relaxation.aggregate))
    return conditioned.is_relaxed and outcome.status in (Status.UNBOUNDED, Status.ERROR)
