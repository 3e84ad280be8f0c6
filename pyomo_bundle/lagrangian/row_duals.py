"""The row duals of an LP that is solved. They are checked against its solution, row by row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.certificates import Certifier, without_dust

GAP = 1e-6  # relative, between the objective of the duals and that of the solution
DOMINANT = 1e3


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Optimal ones, which the blocks' duals at those prices complete."""

    blocks: BlockProblem
    values: Floats

    def row_duals(self, num_rows: int, limits: Limits) -> Floats | None:
        blocks, duals = self.blocks, np.zeros(num_rows)
        duals[blocks.coupling_origin] = self.values[: len(blocks.coupling_origin)]
        cost = blocks.inner.cost - self.values @ blocks.coupling
        for block in range(blocks.num_blocks):
            own = replace(blocks.block(block), cost=cost[blocks.columns(block)])
            if (found := ProvenLp(own, {}).solve(limits).row_duals) is None:
                return None
            duals[blocks.row_origin[slice(*blocks.row_starts[block : block + 2])]] += found
        return duals


def checked(certifier: Certifier, x: Floats, duals: Floats | None) -> Floats | None:
    """The duals, if their signs, complementary slackness and objective fit the solution."""
    problem, value = certifier.problem, float(certifier.problem.cost @ x)
    for y in () if duals is None else (duals, without_dust(duals, 1.0)):
        y = certifier.signed(y)[0]
        bound = certifier.bound(problem.cost, problem.bounds, y, x)
        if value - bound <= GAP * (abs(value) + 1) and certifier.are_complementary(x, y):
            return y
    return None


def find(
    certifier: Certifier, x: Floats, known: Floats | Multipliers | None, limits: Limits
) -> Floats | None:
    """From what the solve left, or else by the simplex method from the solution."""

    def candidates() -> Iterator[Floats | None]:
        problem = certifier.problem
        yield known.row_duals(problem.num_rows, limits) if isinstance(known, Multipliers) else known
        yield ProvenLp(problem, {}).solve(limits, start=x).row_duals

    passed = (checked(certifier, x, duals) for duals in candidates())
    return next((duals for duals in passed if duals is not None), None)


def penalty_dominates(cost: Floats, x: Floats) -> bool:
    """Whether a few large costs make up nearly all of the objective."""
    sizes = np.abs(cost)
    if not sizes.any():
        return False
    ordinary = np.minimum(sizes, DOMINANT * np.quantile(sizes[sizes > 0], 0.1))
    return bool(sizes @ np.abs(x) > 10 * ordinary @ np.abs(x))
