"""What the rounds of a solve with convex costs have found, valued by the true objective."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.memory import ActiveSet, Memory
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import DEFAULT_ABS_GAP, DEFAULT_REL_GAP, Settings
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.structure.convex.costs import ConvexCosts
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem

CONTINUOUS_GAP = 1e-8  # relative and absolute, where there are no integers
DOMINANT = 4.0  # a round ends when the approximation's error is this many times its own gap


class ConvexLedger:
    cut_short = False  # whether the round was stopped for tangents, and not by the user

    def __init__(
        self,
        problem: Problem,
        costs: ConvexCosts,
        partition: Partition | None,
        settings: Settings,
        memory: Memory,
        observers: Observers,
        objective_scale: float,
    ) -> None:
        """`objective_scale` is what a cheap variable adds to the objective."""
        self._objective_scale = objective_scale
        self._problem, self._costs, self._observers = problem, costs, observers
        is_mip = bool(problem.integer.any())
        gaps = (DEFAULT_REL_GAP, DEFAULT_ABS_GAP) if is_mip else (CONTINUOUS_GAP,) * 2
        self.rel_gap = gaps[0] if settings.rel_gap is None else settings.rel_gap
        self.abs_gap = (
            gaps[1] * min(objective_scale, 1.0) if settings.abs_gap is None else settings.abs_gap
        )
        self._is_exact = not is_mip and settings.rel_gap is None
        self.may_cut_short = is_mip and settings.target == "optimal"
        self.memory = memory
        self.outcome = Outcome(Status.ERROR, partition=partition)

    def offer(self, x: Floats, source: str) -> None:
        problem, outcome = self._problem, self.outcome
        x = x.clip(problem.lower, problem.upper)
        if (value := problem.objective(x) + self._costs.value(x)) < self.objective:
            outcome.solution, outcome.objective, outcome.solution_source = x, value, source

    def report(self, record: Record) -> bool:
        """Pass on a record of the running round, and say whether that round should stop."""
        outcome, bound = self.outcome, max(record.bound, self.outcome.bound)
        calls = outcome.oracle_calls + record.oracle_calls
        true = Record(record.seconds, calls, min(bound, self.objective), outcome.objective)
        if not outcome.history or true[1:] != outcome.history[-1][1:]:
            outcome.history.append(true)
            if self._observers.report(true):
                self.cut_short = False
                return True
        if self.may_cut_short and record.incumbent is not None:
            error = min(self.objective - record.incumbent, 1e300)
            dominant = error > max(DOMINANT * (record.incumbent - record.bound), self.allowed_gap)
            self.cut_short = dominant or self.objective - bound <= self.allowed_gap
        return self.cut_short

    def observers(self, invert: Callable[[Floats], Floats]) -> Observers:
        """For a new round, whose points `invert` maps to the user's columns."""
        self.cut_short = False
        save = nobody if self._observers.save is nobody else self.save
        own = Observers(self.report, self.announce, lambda x, by: self.offer(invert(x), by), save)
        return replace(own, tell=self._observers.tell, name_block=self._observers.name_block)

    def announce(self, _: Partition) -> None:
        """The first round only, and in the user's columns."""
        announce = self._observers.announce
        self._observers = replace(self._observers, announce=nobody)
        if self.outcome.partition is not None:
            announce(self.outcome.partition)

    def save(self, memory: Memory) -> None:
        if memory.dual is not None:
            self.memory = replace(self.memory, dual=memory.dual.without_points())
        self._observers.save(self.remembered())

    def remembered(self) -> Memory:
        outcome, memory = self.outcome, self.memory
        return Memory(
            outcome.partition, outcome.solution, memory.dual, active_set=memory.active_set
        )

    def keep_active_set(self, active_set: ActiveSet | None) -> None:
        self.memory = replace(self.memory, active_set=active_set)

    def book(self, timings: dict[str, float], oracle_calls: int = 0) -> None:
        total = Counter(self.outcome.timings)
        total.update(timings)
        self.outcome.timings = dict(total)
        self.outcome.oracle_calls += oracle_calls

    @property
    def objective(self) -> float:
        return math.inf if self.outcome.objective is None else self.outcome.objective

    @property
    def allowed_gap(self) -> float:
        size = self.outcome.bound if self.outcome.objective is None else self.outcome.objective
        if not math.isfinite(size):
            return max(self.abs_gap, self.rel_gap * self._objective_scale)
        gauge = self.size(size) if self._is_exact else abs(size)
        terms = abs(size) + abs(self._problem.offset)
        rounding = 2e-9 * (self.size(size) + 1e-2 * self._objective_scale) + 2e-15 * terms
        return max(self.abs_gap, self.rel_gap * gauge, rounding)

    def size(self, value: float) -> float:
        """Of an objective value, with its constant only where that cancels."""
        return max(min(abs(value), abs(value - self._problem.offset)), 1e-4 * self._objective_scale)

    @property
    def closed(self) -> bool:
        solved = self.outcome.objective is not None
        return solved and self.objective - self.outcome.bound <= self.allowed_gap
