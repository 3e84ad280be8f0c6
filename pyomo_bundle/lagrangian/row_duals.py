"""The row duals of an LP that is solved. They are checked against its solution, row by row."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import SETTLED, Ledger
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import Certifier, without_round_off

DOMINANT = 1e3  # times the small costs; a cost beyond this is taken for a penalty


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Optimal ones, which the blocks' duals at those prices complete."""

    blocks: BlockProblem
    values: Floats

    def row_duals(self, num_rows: int, budget: Budget) -> Floats | None:
        blocks, duals = self.blocks, np.zeros(num_rows)
        duals[blocks.coupling_origin] = self.values[: len(blocks.coupling_origin)]
        cost = blocks.inner.cost - self.values @ blocks.coupling
        for block in range(blocks.num_blocks):
            own = replace(blocks.block(block), cost=cost[blocks.columns(block)])
            if (found := ProvenLp(own, {}).solve(budget).row_duals) is None:
                return None
            duals[blocks.row_origin[slice(*blocks.row_starts[block : block + 2])]] += found
        return duals


def checked(certifier: Certifier, x: Floats, duals: Floats | None) -> Floats | None:
    """The duals, if their signs, complementary slackness and objective fit the solution."""
    problem, value = certifier.problem, float(certifier.problem.cost @ x)
    for y in () if duals is None else (duals, without_round_off(duals, 1.0)):
        y = certifier.signed(y)[0]
        bound = certifier.bound(problem.cost, problem.bounds, y, x)
        if value - bound <= SETTLED * (abs(value) + 1) and certifier.are_complementary(x, y):
            return y
    return None


class RowDuals:
    """Called for the duals in the user's units. They take a solve of each block, so that waits."""

    def __init__(self, ledger: Ledger, known: Floats | Multipliers | None) -> None:
        self._ledger, self._known, self._conditioned = ledger, known, ledger.conditioned
        self._duals: Floats | None = None

    def __call__(self) -> Floats | None:
        if self._duals is None:
            budget = Budget()
            Supervisor(budget).run(lambda: self.confirm(budget) or self._solve_again(budget))
        return None if self._duals is None else self._conditioned.units.invert_duals(self._duals)

    def confirm(self, budget: Budget) -> bool:
        """Whether what the solve left gives duals that fit the solution."""
        known, rows = self._known, self._ledger.problem.num_rows
        return self._keep(
            known.row_duals(rows, budget) if isinstance(known, Multipliers) else known
        )

    def _solve_again(self, budget: Budget) -> bool:
        lp = ProvenLp(self._ledger.problem, {})
        return self._keep(lp.solve(budget, start=self._ledger.solution).row_duals)

    def _keep(self, duals: Floats | None) -> bool:
        x = self._ledger.solution
        self._duals = None if x is None else checked(self._conditioned.certifier, x, duals)
        return self._duals is not None


def penalty_dominates(cost: Floats, x: Floats) -> bool:
    """Whether a few large costs make up nearly all of the objective."""
    sizes = np.abs(cost)
    if not sizes.any():
        return False
    ordinary = np.minimum(sizes, DOMINANT * np.quantile(sizes[sizes > 0], 0.1))
    return bool(sizes @ np.abs(x) > 10 * ordinary @ np.abs(x))
