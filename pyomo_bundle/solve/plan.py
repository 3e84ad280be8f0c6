"""The plan of a solve: known solutions, then our workers beside HiGHS, and last HiGHS alone."""

import contextlib
from dataclasses import replace

from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.solve.candidates import FindPartition
from pyomo_bundle.solve.checkpointer import Checkpointer
from pyomo_bundle.solve.known_solutions import try_known_solutions
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.solve.schedule import Schedule


def solve(context: Context, find: FindPartition, checkpointer: Checkpointer) -> Status:
    """The status if nothing closed the gap. Raises LimitReached at a limit."""
    try_known_solutions(context)
    status = _race_to_a_verdict(context, find, checkpointer)
    if status is Status.UNBOUNDED and context.ledger.solution is None:
        return _unbounded_if_feasible(context, find)
    return status


def _race_to_a_verdict(context: Context, find: FindPartition, checkpointer: Checkpointer) -> Status:
    with Race(context) as race:
        if (status := race.lead()) is not None:
            return status
        with contextlib.closing(Schedule(context, race, find, checkpointer)) as schedule:
            status = schedule.run()
        return status or race.finish()


def _unbounded_if_feasible(context: Context, find: FindPartition) -> Status:
    """There is a ray, so only feasibility is open: solve without the objective."""
    ledger, budget = context.ledger, context.budget.part()
    settings = replace(context.settings, target="optimal", start="zero", max_iterations=None)
    hints = replace(context.hints, multipliers=None, memory=Memory())
    inner = Ledger(ledger.conditioned.without_objective(), settings, budget, Observers())
    feasibility = Context(inner, budget, settings, hints)
    with contextlib.suppress(LimitReached):
        _race_to_a_verdict(feasibility, find, Checkpointer(inner, Memory(), Observers()))
    found = inner.outcome(Status.FEASIBLE)
    ledger.note(found.message, found.infeasible_block)
    if inner.solution is not None:
        ledger.offer(inner.solution, inner.solution_source or "")
        return Status.UNBOUNDED
    ledger.prove(inner.bound if inner.closed else ledger.bound, inner.bound_source or "")
    context.budget.check()
    return Status.ERROR
