"""The plan of a solve."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from pyomo_bundle.blocks.failures import BlockFailure, UserFault
from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.solve.candidates import promising
from pyomo_bundle.solve.keeper import Keeper
from pyomo_bundle.solve.known_solutions import try_known_solutions
from pyomo_bundle.solve.lagrangian import LagrangianDecomposition
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.structure.partition import Partition

logger = logging.getLogger("pyomo_bundle")


class Decomposition(Protocol):
    """A way to bound the model and close its gap. A status ends the solve; None goes on."""

    def solve_root(self) -> Status | None: ...

    def close_gap(self) -> Status | None: ...

    def close(self) -> None: ...


def solve(context: Context, partitions: Sequence[Partition], keeper: Keeper) -> Status:
    """The status if nothing closed the gap. Raises LimitReached at a limit."""
    try_known_solutions(context)
    status = _race_to_a_verdict(context, partitions, keeper)
    if status is Status.UNBOUNDED and context.ledger.solution is None:
        return _unbounded_if_feasible(context, partitions)
    return status


def _race_to_a_verdict(context: Context, partitions: Sequence[Partition], keeper: Keeper) -> Status:
    with Race(context) as race:
        for partition in promising(context, partitions):
            with _dropped_on_failure(context.ledger):
                decomposition = _decomposition(context, partition, race, keeper)
                with contextlib.closing(decomposition):
                    return decomposition.solve_root() or decomposition.close_gap() or race.finish()
        return Status.ERROR if partitions and context.settings.target == "bound" else race.finish()


def _decomposition(
    context: Context, partition: Partition, race: Race, keeper: Keeper
) -> Decomposition:
    keeper.announce(partition)
    return LagrangianDecomposition(context, partition, race, keeper)


@contextlib.contextmanager
def _dropped_on_failure(ledger: Ledger) -> Iterator[None]:
    """Whatever goes wrong in one decomposition, the next or HiGHS may still solve the model."""
    try:
        yield
    except (LimitReached, UserFault):
        raise
    except Exception as failure:
        ledger.note(reason := explained(failure))
        logger.info("pyomo-bundle: %s. The decomposition is dropped.", reason)


def explained(failure: Exception) -> str:
    if isinstance(failure, BlockFailure | MasterFailure):
        return str(failure)
    logger.debug("An internal error.", exc_info=failure)
    return f"an internal error occurred ({failure!r})"


def _unbounded_if_feasible(context: Context, partitions: Sequence[Partition]) -> Status:
    """There is a ray, so only feasibility is open: solve without the objective."""
    ledger, budget = context.ledger, context.budget.part()
    settings = replace(context.settings, target="optimal", start="zero", max_iterations=None)
    hints = replace(context.hints, multipliers=None, memory=Memory())
    inner = Ledger(ledger.conditioned.without_objective(), settings, budget, Observers())
    feasibility = Context(inner, budget, settings, hints)
    with contextlib.suppress(LimitReached):
        _race_to_a_verdict(feasibility, partitions[:1], Keeper(inner, Memory(), Observers()))
    found = inner.outcome(Status.FEASIBLE)
    ledger.note(found.message, found.infeasible_block)
    if inner.solution is not None:
        ledger.offer(inner.solution, inner.solution_source or "")
        return Status.UNBOUNDED
    ledger.prove(inner.bound if inner.closed else ledger.bound, inner.bound_source or "")
    context.budget.check()
    return Status.ERROR
