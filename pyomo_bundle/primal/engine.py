"""One solve, phase by phase: the root dual, rounding, and closing the gap."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_bundle.blocks.highs import Verdict
from pyomo_bundle.blocks.limits import LimitReached, Limits
from pyomo_bundle.blocks.solvers import BlockFailure, BlockSolvers
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.master import MasterFailure
from pyomo_bundle.nonsmooth.proximal import Options
from pyomo_bundle.primal import linear
from pyomo_bundle.primal.handover import reduced_model
from pyomo_bundle.primal.neighbourhoods import Agreement
from pyomo_bundle.primal.outcome import Status
from pyomo_bundle.primal.portfolio import Portfolio
from pyomo_bundle.primal.progress import Progress
from pyomo_bundle.primal.root import RELAXED_TOLERANCE, first_multipliers, starts_relaxed
from pyomo_bundle.primal.search import Search
from pyomo_bundle.primal.settings import Settings
from pyomo_bundle.primal.stopwatch import Stopwatch
from pyomo_bundle.primal.sub_mip import solve_within
from pyomo_bundle.primal.whole import WholeModel
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.units import Units

logger = logging.getLogger("pyomo_bundle")

ROOT = "lagrangian"
HIGHS_PATIENCE = 1.0  # seconds that the decomposition has to itself
ROOT_PATIENCE = 5.0  # seconds before a slow dual may be cut short in favour of solutions
RESTART_SHARE = 0.4  # HiGHS starts again when fixing leaves no more of its integers free


class Engine:
    def __init__(self, progress: Progress, settings: Settings, units: Units) -> None:
        self.progress, self.settings, self.units = progress, settings, units
        self.whole = WholeModel(progress, settings)
        self.dual: Dual | None = None
        self.root: Snapshot | None = None
        self.message = ""
        self.infeasible_block: int | None = None
        self._highs_due = HIGHS_PATIENCE
        self._is_mip = bool(progress.problem.integer.any())

    def run(self, partition: Partition | None) -> Status:
        """The status if nothing closed the gap. Raises LimitReached at a limit."""
        with Stopwatch() as self._stopwatch:
            try:
                self._try_warm_start()
                return self._by_highs() if partition is None else self._decomposed(partition)
            finally:
                self.progress.limits.cancel()
                self.whole.join()

    def _decomposed(self, partition: Partition) -> Status:
        progress, settings = self.progress, self.settings
        with progress.phase("setup"):
            blocks = split(progress.problem, partition)
            solvers = BlockSolvers(blocks, settings.threads, settings.use_kernels, settings.highs_options)
            history = settings.scaling_history * (settings.scaling != "none")
            options = Options(settings.max_submodels, settings.bundle_size, history, solvers.are_cheap)
            self.dual = dual = Dual(solvers, options, progress.limits)

        def make_room() -> None:
            solvers.threads = max(settings.threads - 1, 1)

        if settings.target == "optimal" and settings.max_iterations is None:
            self.whole.run_beside(lambda: self._stopwatch.seconds > self._highs_due, make_room)
        try:
            return self._phases(dual, partition)
        except (BlockFailure, MasterFailure) as failure:
            self.message = str(failure)
            if settings.target == "bound":
                return Status.ERROR
            logger.info("pyomo-bundle: %s. Going on with HiGHS on the whole model.", failure)
            return self._by_highs()
        finally:
            solvers.close()

    def _phases(self, dual: Dual, partition: Partition) -> Status:
        progress, target = self.progress, self.settings.target
        ending = self._solve_root(dual)
        if ending is Ending.INFEASIBLE:
            self.root, self.infeasible_block = None, dual.infeasible_block
            coupling = "the multipliers prove that the blocks cannot meet the coupling constraints"
            self.message = coupling if dual.infeasible_block is None else "a block has no solution"
            progress.prove(math.inf, ROOT)
            return Status.INFEASIBLE if progress.closed else self._by_highs()
        if ending is Ending.NO_BOUND:
            return self._unbounded_if_feasible(partition)
        if self.root is None:
            raise MasterFailure("no multipliers were found at which all blocks are bounded")
        if self._out_of_iterations() and ending is Ending.STOPPED:
            if target != "bound":
                self._round(dual, self.root, progress.limits.at_most(max(1.0, progress.seconds)))
            return Status.ITERATION_LIMIT
        if ending is Ending.STALLED:
            self.message = "rounding errors stopped the dual short of dual_tol"
        if target == "bound":
            return Status.BOUND
        self._highs_due = min(self._highs_due, self._stopwatch.seconds + HIGHS_PATIENCE / 3)
        if self._is_mip:
            self._search(Search(progress, dual, self.root, self._tick))
        else:
            with progress.phase("restricted_lp"):
                linear.finish(dual, self.root, progress, self._tick)
        if progress.closed or (target == "feasible" and progress.solution is not None):
            return Status.FEASIBLE
        return self._by_highs()

    def _solve_root(self, dual: Dual) -> Ending:
        progress, settings, blocks = self.progress, self.settings, dual.problem
        next_rounding, budget = 2 * HIGHS_PATIENCE, progress.limits.remaining

        def enough() -> bool:
            nonlocal next_rounding
            progress.oracle_calls = dual.function.calls
            progress.prove(dual.bound, ROOT, rounding=False)
            progress.record()
            self._tick()
            if settings.target == "bound" or dual.bound == -math.inf:
                return self._out_of_iterations()
            seconds = self._stopwatch.seconds
            if seconds > min(next_rounding, 0.5 * budget) and seconds > next_rounding / 8:
                next_rounding = max(2.5 * seconds, 8 * min(seconds, 0.5 * budget) * (seconds > 0.5 * budget))
                self._round(dual, Snapshot.of(dual), progress.limits.at_most(0.25 * seconds))
            slow = self._is_mip and seconds > min(ROOT_PATIENCE, 0.3 * budget)
            return self._out_of_iterations() or (slow and self._root_is_good_enough(dual, budget))

        floor = np.ones(len(blocks.coupling_lower))
        floor[: len(blocks.coupling_origin)] /= self.units.rows[blocks.coupling_origin]
        with progress.phase("dual"):
            try:
                dual.start_from(first_multipliers(dual, settings, self.units, progress.limits))
                if starts_relaxed(dual, settings):
                    dual.relax_blocks(True)
                    dual.run(dual.rough(RELAXED_TOLERANCE), enough)
                    dual.relax_blocks(False)
                return dual.run(dual.precise(settings.dual_tol, floor), enough)
            finally:
                progress.oracle_calls = dual.function.calls
                progress.prove(dual.bound, ROOT, rounding=settings.target != "bound")
                if dual.bound > -math.inf:
                    self.root = Snapshot.of(dual)

    def _root_is_good_enough(self, dual: Dual, budget: float) -> bool:
        """Whether what the dual may still gain is small beside the gap, or time is running out."""
        progress, step = self.progress, dual.method.step
        if progress.closed or self._stopwatch.seconds > 0.7 * budget:
            return True
        if step is None:
            return False
        gap = min(progress.objective - dual.bound, 0.02 * abs(dual.bound))
        return step.predicted * dual.function.unit < 0.005 * gap

    def _out_of_iterations(self) -> bool:
        cap = self.settings.max_iterations
        return cap is not None and self.progress.oracle_calls >= cap

    def _round(self, dual: Dual, state: Snapshot, limits: Limits) -> None:
        """The heuristic that leaves the dual as it is."""
        with self.progress.phase("rounding"):
            Agreement(Search(self.progress, dual, state, self._tick)).run(limits)

    def _search(self, search: Search) -> None:
        progress, whole = self.progress, self.whole
        progress.stop_when_closed()
        handed = search.num_free_integers(search.bounds)
        whole.handover = reduced_model(search, with_cuts=False) if whole.started is None else whole.handover
        deadline = self._stopwatch.seconds * 2

        def enough() -> bool:
            nonlocal handed
            if self.settings.target == "feasible":
                if progress.solution is None and self._stopwatch.seconds > deadline + HIGHS_PATIENCE:
                    whole.run_beside(lambda: True, lambda: None)
                return progress.solution is not None and self._stopwatch.seconds > deadline
            if (free := search.num_free_integers(search.bounds)) < handed * (RESTART_SHARE if whole.started else 1):
                whole.handover, handed = reduced_model(search, with_cuts=False), free
            return bool(progress.revoked) or whole.verdict is Verdict.STOPPED

        if not len(search.fractional(search.root.aggregate)):
            with progress.phase("rounding"):
                search.try_integral(search.root.aggregate, progress.limits, "aggregate")
        Portfolio(search, progress.timings["dual"] / max(progress.oracle_calls, 1)).run(enough)

    def _by_highs(self) -> Status:
        self.whole.run_alone()
        if self.progress.closed:
            return Status.OPTIMAL
        if self.whole.verdict is Verdict.UNBOUNDED:
            return self._unbounded_if_feasible(None)
        self.progress.limits.check()
        if self.whole.verdict is Verdict.STOPPED:
            self.message = "HiGHS stopped at a limit that highs_options set"
            return Status.ITERATION_LIMIT
        self.message += "; " * bool(self.message) + "HiGHS gave no answer that passes the check"
        return Status.ERROR

    def _unbounded_if_feasible(self, partition: Partition | None) -> Status:
        """The relaxation has a ray, so only feasibility is open: solve without the objective."""
        outer, self.root = self.progress, None
        if outer.solution is None:
            problem = replace(outer.problem, cost=0 * outer.problem.cost, offset=0.0)
            settings = replace(self.settings, target="optimal", start="zero", max_iterations=None)
            clock = outer.started, Limits(within=outer.limits)
            inner = Progress(problem, settings, 1.0, clock, lambda _: None)
            engine = Engine(inner, settings, self.units)
            try:
                engine.run(partition)
            except LimitReached:
                pass
            self.message, self.infeasible_block = engine.message, engine.infeasible_block
            if not inner.closed:
                outer.limits.check()
                return Status.ERROR
            if inner.solution is None:
                outer.prove(math.inf, inner.bound_source or ROOT)
                return Status.INFEASIBLE
            outer.offer(inner.solution, inner.solution_source or "")
        return Status.UNBOUNDED

    def _try_warm_start(self) -> None:
        progress, x = self.progress, self.settings.warm_start
        if x is None:
            return
        progress.offer(x, "warm_start")
        problem, given = progress.problem, ~np.isnan(x)
        if progress.solution is None and (fixed := given & problem.integer).any():
            whole = np.clip(np.round(x), problem.lower, problem.upper)
            bounds = np.where(fixed, whole, problem.lower), np.where(fixed, whole, problem.upper)
            with progress.phase("warm_start"):
                seconds = max(1.0, problem.matrix.nnz / 100_000)
                solve_within(progress, bounds, progress.limits.at_most(seconds), "warm_start")

    def _tick(self) -> None:
        self.whole.give_turn()
