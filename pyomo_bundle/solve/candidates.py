"""Bring in the next decomposition, the sooner the less those so far promise."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from pyomo_bundle import parameters
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.scheduler import Effort, Scheduler, Worker
from pyomo_bundle.solve import strategy
from pyomo_bundle.solve.benders import BendersDecomposition
from pyomo_bundle.solve.checkpointer import Checkpointer
from pyomo_bundle.solve.decomposition import Decomposition, Engine
from pyomo_bundle.solve.integer_scenarios import IntegerScenarios
from pyomo_bundle.solve.lagrangian import LagrangianDecomposition
from pyomo_bundle.structure.partition import Partition

FindPartition = Callable[[int, Budget], Partition | None]  # of this rank


class Candidates(Worker):
    """Their rank is a first guess. Once they run, they get time by what they are measured to do."""

    phase = "setup"

    def __init__(
        self, engine: Engine, find: FindPartition, scheduler: Scheduler, checkpointer: Checkpointer
    ) -> None:
        self._engine, self._find, self._context = engine, find, engine.context
        self._scheduler, self._checkpointer = scheduler, checkpointer
        self._started, self._has_more = checkpointer.decompositions, True
        self._makers = self._all_makers()
        self._other_engines: list[Callable[[], Decomposition]] = []

    @property
    def is_exhaustive(self) -> bool:  # type: ignore[override]
        """Once one has failed, the model is likely infeasible or unbounded, which HiGHS shows."""
        only_bound = self._context.settings.target == "bound"
        return only_bound or not any(each.is_exhaustive for each in self._started)

    @property
    def can_finish(self) -> bool:
        return self.is_exhaustive and self._has_more

    def effort(self) -> Effort:
        """All of an LP's decompositions have one bound, so another is only worth its speed."""
        time_slice, ledger = self._context.time_slice, self._context.ledger
        may_wait = not ledger.is_mip and any(each.applies() for each in self._started)
        # Another engine on the same blocks is a better try than other blocks.
        share = 1.0 if self._other_engines and ledger.is_mip else 1 / parameters.FUTILE
        return Effort(time_slice, parameters.OVERRUN * time_slice * may_wait, share)

    @property
    def _has_overrun_beside_highs(self) -> bool:
        is_spare = self._engine.race.is_on and not self._context.ledger.is_mip
        return is_spare and any(each.is_held_up for each in self._started)

    def applies(self) -> bool:
        """A cap on calls is for one dual."""
        is_capped = self._context.settings.max_iterations is not None
        is_due = all(
            each.has_ended or (each.is_measured and not is_capped) for each in self._started
        )
        return self._has_more and (is_due or any(each.is_held_up for each in self._started[-1:]))

    def promise(self) -> float:
        ledger, doubt = self._context.ledger, 1.0
        for each in self._started:
            leads = ledger.is_mip and each.is_exhaustive and each.bound >= ledger.bound_of_highs
            doubt = min(doubt, 0.0 if leads else 1 - each.promise() * each.applies())
        has_rival = ledger.is_mip or self._engine.race.is_on
        share = 1 / parameters.FUTILE if has_rival and not self.is_exhaustive else 1.0
        share /= parameters.FUTILE if self._has_overrun_beside_highs else 1.0
        return share * doubt**4 / max(len(self._started), 1) ** 2

    def step(self, budget: Budget) -> None:
        if (make := next(self._makers, None)) is None:
            self._has_more = False
            return
        if any(each.applies() for each in self._started):
            self._context.ledger.tell("No decomposition so far is on course, so this one is tried.")
        self._started.append(decomposition := make())
        decomposition.prior = 1 / len({id(each.partition) for each in self._started})
        self._scheduler.add(decomposition)

    def _all_makers(self) -> Iterator[Callable[[], Decomposition]]:
        context = self._context
        for rank in itertools.count():
            with context.ledger.phase(""):  # detection books its own seconds
                partition = self._find(rank, context.budget)
            if partition is None:
                return
            self._checkpointer.announce(partition)
            self._other_engines = list(self._makers_for(partition))
            while self._other_engines:
                yield self._other_engines.pop(0)

    def _makers_for(self, partition: Partition) -> Iterator[Callable[[], Decomposition]]:
        engine, context, target = self._engine, self._context, self._context.settings.target
        if (stage := strategy.two_stage_form(context, partition)) is not None:
            yield partial(BendersDecomposition, engine, partition, stage)
            if target != "bound" and not stage.second.inner.integer.any():
                return
        yield partial(LagrangianDecomposition, engine, partition, stage is not None)
        if target == "optimal" and (stage := strategy.binary_stage(context, partition)):
            yield partial(IntegerScenarios, engine, partition, stage)
