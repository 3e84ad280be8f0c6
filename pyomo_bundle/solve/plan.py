"""One solve, phase by phase: the root dual, rounding, and closing the gap."""

import contextlib
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.failures import BlockFailure, UserFault
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import LimitReached, Limits
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.control.stopwatch import Stopwatch
from pyomo_bundle.lagrangian import exact_lp as linear
from pyomo_bundle.lagrangian import row_duals as duals
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.root import SOURCE as ROOT
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS
from pyomo_bundle.nonsmooth.methods.method import Options
from pyomo_bundle.search.heuristics.first_stages import FirstStages
from pyomo_bundle.search.heuristics.neighbourhoods import Agreement
from pyomo_bundle.search.portfolio import Portfolio
from pyomo_bundle.search.search import Search
from pyomo_bundle.search.sub_mip import solve_within
from pyomo_bundle.solve.probe import best_partition
from pyomo_bundle.solve.race.handover import reduced_model
from pyomo_bundle.solve.race.whole_model import WholeModel
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition

logger = logging.getLogger("pyomo_bundle")

HIGHS_PATIENCE = 1.0  # seconds that the decomposition has to itself
ROOT_PATIENCE = 3.0  # seconds before a slow dual may be cut short in favour of solutions
RESTART_SHARE = 0.4  # HiGHS starts again when fixing leaves no more of its integers free


