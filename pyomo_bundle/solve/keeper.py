"""Gather what a later solve can use, and hand it out now and then."""

import threading
from collections.abc import Callable

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import wall_clock
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.memory import Memory, StoredCuts, WarmStart
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.structure.partition import Partition

SAVE_SECONDS = 2.0  # the most work that a crash loses, where saving is quick
SAVING_SHARE = 0.02  # of the time, at most


class Keeper:
    def __init__(self, ledger: Ledger, earlier: Memory, observers: Observers) -> None:
        self.partition: Partition | None = None
        self._ledger, self._earlier, self._observers = ledger, earlier, observers
        self._dual = earlier.dual
        self._present_dual: Callable[[], WarmStart | None] = nobody
        self._plan, self._cuts = earlier.plan, earlier.cuts
        self._present_cuts: Callable[[], StoredCuts | None] = nobody
        self._present_plan: Callable[[], Floats | None] = nobody
        self._due = {True: 0.0, False: wall_clock() + SAVE_SECONDS}
        self._saved_solution: object = None
        self._lock, self._may_save = threading.Lock(), True

    def announce(self, partition: Partition) -> None:
        self.partition, self._present_dual = partition, nobody
        self._dual = self._earlier.for_partition(partition).dual
        self._observers.announce(partition)

    def follow(self, present_dual: Callable[[], WarmStart | None]) -> None:
        self._present_dual = present_dual

    def follow_plan(
        self, present_plan: Callable[[], Floats | None], cuts: Callable[[], StoredCuts | None]
    ) -> None:
        self._present_plan, self._present_cuts = present_plan, cuts

    def memory(self, with_dual: bool = True) -> Memory:
        """Only the thread that runs the dual may ask for its present state."""
        if with_dual:
            self._dual = self._present_dual() or self._dual
            self._cuts = self._present_cuts() or self._cuts
            if (plan := self._present_plan()) is not None:
                self._plan = self._ledger.conditioned.invert(plan)
        best = self._ledger.solution
        solution = self._earlier.solution if best is None else self._ledger.conditioned.invert(best)
        partition = self.partition or self._earlier.partition
        return Memory(
            partition, solution, self._dual, self._plan, self._ledger.basis, cuts=self._cuts
        )

    def stop_saving(self) -> None:
        with self._lock:
            self._may_save = False

    def save_if_due(self, with_dual: bool = True) -> None:
        if self._observers.save is nobody or (began := wall_clock()) < self._due[with_dual]:
            return
        with self._lock:
            is_news = with_dual or self._ledger.solution is not self._saved_solution
            if is_news and self._may_save:
                self._saved_solution = self._ledger.solution
                self._observers.save(self.memory(with_dual))
                ended = wall_clock()
                self._due[with_dual] = ended + max(SAVE_SECONDS, (ended - began) / SAVING_SHARE)
