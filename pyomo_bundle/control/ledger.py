"""The best solution and bound so far. Several threads may report to it."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.structure.objective_step import objective_step
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

DEFAULT_REL_GAP, DEFAULT_ABS_GAP = 1e-4, 1e-6
EXACT = 1e-9  # the relative gap that rounding errors leave
SETTLED = 1e-6  # the relative gap that a solver's tolerances may leave, once all has been tried
ROUNDING = 1e-14  # of the objective, beside its terms
CONTRADICTION = 1e-5  # relative; a bound this far above a solution is no rounding error


class Progress:
    """Values are those of the scaled problem, except in the records."""

    def __init__(
        self,
        conditioned: Conditioned,
        settings: Settings,
        clock: tuple[float, Limits],
        report: Callable[[Record], None],
    ) -> None:
        self.conditioned, unit = conditioned, conditioned.units.objective
        self.problem = problem = conditioned.problem
        self.passed_far_bound = False  # then the solve is void
        self.started, self.limits = clock
        self.solution: Floats | None = None
        self.objective = math.inf
        self.solution_source: str | None = None
        self.oracle_calls = 0
        self.history: list[Record] = []
        self.timings: dict[str, float] = defaultdict(float)
        self.revoked: list[str] = []  # sources whose bound a solution contradicted
        self._bounds: dict[str, float] = {}
        self._report, self._exact, self._terms = report, EXACT, 0.0
        self._lock = threading.RLock()
        self._step = objective_step(problem)
        self._base = problem.objective(np.where(problem.lower == problem.upper, problem.lower, 0))
        is_mip = bool(problem.integer.any())
        rel_gap, abs_gap = settings.rel_gap, settings.abs_gap
        self.rel_gap = DEFAULT_REL_GAP * is_mip if rel_gap is None else rel_gap
        self.abs_gap = (
            DEFAULT_ABS_GAP * is_mip / max(unit, 1.0) if abs_gap is None else abs_gap / unit
        )
        self.on_solution: Callable[[Floats, str], None] | None = None
        self._stops_when_closed = False
        self._phase_started = 0.0
        self._phases: list[str] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def bound(self) -> float:
        return min(max(self._bounds.copy().values(), default=-math.inf), self.objective)

    @property
    def bound_source(self) -> str | None:
        bounds = self._bounds.copy()
        best = max(bounds, key=bounds.__getitem__, default=None)
        return best if best is not None and bounds[best] > -math.inf else None

    @property
    def cutoff(self) -> float:
        """A part of the problem whose bound reaches this needs no further search."""
        if self.solution is None:
            return math.inf
        return self.objective - max(self.allowed_gap, self._rounding(self._exact))

    @property
    def allowed_gap(self) -> float:
        """The only tolerance that the objective's constant enters."""
        size = 0.0 if self.solution is None else abs(self.objective + self.conditioned.constant)
        return max(self.abs_gap, self.rel_gap * size)

    @property
    def closed(self) -> bool:
        """Whether the solution is proven optimal, or the problem infeasible."""
        return self.bound >= self.cutoff

    @property
    def relative_gap(self) -> float:
        if self.solution is None:
            return math.inf
        return (self.objective - self.bound) / max(abs(self.objective), 1e-6)

    def rounded(self, bound: Floats | float) -> Floats:
        """Up to the next value that the objective can take."""
        if not self._step:
            return np.asarray(bound)
        steps = (bound - self._base) / self._step
        with np.errstate(invalid="ignore"):
            whole = np.ceil(steps - 1e-4 - 1e-8 * np.abs(steps))
        return np.fmax(bound, self._base + self._step * whole)

    def prunes(self, bound: float) -> bool:
        return bool(self.rounded(bound) >= self.cutoff)

    def settle(self) -> None:
        """Take a gap that only the solvers' tolerances can have left for closed."""
        self._exact = SETTLED

    def stop_when_closed(self) -> None:
        self._stops_when_closed = True
        self._stop_if_closed()

    def offer(self, x: Floats, source: str, ties: bool = False) -> bool:
        """Keep the point if it is feasible and the best so far. Says whether it is feasible."""
        if (solution := self.conditioned.certifier.solution(x, self.problem.bounds)) is None:
            return False
        if self.conditioned.passes_far_bound(solution):
            self.passed_far_bound = True
            self.limits.cancel()
            return False
        objective = self.problem.objective(solution)
        with self._lock:
            if objective + (-1e-10 if ties else 1e-12) * (abs(objective) + 1) < self.objective:
                self.solution, self.objective, self.solution_source = solution, objective, source
                self._terms = float(np.abs(self.problem.cost) @ np.abs(solution))
                if self.on_solution is not None:
                    self.on_solution(self.conditioned.invert(solution), source)
                self._revoke_contradicted()
                self.record()
        return True

    def prove(self, bound: float, source: str, rounding: bool = True) -> None:
        """Set the bound that this source has proven."""
        with self._lock:
            before = self.bound
            if source not in self.revoked:
                self._bounds[source] = float(self.rounded(bound)) if rounding else bound
                self._revoke_contradicted()
            if self.bound != before:
                self.record()

    def record(self) -> None:
        with self._lock:
            bound, value = map(self.conditioned.invert_value, (self.bound, self.objective))
            incumbent = None if self.solution is None else value
            record = Record(self.seconds, self.oracle_calls, bound, incumbent)
            # "Infeasible" has yet to get its second opinion.
            if bound < math.inf and (not self.history or record[1:] != self.history[-1][1:]):
                self.history.append(record)
                self._report(record)
            self._stop_if_closed()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Book the time under this name, less that of the phases within."""
        self._book()
        self._phases.append(name)
        try:
            yield
        finally:
            self._book()
            self._phases.pop()

    def _rounding(self, share: float) -> float:
        return share * (abs(self.objective) + 1) + ROUNDING * self._terms

    def _book(self) -> None:
        now = time.perf_counter()
        if self._phases:
            self.timings[self._phases[-1]] += now - self._phase_started
        self._phase_started = now

    def _stop_if_closed(self) -> None:
        if self._stops_when_closed and self.closed:
            self.limits.cancel()

    def _revoke_contradicted(self) -> None:
        limit = self.objective + self._rounding(CONTRADICTION)
        for source in [source for source, bound in self._bounds.items() if bound > limit]:
            del self._bounds[source]
            self.revoked.append(source)
