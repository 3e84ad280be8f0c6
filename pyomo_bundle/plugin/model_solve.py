"""Solve a compiled model: from what is remembered, by its structure, with a second opinion."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Hints
from pyomo_bundle.control.ledger import WITHOUT_DUAL
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers, nobody
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.plugin.annotations.annotation import annotation_of
from pyomo_bundle.plugin.annotations.block_names import block_name
from pyomo_bundle.plugin.annotations.block_oracles import block_oracles
from pyomo_bundle.plugin.annotations.detection import describe, find_partitions
from pyomo_bundle.plugin.options.hints import hints_for, settings_for
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.results.bundle_results import in_user_sense
from pyomo_bundle.plugin.results.log import Log
from pyomo_bundle.plugin.resuming.checkpoint import Checkpoint
from pyomo_bundle.plugin.resuming.recall import Recall
from pyomo_bundle.solve.convex.quadratic import is_small_qp
from pyomo_bundle.solve.convex.rounds import ConvexSolve
from pyomo_bundle.solve.entry import solve
from pyomo_bundle.solve.strategy import allows_benders
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem

SECOND_OPINION = 5.0  # seconds, and twice as many as the proof took
DUAL_SECONDS = 2.0  # that the dual gets afterwards, where HiGHS was done in less


class ModelSolve:
    def __init__(
        self,
        compiled: CompiledModel,
        options: Options,
        needs_duals: bool,
        log: Log,
        timings: dict[str, float],
    ) -> None:
        self._compiled, self._options, self._log, self._timings = compiled, options, log, timings
        self._settings = settings_for(compiled, options, needs_duals)
        self._hints = hints_for(compiled, options, needs_duals)
        path = options.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path, compiled)
        self._problem = compiled.tolerances.cleaned(compiled.problem, compiled.has_row)
        self._partitions: list[Partition] = []
        self._more: Iterator[Partition] | None = None
        self._has_no_structure = False
        self.incumbents: list[Floats] = []
        self._annotation, self._effort = annotation_of(compiled.model), math.inf

    def run(self, recall: Recall, budget: Budget, start: Floats | None = None) -> Outcome:
        compiled, settings = self._compiled, self._settings
        self._hints = self._hints if start is None else replace(self._hints, values=start)
        if compiled.conflict:
            return Outcome(Status.INFEASIBLE, compiled.conflict, bound=math.inf)
        hints, observers, part = self._informed(recall, budget), self._observers(), budget.part()
        outcome = self._solve(self._problem, settings, hints, part, observers)
        if outcome.status is Status.INFEASIBLE:
            outcome = self._second_opinion(outcome, hints, budget, observers)
        self._effort = part.spent
        recall.keep(compiled, outcome.memory)
        if self._checkpoint is not None:
            self._checkpoint.save(outcome.memory)
        return outcome

    def dual_on_demand(self, outcome: Outcome) -> Callable[[], Outcome] | None:
        """So that `results.bundle` has an aggregate and multipliers, also of an easy model."""
        lacks_dual = outcome.status is Status.OPTIMAL and outcome.bound_source in WITHOUT_DUAL
        if not (self._hints.highs_leads and lacks_dual) or self._has_no_structure:
            return None
        if outcome.relaxation is not None and self._effort > DUAL_SECONDS:
            return None

        def solve_dual() -> Outcome:
            if self._find(0, Budget()) is None:
                return outcome
            settings = replace(self._settings, target="bound", time_limit=None)
            budget = Budget(deterministic=settings.deterministic).part(DUAL_SECONDS)
            hints = Hints(memory=outcome.memory)
            return self._solve(self._problem, settings, hints, budget, Observers())

        return solve_dual

    def _second_opinion(
        self, first: Outcome, hints: Hints, budget: Budget, observers: Observers
    ) -> Outcome:
        """The proof stands, unless a solution within the tolerance turns up soon."""
        compiled, found = self._compiled, threading.Event()
        wider = compiled.tolerances.widened(self._problem, compiled.has_row)
        announce = observers.announce if first.partition is None else nobody
        observers = replace(observers, announce=announce, solution=lambda *_: found.set())
        # The decomposition can tell which block is at fault.
        hints = replace(hints, highs_leads=False, earlier=first)
        due = 3 * budget.spent + SECOND_OPINION
        part = budget.unless(lambda: budget.spent > due and not found.is_set())
        second = self._solve(wider, self._settings, hints, part, observers)
        if second.solution is None and second.status not in (Status.INFEASIBLE, Status.BOUND):
            effort = {
                name: getattr(second, name) for name in ("oracle_calls", "history", "timings")
            }
            return replace(first, **effort) if compiled.convex is None else first
        return second

    def _informed(self, recall: Recall, budget: Budget) -> Hints:
        """The hints, with what a checkpoint, an earlier solve and an annotation add."""
        compiled, hints = self._compiled, self._hints
        memory = None if self._checkpoint is None else self._checkpoint.load()
        if memory is not None:
            self._log.write(f"Going on from checkpoint '{self._options.checkpoint}'.")
        elif (memory := recall.memory_for(compiled, self._settings)) is not None:
            self._log.write("Starting from what the last solve found.")
        hints = replace(hints, memory=memory or Memory())
        if not self._annotation and (known := hints.memory.partition):
            self._partitions = [known]  # it only goes first
        elif self._annotation and (partition := self._find(0, budget)):
            hints = replace(hints, memory=hints.memory.for_partition(partition))
            if oracles := block_oracles(compiled, partition):
                self._more, hints = iter(()), replace(hints, oracles=oracles)
        return hints

    def _find(self, rank: int, budget: Budget) -> Partition | None:
        """Detection goes on only when the next candidate is asked for."""
        self._budget = budget
        if rank == len(self._partitions) and budget.remaining:
            with timed("detect", self._timings, budget):
                known, more = self._partitions[:1], self._more or self._detect()
                self._partitions += islice((p for p in more if not any(map(p.equals, known))), 1)
            if not budget.remaining:  # it was cut short, so there may be better ones
                self._more, self._partitions = None, []
            elif not self._partitions and not self._has_no_structure:
                self._has_no_structure = True
                self._log.no_structure()
        return self._partitions[rank] if rank < len(self._partitions) else None

    def _detect(self) -> Iterator[Partition]:
        for_benders = allows_benders(self._settings, self._problem)
        self._more = find_partitions(
            self._compiled, lambda: self._budget.remaining, for_benders, self._annotation
        )
        return self._more

    def _solve(
        self,
        problem: Problem,
        settings: Settings,
        hints: Hints,
        budget: Budget,
        observers: Observers,
    ) -> Outcome:
        if (costs := self._compiled.convex) is None:
            return solve(problem, self._find, settings, hints, budget.part(), observers)
        costs = costs.pinned_in(problem)
        if costs.is_always_infinite:
            return Outcome(Status.ERROR, "the constraints hold a convex cost where it is infinite")
        is_direct = hints.highs_leads and is_small_qp(problem, costs)
        partition = None if is_direct else self._find(0, budget)
        rounds = ConvexSolve(problem, costs, partition, settings, hints, budget, observers)
        if is_direct:
            rounds.try_qp_solver()
        return rounds.run()

    def _observers(self) -> Observers:
        compiled, callback, log = self._compiled, self._options.callback, self._log

        wants_several = self._options.num_solutions > 1

        def report(record: Record) -> bool:
            record = in_user_sense(record, compiled.sign)
            log.progress(record)
            return callback is not None and bool(callback(record))

        def announce(partition: Partition) -> None:
            log.write(str(describe(compiled, partition)))

        return Observers(
            report=report if log.enabled or callback else nobody,
            announce=announce if log.enabled else nobody,
            tell=log.write if log.enabled else nobody,
            solution=(lambda x, _: self.incumbents.append(x)) if wants_several else nobody,
            name_block=partial(block_name, compiled),
            save=nobody if self._checkpoint is None else self._checkpoint.save,
        )


@contextmanager
def timed(phase: str, timings: dict[str, float], budget: Budget) -> Iterator[None]:
    began = budget.elapsed
    yield
    timings[phase] = timings.get(phase, 0.0) + budget.elapsed - began
