"""Gather what a later solve can use, and hand it out now and then."""

import threading
import time
from collections.abc import Callable

from pyomo_bundle.control.memory import Memory
from pyomo_bundle.solve.plan import Engine
from pyomo_bundle.structure.partition import Partition

SAVE_SECONDS = 2.0
SAVING_SHARE = 0.02  # of the time, at most


class Keeper:
    def __init__(self, engine: Engine, save: Callable[[Memory], None] | None) -> None:
        self.partition: Partition | None = None
        self._engine, self._save = engine, save
        self._earlier = engine.settings.memory or Memory()
        self._dual = self._earlier.dual
        self._due = {True: 0.0, False: time.perf_counter() + SAVE_SECONDS}
        self._saved_solution: object = None
        self._lock = threading.Lock()

    def memory(self, with_dual: bool = True) -> Memory:
        """Only the thread that runs the dual may ask for its present state."""
        engine, earlier = self._engine, self._earlier
        if with_dual and engine.root is not None:
            self._dual = engine.root.warm_start() or self._dual
        solution = earlier.solution
        if (best := engine.progress.solution) is not None:
            solution = engine.progress.conditioned.invert(best)
        return Memory(self.partition or earlier.partition, solution, self._dual)

    def save_if_due(self, with_dual: bool = True) -> None:
        if self._save is None or (began := time.perf_counter()) < self._due[with_dual]:
            return
        with self._lock:
            if with_dual or self._engine.progress.solution is not self._saved_solution:
                self._saved_solution = self._engine.progress.solution
                self._save(self.memory(with_dual))
                ended = time.perf_counter()
                self._due[with_dual] = ended + max(SAVE_SECONDS, (ended - began) / SAVING_SHARE)
