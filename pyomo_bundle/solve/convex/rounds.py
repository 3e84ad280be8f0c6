"""Convex costs by generalized polyhedral approximation (Bertsekas).

The bundle method inner-linearises the blocks, and this loop outer-linearises the costs. Each round
solves a linear problem that lies below the true one, so its bound is valid, and adds tangents where
its solution showed the approximation to be poor. Solutions are valued by the true objective.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Hints
from pyomo_bundle.control.ledger import HIGHS
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.control.settings import OBJECTIVE_OPTIONS, Settings
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.solve.convex.ledger import ConvexLedger
from pyomo_bundle.solve.convex.quadratic import qp_optimum
from pyomo_bundle.solve.convex.relaxation import in_original_columns, visited
from pyomo_bundle.solve.entry import solve
from pyomo_bundle.structure.convex.costs import ConvexCosts
from pyomo_bundle.structure.convex.tangents import Tangents
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.linearised import Lifted, Linearised
from pyomo_bundle.structure.rewrites.units import Units

FIRST_DUAL_TOL = 1e-3  # the first tangents are too coarse to deserve more
DUAL_SHARE = 0.4  # of the time limit, after which the rounds turn to solutions
# Each round about halves the segments, so eight reach the default gap.
MAX_DUAL_ROUNDS = MAX_POLISHING = 8
MAX_FUTILE = 30  # rounds in a row that do not narrow the gap
_GOES_ON = Status.OPTIMAL, Status.FEASIBLE, Status.BOUND


class ConvexSolve:
    def __init__(
        self,
        problem: Problem,
        costs: ConvexCosts,
        partition: Partition | None,
        settings: Settings,
        hints: Hints,
        budget: Budget,
        observers: Observers,
    ) -> None:
        self._problem, self._costs, self._hints, self._budget = problem, costs, hints, budget
        self._units = Units.of(problem)
        self._tangents = Tangents(costs, problem, self._units)
        self._is_mip = bool(problem.integer.any())
        self._exact = not self._is_mip and settings.rel_gap is None and settings.abs_gap is None
        options = {k: v for k, v in settings.highs_options.items() if k not in OBJECTIVE_OPTIONS}
        self._settings = replace(settings, highs_options=options)
        self._ledger = ConvexLedger(
            problem,
            costs,
            partition,
            settings,
            hints.memory,
            observers,
            self._tangents.objective_scale,
        )
        self.outcome = self._ledger.outcome

    @cached_property
    def _lifted(self) -> Lifted:
        return Lifted.of(self._problem, self._costs, self.outcome.partition)

    def try_qp_solver(self) -> None:
        """If its duals prove too little, tangents at its point leave one round to do."""
        outcome, budget, began = self.outcome, self._budget, self._budget.elapsed
        last = self._ledger.memory.active_set
        found = qp_optimum(self._problem, self._units, self._costs, last, budget)
        self._ledger.book({HIGHS: budget.elapsed - began})
        if found is None:
            return
        self._ledger.keep_active_set(found.active_set)
        self._ledger.offer(found.x, HIGHS)
        if found.row_duals is not None:
            outcome.bound, outcome.bound_source = found.bound, HIGHS
            outcome.row_duals = lambda: found.row_duals
            self._ledger.report(Record(budget.elapsed, 0, found.bound, None))
        if not self._ledger.closed:
            every = np.arange(self._costs.num_carriers)
            self._tangents.refine(every, self._costs.carried(found.x), False)

    def run(self) -> Outcome:
        outcome = self.outcome
        try:
            outcome.status = Status.OPTIMAL if self._ledger.closed else self._rounds()
        except KeyboardInterrupt:
            outcome.status = Status.INTERRUPTED
        if self._ledger.closed and (self._settings.target != "bound" or outcome.partition is None):
            outcome.status, outcome.message = Status.OPTIMAL, ""
        else:
            outcome.row_duals = None
        outcome.bound, outcome.memory = (
            min(outcome.bound, self._ledger.objective),
            self._ledger.remembered(),
        )
        return outcome

    def _rounds(self) -> Status:
        if self.outcome.partition is not None:
            status = self._dual_rounds()
            if status is not Status.BOUND or self._settings.target == "bound":
                return status
        futile, least_gap = 0, math.inf
        while futile < MAX_FUTILE:
            gaps = (
                (None, None)
                if self._exact
                else (self._ledger.rel_gap / 2, self._ledger.abs_gap / 2)
            )
            found, x = self._round(self._budget, rel_gap=gaps[0], abs_gap=gaps[1])
            if found.status not in _GOES_ON or x is None:
                return found.status
            refined = self._refine_at(x) | (
                self._is_mip and not self._ledger.closed and self._polish(x)
            )
            enough = self._settings.target == "feasible" and self.outcome.solution is not None
            if self._ledger.closed or enough:
                return Status.FEASIBLE
            if not refined and not self._ledger.cut_short:
                break
            gap = self._ledger.objective - self.outcome.bound
            futile, least_gap = (0, gap) if gap < 0.99 * least_gap else (futile + 1, least_gap)
            self._ledger.may_cut_short &= refined and futile < MAX_FUTILE / 2
        if self.outcome.solution is None:
            self.outcome.message = "no solution was found at which the convex costs are finite"
            return Status.ERROR
        self.outcome.message = "rounding errors keep the convex costs' gap from closing"
        return Status.FEASIBLE

    def _dual_rounds(self) -> Status:
        """Refine where the blocks' solutions lie, which is far cheaper than solving each round."""
        settings, outcome = self._settings, self.outcome
        for_itself = settings.target == "bound"
        goal = settings.dual_tol if for_itself else max(settings.dual_tol, self._ledger.rel_gap / 4)
        tolerance = max(goal, FIRST_DUAL_TOL)
        budget = self._budget.part(math.inf if for_itself else DUAL_SHARE * self._budget.remaining)
        for _ in range(MAX_FUTILE * MAX_DUAL_ROUNDS if for_itself else MAX_DUAL_ROUNDS):
            found, _ = self._round(budget, target="bound", dual_tol=tolerance)
            if found.status is not Status.BOUND or found.relaxation is None:
                spoilt = found.status in (Status.TIME_LIMIT, Status.ERROR, Status.ITERATION_LIMIT)
                return Status.BOUND if spoilt and not for_itself else found.status
            assert outcome.relaxation is not None
            carrier, z, weight = visited(self._costs, self._problem, outcome.relaxation)
            shortfall, size = self._tangents.shortfall(carrier, z), self._ledger.size(found.bound)
            error = float(np.fmin(weight * shortfall, size).sum()) / size
            poor = weight * shortfall > 0.1 * goal * size / len(z)
            refined = error > goal and self._tangents.refine(
                carrier[poor], z[poor], not self._is_mip
            )
            if not refined and (tolerance <= goal or not for_itself):
                break
            tolerance = max(goal, min(tolerance, 0.03 * error * refined))
        return Status.BOUND

    def _round(self, budget: Budget, **changes: Any) -> tuple[Outcome, Floats | None]:
        """The linear problem's outcome and its solution."""
        outcome = self.outcome
        while True:
            linear = Linearised(self._lifted, self._tangents.segments())
            found = self._solve(linear, budget, changes)
            if found.status is not Status.UNBOUNDED or self._is_unbounded():
                break
            if not self._tangents.widen():
                found.status = Status.ERROR
                found.message = "the objective may have no minimum; bound its variables"
                break
        x = None if found.solution is None else linear.invert(found.solution)
        outcome.message, outcome.infeasible_block = found.message, found.infeasible_block
        relaxation = None
        if found.relaxation is not None:
            relaxation = in_original_columns(found.relaxation, linear, self._problem)
        if found.bound > outcome.bound:
            outcome.bound, outcome.bound_source = found.bound, found.bound_source
        if relaxation and (
            not outcome.relaxation
            or "target" in changes
            or relaxation.bound > outcome.relaxation.bound
        ):
            outcome.relaxation = relaxation
        if duals := found.row_duals:
            rows = self._problem.num_rows
            outcome.row_duals = lambda: None if (y := duals()) is None else y[:rows]
        return found, x

    def _solve(self, linear: Linearised, budget: Budget, changes: dict[str, Any]) -> Outcome:
        outcome, hints, ledger = self.outcome, self._hints, self._ledger
        solutions = outcome.solution, ledger.memory.solution, hints.values
        known = next((x for x in solutions if x is not None), None)
        start, cap = hints.multipliers, self._settings.max_iterations
        if start is not None:
            start = np.append(start, np.zeros(linear.problem.num_rows - len(start)))
        cap = cap and max(cap - outcome.oracle_calls, 0)
        settings = replace(self._settings, max_iterations=cap, **changes)
        values = None if known is None or not self._is_mip else linear.apply(known)
        memory = Memory(linear.partition, dual=ledger.memory.dual)
        hints = replace(
            hints, multipliers=start, values=values, memory=memory, highs_leads=False, earlier=None
        )
        observers = ledger.observers(linear.invert)
        found = solve(
            linear.problem,
            lambda rank, _: None if rank else linear.partition,
            settings,
            hints,
            budget.part(),
            observers,
        )
        if found.status is Status.INTERRUPTED and ledger.cut_short:
            found.status = Status.FEASIBLE
        ledger.book(found.timings, found.oracle_calls)
        ledger.save(found.memory)
        return found

    def _refine_at(self, x: Floats) -> bool:
        every, z = np.arange(self._costs.num_carriers), self._costs.carried(x)
        poor = self._tangents.shortfall(every, z) > 0.05 * self._ledger.allowed_gap / len(z)
        return self._tangents.refine(every[poor], z[poor], around=True)

    def _polish(self, x: Floats) -> bool:
        """Solve the convex problem that these integers leave. Says whether tangents came of it."""
        base, refined, began = self._lifted.problem, False, self._budget.elapsed
        rounded = np.append(x, np.zeros(base.num_columns - len(x)))
        lower, upper = (np.where(base.integer, rounded, side) for side in (base.lower, base.upper))
        fixed = replace(base, lower=lower, upper=upper, integer=np.zeros_like(base.integer))
        lifted = replace(self._lifted, problem=fixed, partition=None)
        for _ in range(MAX_POLISHING):
            linear = Linearised(lifted, self._tangents.segments())
            found = self._by_highs(linear.problem)
            if found.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            if found.solution is None or found.status is not Status.OPTIMAL:
                break
            x = linear.invert(found.solution)
            self._ledger.offer(x, "fixed_integers")
            if not self._refine_at(x):
                break
            refined = True
        self._ledger.book({"polishing": self._budget.elapsed - began})
        self._ledger.report(Record(self._budget.elapsed, 0, -math.inf, None))
        return refined

    def _by_highs(self, problem: Problem) -> Outcome:
        settings = Settings(threads=1)
        return solve(problem, lambda *_: None, settings, Hints(), self._budget.part(), Observers())

    def _is_unbounded(self) -> bool:
        """Whether the true objective falls along a ray, at its far slopes."""
        linear = Linearised(self._lifted, self._lifted.recession(self._costs))
        cone = linear.problem.recession_cone()
        lower, upper = (np.where(side == 0, 0.0, np.copysign(np.inf, side)) for side in cone.bounds)
        endless = replace(cone, lower=lower, upper=upper)
        found = self._by_highs(endless)
        return found.status is Status.UNBOUNDED
