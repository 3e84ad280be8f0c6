"""A solve by Benders decomposition: the LP, and then its exact finish or the integers."""

import contextlib
import math

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.cluster import recourse_for
from pyomo_bundle.benders.descent import Descent
from pyomo_bundle.benders.finish import best_vertex
from pyomo_bundle.benders.integers import IntegerSearch
from pyomo_bundle.benders.relaxation import relaxation
from pyomo_bundle.benders.total_cost import Plan, TotalCost
from pyomo_bundle.control.budget import LimitReached
from pyomo_bundle.control.context import Context, RelaxedOptimum
from pyomo_bundle.control.ledger import EXACT, SETTLED
from pyomo_bundle.control.memory import StoredCuts
from pyomo_bundle.control.outcome import Relaxation, Status
from pyomo_bundle.lagrangian.row_duals import RowDuals, penalty_dominates
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.solve.keeper import Keeper
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.rewrites.two_stage import TwoStage

SOURCE = "benders"
PROBES = 12  # around an optimal vertex, for the cuts that its duals are made of
TIE = 1e-12  # relative; of two such solutions of an LP, the later is nearer to a vertex
RELAXATION_GAP = 1e-3  # relative; the LP of a MIP only has to give the first cuts


class BendersDecomposition:
    def __init__(
        self, context: Context, partition: Partition, stage: TwoStage, race: Race, keeper: Keeper
    ) -> None:
        self._context, self._partition, self._race, self._keeper = context, partition, race, keeper
        self._ledger, self._budget, self._stage = context.ledger, context.budget, stage
        self._settings = settings = context.settings
        with self._ledger.phase("setup"):
            self._recourse = recourse_for(stage.second, settings)
            self._cost = TotalCost(stage, self._recourse, self._budget, self._take)
            self._descent = Descent(self._cost, settings, self._budget)
        self._relaxation: Relaxation | None = None
        self._is_fixing, self._cuts = False, self._descent.proving_cuts
        keeper.follow_plan(self._present_plan, self._root_cuts)

    def close(self) -> None:
        self._close_recourse()
        self._ledger.keep_relaxation(self._relaxation or self._present_relaxation(), SOURCE)

    def solve_root(self) -> Status | None:
        ledger, only_bound = self._ledger, self._settings.target == "bound"
        with ledger.phase(SOURCE):
            converged = self._descend()
        if self._out_of_iterations and not ledger.closed:
            return Status.ITERATION_LIMIT
        if only_bound and not converged:
            raise MasterFailure("the search over the linking variables has stalled")
        return Status.BOUND if only_bound else None

    def close_gap(self) -> Status | None:
        ledger = self._ledger
        self._race.hurry()
        with ledger.phase(SOURCE):
            if ledger.is_mip:
                self._root_cuts()
                self._relaxation, self._is_fixing = self._present_relaxation(), True
                search = IntegerSearch(self._cost, self._descent, ledger, self._budget)
                while not self._is_done():
                    search.step(SOURCE, self._is_done)
            else:
                self._finish_lp()
        if self._out_of_iterations and not ledger.closed:
            return Status.ITERATION_LIMIT
        return Status.FEASIBLE if self._is_done() else None

    def relaxed_optimum(self) -> RelaxedOptimum | None:
        """For blocks with integers, which it takes for continuous. It may stop well short."""
        with contextlib.suppress(LimitReached), self._ledger.phase(SOURCE):
            self._descend()
        x, duals = self._present_plan(), self._descent.row_duals()
        return None if x is None or duals is None else RelaxedOptimum(x, duals)

    def _close_recourse(self) -> None:
        self._recourse.close()
        self._ledger.book("blocks", self._recourse.seconds)
        self._ledger.book(SOURCE, -self._recourse.seconds)

    def _descend(self) -> bool:
        self._race.join_in(on_start=self._recourse.spare_a_thread)
        cuts = self._context.hints.memory.for_partition(self._partition).cuts
        cuts = cuts if cuts and self._cost.fits(cuts) else None
        if cuts:
            self._cost.charge_at_least(cuts.penalty)
        self._descent.start(self._first_point(), self._cost.first_stage.bounds)
        if cuts:
            self._descent.restore(cuts)
        converged = self._descent.run(self._root_gap, self._is_done)
        self._ledger.prove(self._descent.bound, SOURCE, self._settings.target != "bound")
        return converged

    def _finish_lp(self) -> None:
        """Reach a solution and duals that fit each other exactly, in ever more expensive ways."""
        ledger, descent = self._ledger, self._descent
        if (ledger.allowed_gap and ledger.closed) or self._has_exact_duals():
            return
        descent.try_vertex()
        if self._has_exact_duals() or ledger.solution is None:
            return
        # A centre that narrowly misses a row is no solution, but may be nearer to the optimum.
        center, start = descent.center, ledger.solution
        if center is not None and not center.is_feasible and center.value < ledger.objective:
            start = self._stage.invert(center.x, center.y)
        x = best_vertex(ledger.problem, start, self._budget)
        if x is not None and ledger.offer(x, SOURCE, ties=True):
            descent.try_point(vertex := self._stage.apply(x) / self._cost.scale)
            for _ in range(PROBES):
                if self._has_exact_duals():
                    return
                descent.probe_around(vertex)
        # A gap that is small beside a penalty says little about the other variables and prices.
        doubtful = not ledger.closed or penalty_dominates(ledger.problem.cost, ledger.solution)
        if ledger.relative_gap <= SETTLED and (doubtful or self._context.hints.needs_duals):
            self._race.polish(ledger.solution)

    def _has_exact_duals(self) -> bool:
        ledger = self._ledger
        ledger.prove(self._descent.bound, SOURCE)
        if not ledger.closed or (known := self._descent.row_duals()) is None:
            return False
        ledger.keep_duals(duals := RowDuals(ledger, known))
        return duals.confirm(self._budget)

    def _root_gap(self, value: float) -> float:
        ledger, size = self._ledger, abs(value + self._ledger.conditioned.constant)
        if self._settings.target == "bound":
            return self._settings.dual_tol * min(size, abs(value)) + 0.5 * EXACT * (abs(value) + 1)
        asked = max(ledger.abs_gap, max(ledger.rel_gap, RELAXATION_GAP * ledger.is_mip) * size)
        return max(0.99 * asked, 0.5 * EXACT * (abs(value) + 1))

    def _take(self, plan: Plan) -> None:
        ledger, integer = self._ledger, self._stage.first.integer
        is_whole = np.array_equal(plan.x[integer], np.round(plan.x[integer]))
        if plan.is_feasible and is_whole and plan.cost < ledger.objective + TIE * abs(plan.cost):
            ledger.offer(self._stage.invert(plan.x, plan.y), SOURCE, ties=not ledger.is_mip)
        ledger.count_calls(1, self._root_bound, SOURCE, self._settings.target != "bound")
        self._race.tick()
        self._keeper.save_if_due()

    def _is_done(self) -> bool:
        ledger, target = self._ledger, self._settings.target
        ledger.prove(self._root_bound, SOURCE, target != "bound")
        if SOURCE in ledger.revoked:
            raise MasterFailure("a solution contradicts the bound from the linking variables")
        has_enough = target == "feasible" and self._is_fixing and ledger.solution is not None
        return (ledger.closed and target != "bound") or has_enough or self._out_of_iterations

    @property
    def _root_bound(self) -> float:
        return -math.inf if self._is_fixing else self._descent.bound

    @property
    def _out_of_iterations(self) -> bool:
        cap = self._settings.max_iterations
        return cap is not None and self._ledger.oracle_calls >= cap

    def _first_point(self) -> Floats:
        """Where an earlier solve stood, or at the best solution; or else at zero."""
        plan, ledger = self._context.hints.memory.plan, self._ledger
        plan = ledger.solution if plan is None else ledger.conditioned.apply(plan)
        return 0 * self._cost.scale if plan is None else self._stage.apply(plan) / self._cost.scale

    def _root_cuts(self) -> StoredCuts | None:
        self._cuts = self._cuts if self._is_fixing else self._descent.proving_cuts
        return self._cuts

    def _present_plan(self) -> Floats | None:
        center = self._descent.center
        return None if center is None else self._stage.invert(center.x, center.y)

    def _present_relaxation(self) -> Relaxation | None:
        ledger, bound, duals = self._ledger, self._descent.bound, self._descent.row_duals()
        x = self._present_plan() if ledger.is_mip or ledger.solution is None else ledger.solution
        if x is None or duals is None or self._is_fixing:
            return None
        return relaxation(
            x, min(bound, ledger.objective), duals, self._partition, ledger.conditioned
        )
