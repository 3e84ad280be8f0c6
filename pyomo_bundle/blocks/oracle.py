"""Blocks that the user's own functions solve.

An oracle knows only the block as it was modelled. Its answer is optimal under tighter bounds too if
it respects them; if not, the block is left to the other solvers.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.blocks.failures import UserFault
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.compiled_certificates import CompiledCertifier
from pyomo_bundle.structure.rewrites.units import Units

SPOT_CHECK_SECONDS = 0.5  # a check must not cost as much as the solve


@dataclass(frozen=True, eq=False)
class BlockOracle:
    name: str  # for messages
    function: Callable[[list[Any], Floats], Any]
    variables: Sequence[Any]  # of the whole problem, like the constraints
    constraints: Sequence[Any]
    units: Units | None = None  # of the problem that is solved, if those are not the user's

    def in_units(self, units: Units) -> "BlockOracle":
        return replace(self, units=units)


class OracleBlocks:
    def __init__(self, problem: BlockProblem, oracles: Mapping[int, BlockOracle]) -> None:
        self._problem, self._oracles = problem, oracles
        self._blocks = {block: problem.block(block) for block in oracles}
        self._certifiers = {block: CompiledCertifier(own) for block, own in self._blocks.items()}
        self._variables = {
            block: [oracle.variables[j] for j in problem.origin[problem.columns(block)]]
            for block, oracle in oracles.items()
        }
        self.accepts: Flags = np.isin(np.arange(problem.num_blocks), list(oracles))
        self.answered: Flags = np.zeros(problem.num_blocks, bool)  # in the last solve of each
        self._rounds = 0
        # A run of HiGHS fixes the number of threads for the thread that calls it.
        self._thread = ThreadPoolExecutor(1, "pyomo-bundle-oracles")

    def close(self) -> None:
        self._thread.shutdown()

    def solve(self, pending: Flags, task: Task) -> None:
        self.answered &= ~pending
        self._thread.submit(self._ask_all, pending, task).result()
        if len(answered := np.flatnonzero(pending & self.answered)):
            self._rounds += 1
            if self._rounds.bit_count() == 1:
                self._spot_check(int(answered[self._rounds.bit_length() % len(answered)]), task)

    def not_optimal(self, block: int) -> UserFault:
        return _refusal(
            f"{self._oracles[block].name} returned a solution that is not optimal, which would "
            "make the bound wrong. It must minimise the costs that it is given, also in a "
            "maximisation, or return None."
        )

    def _ask_all(self, pending: Flags, task: Task) -> None:
        for block in np.flatnonzero(pending & self.accepts).tolist():
            task.budget.check()
            columns = self._problem.columns(block)
            x = self._ask(block, task.cost[columns])
            if x is not None and np.all((task.lower[columns] <= x) & (x <= task.upper[columns])):
                task.x[columns], task.bound[block] = x, task.cost[columns] @ x
                self.answered[block] = True

    def _ask(self, block: int, cost: Floats) -> Floats | None:
        oracle, own, variables = self._oracles[block], self._blocks[block], self._variables[block]
        unit, objective_scale = np.ones(len(cost)), 1.0
        if oracle.units is not None:
            unit = oracle.units.columns[self._problem.origin[self._problem.columns(block)]]
            objective_scale = oracle.units.objective
        try:
            answer = oracle.function(variables, cost * objective_scale / unit)
        except Exception as error:
            raise UserFault(error) from None
        if answer is None:
            return None
        try:
            x = np.array(answer, float)
        except (TypeError, ValueError):
            x = np.zeros((0, 0))
        if x.shape != cost.shape or not np.isfinite(x).all():
            raise _refusal(
                f"{oracle.name} must return a finite number for each of its {len(cost)} "
                f"variables, in their order, or None. It returned {answer!r:.80}."
            )
        exact = own.rounded(x / unit).clip(own.lower, own.upper)
        for column in np.flatnonzero(np.abs(exact - x / unit) > 1e-6):
            raise _refusal(
                f"{oracle.name} gave variable '{variables[column].name}' the value "
                f"{x[column]:g}, which is outside its bounds or its domain."
            )
        if (row := self._certifiers[block].violated_row(exact)) is not None:
            origin = self._problem.row_origin[self._problem.row_starts[block] + row]
            raise _refusal(
                f"{oracle.name} returned a solution that violates constraint "
                f"'{oracle.constraints[origin].name}'."
            )
        return exact

    def _spot_check(self, block: int, task: Task) -> None:
        """HiGHS gets a moment to find something better."""
        cost, claimed = task.cost[self._problem.columns(block)], task.bound[block]
        own = replace(self._blocks[block], cost=cost)
        x = Highs(own).run(task.budget.part(SPOT_CHECK_SECONDS)).x
        if x is not None:
            x = own.rounded(x)
            better = cost @ x < claimed - 1e-5 * (np.abs(cost) @ np.abs(x) + 1)
            if better and self._certifiers[block].violated_row(x) is None:
                raise self.not_optimal(block)


def _refusal(message: str) -> UserFault:
    return UserFault(ValueError(message))
