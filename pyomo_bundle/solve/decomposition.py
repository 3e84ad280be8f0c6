"""What both engines share as workers: steps that may be put aside, and a forecast."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_bundle import parameters
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import EXACT, SETTLED
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.outcome import Attempt, Relaxation
from pyomo_bundle.control.progress import Progress
from pyomo_bundle.control.scheduler import Effort, Worker
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.structure.partition import Partition


@dataclass(frozen=True)
class Engine:
    """What a decomposition works with."""

    context: Context
    race: Race
    tick: Callable[[], None]  # to be called often, since it lets other things happen


class Decomposition(Worker):
    raises_bound = is_exhaustive = True
    source: str
    prior = 1.0  # how much of the usual patience it is worth, by its rank

    def __init__(self, engine: Engine, partition: Partition) -> None:
        self.partition, self.is_solved, self.has_ended = partition, False, False
        self._context, self._race, self._tick = engine.context, engine.race, engine.tick
        self._ledger, self._settings = engine.context.ledger, engine.context.settings
        self._seconds, self._overruns = 0.0, 0
        self._step: Budget | None = None
        self._bounds, self._digits = Progress(), Progress()

    @property
    @abstractmethod
    def bound(self) -> float:
        """Of its relaxation."""

    @abstractmethod
    def relaxation(self) -> Relaxation | None: ...

    @abstractmethod
    def memory(self) -> Memory: ...

    @abstractmethod
    def _advance(self, enough: Callable[[], bool], budget: Budget) -> None:
        """It asks `enough` between calls. The budget cuts a call short."""

    def effort(self) -> Effort:
        """An LP that is not on course is better left to HiGHS's other algorithms."""
        is_spare = self._race.is_on and not self._ledger.is_mip
        share = 0.5**self._overruns / (parameters.FUTILE if is_spare else 1.0)
        return Effort(self._context.time_slice, share=max(share, parameters.NEGLIGIBLE))

    def applies(self) -> bool:
        return not self.has_ended

    @property
    def can_finish(self) -> bool:
        return self.is_exhaustive and not self.has_ended

    def step(self, budget: Budget) -> None:
        parent, time_slice = self._context.budget, self._context.time_slice
        patience = parameters.OVERRUN * max(parameters.OVERRUN * time_slice, self._seconds)
        patience = self.prior * min(patience, max(parent.remaining / 6, self._seconds))
        self._step = self._within(max(patience, 2 * budget.remaining))  # the last call may end
        try:
            self._advance(lambda: not budget.remaining, self._step)
            self._overruns = 0
        except LimitReached:
            parent.check()
            self._overruns += 1
            if self._overruns == 1:
                self._ledger.tell("A call of the blocks takes long, so it is put aside for now.")
        finally:
            self._seconds, self._step = self._own_seconds, None

    def _within(self, patience: float) -> Budget:
        """A call that is cut short is lost, so it gets up to twice as long by how far it is."""
        parent = self._context.budget
        if parent.deterministic:  # how far the threads are depends on the machine
            return parent.part(patience)
        step = parent.part(2 * patience)
        return step.unless(
            lambda: (over := step.spent / patience - 1) > 0 and over > self._answered
        )

    @property
    def _answered(self) -> float:
        """The share of the blocks, in the call that is under way."""
        return 0.0

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.partition, self.source, self.bound, self._seconds, self.is_solved)

    @property
    def is_measured(self) -> bool:
        """Whether it has run for long enough to forecast by."""
        slices = 1.0 if len(self._bounds) > parameters.ROOT_CALLS else parameters.OVERRUN
        return self._seconds > slices * self._context.time_slice * self.prior

    @property
    def is_capped(self) -> bool:
        """Whether it would go on calling, but for `max_iterations`."""
        return self._out_of_iterations and not (self.is_solved or self.has_ended)

    @property
    def is_held_up(self) -> bool:
        return self._overruns > 0 and self._settings.max_iterations is None

    def promise(self) -> float:
        if self._overruns or not self.is_measured:
            return self.prior * parameters.NEGLIGIBLE**self._overruns
        ledger, budget, now = self._ledger, self._context.budget, self._seconds
        horizon = min(parameters.OVERRUN * now, budget.remaining)
        # Converging is all that an LP needs. On a MIP it only sharpens the aggregate.
        allowed = 0.0 if ledger.is_mip else ledger.rel_gap
        size = abs(self._bounds.best) + 1
        wanted = -math.log(max(SETTLED, allowed) * size) if len(self._bounds) else 0.0
        converging = min(self._digits.rise(now, horizon) / max(wanted - self._digits.best, 1.0), 1)
        if not ledger.is_mip or self._settings.target == "bound":
            return converging**2
        rise, behind = self._bounds.rise(now, horizon), max(ledger.bound - self.bound, 0.0)
        # A wide gap may be the solution's fault or the bound's.
        gap = min(ledger.objective - ledger.bound, max(abs(ledger.bound), 1.0))
        at_stake = math.sqrt(ledger.at_stake(ledger.bound) * max(gap, EXACT))
        raising = min(rise / (behind + at_stake), 1.0) if rise else 0.0
        left = min(budget.remaining / (parameters.LAST_SHARE * budget.elapsed), 1.0) ** 2
        return left / 2 * max(raising ** (1 + (rise < behind)), converging**2 / parameters.FUTILE)

    @property
    def _own_seconds(self) -> float:
        return self._seconds + (self._step.spent if self._step else 0.0)

    @property
    def _out_of_iterations(self) -> bool:
        cap = self._settings.max_iterations
        return cap is not None and self._ledger.oracle_calls >= cap

    def _record(self, bound: float, open_gap: float) -> None:
        """After a call: the bound, and how far the method reckons that to be from its best."""
        self._bounds.record(self._own_seconds, bound)
        self._digits.record(self._own_seconds, -math.log(open_gap) if open_gap > 0 else math.nan)
        if len(self._bounds) > parameters.NODE_CALLS / 2 and bound >= self._ledger.bound_of_highs:
            rise = self._bounds.rise(self._own_seconds, self._own_seconds)
            self._ledger.dual_shortfall = max(open_gap, rise) / (abs(bound) + 1)
        self._tick()
