"""The checked solution and the proven bound so far. Several threads may report to it."""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.memory import Basis
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.outcome import Attempt, Outcome, Relaxation, Status
from pyomo_bundle.control.settings import DEFAULT_ABS_GAP, DEFAULT_REL_GAP, Settings
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.structure.objective_step import objective_step
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

HIGHS = "highs"  # the source of all that HiGHS finds on the whole model
BARRIER = "barrier"
WITHOUT_DUAL = HIGHS, BARRIER  # their bounds come with no decomposition's multipliers
EXACT = 1e-9  # the relative gap that rounding errors leave
SETTLED = 1e-6  # the relative gap that a solver's tolerances may leave, once all has been tried
ROUNDING = 2e-15  # of the objective, beside its terms
CONTRADICTION = 1e-5  # relative; a bound this far above a solution is no rounding error
RESOLVED = 1e-2  # for each cost; in a smaller objective, HiGHS's tolerances may exceed the gap


class RelaxedOptimum(NamedTuple):
    """Of the LP relaxation, or near to that. It guides and starts others, and proves nothing."""

    value: float
    x: Floats
    row_duals: Floats
    source: str
    seconds: float = 0.0  # that the barrier method took


class Ledger:
    """Values are those of the conditioned problem, except in the records and the outcome."""

    def __init__(
        self, conditioned: Conditioned, settings: Settings, budget: Budget, observers: Observers
    ) -> None:
        """It cancels the budget when there is nothing left to do."""
        self.conditioned, self._budget, self._observers = conditioned, budget, observers
        self.problem = problem = conditioned.problem
        self.is_mip = bool(problem.integer.any())
        self.solution: Floats | None = None
        self.objective = math.inf
        self.solution_source: str | None = None
        self.basis: Basis | None = None  # for HiGHS to start an LP from
        self.relaxed: RelaxedOptimum | None = None
        self.needs_relaxed = True  # until the LP relaxation or a dual is solved
        self.dual_shortfall = math.inf  # relative; how far a dual seems to be from its best
        self.verdict: Status | None = None  # that ends the solve, though the gap may be open
        self.oracle_calls = 0
        self.passed_far_bound = False  # then the solve is void
        self.magnification = 1.0  # above 1, it is void too, and the costs should be so much larger
        self.revoked: set[str] = set()  # sources whose bound a solution contradicted
        rel_gap, abs_gap, unit = settings.rel_gap, settings.abs_gap, conditioned.units.objective
        self.rel_gap = DEFAULT_REL_GAP * self.is_mip if rel_gap is None else rel_gap
        default = DEFAULT_ABS_GAP * self.is_mip / max(unit, 1.0)
        self.abs_gap = default if abs_gap is None else abs_gap / unit

        self.stopped_by: str | None = None  # the HiGHS option whose limit has been reached
        self._limits, self._counts = settings.highs_options, Counter[str]()
        self._target = conditioned.apply_to_value(self._limits.get("objective_target", -math.inf))

        self._bounds: dict[str, float] = {}
        self._step, self._num_costs = objective_step(problem), np.count_nonzero(problem.cost)
        self._base = problem.objective(np.where(problem.lower == problem.upper, problem.lower, 0))
        self._exact, self._terms, self._stops_when_closed = EXACT, 0.0, False
        self._outcome = Outcome(Status.ERROR, timings=defaultdict(float))
        self._relaxation_source: str | None = None
        self._phases: list[str] = []
        self._phase_started = 0.0
        self._lock = threading.RLock()

    @property
    def bound(self) -> float:
        return min(max(self._bounds.copy().values(), default=-math.inf), self.objective)

    @property
    def bound_source(self) -> str | None:
        bounds = self._bounds.copy()
        return max(bounds, key=bounds.__getitem__, default=None)

    @property
    def allowed_gap(self) -> float:
        """The only tolerance that the objective's constant enters."""
        size = 0.0 if self.solution is None else abs(self.objective + self.conditioned.constant)
        return max(self.abs_gap, self.rel_gap * size)

    @property
    def cutoff(self) -> float:
        """A part of the problem whose bound reaches this needs no further search."""
        if self.solution is None:
            return math.inf
        return self.objective - max(self.allowed_gap, self._rounding(self._exact))

    @property
    def closed(self) -> bool:
        """Whether the solution is proven optimal, or the problem infeasible."""
        return self.bound >= self.cutoff

    @property
    def relative_gap(self) -> float:
        if self.solution is None:
            return math.inf
        return (self.objective - self.bound) / max(
            self.conditioned.size(self.objective), DEFAULT_ABS_GAP
        )

    @property
    def bound_of_highs(self) -> float:
        return self._bounds.get(HIGHS, -math.inf)

    @property
    def lead_of_highs(self) -> float:
        """Of its bound over all others, as a multiple of the gap that is left."""
        bounds = self._bounds.copy()
        lead = bounds.pop(HIGHS, -math.inf) - max(bounds.values(), default=-math.inf)
        return lead / self.at_stake(self.bound) if lead > 0 else 0.0

    def at_stake(self, bound: float) -> float:
        """How much higher than this a bound can be hoped to get."""
        gap = min(self.objective - bound, parameters.WIDEST_GAP * abs(bound))
        return max(gap, self.allowed_gap, EXACT)

    def rounded(self, bound: Floats | float) -> Floats:
        """Up to the next value that the objective can take, unless only noise has passed one."""
        if not self._step:
            return np.asarray(bound)
        steps = (bound - self._base) / self._step
        with np.errstate(invalid="ignore"):
            rounded = np.ceil(steps - 1e-4 - 1e-8 * np.abs(steps))
        return np.fmax(bound, self._base + self._step * rounded)

    def next_step(self, bound: float) -> float:
        """How much more it takes to round up to a higher value, if the objective has steps."""
        return float(self.rounded(bound)) - bound + 1e-4 * self._step if self._step else math.inf

    def prunes(self, bound: float) -> bool:
        return bool(self.rounded(bound) >= self.cutoff)

    def take_over(self, earlier: Outcome) -> None:
        """Go on with the counts, the history and the bound of an earlier attempt."""
        self.oracle_calls, self._outcome.history = earlier.oracle_calls, earlier.history.copy()
        self._outcome.timings.update(earlier.timings)
        if earlier.bound_source is not None and math.isfinite(earlier.bound):
            self._bounds[earlier.bound_source] = self.conditioned.apply_to_value(earlier.bound)

    def offer(self, x: Floats, source: str, ties: bool = False) -> bool:
        """Keep the point if it is feasible and the best so far. Says whether it is feasible."""
        if (solution := self.conditioned.solution(x)) is None:
            return False
        if self.conditioned.passes_far_bound(solution):
            self.passed_far_bound = True
            self._budget.cancel()
            return False
        objective, terms = self._valued(solution)
        margin = (-1e-10 if ties else 1e-12) * (self.conditioned.size(objective) + 1)
        with self._lock:
            if objective + margin < self.objective:
                self._require_resolution(objective)
                self.solution, self.objective, self.solution_source = solution, objective, source
                self._terms = terms
                self._observers.solution(self.conditioned.invert(solution), source)
                self._update()
                if self.is_mip:
                    self.count("mip_max_improving_sols")
                    if objective <= self._target:
                        self.stop("objective_target")
        return True

    def count(self, limit: str) -> None:
        """One more of what this HiGHS option limits."""
        self._counts[limit] += 1
        if self._counts[limit] >= self._limits.get(limit, math.inf):
            self.stop(limit)

    def stop(self, option: str) -> None:
        self.stopped_by = self.stopped_by or option
        self._budget.cancel()

    def prove(self, bound: float, source: str, rounding: bool = True) -> None:
        with self._lock:
            bound = float(self.rounded(bound)) if rounding else bound
            if source not in self.revoked and bound > self._bounds.get(source, -math.inf):
                self._require_resolution(bound)
                if self.magnification == 1:
                    self._bounds[source] = bound
                    self._update()

    def withdraw(self, source: str) -> None:
        """Forget the source's bounds, and let it start afresh."""
        with self._lock:
            self._bounds.pop(source, None)
            self.revoked.discard(source)

    def count_calls(self, calls: int, bound: float, source: str, rounding: bool) -> None:
        """Together with the bound that they gave, so that both make one record."""
        with self._lock:
            self.oracle_calls += calls
            self.prove(bound, source, rounding)
            self._update()

    def settle(self, rounding: float) -> None:
        """Take a gap for closed that only tolerances, or this rounding error, can have left."""
        self._exact = min(
            max(SETTLED, rounding / (self.conditioned.size(self.objective) + 1)), DEFAULT_REL_GAP
        )

    def stop_when_closed(self) -> None:
        self._stops_when_closed = True
        if self.closed:
            self._budget.cancel()

    def note(self, message: str, infeasible_block: tuple[Partition, int] | None = None) -> None:
        """Add to the termination message."""
        self._outcome.message += "; " * bool(self._outcome.message and message) + message
        if infeasible_block is not None:
            self._outcome.infeasible_block = infeasible_block

    def tell(self, message: str) -> None:
        """Of a change of course."""
        self._outcome.changes_of_course.append(message)
        self._observers.tell(message)

    def block_name(self, partition: Partition, block: int) -> str:
        return self._observers.name_block(partition, block)

    def keep_attempt(self, attempt: Attempt) -> None:
        self._outcome.attempts.append(
            attempt._replace(bound=self.conditioned.invert_value(attempt.bound))
        )

    def undecided(self, reason: str) -> Status:
        self.note(reason)
        return Status.ERROR if self.solution is None else Status.FEASIBLE

    def keep_relaxation(self, relaxation: Relaxation | None, source: str) -> None:
        self._outcome.relaxation, self._relaxation_source = relaxation, source

    def keep_relaxed(self, relaxed: RelaxedOptimum) -> None:
        if self.relaxed is None or relaxed.value > self.relaxed.value:
            self.relaxed = relaxed

    def keep_basis(self, basis: Basis | None) -> None:
        self.basis = basis or self.basis

    @property
    def has_duals(self) -> bool:
        return self._outcome.row_duals is not None

    def keep_duals(self, row_duals: Callable[[], Floats | None]) -> None:
        """Of an LP. The function gives them checked and in the user's units."""
        self._outcome.row_duals = row_duals

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Book the seconds under this name, less those of the phases within."""
        self._book_phase()
        self._phases.append(name)
        try:
            yield
        finally:
            self._book_phase()
            self._phases.pop()

    def book(self, name: str, seconds: float) -> None:
        self._outcome.timings[name] += seconds

    def outcome(self, status: Status) -> Outcome:
        """A copy, since a thread that was left behind may go on reporting."""
        conditioned, own = self.conditioned, self._outcome
        with self._lock:
            outcome = replace(own, history=own.history.copy(), timings=dict(own.timings))
            outcome.status, outcome.bound = status, conditioned.invert_value(self.bound)
            outcome.bound_source, outcome.solution_source = self.bound_source, self.solution_source
            outcome.oracle_calls = self.oracle_calls
            if self.solution is not None:
                outcome.solution = conditioned.invert(self.solution)
                outcome.objective = conditioned.invert_value(self.objective)
        if self._relaxation_source in self.revoked or status is Status.INFEASIBLE:
            outcome.relaxation = None
        if status is not Status.OPTIMAL:
            outcome.row_duals = None
        return outcome

    def _update(self) -> None:
        limit = self.objective + self._rounding(CONTRADICTION)
        for source in [source for source, bound in self._bounds.items() if bound > limit]:
            del self._bounds[source]
            self.revoked.add(source)
        bound, value = map(self.conditioned.invert_value, (self.bound, self.objective))
        incumbent, history = None if self.solution is None else value, self._outcome.history
        if history and not self.revoked:  # an earlier attempt may have got further
            bound = min(max(bound, history[-1].bound), value)
        record = Record(self._budget.elapsed, self.oracle_calls, bound, incumbent)
        # "Infeasible" has yet to get its second opinion.
        if bound < math.inf and (not history or record[1:] != history[-1][1:]):
            history.append(record)
            self._observers.report(record)
        if self._stops_when_closed and self.closed:
            self._budget.cancel()

    def _valued(self, x: Floats) -> tuple[float, float]:
        """The objective and its terms. A point so far out that rounding decides is valued high."""
        objective, terms = self.problem.objective(x), float(np.abs(self.problem.cost) @ np.abs(x))
        beyond_constant = max(terms - 4 * abs(self.conditioned.constant), 0.0)
        if ROUNDING * beyond_constant > SETTLED * (self.conditioned.size(objective) + 1):
            return objective + ROUNDING * terms, 0.0
        return objective, terms

    def _require_resolution(self, value: float) -> None:
        """End the attempt if this value shows that the costs which matter are too small."""
        conditioned, size = self.conditioned, abs(value + self.conditioned.constant)
        wanted = RESOLVED * (10 + self._num_costs)
        is_fine = size < wanted and self._step < RESOLVED  # whole steps stand out from tolerances
        if is_fine and conditioned.uncancelled(value) < 1 < conditioned.most_magnification:
            self.magnification = max(self.magnification, 100 * wanted / max(size, 1e-30))
            self._budget.cancel()

    def _rounding(self, share: float) -> float:
        return share * (self.conditioned.size(self.objective) + 1) + ROUNDING * self._terms

    def _book_phase(self) -> None:
        now = self._budget.elapsed
        if self._phases and self._phases[-1]:
            self.book(self._phases[-1], now - self._phase_started)
        self._phase_started = now
