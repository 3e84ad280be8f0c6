"""All workers of a solve, and when they have done what the target asks."""

import contextlib
import logging
import math

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.blocks.failures import BlockFailure, UserFault
from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import WITHOUT_DUAL
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.control.scheduler import Scheduler, Worker
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.solve.candidates import Candidates, FindPartition
from pyomo_bundle.solve.checkpointer import Checkpointer
from pyomo_bundle.solve.decomposition import Decomposition, Engine
from pyomo_bundle.solve.lagrangian import LagrangianDecomposition
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.solve.race.rest import Rest
from pyomo_bundle.solve.searching import Searching
from pyomo_bundle.solve.whole_lp import lp_workers

logger = logging.getLogger("pyomo_bundle")


class Schedule:
    def __init__(
        self, context: Context, race: Race, find: FindPartition, checkpointer: Checkpointer
    ) -> None:
        self._context, self._ledger, self._budget = context, context.ledger, context.budget
        self._race, self._checkpointer, self._target = race, checkpointer, context.settings.target
        self._decompositions = checkpointer.decompositions
        self._scheduler = scheduler = Scheduler(context, self._drop)
        self._engine = Engine(context, race, self._tick)
        self._searching: Searching | None = None
        scheduler.add(Candidates(self._engine, find, scheduler, checkpointer))

    def run(self) -> Status | None:
        """None leaves the rest to HiGHS."""
        try:
            return self._run()
        except (LimitReached, UserFault):
            raise
        except Exception as failure:  # between the workers' steps
            self._drop(None, failure)
            return self._without_workers()

    def _run(self) -> Status | None:
        context, scheduler, race = self._context, self._scheduler, self._race
        if context.hints.highs_leads and context.time_slice == parameters.SHORTEST_SLICE:
            race.await_barrier(parameters.OVERRUN * context.time_slice)  # detection holds the GIL
        if context.time_slice > parameters.SHORTEST_SLICE:  # then the first steps are long
            self._fall_back_on_variable_bounds()
        scheduler.step()  # finds the first decomposition
        on_whole_lp = lp_workers(context, race)
        if not self._decompositions:
            is_of_use = context.settings.num_threads > 1 or race.suits_barrier
            if not (race.is_on and is_of_use and on_whole_lp):
                return self._without_workers()
            race.hurry(0.0)
        scheduler.add(*on_whole_lp, Rest(context, race, scheduler), first=True)
        if self._target != "bound":
            self._searching = Searching(self._engine, scheduler)
        while (status := self._verdict()) is None:
            if self._ledger.revoked or race.has_verdict or not (race.is_on or scheduler.can_finish):
                return self._without_workers()
            scheduler.step()
            self._tick()
            if self._budget.spent > context.time_slice:
                self._fall_back_on_variable_bounds()
            if self._ledger.closed and self._target != "bound":
                leader = self._checkpointer.leader
                scheduler.retire(*(each for each in scheduler.workers if each is not leader))
            elif self._searching is not None:
                self._searching.follow(self._roots())
        return status

    def close(self) -> None:
        self._scheduler.close()
        for each in self._decompositions:
            self._ledger.keep_attempt(each.attempt)
        if (leader := self._checkpointer.leader) is not None:
            self._ledger.keep_relaxation(leader.relaxation(), leader.source)

    def _without_workers(self) -> Status | None:
        self._budget.check()
        return Status.ERROR if self._target == "bound" and self._checkpointer.partition else None

    def _verdict(self) -> Status | None:
        ledger = self._ledger
        if ledger.verdict or (ledger.closed and ledger.solution is None):
            return ledger.verdict or Status.INFEASIBLE
        if self._target == "bound" and self._has_bound():
            return Status.BOUND
        if self._target != "bound" and not self._owes_results():
            ledger.stop_when_closed()
            if ledger.closed:
                return Status.OPTIMAL
        if self._target == "feasible" and self._has_searched_enough():
            if ledger.solution is not None:
                return Status.FEASIBLE
            self._race.come_to_help()
        if any(each.is_capped for each in self._decompositions):
            self._round_once()
            return Status.ITERATION_LIMIT
        return None

    def _has_bound(self) -> bool:
        """A relaxation is solved that no other has beaten."""
        solved = [each for each in self._decompositions if each.is_solved and each.is_exhaustive]
        rivals = [each.bound for each in self._decompositions if each.is_exhaustive]
        return any(each.bound >= max(rivals) for each in solved)

    def _owes_results(self) -> bool:
        """A gap that we have closed waits for an LP's duals, and a moment for a MIP's root."""
        ledger, leader = self._ledger, self._checkpointer.leader
        if leader is None or not leader.applies() or ledger.bound_source in WITHOUT_DUAL:
            return False
        return not ledger.is_mip if leader.is_solved else not leader.is_measured

    def _has_searched_enough(self) -> bool:
        """As long again as the root took."""
        leader, settled_at = (
            self._checkpointer.leader,
            self._searching and self._searching.settled_at,
        )
        if settled_at:
            return self._budget.spent > 2 * settled_at
        is_benders = leader is not None and not isinstance(leader, LagrangianDecomposition)
        return (
            leader is not None
            and leader.is_exhaustive
            and is_benders
            and leader.is_solved
            and self._ledger.is_mip
        )

    def _fall_back_on_variable_bounds(self) -> None:
        ledger, problem = self._ledger, self._ledger.problem
        if ledger.bound == -math.inf:
            duals, near = np.zeros(problem.num_rows), np.clip(0.0, *problem.bounds)
            ledger.prove(
                ledger.conditioned.certifier.bound(problem.cost, problem.bounds, duals, near),
                "variable_bounds",
            )

    def _round_once(self) -> None:
        budget = self._budget.part(max(2 * self._context.time_slice, self._budget.spent))
        with self._ledger.phase("rounding"), contextlib.suppress(LimitReached):
            for worker in self._searching.rounding if self._searching else ():
                if worker.applies():
                    worker.step(budget)

    def _roots(self) -> list[Root]:
        alive = (
            each for each in self._scheduler.workers if isinstance(each, LagrangianDecomposition)
        )
        return [each.root for each in alive if each.root.snapshot is not None]

    def _tick(self) -> None:
        self._race.tick()
        self._checkpointer.save_if_due()

    def _drop(self, worker: Worker | None, failure: Exception) -> None:
        """Whatever goes wrong in one worker, the others or HiGHS may still solve the model."""
        if isinstance(failure, UserFault):
            raise failure
        cause, partition = explained(failure), self._checkpointer.partition
        partition = worker.partition if isinstance(worker, Decomposition) else partition
        if isinstance(failure, BlockFailure) and partition is not None:
            cause = failure.said_of(self._ledger.block_name(partition, failure.args[0]))
        self._ledger.note(cause)
        self._ledger.tell(f"One way of solving is dropped: {cause}.")
        logger.info("pyomo-bundle: %s. The decomposition is dropped.", cause)


def explained(failure: Exception) -> str:
    if isinstance(failure, BlockFailure | MasterFailure):
        return str(failure)
    logger.getChild("crashes").debug("An internal error.", exc_info=failure)
    return f"an internal error occurred ({failure!r})"
