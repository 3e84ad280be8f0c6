"""A solve by Lagrangian relaxation: the root dual, and then the search or an LP's exact finish."""

import contextlib

from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.lagrangian import exact_lp, row_duals
from pyomo_bundle.lagrangian.dual import Dual, Ending
from pyomo_bundle.lagrangian.root import SOURCE, Root
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.search.heuristics.first_stages import FirstStages
from pyomo_bundle.search.heuristics.nearest import Nearest
from pyomo_bundle.search.heuristics.neighbourhoods import Agreement
from pyomo_bundle.search.portfolio import Portfolio
from pyomo_bundle.search.search import Search
from pyomo_bundle.solve.keeper import Keeper
from pyomo_bundle.solve.policies import PoorDecomposition, Rival, RootSchedule, SearchSchedule
from pyomo_bundle.solve.race.race import Race
from pyomo_bundle.structure.block_problem import split
from pyomo_bundle.structure.partition import Partition

NO_DOMAIN = "no multipliers were found at which all blocks are bounded"
LAST_ROUNDING = 1.0  # seconds at least, after the cap on iterations


class LagrangianDecomposition:
    def __init__(
        self, context: Context, partition: Partition, race: Race, keeper: Keeper, rival: Rival
    ) -> None:
        self._rival, self._rounding_size = rival, 1.0
        self._context, self._race, self._keeper = context, race, keeper
        self._ledger, self._budget, settings = context.ledger, context.budget, context.settings
        self._target = settings.target
        with self._ledger.phase("setup"):
            self._budget.check()
            blocks = split(self._ledger.problem, partition)
            self._budget.check()
            self._solvers = BlockSolvers(blocks, settings, context.hints)
            self._dual = Dual.of(self._solvers, settings)
            self._root = Root(context, self._dual, partition)
        keeper.follow(self._root.warm_start)

    def close(self) -> None:
        self._solvers.close()
        self._ledger.keep_relaxation(self._root.relaxation(), SOURCE)

    def solve_root(self) -> Status | None:
        ledger, root = self._ledger, self._root
        self._race.join_in(on_start=self._solvers.spare_a_thread)
        schedule = RootSchedule(
            self._context, root, self._race, self._rival, self._tick, self._round_now
        )
        with ledger.phase("dual"):
            try:
                root.solve(schedule.has_had_enough, self._budget.unless(schedule.is_held_up))
            except LimitReached:
                self._budget.check()
                ledger.tell("A call of the blocks takes too long, so the dual is put aside.")
        if root.ending is Ending.INFEASIBLE:
            block = self._dual.infeasible_block
            coupling = "the multipliers prove that the blocks cannot meet the coupling constraints"
            ledger.note(coupling if block is None else "a block has no solution", block)
            if not ledger.closed:
                raise MasterFailure("a solution contradicts that")
            return Status.INFEASIBLE
        if root.ending is Ending.NO_BOUND and self._race.finds_ray():
            return Status.UNBOUNDED
        if root.ending is Ending.STOPPED and root.out_of_iterations:
            if self._target != "bound" and root.snapshot is not None:
                self._round(
                    root.snapshot, self._budget.part(max(LAST_ROUNDING, self._budget.spent))
                )
            return Status.ITERATION_LIMIT
        if root.snapshot is None:
            self._budget.check()
            raise MasterFailure(NO_DOMAIN)
        if schedule.is_poor and self._rival is not Rival.NONE:
            raise PoorDecomposition("The bound stays behind HiGHS's")
        if root.ending is Ending.STALLED:
            ledger.note("the dual stalled short of dual_tol")
        if self._target == "bound":
            return Status.ERROR if root.ending is Ending.STALLED else Status.BOUND
        return None

    def close_gap(self) -> Status | None:
        ledger, root = self._ledger, self._root.snapshot
        assert root is not None
        self._race.hurry()
        if ledger.is_mip:
            self._search(Search(self._context, self._dual, root, self._tick, self._root.lp_guide()))
        else:
            with ledger.phase(exact_lp.SOURCE):
                self._finish_lp(root)
        enough = ledger.closed or (self._target == "feasible" and ledger.solution is not None)
        return Status.FEASIBLE if enough else None

    def _search(self, search: Search) -> None:
        self._ledger.stop_when_closed()
        portfolio, aggregate = Portfolio.of(search, self._root), search.root.aggregate
        schedule = SearchSchedule(self._context, search, portfolio, self._race)
        if not len(search.fractional(aggregate)):
            with self._ledger.phase("rounding"):
                search.try_integral(aggregate, self._budget, "aggregate")
        portfolio.run(schedule.has_had_enough)

    def _finish_lp(self, root: Snapshot) -> None:
        ledger = self._ledger
        multipliers = exact_lp.finish(self._context, self._dual, root, self._tick)
        if multipliers is None or ledger.solution is None or ledger.allowed_gap:
            return
        duals = row_duals.RowDuals(ledger, multipliers)
        ledger.keep_duals(duals)
        # A gap that is small beside a penalty says little about the other variables and prices.
        doubtful = row_duals.penalty_dominates(ledger.problem.cost, ledger.solution)
        if (doubtful or self._context.hints.needs_duals) and not duals.confirm(self._budget):
            self._race.polish(ledger.solution)

    def _round_now(self, budget: Budget) -> None:
        self._round(Snapshot.of(self._dual), budget)

    def _round(self, state: Snapshot, budget: Budget) -> None:
        """The heuristics that leave the dual as it is."""
        search = Search(self._context, self._dual, state, self._tick, self._root.lp_guide())
        with self._ledger.phase("rounding"), contextlib.suppress(LimitReached):
            if search.first_stage.any():
                FirstStages(search, with_dual=False).run(budget)
            if (nearest := Nearest(search)).applies():
                nearest.run(budget)
            agreement = Agreement(search, self._rounding_size)
            agreement.run(budget)
            self._rounding_size = agreement.size

    def _tick(self) -> None:
        self._race.tick()
        self._keeper.save_if_due()
