"""Share one thread out among workers, by what each has gained and what it promises.

They cannot overlap, since they share a dual, its points and the GIL. HiGHS runs beside them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_bundle import parameters
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import HIGHS, Ledger

LEAST_CHARGE = 0.02  # seconds that any step counts as, so that idle workers cannot spin


class Effort(NamedTuple):
    time_slice: float  # the seconds that one step may take
    expected: float = 0.0  # those of the first step; the workers that expect least go first
    share: float = 1.0  # of the time, while it has no gain to show


class Worker(ABC):
    """A decomposition, a way of starting, a heuristic or a tree."""

    phase: str  # under which its seconds are reported
    raises_bound = False
    is_exhaustive = False  # whether it ends the solve, given the time

    @abstractmethod
    def effort(self) -> Effort: ...

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def step(self, budget: Budget) -> None:
        """If it raises LimitReached, the next step gets longer."""

    @property
    def can_finish(self) -> bool:
        return self.is_exhaustive and self.applies()

    def promise(self) -> float:
        """From 0 to 1: how much of the way to a better bound or solution it is forecast to go."""
        return 0.0

    def follow_up(self) -> None:  # noqa: B027
        """Called after any worker's step, which may have improved the incumbent."""

    def close(self) -> None:  # noqa: B027
        pass


def urgency(ledger: Ledger) -> float:
    """The share of work towards a new solution: what closing the whole gap would earn."""
    return parameters.REWARD * math.sqrt(min(max(ledger.relative_gap, 0.0), 1.0))


@dataclass(eq=False)
class _Account:
    worker: Worker
    start: float  # of its last step, in virtual time
    spent: float = 0.0  # in that step
    stretch: float = 1.0  # of its slices
    gain: float = 0.0  # the parts of the gap that it closed lately
    weight: float = 1.0

    @property
    def due(self) -> float:
        """Fair queueing: the middle of its next step, were the time shared out by weight."""
        expected = self.spent or self.worker.effort().expected
        return self.start + (self.spent + 0.5 * expected) / self.weight


class Scheduler:
    def __init__(self, context: Context, on_failure: Callable[[Worker, Exception], None]) -> None:
        """A worker that fails is retired, unless `on_failure` raises."""
        self._ledger, self._budget, self._on_failure = context.ledger, context.budget, on_failure
        self._accounts: list[_Account] = []
        self._virtual_time, self._is_behind = 0.0, False
        self.last_gain = self._budget.spent  # when a worker last narrowed the gap to speak of

    @property
    def workers(self) -> list[Worker]:
        return [account.worker for account in self._accounts]

    @property
    def can_finish(self) -> bool:
        return any(worker.can_finish for worker in self.workers)

    def weight_beside(self, worker: Worker) -> float:
        return sum(each.weight for each in self._accounts if each.worker is not worker)

    def add(self, *workers: Worker, first: bool = False) -> None:
        """Of workers that are due at the same time, the first in the list goes first."""
        place = 0 if first else len(self._accounts)
        self._accounts[place:place] = (_Account(worker, self._virtual_time) for worker in workers)

    def retire(self, *workers: Worker) -> None:
        for worker in [each for each in self.workers if each in workers]:
            self._accounts = [each for each in self._accounts if each.worker is not worker]
            worker.close()

    def close(self) -> None:
        self.retire(*self.workers)

    def step(self) -> None:
        """Of the worker that is due. Raises LimitReached at the end of the whole budget."""
        self._budget.check()
        self._compare_with_highs()
        for account in self._accounts:
            account.weight = self._weight(account) if account.worker.applies() else 0.0
            if not account.weight:  # it saves up no time while it waits
                account.start = max(account.start, self._virtual_time)
        if ready := [account for account in self._accounts if account.weight]:
            self._run(min(ready, key=lambda account: account.due))
        else:  # until HiGHS has a solution to start from
            self._budget.let_pass(LEAST_CHARGE)

    def _weight(self, account: _Account) -> float:
        worker = account.worker
        is_futile = self._is_behind and worker.raises_bound
        share = worker.effort().share / (parameters.FUTILE if is_futile else 1.0)
        reward = parameters.REWARD * math.sqrt(account.gain)
        return share + reward + parameters.PROMISE * (worker.promise() + account.gain)

    def _run(self, account: _Account) -> None:
        ledger, worker = self._ledger, account.worker
        account.start = max(account.start + account.spent / account.weight, self._virtual_time - 1)
        self._virtual_time = max(self._virtual_time, account.start)
        before, budget = (ledger.objective, ledger.bound), self._budget.part(self._slice(account))
        with ledger.phase(worker.phase):
            try:
                worker.step(budget)
            except LimitReached:
                account.stretch *= 1.5
            except Exception as failure:
                self._on_failure(worker, failure)
                self.retire(worker)
            for other in self.workers:
                other.follow_up()
        self._budget.charge(max(LEAST_CHARGE / 10 - budget.spent, 0.0))
        gain, is_idle = self._gain(*before), budget.spent < LEAST_CHARGE and not worker.raises_bound
        backed_off = min(2 * account.spent, worker.effort().time_slice) * (is_idle and not gain)
        account.spent = max(budget.spent, LEAST_CHARGE, backed_off)
        account.gain = parameters.MEMORY * account.gain + min(gain, parameters.LARGEST_GAIN)
        if gain > parameters.NEGLIGIBLE:
            self.last_gain = self._budget.spent

    def _compare_with_highs(self) -> None:
        was_behind = self._is_behind
        self._is_behind = self._ledger.lead_of_highs > 5 * parameters.NEGLIGIBLE
        if self._is_behind and not was_behind and self._ledger.oracle_calls:
            self._ledger.tell("HiGHS's bound is well ahead, so our proofs get little time.")

    def _slice(self, account: _Account) -> float:
        """Slices start short, for what is solved in a moment, and grow with the solve's age."""
        age, seconds = self._budget.spent, account.worker.effort().time_slice * account.stretch
        patience = max(math.sqrt(age / 30), min(age / 2 + 0.15, 1.0))
        return min(seconds * patience, 0.9 * self._budget.remaining + LEAST_CHARGE)

    def _gain(self, objective: float, bound: float) -> float:
        """The share of the gap between these that we have closed since, and HiGHS has not."""
        ledger = self._ledger
        improved = ledger.objective < objective and ledger.solution_source != HIGHS
        if objective == math.inf:  # there was no gap to measure it by
            return parameters.LARGEST_GAIN / 3 * improved
        closed = (objective - ledger.objective) * improved
        if bound == -math.inf:
            return closed / (abs(objective) + closed) if improved else 0.0
        closed += (ledger.bound - bound) * (ledger.bound_source != HIGHS)
        return max(closed, 0.0) / (objective - bound) if objective > bound else 0.0
