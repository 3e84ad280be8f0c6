"""A decomposition by Lagrangian relaxation: the root dual, and an LP's exact finish."""

from collections.abc import Callable

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import BARRIER
from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.outcome import Relaxation, Status
from pyomo_bundle.control.progress import Progress
from pyomo_bundle.lagrangian import exact_lp, row_duals
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.root import SOURCE, Root
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.solve.decomposition import Decomposition, Engine
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition


class LagrangianDecomposition(Decomposition):
    phase, source = "dual", SOURCE

    def __init__(self, engine: Engine, partition: Partition, follows_benders: bool = False) -> None:
        super().__init__(engine, partition)
        context, self._follows_benders = engine.context, follows_benders
        blocks = split(self._ledger.problem, partition)
        context.budget.check()
        self._solvers = BlockSolvers(blocks, self._settings, context.hints)
        self.root = Root(context, Dual.of(self._solvers, self._settings), partition)

    @property
    def bound(self) -> float:
        return self.root.bound

    def relaxation(self) -> Relaxation | None:
        return self.root.relaxation()

    def memory(self) -> Memory:
        return Memory(dual=self.root.warm_start())

    def close(self) -> None:
        self.has_ended = True
        self._solvers.close()

    def applies(self) -> bool:
        awaits_lp = self._settings.start == "lp" and self._ledger.needs_relaxed
        return super().applies() and not awaits_lp

    def promise(self) -> float:
        if self.is_solved:
            return 1 / (1 + self._overruns)
        if self._awaits_barrier:
            return 0.0
        if not (self._takes_lp_start and (relaxed := self._ledger.relaxed)):
            return max(super().promise(), self._promise_of_aggregate)
        ledger = self._ledger
        margin = ledger.allowed_gap + parameters.NEGLIGIBLE * (ledger.objective - ledger.bound)
        is_behind = ledger.rounded(relaxed.value + margin) < ledger.bound
        return self.prior / (1 + self._overruns) / (parameters.FUTILE if is_behind else 1.0)

    def follow_up(self) -> None:
        root = self.root
        if not root.is_settled and root.snapshot is not None and self._ledger.is_mip:
            is_late = (
                self._context.budget.remaining
                < parameters.LAST_SHARE * self._context.budget.elapsed
            )
            allowed = min(parameters.NODE_SHARE * self._ledger.relative_gap, parameters.COARSEST)
            is_near = self.is_measured and root.dual.open_gap < allowed * abs(root.bound)
            is_stuck = self.promise() < parameters.NEGLIGIBLE / 2 and not self._awaits_barrier
            if self.is_solved or is_late or is_near or is_stuck:
                root.settle()

    @property
    def _awaits_barrier(self) -> bool:
        """That is ahead, and about to give a better start."""
        return self._ledger.needs_relaxed and self._ledger.bound_source == BARRIER

    @property
    def _answered(self) -> float:
        return float(np.mean(~np.isnan(self._solvers.bound)))

    @property
    def _promise_of_aggregate(self) -> float:
        """From the LP's duals the bound hardly rises, but rounding needs a few more points."""
        root, ledger = self.root, self._ledger
        if root.calls_at_lp_start is None or not ledger.is_mip:
            return 0.0
        are_few = root.calls - root.calls_at_lp_start < 2 * parameters.MIN_CALLS
        return are_few * min(ledger.relative_gap, 1.0) / (1 + self._overruns + ledger.lead_of_highs)

    @property
    def _takes_lp_start(self) -> bool:
        """Copies that start with equal costs often converge sooner, so they get their try."""
        root = self.root
        is_due = not root.has_copies or self.is_measured or self._follows_benders
        return root.lags_behind_lp and (is_due or self._settings.start == "lp")

    def _advance(self, enough: Callable[[], bool], budget: Budget) -> None:
        root = self.root
        self._solvers.use_threads(self._race.free_threads)
        if self.is_solved and root.snapshot is not None:
            with self._ledger.phase(exact_lp.SOURCE):
                self._finish_lp(root.snapshot, budget)
            self.has_ended = True
            return
        if self._takes_lp_start:
            root.start_from_lp()
            self._bounds = Progress()  # the jump to the LP's bound is no trend

        def after_call() -> bool:
            self._record(root.bound, root.dual.open_gap)
            return enough()

        root.step(after_call, budget)
        if root.ending is not Ending.STOPPED:
            self._conclude()

    def _conclude(self) -> None:
        ledger, root = self._ledger, self.root
        self.is_solved, self.has_ended = True, ledger.is_mip or self._settings.target == "bound"
        ledger.needs_relaxed &= not root.has_converged
        if root.ending is Ending.INFEASIBLE:
            block = root.dual.infeasible_block
            coupling = "the multipliers prove that the blocks cannot meet the coupling constraints"
            if block is None:
                ledger.note(coupling)
            else:
                name = ledger.block_name(self.partition, block)
                ledger.note(f"{name} has no solution", (self.partition, block))
            if not ledger.closed:
                raise MasterFailure("a solution contradicts that")
            ledger.verdict = Status.INFEASIBLE
        elif root.ending is Ending.NO_BOUND and self._race.finds_ray():
            ledger.verdict = Status.UNBOUNDED
        elif root.snapshot is None:
            raise MasterFailure("no multipliers were found at which all blocks are bounded")
        elif root.ending is Ending.STALLED:
            ledger.note("the dual stalled short of dual_tol")
            self.is_solved = self._settings.target != "bound"

    def _finish_lp(self, root: Snapshot, budget: Budget) -> None:
        ledger, dual = self._ledger, self.root.dual
        multipliers = exact_lp.finish(ledger, dual, root, self._tick, budget)
        if multipliers is None or ledger.solution is None or ledger.allowed_gap:
            return
        duals, parent = row_duals.RowDuals(ledger, multipliers), self._context.budget
        ledger.keep_duals(duals)
        # A gap that is small beside a penalty says little about the other variables and prices.
        doubtful = row_duals.penalty_dominates(ledger.problem.cost, ledger.solution)
        if (doubtful or self._context.hints.needs_duals) and not duals.confirm(parent):
            self._race.polish(ledger.solution)