class Engine:
    def __init__(self, progress: Progress, settings: Settings) -> None:
        self.progress, self.settings = progress, settings
        self._multipliers: duals.Multipliers | Floats | None = None
        self.whole = WholeModel(progress, settings)
        self.root: Root | None = None
        self.message = ""
        self.infeasible_block: int | None = None
        self._highs_due = HIGHS_PATIENCE
        self._is_mip = bool(progress.problem.integer.any())
        self.on_tick: Callable[[], None] = lambda: None

    @property
    def known_duals(self) -> Floats | duals.Multipliers | None:
        """Of an LP that was solved exactly."""
        if self.whole.row_duals is not None:
            return self.whole.row_duals
        return None if self.progress.allowed_gap else self._multipliers

    def run(self, partitions: Sequence[Partition], announce: Callable[[Partition], None]) -> Status:
        """The status if nothing closed the gap. Raises LimitReached at a limit."""
        with Stopwatch() as self._stopwatch:
            try:
                return self._guarded(partitions, announce)
            except (LimitReached, UserFault):
                raise
            except Exception as failure:
                return self.undecided(_explained(failure))
            finally:
                self.progress.limits.cancel()
                self.whole.join()

    def undecided(self, reason: str) -> Status:
        self.message += "; " * bool(self.message) + reason
        return Status.ERROR if self.progress.solution is None else Status.FEASIBLE

    def _guarded(
        self, partitions: Sequence[Partition], announce: Callable[[Partition], None]
    ) -> Status:
        """Whatever goes wrong in the decomposition, HiGHS may still solve the whole model."""
        self._try_warm_start()
        try:
            if (partition := best_partition(self.progress, partitions, self.settings)) is not None:
                announce(partition)
                return self._decomposed(partition)
        except (LimitReached, UserFault):
            raise
        except Exception as failure:
            self.message = _explained(failure)
            if self.settings.target == "bound":
                return Status.ERROR
            logger.info("pyomo-bundle: %s. Going on with HiGHS on the whole model.", self.message)
        return self._by_highs()

    def _decomposed(self, partition: Partition) -> Status:
        progress, settings = self.progress, self.settings
        with progress.phase("setup"):
            progress.limits.check()
            blocks = split(progress.problem, partition)
            progress.limits.check()
            solvers = BlockSolvers(
                blocks, settings.blocks, settings.highs_options, settings.threads
            )
            history = settings.scaling_history * (settings.scaling != "none")
            options = Options(
                settings.max_submodels,
                settings.bundle_size,
                history,
                solvers.are_cheap,
                low_rank=settings.scaling == "low_rank",
            )
            dual = Dual(solvers, options, progress.limits, METHODS[settings.method])
            self.root = Root(dual, progress, settings)

        def make_room() -> None:
            solvers.local.threads = max(settings.threads - 1, 1)

        if settings.target == "optimal" and settings.max_iterations is None:
            self.whole.run_beside(lambda: self._stopwatch.seconds > self._highs_due, make_room)
        try:
            return self._phases(self.root, partition)
        finally:
            solvers.close()

    def _phases(self, root: Root, partition: Partition) -> Status:
        progress, dual, target = self.progress, root.dual, self.settings.target
        with progress.phase("dual"):
            root.solve(self._watch_root(root))
        if root.ending is Ending.INFEASIBLE:
            self.infeasible_block = dual.infeasible_block
            coupling = "the multipliers prove that the blocks cannot meet the coupling constraints"
            self.message = coupling if dual.infeasible_block is None else "a block has no solution"
            return Status.INFEASIBLE if progress.closed else self._by_highs()
        if root.ending is Ending.NO_BOUND:
            return self._unbounded_if_feasible(partition)
        if root.ending is Ending.STOPPED and root.out_of_iterations:
            if target != "bound" and root.snapshot is not None:
                self._round(
                    dual, root.snapshot, progress.limits.at_most(max(1.0, progress.seconds))
                )
            return Status.ITERATION_LIMIT
        if root.snapshot is None:
            raise MasterFailure("no multipliers were found at which all blocks are bounded")
        if root.ending is Ending.STALLED:
            self.message = "the dual stalled short of dual_tol"
        if target == "bound":
            return Status.ERROR if root.ending is Ending.STALLED else Status.BOUND
        self._highs_due = min(self._highs_due, self._stopwatch.seconds + HIGHS_PATIENCE / 3)
        if self._is_mip:
            self._search(root, Search(progress, dual, root.snapshot, self._tick))
        else:
            with progress.phase("restricted_lp"):
                self._multipliers = linear.finish(dual, root.snapshot, progress, self._tick)
                self._verify_optimum()
        if progress.closed or (target == "feasible" and progress.solution is not None):
            return Status.FEASIBLE
        return self._by_highs()

    def _verify_optimum(self) -> None:
        """A gap that is small beside a penalty says little about the other variables and prices."""
        progress, x, known = self.progress, self.progress.solution, self._multipliers
        if x is None or not isinstance(known, duals.Multipliers) or progress.allowed_gap:
            return
        if self.settings.needs_duals or duals.penalty_dominates(progress.problem.cost, x):
            found = known.row_duals(progress.problem.num_rows, progress.limits)
            self._multipliers = duals.checked(progress.conditioned.certifier, x, found)
            if self._multipliers is None:
                self.whole.solve_from(x)

    def _watch_root(self, root: Root) -> Callable[[], bool]:
        """Round now and then, so that any limit leaves a solution; say when to turn to the gap."""
        progress, budget = self.progress, self.progress.limits.remaining
        next_rounding = min(ROOT_PATIENCE / 2, 0.4 * budget)

        def enough() -> bool:
            nonlocal next_rounding
            self._tick()
            if self.settings.target == "bound" or root.dual.bound == -math.inf:
                return False
            seconds = self._stopwatch.seconds
            if seconds > next_rounding:
                next_rounding = 2.5 * seconds
                self._round(
                    root.dual, Snapshot.of(root.dual), progress.limits.at_most(0.3 * seconds)
                )
            if not self._is_mip:
                return progress.closed and seconds > ROOT_PATIENCE
            late = progress.limits.remaining < 0.3 * budget
            slow = seconds > min(ROOT_PATIENCE, 0.3 * budget)
            return late or (slow and (progress.closed or root.gains_little()))

        return enough

    def _round(self, dual: Dual, state: Snapshot, limits: Limits) -> None:
        """The heuristics that leave the dual as it is."""
        search = Search(self.progress, dual, state, self._tick)
        with self.progress.phase("rounding"), contextlib.suppress(LimitReached):
            if search.first_stage.any():
                FirstStages(search, with_dual=False).run(limits)
            Agreement(search).run(limits)

    def _search(self, root: Root, search: Search) -> None:
        progress, whole, watch = self.progress, self.whole, self._stopwatch
        progress.stop_when_closed()
        handed, long_enough = search.num_free_integers(search.bounds), 2 * watch.seconds
        portfolio = Portfolio(search, root, watch.seconds)

        def enough() -> bool:
            nonlocal handed
            if self.settings.target == "feasible":
                if progress.solution is None and watch.seconds > long_enough + self._highs_due:
                    whole.run_beside(lambda: True, lambda: None)
                return progress.solution is not None and watch.seconds > long_enough
            free = search.num_free_integers(search.bounds)
            if free < handed * (RESTART_SHARE if whole.started else 1):
                behind = whole.started is not None and whole.bound < search.root.bound
                whole.handover, handed = reduced_model(search, with_cuts=behind), free
            no_proof_left = whole.verdict is not None and not portfolio.tree.applies()
            return bool(progress.revoked) or whole.verdict is Verdict.STOPPED or no_proof_left

        if not len(search.fractional(search.root.aggregate)):
            with progress.phase("rounding"):
                search.try_integral(search.root.aggregate, progress.limits, "aggregate")
        portfolio.run(enough)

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
        return self.undecided("HiGHS gave no answer that passes the check")

    def _unbounded_if_feasible(self, partition: Partition | None) -> Status:
        """The relaxation seems to have a ray. Find it, and solve without the objective."""
        outer, self.root = self.progress, None
        has_ray = ProvenLp(outer.problem, {}).ray(outer.limits) is not None
        if outer.solution is None:
            settings = replace(
                self.settings, target="optimal", start="zero", max_iterations=None, memory=None
            )
            clock = outer.started, Limits(within=outer.limits)
            inner = Progress(outer.conditioned.without_objective(), settings, clock, lambda _: None)
            engine = Engine(inner, settings)
            with contextlib.suppress(LimitReached):
                engine.run([partition] if partition else [], lambda _: None)
            self.message, self.infeasible_block = engine.message, engine.infeasible_block
            if not inner.closed:  # also if it has passed a far bound
                outer.limits.check()
                return Status.ERROR
            if inner.solution is None:
                outer.prove(math.inf, inner.bound_source or ROOT)
                return Status.INFEASIBLE
            outer.offer(inner.solution, inner.solution_source or "")
        if has_ray:
            return Status.UNBOUNDED
        outer.limits.check()
        if partition is not None:
            raise MasterFailure("no multipliers were found at which all blocks are bounded")
        return self.undecided("HiGHS calls the model unbounded, but no ray passes the check")

    def _try_warm_start(self) -> None:
        progress, x, memory = self.progress, self.settings.warm_start, self.settings.memory
        if memory is not None and memory.solution is not None:
            progress.offer(progress.conditioned.apply(memory.solution), "earlier_solve")
        if x is None:
            return
        x = progress.conditioned.apply(x)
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
        self.on_tick()


def _explained(failure: Exception) -> str:
    if isinstance(failure, BlockFailure | MasterFailure):
        return str(failure)
    logger.debug("An internal error.", exc_info=failure)
    return f"an internal error occurred ({failure!r})"
