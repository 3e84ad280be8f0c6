"""The dual at the root: where it starts, what it still promises, and how it resumes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import WIDEST_GAP
from pyomo_bundle.control.memory import WarmStart
from pyomo_bundle.control.outcome import Relaxation
from pyomo_bundle.lagrangian import warm_start
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.relaxation import relaxation
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.methods.kelley import Kelley
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle
from pyomo_bundle.structure.partition import Partition

SOURCE = "lagrangian"
CHEAP_LP = 30_000  # nonzeros; HiGHS solves such an LP in less than the calls that its duals save
# So it does where this few of its blocks hold half of the model, and so many rows need many calls.
FEW_BLOCKS, MANY_ROWS = 10, 1000
RELAXED_TOLERANCE = 1e-3  # the phase on LP-relaxed blocks only has to give a start
RECENT_CALLS = 8  # enough to span a run of null steps
SMALL_GAIN = 0.02  # of the gap; what the dual may still gain when it is put aside
STEP_IN_REACH = 5.0  # times the gain in sight; the dual goes on for a step of the objective so near
ASSUMED_GAP = 1e-3  # relative, while there is no solution
RESUMED_CALLS = 3  # at least, or the calls would all go into starting again


class Root:
    def __init__(self, context: Context, dual: Dual, partition: Partition) -> None:
        self.snapshot: Snapshot | None = None
        self.ending = Ending.STOPPED
        self.lp_solution: Floats | None = None  # if the LP relaxation gave the start
        self._ledger, self._budget, self._settings = (
            context.ledger,
            context.budget,
            context.settings,
        )
        self._hints, self._conditioned = context.hints, self._ledger.conditioned
        self._dual, self._blocks, self._units = dual, dual.problem, self._conditioned.units
        self._earlier = self._hints.memory.for_partition(partition).dual
        self._is_running = False
        self._bounds: list[float] = []  # after each call
        self._moments: list[float] = []
        self._exact_calls = 0
        stop = dual.precise(self._settings.dual_tol, self._one_in_users_units())
        self._stop = replace(stop, constant=-self._conditioned.constant / dual.unit)

    @property
    def bound(self) -> float:
        return self._dual.bound

    @property
    def has_bound(self) -> bool:
        return self.bound > -math.inf

    @property
    def out_of_iterations(self) -> bool:
        cap = self._settings.max_iterations
        return cap is not None and self._ledger.oracle_calls >= cap

    @property
    def has_risen(self) -> bool:
        """Above the bound of its first call."""
        return self._dual.bound > self._bounds[0]

    @property
    def seconds_in_calls(self) -> float:
        """Since the first one, and so without the set-up and the start."""
        return self._budget.spent - self._moments[0] if self._moments else 0.0

    def solve(self, enough: Callable[[], bool], budget: Budget) -> None:
        dual, start = self._dual, self._start_kind()
        if self._earlier is not None and len(self._earlier.multipliers) == dual.dimension:
            warm_start.restore(self._earlier, dual, self._units)
        else:
            dual.start_from(self._first_multipliers(start))
            if start == "relaxed":
                dual.relax_blocks(True)
                try:
                    self._run(enough, budget, relaxed=True)
                finally:
                    dual.relax_blocks(False)
        self._run(enough, budget)
        for method in ProximalBundle, Kelley:
            if self.ending is Ending.STALLED:
                dual.start_afresh(method)
                self._run(enough, budget)

    def resume(self, budget: Budget, at_most: Budget) -> None:
        """Go on for a while, after the dual has been used under other bounds."""
        dual, snapshot, calls = self._dual, self.snapshot, self._dual.calls
        assert snapshot is not None
        bounds, weight = self._ledger.problem.bounds, snapshot.weight_for(0.0)
        dual.restrict(bounds, snapshot.multipliers, weight, snapshot.proof)
        self._run(lambda: not budget.remaining and dual.calls > calls + RESUMED_CALLS, at_most)

    def lp_guide(self) -> Floats | None:
        """The LP's solution, as long as the dual has nothing better to round."""
        return None if self.has_risen or self.ending is Ending.CONVERGED else self.lp_solution

    def warm_start(self) -> WarmStart | None:
        """From the dual as it stands while it runs, and from its snapshot afterwards."""
        dual, state = self._dual, self.snapshot
        if self._is_running and dual.has_aggregate and self.has_bound:
            state = Snapshot.of(dual, state)
        return None if state is None else warm_start.of(dual, state, self._units)

    def relaxation(self) -> Relaxation | None:
        if self.snapshot is None:
            return None
        return relaxation(self.snapshot, self._blocks, self._conditioned)

    def gains_little(self) -> bool:
        """Whether the dual, by its own prediction and its recent past, has little left to give."""
        bound, ledger = self._dual.bound, self._ledger
        if self._exact_calls <= RECENT_CALLS:
            return False
        gain = max(self._dual.predicted_gain, bound - self._bounds[-RECENT_CALLS])
        share = ASSUMED_GAP if ledger.solution is None else WIDEST_GAP
        at_stake = min(ledger.objective - bound, share * abs(bound))
        return gain < SMALL_GAIN * at_stake and STEP_IN_REACH * gain < ledger.next_step(bound)

    def prospect(self, seconds: float) -> float:
        """The bound after this much more, if it rises as it did in the later half of its time."""
        bound, spent = self._dual.bound, self._budget.spent
        then = np.searchsorted(self._moments, (self._moments[0] + spent) / 2, "right") - 1
        rise = bound - self._bounds[then]
        return bound + rise * seconds / max(spent - self._moments[then], 1e-9)

    def _run(self, enough: Callable[[], bool], budget: Budget, relaxed: bool = False) -> None:
        dual, ledger, solvers = self._dual, self._ledger, self._dual.solvers
        counted, in_blocks = dual.calls, solvers.seconds

        def publish() -> None:
            nonlocal counted
            ledger.count_calls(
                dual.calls - counted, dual.bound, SOURCE, self._settings.target != "bound"
            )
            counted = dual.calls

        def after_call() -> bool:
            self._bounds.append(dual.bound)
            self._moments.append(self._budget.spent)
            self._exact_calls += not relaxed
            publish()
            return enough() or self.out_of_iterations

        stop = dual.rough(RELAXED_TOLERANCE) if relaxed else self._stop
        self._is_running, self.ending = True, Ending.STOPPED
        try:
            self.ending = dual.run(stop, after_call, budget)
        finally:
            self._is_running = False
            ledger.book("blocks", solvers.seconds - in_blocks)
            ledger.book("dual", in_blocks - solvers.seconds)
            if dual.was_contradicted:
                ledger.withdraw(SOURCE)
            if not self.has_bound:
                self.snapshot = None
            elif self.snapshot is None or dual.has_aggregate or dual.bound > self.snapshot.bound:
                self.snapshot = Snapshot.of(dual, self.snapshot)
            publish()
        if self.ending is Ending.INFEASIBLE:
            self.snapshot = None
            ledger.prove(math.inf, SOURCE)

    def _one_in_users_units(self) -> Floats:
        """For each coupling row, and each row that ties a copy."""
        blocks, units = self._blocks, self._units
        ties = blocks.coupling[len(blocks.coupling_origin) :]
        tied = blocks.origin[ties.indices[ties.indptr[:-1]]]
        return 1 / np.append(units.rows[blocks.coupling_origin], units.columns[tied])

    def _start_kind(self) -> str:
        """The LP's duals where they are cheap; for a large LP, a phase on LP-relaxed blocks."""
        start, blocks = self._settings.start, self._blocks
        if self._hints.relaxed is not None:
            return "given"
        if start != "auto":
            return start if isinstance(start, str) else "given"
        # An LP solved by HiGHS would leave nothing to do; copies start best with equal costs.
        has_copies = len(blocks.coupling_origin) < len(blocks.coupling_lower)
        if not self._ledger.is_mip or has_copies:
            return "zero"
        nonzeros = np.diff(blocks.inner.matrix.indptr[blocks.row_starts])
        largest = np.sort(nonzeros * self._dual.solvers.without_kernel)[-FEW_BLOCKS:]
        calls_cost_more = 2 * largest.sum() > nonzeros.sum() and self._dual.dimension > MANY_ROWS
        if nonzeros.sum() + blocks.coupling.nnz < CHEAP_LP or calls_cost_more:
            return "lp"
        capped = self._settings.max_iterations is not None
        return "zero" if self._dual.solvers.are_cheap or capped else "relaxed"

    def _first_multipliers(self, kind: str) -> Floats:
        blocks, given = self._blocks, self._hints.multipliers
        if self._hints.relaxed is not None:
            return blocks.multipliers_for(self._hints.relaxed.row_duals)
        multipliers = np.zeros(len(blocks.coupling_lower))
        if given is not None:
            rows = blocks.coupling_origin
            multipliers[: len(rows)] = self._units.apply_to_duals(given)[rows]
        elif kind == "lp":
            lp = Highs(blocks.joined(), relax=True).run(self._budget)
            if lp.x is not None and lp.row_duals is not None:
                self.lp_solution = lp.x[blocks.representative]
                return lp.row_duals[: len(multipliers)]
        return multipliers
