"""Solve a linear problem given as arrays: condition it, and run the plan on a thread of our own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from pyomo_bundle.blocks.failures import UserFault
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.context import Context, Hints
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.solve import plan
from pyomo_bundle.solve.keeper import Keeper
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

LARGEST_INTEGER = 2.0**53
_libraries = cache(ThreadpoolController)


def solve(
    problem: Problem,
    partitions: Sequence[Partition],
    settings: Settings,
    hints: Hints,
    budget: Budget,
    observers: Observers,
) -> Outcome:
    """Without partitions, HiGHS solves."""
    attempt = partial(_attempt, partitions=partitions, settings=settings, hints=hints, whole=budget)
    # An oracle knows its block with all bounds.
    conditioned = Conditioned.of(problem, keep_far_bounds=bool(hints.oracles))
    outcome, too_far = attempt(conditioned, observers)
    if too_far:
        earlier = outcome
        outcome = attempt(Conditioned.up_to_bounds(problem), replace(observers, announce=nobody))[0]
        outcome.add_effort(earlier)
    return outcome


def _attempt(
    conditioned: Conditioned,
    observers: Observers,
    partitions: Sequence[Partition],
    settings: Settings,
    hints: Hints,
    whole: Budget,
) -> tuple[Outcome, bool]:
    """The outcome, and whether it is void because a bound that was left out does matter."""
    if (outcome := _evident(conditioned.problem)) is not None:
        return outcome, False
    supervisor, budget = Supervisor(whole), whole.part()

    def report(record: Record) -> None:
        supervisor.on_users_thread(observers.report)(record)
        keeper.save_if_due(with_dual=False)

    relayed = replace(
        observers, report=report, announce=supervisor.on_users_thread(observers.announce)
    )
    oracles = {block: oracle.in_units(conditioned.units) for block, oracle in hints.oracles.items()}
    ledger = Ledger(conditioned, settings, budget, relayed)
    keeper = Keeper(ledger, hints.memory, relayed)
    context = Context(ledger, budget, settings, replace(hints, oracles=oracles))

    def work() -> Outcome:
        try:
            status = plan.solve(context, partitions, keeper)
        except LimitReached:
            status = Status.INTERRUPTED if supervisor.interrupted else Status.TIME_LIMIT
            if whole.remaining and not ledger.closed:
                status = ledger.undecided("a solution contradicted the bound that ended the search")
        except UserFault:
            raise
        except Exception as failure:
            status = ledger.undecided(plan.explained(failure))
        if ledger.closed and ledger.solution is None:
            status = Status.INFEASIBLE
        elif ledger.closed and (settings.target != "bound" or keeper.partition is None):
            status = Status.OPTIMAL
        return replace(ledger.outcome(status), partition=keeper.partition, memory=keeper.memory())

    # The master's matrices are too small for BLAS threads, which would spin on our cores.
    with _libraries().limit(limits=1, user_api="blas"):
        try:
            outcome = supervisor.run(work)
        except UserFault as fault:
            raise fault.args[0] from None
    too_far = ledger.passed_far_bound or _lacks_far_bounds(conditioned, outcome)
    return outcome, too_far and not supervisor.interrupted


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
