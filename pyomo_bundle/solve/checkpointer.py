"""Gather what a later solve can use, and hand it out now and then."""

import threading
from dataclasses import replace

from pyomo_bundle.control.budget import wall_clock
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.solve.decomposition import Decomposition
from pyomo_bundle.structure.partition import Partition

SAVE_SECONDS = 2.0  # the most work that a crash loses, where saving is quick
SAVING_SHARE = 0.02  # of the time, at most


class Checkpointer:
    """The results and the memory all come from one decomposition: that with the best bound."""

    def __init__(self, ledger: Ledger, earlier: Memory, observers: Observers) -> None:
        self.decompositions: list[Decomposition] = []
        self._ledger, self._memory, self._observers = ledger, earlier, observers
        self._due = {True: 0.0, False: wall_clock() + SAVE_SECONDS}
        self._saved_solution: object = None
        self._lock, self._may_save = threading.Lock(), True
        self._announced: Partition | None = None

    @property
    def leader(self) -> Decomposition | None:
        return max(self.decompositions, key=lambda each: each.bound, default=None)

    @property
    def partition(self) -> Partition | None:
        return leader.partition if (leader := self.leader) else self._announced

    def announce(self, partition: Partition) -> None:
        self._announced = partition
        self._observers.announce(partition)

    def memory(self, with_dual: bool = True) -> Memory:
        """Only the thread that runs the decompositions may ask for their present state."""
        if with_dual and (partition := self.partition) is not None:
            memory = replace(self._memory.for_partition(partition), partition=partition)
            for own in (
                each.memory() for each in self.decompositions if each.partition is partition
            ):
                memory = replace(memory, **{k: v for k, v in vars(own).items() if v is not None})
            self._memory = memory
        best = self._ledger.solution
        solution = self._memory.solution if best is None else self._ledger.conditioned.invert(best)
        return replace(self._memory, solution=solution, basis=self._ledger.basis)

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
