"""A solve by a tree over a binary first stage, for scenarios that are too hard for the dual."""

import contextlib

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.tree import FirstStageTree
from pyomo_bundle.benders.whole_recourse import WholeRecourse
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.search import sub_mip
from pyomo_bundle.solve.benders import SOURCE, BendersDecomposition
from pyomo_bundle.solve.policies import PoorDecomposition, TreeSchedule

SCENARIO_GAP = 0.2  # of the gap that is allowed, for the MIPs of one first stage


class IntegerScenarios(BendersDecomposition):
    """It follows a dual, whose multipliers and aggregate remain those of the result."""

    def close(self) -> None:
        self._close_recourse()

    def close_gap(self) -> Status | None:
        ledger, budget = self._ledger, self._budget

        def settle(first_stage: Floats) -> float:
            size = abs(tree.bound + ledger.conditioned.constant)
            gap = SCENARIO_GAP * max(ledger.abs_gap, ledger.rel_gap * size)
            bound, x = scenarios.solve(first_stage, gap, budget)
            if x is not None:
                sub_mip.accept(ledger, x, SOURCE, budget)
            return bound

        scenarios = WholeRecourse(self._stage, self._context)
        with ledger.phase(SOURCE), contextlib.closing(scenarios.solvers):
            if self._race.has_started:
                scenarios.solvers.spare_a_thread()
            tree = FirstStageTree(self._cost, settle, ledger, budget)
            schedule = TreeSchedule(self._context)
            while not self._is_done():
                if tree.is_exhausted or schedule.has_had_enough(tree.bound):
                    raise PoorDecomposition("The tree over the first stage does not close the gap")
                tree.step()
                ledger.prove(tree.bound, SOURCE)
                self._race.tick()
        return Status.ITERATION_LIMIT if self._out_of_iterations else Status.FEASIBLE
