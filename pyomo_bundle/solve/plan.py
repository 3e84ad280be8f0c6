"""The plan of a solve."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

from pyomo_bundle.blocks.failures import BlockFailure, UserFault
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.search.local_search import LocalSearch
from pyomo_bundle.search.portfolio import Portfolio
from pyomo_bundle.solve.benders import BendersDecomposition
from pyomo_bundle.solve.candidates import promising
from pyomo_bundle.solve.integer_scenarios import IntegerScenarios
from pyomo_bundle.solve.keeper import Keeper
from pyomo_bundle.solve.known_solutions import try_known_solutions
from pyomo_bundle.solve.lagrangian import LagrangianDecomposition
from pyomo_bundle.solve.policies import PoorDecomposition, Rival
from pyomo_bundle.solve.race.giving_way import GivingWay
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.solve.strategy import binary_stage, may_branch_on_first_stage, two_stage_form
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.rewrites.two_stage import TwoStage

logger = logging.getLogger("pyomo_bundle")

RELAXATION_SHARE = 0.2  # of a time limit, at most, for an LP relaxation that only gives a start

FindPartitions = Callable[[Budget], Sequence[Partition]]


class Decomposition(Protocol):
    """A way to bound the model and close its gap. A status ends the solve; None goes on."""

    def solve_root(self) -> Status | None: ...

    def close_gap(self) -> Status | None: ...

    def close(self) -> None: ...


def solve(context: Context, find: FindPartitions, keeper: Keeper) -> Status:
    """The status if nothing closed the gap. Raises LimitReached at a limit."""
    try_known_solutions(context)
    status = _race_to_a_verdict(context, find, keeper)
    if status is Status.UNBOUNDED and context.ledger.solution is None:
        return _unbounded_if_feasible(context, find)
    return status


def _race_to_a_verdict(context: Context, find: FindPartitions, keeper: Keeper) -> Status:
    with Race(context) as race:
        if (status := race.lead()) is not None:
            return status
        partitions: Sequence[Partition] = []
        with _dropped_on_failure(context.ledger):
            partitions = find(context.budget)
        for set_up in _decompositions(context, partitions, race, keeper):
            with _dropped_on_failure(context.ledger), contextlib.closing(set_up()) as decomposition:
                return decomposition.solve_root() or decomposition.close_gap() or race.finish()
        if partitions and context.settings.target == "bound":
            return Status.ERROR
        with _dropped_on_failure(context.ledger):
            _search_beside_highs(context, race)
        return race.finish()


def _search_beside_highs(context: Context, race: Race) -> None:
    """With no decomposition left, its thread improves HiGHS's solutions."""
    if race.is_on and context.ledger.is_mip and context.settings.num_threads > 1:
        portfolio = Portfolio.without_blocks(LocalSearch(context, race.tick))
        giving_way = GivingWay(context, portfolio, race)
        portfolio.run(lambda: not race.is_on or giving_way.has_had_enough())


def _decompositions(
    context: Context, partitions: Sequence[Partition], race: Race, keeper: Keeper
) -> Iterator[Callable[[], Decomposition]]:
    """The most promising first."""
    ranked = promising(context, partitions)
    for partition in ranked:
        context.budget.check()
        keeper.announce(partition)
        stage, informed = None, context
        with _dropped_on_failure(context.ledger):
            stage = two_stage_form(context, partition)
            if stage is not None and stage.second.inner.integer.any():
                informed = _with_relaxed_optimum(context, partition, stage, race, keeper)
        if stage is not None and not stage.second.inner.integer.any():
            yield partial(BendersDecomposition, context, partition, stage, race, keeper)
            if context.settings.target != "bound":
                return  # the model is likely infeasible or unbounded, which HiGHS shows soonest
        by_dual = partial(LagrangianDecomposition, informed, partition, race, keeper)
        if context.settings.target == "optimal" and may_branch_on_first_stage(context, partition):
            yield partial(by_dual, Rival.TREE)
            if (stage := binary_stage(context, partition)) is not None:
                yield partial(IntegerScenarios, context, partition, stage, race, keeper)
        yield partial(by_dual, Rival.NONE if partition is ranked[-1] else Rival.DUAL)


def _with_relaxed_optimum(
    context: Context, partition: Partition, stage: TwoStage, race: Race, keeper: Keeper
) -> Context:
    """Only copies can price blocks with integers, but the LP relaxation tells where to begin."""
    settings = replace(context.settings, max_iterations=None, target="optimal")
    has_start = not isinstance(settings.start, str) or settings.start != "auto"
    if has_start or context.hints.memory.for_partition(partition).dual is not None:
        return context
    budget = context.budget.part(RELAXATION_SHARE * context.budget.remaining)
    part = replace(context, budget=budget, settings=settings)
    with (
        contextlib.suppress(BlockFailure, MasterFailure),
        contextlib.closing(BendersDecomposition(part, partition, stage, race, keeper)) as benders,
    ):
        return replace(context, hints=replace(context.hints, relaxed=benders.relaxed_optimum()))
    return context


@contextlib.contextmanager
def _dropped_on_failure(ledger: Ledger) -> Iterator[None]:
    """Whatever goes wrong in one decomposition, the next or HiGHS may still solve the model."""
    try:
        yield
    except (LimitReached, UserFault):
        raise
    except PoorDecomposition as reason:
        ledger.tell(f"{reason}, so the next decomposition is tried.")
    except Exception as failure:
        ledger.note(cause := explained(failure))
        logger.info("pyomo-bundle: %s. The decomposition is dropped.", cause)


def explained(failure: Exception) -> str:
    if isinstance(failure, BlockFailure | MasterFailure):
        return str(failure)
    logger.debug("An internal error.", exc_info=failure)
    return f"an internal error occurred ({failure!r})"


def _unbounded_if_feasible(context: Context, find: FindPartitions) -> Status:
    """There is a ray, so only feasibility is open: solve without the objective."""
    ledger, budget = context.ledger, context.budget.part()
    settings = replace(context.settings, target="optimal", start="zero", max_iterations=None)
    hints = replace(context.hints, multipliers=None, memory=Memory())
    inner = Ledger(ledger.conditioned.without_objective(), settings, budget, Observers())
    feasibility = Context(inner, budget, settings, hints)
    with contextlib.suppress(LimitReached):
        _race_to_a_verdict(
            feasibility, lambda budget: find(budget)[:1], Keeper(inner, Memory(), Observers())
        )
    found = inner.outcome(Status.FEASIBLE)
    ledger.note(found.message, found.infeasible_block)
    if inner.solution is not None:
        ledger.offer(inner.solution, inner.solution_source or "")
        return Status.UNBOUNDED
    ledger.prove(inner.bound if inner.closed else ledger.bound, inner.bound_source or "")
    context.budget.check()
    return Status.ERROR
