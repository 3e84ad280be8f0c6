"""A solve by Benders decomposition: the LP, and then its exact finish or the integers."""

from collections.abc import Callable

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.descent import Descent
from pyomo_bundle.benders.integers import IntegerSearch
from pyomo_bundle.benders.recourse import Recourse
from pyomo_bundle.benders.relaxation import relaxation
from pyomo_bundle.benders.total_cost import FirstStageEvaluation, TotalCost
from pyomo_bundle.blocks.highs.vertex import move_to_vertex
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import EXACT, SETTLED, RelaxedOptimum
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.outcome import Relaxation
from pyomo_bundle.lagrangian.row_duals import RowDuals, penalty_dominates
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.solve.decomposition import Decomposition, Engine
from pyomo_bundle.structure.certificates import ROUNDED
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.rewrites.two_stage import TwoStage

SOURCE = "benders"
PROBES = 12  # around an optimal vertex, for the cuts that its duals are made of
RELAXATION_GAP = 1e-3  # relative; the LP of a MIP only has to give the first cuts


class BendersDecomposition(Decomposition):
    """Blocks with integers are taken for continuous, and then it only gives others a start."""

    phase = source = SOURCE

    def __init__(self, engine: Engine, partition: Partition, stage: TwoStage) -> None:
        super().__init__(engine, partition)
        self._stage, settings = stage, self._settings
        tools = Tools.of(settings)
        self._recourse = Recourse(stage.second, tools, settings.num_threads, settings.client)
        self._cost = TotalCost(stage, self._recourse, self._context.budget, self._take)
        self._descent = Descent(self._cost, self._settings)
        self._integers: IntegerSearch | None = None
        self._at_root: tuple[Relaxation | None, Memory, float] | None = None
        self.is_exhaustive, self._has_started = not stage.second.inner.integer.any(), False

    @property
    def bound(self) -> float:
        return self._at_root[2] if self._at_root else self._descent.bound

    @property
    def is_capped(self) -> bool:
        return super().is_capped or (self._out_of_iterations and self._integers is not None)

    def relaxation(self) -> Relaxation | None:
        if self._at_root:
            return self._at_root[0]
        ledger, duals = self._ledger, self._descent.row_duals()
        x = self._present_point() if ledger.is_mip or ledger.solution is None else ledger.solution
        if x is None or duals is None:
            return None
        bound = min(self.bound, ledger.objective)
        return relaxation(x, bound, duals, self.partition, ledger.conditioned)

    def memory(self) -> Memory:
        if self._at_root:
            return self._at_root[1]
        x = self._present_point()
        x = None if x is None else self._ledger.conditioned.invert(x)
        return Memory(plan=x, cuts=self._descent.proving_cuts)

    def close(self) -> None:
        self.has_ended = True
        self._recourse.close()
        self._ledger.book("blocks", self._recourse.seconds)
        self._ledger.book(SOURCE, -self._recourse.seconds)

    def promise(self) -> float:
        """The finish is short, and the integers' MIP is credited by its gains."""
        return (
            parameters.FUTILE**-self._overruns
            if self.is_solved and not self._integers
            else super().promise()
        )

    def _advance(self, enough: Callable[[], bool], budget: Budget) -> None:
        self._cost.budget = budget
        self._recourse.threads.count = self._race.free_threads
        if not self.is_solved:
            self._descend(enough)
        elif self._integers is not None:
            self._integers.step(SOURCE, self._is_done)
        else:
            self._finish_lp()
            self.has_ended = True

    def _descend(self, enough: Callable[[], bool]) -> None:
        ledger, descent, only_bound = self._ledger, self._descent, self._settings.target == "bound"
        if not self._has_started:
            self._start()
        converged = descent.run(self._root_gap, lambda: self._is_done() or enough())
        ledger.prove(descent.bound, SOURCE, not only_bound)
        x, duals = self._present_point(), descent.row_duals()
        if ledger.is_mip and x is not None and duals is not None:
            ledger.keep_relaxed(RelaxedOptimum(descent.bound, x, duals, SOURCE))
            ledger.needs_relaxed &= not converged
        if converged is None and not (ledger.closed and not only_bound):
            return
        if only_bound and not converged:
            raise MasterFailure("the search over the linking variables has stalled")
        if converged is False:
            ledger.tell("The search over the linking variables stalls, short of their optimum.")
        self.is_solved, self.has_ended = True, only_bound or not self.is_exhaustive
        if ledger.is_mip:
            self._at_root = self.relaxation(), self.memory(), self.bound
            self._integers = IntegerSearch(self._cost, descent, ledger)

    def _start(self) -> None:
        """Where an earlier solve stood, or at the best solution; or else at zero."""
        ledger, cost, memory = self._ledger, self._cost, self._context.hints.memory
        x = ledger.solution if memory.plan is None else ledger.conditioned.apply(memory.plan)
        cuts = memory.for_partition(self.partition).cuts
        if cuts := (cuts if cuts and cost.fits(cuts) else None):
            cost.charge_at_least(cuts.penalty)
        point = 0 * cost.scale if x is None else self._stage.apply(x) / cost.scale
        self._descent.start(point, cost.first_stage.bounds)
        self._has_started = True
        if cuts:
            self._descent.restore(cuts)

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
        if (x := move_to_vertex(ledger, start, SOURCE, self._cost.budget)) is not None:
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
        return duals.confirm(self._context.budget)

    def _root_gap(self, value: float) -> float:
        ledger, size = self._ledger, abs(value + self._ledger.conditioned.constant)
        if self._settings.target == "bound":
            return self._settings.dual_tol * min(size, abs(value)) + 0.5 * EXACT * (abs(value) + 1)
        asked = max(ledger.abs_gap, max(ledger.rel_gap, RELAXATION_GAP * ledger.is_mip) * size)
        return max(0.99 * asked, 0.5 * EXACT * (abs(value) + 1))

    def _take(self, plan: FirstStageEvaluation) -> None:
        ledger, integer = self._ledger, self._stage.first.integer
        is_integral = np.array_equal(plan.x[integer], np.round(plan.x[integer]))
        if (
            plan.is_feasible
            and is_integral
            and plan.cost < ledger.objective + ROUNDED * abs(plan.cost)
        ):
            ledger.offer(self._stage.invert(plan.x, plan.y), SOURCE, ties=not ledger.is_mip)
        ledger.count_calls(
            int(self.is_exhaustive), self.bound, SOURCE, self._settings.target != "bound"
        )
        if self._integers is None:
            self._record(self.bound, self._descent.open_gap)
        else:
            self._record(ledger.bound, ledger.objective - ledger.bound)

    def _is_done(self) -> bool:
        ledger, only_bound = self._ledger, self._settings.target == "bound"
        ledger.prove(self.bound, SOURCE, not only_bound)
        if SOURCE in ledger.revoked:
            raise MasterFailure("a solution contradicts the bound from the linking variables")
        return (ledger.closed and not only_bound) or self._out_of_iterations

    def _present_point(self) -> Floats | None:
        center = self._descent.center
        return None if center is None else self._stage.invert(center.x, center.y)
