"""The dual at the root: where it starts, when to leave it for solutions, and how it resumes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.lagrangian.warm_start import WarmStart
from pyomo_bundle.nonsmooth.methods.kelley import Kelley
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle

SOURCE = "lagrangian"
CHEAP_LP = 30_000  # nonzeros
RELAXED_TOLERANCE = 1e-3
RECENT_CALLS = 8
SMALL_GAIN = 0.02  # of the gap; what the dual may still gain when it is put aside
ASSUMED_GAP = 1e-3  # relative, while there is no solution


class Root:
    def __init__(self, dual: Dual, progress: Progress, settings: Settings) -> None:
        self.dual, self.progress = dual, progress
        self.snapshot: Snapshot | None = None
        self.ending = Ending.STOPPED
        self._settings = settings
        self._units = units = progress.conditioned.units
        self._is_running = False
        self._bounds: list[float] = []  # after each exact evaluation
        blocks = dual.problem
        ties = blocks.coupling[len(blocks.coupling_origin) :]
        tied = blocks.origin[ties.indices[ties.indptr[:-1]]]
        floor = 1 / np.append(units.rows[blocks.coupling_origin], units.columns[tied])
        constant = -progress.conditioned.constant / dual.function.unit
        self._stop = replace(dual.precise(settings.dual_tol, floor), constant=constant)

    @property
    def out_of_iterations(self) -> bool:
        cap = self._settings.max_iterations
        return cap is not None and self.progress.oracle_calls >= cap

    def solve(self, enough: Callable[[], bool]) -> None:
        dual, start, memory = self.dual, self._start_kind(), self._settings.memory
        if memory is not None and memory.dual is not None and memory.dual.fits(dual):
            memory.dual.restore(dual, self._units)
            start = "given"
        else:
            dual.start_from(self._first_multipliers(start))
        if start == "relaxed":
            dual.relax_blocks(True)
            self._run(enough, relaxed=True)
            dual.relax_blocks(False)
        self._run(enough)
        for method in ProximalBundle, Kelley:
            if self.ending is Ending.STALLED:
                dual.start_afresh(method)
                self._run(enough)

    def resume(self, limits: Limits) -> None:
        """Go on for a while, after the dual has been used under other bounds."""
        problem, dual, snapshot = self.progress.problem, self.dual, self.snapshot
        assert snapshot is not None
        dual.restrict(problem.lower, problem.upper, snapshot.multipliers)
        dual.function.best, dual.function.limits = snapshot.proof, self.progress.limits
        dual.method.metric.weight.change(snapshot.weights[-1][1])
        calls = dual.function.calls
        self._run(lambda: not limits.remaining and dual.function.calls > calls + 3)

    def warm_start(self) -> WarmStart | None:
        """From the dual as it stands while it runs, and from its snapshot afterwards."""
        dual, state = self.dual, self.snapshot
        if self._is_running and dual.has_aggregate and dual.bound > -math.inf:
            state = Snapshot.of(dual, state)
        return None if state is None else WarmStart.of(dual, state, self._units)

    def gains_little(self) -> bool:
        """Whether the dual, by its own prediction and its recent past, has little left to give."""
        dual, step = self.dual, self.dual.method.step
        if step is None or len(self._bounds) <= RECENT_CALLS:
            return False
        gain = max(step.predicted * dual.function.unit, dual.bound - self._bounds[-RECENT_CALLS])
        if self.progress.solution is None:
            return gain < SMALL_GAIN * ASSUMED_GAP * abs(dual.bound)
        return gain < SMALL_GAIN * min(self.progress.objective - dual.bound, 0.02 * abs(dual.bound))

    def _run(self, enough: Callable[[], bool], relaxed: bool = False) -> None:
        dual, progress = self.dual, self.progress
        others = dual.function.calls - progress.oracle_calls

        def publish() -> None:
            progress.oracle_calls = dual.function.calls - others
            progress.prove(dual.bound, SOURCE, rounding=self._settings.target != "bound")
            progress.record()

        def after_call() -> bool:
            self._bounds += [dual.bound] * (not relaxed)
            publish()
            return enough() or self.out_of_iterations

        stop = dual.rough(RELAXED_TOLERANCE) if relaxed else self._stop
        in_blocks = dual.function.solvers.seconds
        self._is_running = True
        try:
            self.ending = dual.run(stop, after_call)
        finally:
            self._is_running = False
            in_blocks = dual.function.solvers.seconds - in_blocks
            progress.timings["blocks"] += in_blocks
            progress.timings["dual"] -= in_blocks
            if dual.bound == -math.inf:
                self.snapshot = None
            elif self.snapshot is None or dual.has_aggregate or dual.bound > self.snapshot.bound:
                self.snapshot = Snapshot.of(dual, self.snapshot)
            publish()
        if self.ending is Ending.INFEASIBLE:
            self.snapshot = None
            progress.prove(math.inf, SOURCE)

    def _start_kind(self) -> str:
        """The LP's duals where they are cheap; for a large LP, a phase on LP-relaxed blocks."""
        start, blocks = self._settings.start, self.dual.problem
        if not isinstance(start, str):
            return "given"
        if start != "auto":
            return start
        # An LP solved by HiGHS would leave nothing to do; copies start best with equal costs.
        if not blocks.inner.integer.any() or len(blocks.coupling_origin) < len(
            blocks.coupling_lower
        ):
            return "zero"
        if blocks.inner.matrix.nnz + blocks.coupling.nnz < CHEAP_LP:
            return "lp"
        capped = self._settings.max_iterations is not None
        return "zero" if self.dual.function.solvers.are_cheap or capped else "relaxed"

    def _first_multipliers(self, kind: str) -> Floats:
        blocks, given = self.dual.problem, self._settings.start
        multipliers = np.zeros(len(blocks.coupling_lower))
        if not isinstance(given, str):
            rows = blocks.coupling_origin
            multipliers[: len(rows)] = self._units.apply_to_duals(given)[rows]
        elif kind == "lp":
            duals = Highs(blocks.joined(), relax=True).run(self.progress.limits).row_duals
            if duals is not None:
                return duals[: len(multipliers)]
        return multipliers
