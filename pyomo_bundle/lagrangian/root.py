"""The dual at the root, in steps: where it starts, and how it goes on after other work."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import RelaxedOptimum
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
RELAXED_TOLERANCE = 1e-3  # the phase on LP-relaxed blocks only has to give a start
RESUMED_CALLS = 3  # at least, or the calls would all go into starting again


class Root:
    def __init__(self, context: Context, dual: Dual, partition: Partition) -> None:
        self.dual, self.ending = dual, Ending.STOPPED
        self.snapshot: Snapshot | None = None
        self.is_settled = False  # whether the dual may be taken away for dives and branching
        self.calls, self.seconds = 0, 0.0
        self.calls_at_lp_start: int | None = None  # which drops the points so far
        self._context, self._ledger, self._settings = context, context.ledger, context.settings
        self._units = self._ledger.conditioned.units
        self._is_running = self._is_relaxed = False
        self._restrictions, self._after_stalls = dual.solvers.restrictions, [Kelley, ProximalBundle]
        self._adopted: RelaxedOptimum | None = None
        stop = dual.precise(self._settings.dual_tol, self._one_in_users_units())
        self._stop = replace(stop, constant=-self._ledger.conditioned.constant / dual.unit)
        self._start(context.hints.memory.for_partition(partition).dual)

    @property
    def bound(self) -> float:
        return (
            self.dual.bound
            if self._is_running
            else self.snapshot.bound
            if self.snapshot
            else -math.inf
        )

    @property
    def has_converged(self) -> bool:
        return self.ending is Ending.CONVERGED

    @property
    def has_copies(self) -> bool:
        return len(self.dual.problem.coupling_origin) < self.dual.dimension

    @property
    def lags_behind_lp(self) -> bool:
        """Whether the LP's duals are a better start than the present multipliers."""
        relaxed = self._ledger.relaxed
        is_new = relaxed is not self._adopted and self._settings.start in ("auto", "lp")
        return bool(relaxed and is_new and relaxed.value > self.bound)

    def step(self, enough: Callable[[], bool], budget: Budget) -> None:
        """Until the dual ends, or `enough` says so after a call."""
        dual, least_calls = self.dual, self.calls
        if dual.solvers.restrictions != self._restrictions and (snapshot := self.snapshot):
            bounds, weight = self._ledger.problem.bounds, snapshot.weight_for(0.0)
            dual.restrict(bounds, snapshot.multipliers, weight, snapshot.proof)
            self._restrictions, least_calls = dual.solvers.restrictions, self.calls + RESUMED_CALLS
        # Copies start best with equal costs, so they get one relaxed call.
        is_brief = self._is_relaxed and self.has_copies
        self._run(lambda: (enough() and self.calls > least_calls) or is_brief, budget)
        if self._is_relaxed and self.ending in (
            Ending.CONVERGED,
            Ending.STALLED,
            *[Ending.STOPPED] * is_brief,
        ):
            self.relax_blocks(False)
        elif self.ending is Ending.STALLED and self._after_stalls:
            dual.start_afresh(self._after_stalls.pop())
            self.ending = Ending.STOPPED

    def start_from_lp(self) -> None:
        self._adopted = relaxed = self._ledger.relaxed
        assert relaxed is not None
        self.calls_at_lp_start = self.calls
        self.relax_blocks(False)
        self.dual.start_from(self.dual.problem.multipliers_for(relaxed.row_duals))

    def relax_blocks(self, relaxed: bool) -> None:
        if relaxed != self._is_relaxed:
            self._is_relaxed, self.ending = relaxed, Ending.STOPPED
            self.dual.relax_blocks(relaxed)

    def settle(self) -> None:
        self.is_settled = True
        self.relax_blocks(False)

    def warm_start(self) -> WarmStart | None:
        """From the dual as it stands while it runs, and from its snapshot afterwards."""
        dual, state = self.dual, self.snapshot
        if self._is_running and dual.has_aggregate and dual.bound > -math.inf:
            state = Snapshot.of(dual, state)
        return None if state is None else warm_start.of(dual, state, self._units)

    def relaxation(self) -> Relaxation | None:
        if self.snapshot is None:
            return None
        return relaxation(self.snapshot, self.dual.problem, self._ledger.conditioned)

    def _start(self, earlier: WarmStart | None) -> None:
        """Costly blocks are relaxed at first, which gives a bound soon."""
        dual, given, settings = self.dual, self._context.hints.multipliers, self._settings
        if earlier is not None and len(earlier.multipliers) == dual.dimension:
            warm_start.restore(earlier, dual, self._units)
            self._adopted = self._ledger.relaxed
        elif given is not None:
            multipliers, rows = np.zeros(dual.dimension), dual.problem.coupling_origin
            multipliers[: len(rows)] = self._units.apply_to_duals(given)[rows]
            dual.start_from(multipliers)
        elif settings.start == "auto" and self._ledger.is_mip:
            self.relax_blocks(not dual.solvers.are_cheap and settings.max_iterations is None)

    def _run(self, enough: Callable[[], bool], budget: Budget) -> None:
        dual, ledger, solvers = self.dual, self._ledger, self.dual.solvers
        counted, in_blocks, cap = dual.calls, solvers.seconds, self._settings.max_iterations

        def publish() -> None:
            nonlocal counted
            calls, counted = dual.calls - counted, dual.calls
            self.calls += calls
            ledger.count_calls(calls, dual.bound, SOURCE, self._settings.target != "bound")

        def after_call() -> bool:
            publish()
            return enough() or (cap is not None and ledger.oracle_calls >= cap)

        stop = dual.rough(RELAXED_TOLERANCE) if self._is_relaxed else self._stop
        self._is_running, self.ending = True, Ending.STOPPED
        try:
            self.ending = dual.run(stop, after_call, budget)
        finally:
            self._is_running, self.seconds = False, self.seconds + budget.spent
            ledger.book("blocks", solvers.seconds - in_blocks)
            ledger.book("dual", in_blocks - solvers.seconds)
            if dual.was_contradicted:
                ledger.withdraw(SOURCE)
            if dual.bound == -math.inf:
                self.snapshot = None
            elif self.snapshot is None or dual.has_aggregate or dual.bound > self.snapshot.bound:
                self.snapshot = Snapshot.of(dual, self.snapshot)
            publish()
        if self.ending is Ending.INFEASIBLE:
            self.snapshot = None
            ledger.prove(math.inf, SOURCE)

    def _one_in_users_units(self) -> Floats:
        """For each coupling row, and each row that ties a copy."""
        blocks, units = self.dual.problem, self._units
        ties = blocks.coupling[len(blocks.coupling_origin) :]
        tied = blocks.origin[ties.indices[ties.indptr[:-1]]]
        return 1 / np.append(units.rows[blocks.coupling_origin], units.columns[tied])
