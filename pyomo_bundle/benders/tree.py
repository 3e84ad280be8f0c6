"""Binary first stages with integer scenarios, by the integer L-shaped method.

Cuts from the scenarios' LP relaxations bound a tree over the first stage. Only a first stage that
these cannot rule out has its scenarios solved as MIPs, and is then forbidden (Laporte and Louveaux
1993; Angulo, Ahmed and Dey 2016).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.total_cost import TotalCost
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.frontier import Frontier
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.structure.problem import Bounds

GROUPS = 4  # of scenarios, each with its own cuts; more slow the nodes' LPs more than they help
INTEGRALITY = 1e-6
# Relative; cuts that gain less are left out. Fractional points are cut off only at the root.
GAIN_IF_INTEGRAL, GAIN_IF_FRACTIONAL = 1e-6, 3e-3


class FirstStageTree:
    """Its LP has the first stage's columns, and then one for the cost of each group."""

    def __init__(self, cost: TotalCost, settle: Callable[[Floats], float], ledger: Ledger) -> None:
        """`settle` solves the scenarios for a first stage, and returns a bound on its cost."""
        self._cost, self._settle, self._ledger = cost, settle, ledger
        first = cost.stage.first
        self._size, self._groups = first.num_columns, min(GROUPS, cost.function.num_summands)
        free = np.full(self._groups, np.inf)
        columns = sparse.csr_array((first.num_rows, self._groups))
        master = replace(
            first,
            cost=np.append(first.cost, np.ones(self._groups)),
            matrix=sparse.csr_array(sparse.hstack((first.matrix, columns), format="csr")),
            lower=np.append(first.lower, -free),
            upper=np.append(first.upper, free),
            integer=np.zeros(self._size + self._groups, bool),
        )
        self._lp = ProvenLp(master, {"presolve": "off"})
        self._root = master.bounds
        self.nodes = Frontier(self._root, -math.inf)
        self._priced: set[bytes] = set()
        self._add_cuts(np.append(0.5 * (first.lower + first.upper), -free), 0.0)

    def step(self) -> None:
        self.nodes.expand(self._solve_once)

    def _solve_once(self, bounds: Bounds, known: float) -> tuple[float, list[Bounds]]:
        self._lp.set_bounds(*bounds)
        answer = self._lp.solve(self._cost.budget, gap=0.1 * self._ledger.allowed_gap)
        self._cost.budget.check()
        if answer.verdict not in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
            raise MasterFailure("a node over the linking variables could not be solved")
        bound = max(answer.bound, known)
        if answer.x is None or bound >= self._ledger.cutoff:
            return bound, []
        if bound > known + GAIN_IF_INTEGRAL * abs(bound) and bound > self.nodes.second_bound:
            return bound, [bounds]
        return bound, self._refine(answer.x, bounds, bound)

    def _refine(self, solution: Floats, bounds: Bounds, bound: float) -> list[Bounds]:
        """Cut the LP's solution off, or else branch. Returns what is left of the node."""
        x, size = solution[: self._size], abs(bound)
        distance = np.abs(x - np.round(x))
        if distance.max() > INTEGRALITY:
            if bounds is self._root and self._add_cuts(solution, GAIN_IF_FRACTIONAL * size):
                return [bounds]
            lower, upper = map(np.copy, bounds)
            column = distance.argmax()
            lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
            return [(bounds[0], upper), (lower, bounds[1])]
        x[:] = np.round(x) + 0.0
        is_new = x.tobytes() not in self._priced
        self._priced.add(x.tobytes())
        if not (is_new and self._add_cuts(solution, GAIN_IF_INTEGRAL * size)):
            self.nodes.close(max(self._settle(x), bound))
            self._forbid(x)
        return [bounds]

    def _forbid(self, x: Floats) -> None:
        first = self._cost.stage.first
        sign = np.where(x > first.lower, -1.0, 1.0) * (first.lower < first.upper)
        self._lp.add_rows(np.append(sign, np.zeros(self._groups))[None], sign @ x + np.ones(1))

    def _add_cuts(self, solution: Floats, least_gain: float) -> bool:
        x, estimates, scale = solution[: self._size], solution[self._size :], self._cost.scale
        cuts = self._cost.evaluate(x / scale).minorants
        starts = np.linspace(0, len(cuts.offset), self._groups + 1).astype(int)[:-1]
        offset = np.add.reduceat(cuts.offset, starts)
        slopes = np.add.reduceat(cuts.slopes.to_matrix().toarray(), starts) / scale
        gain = np.maximum(offset + slopes @ x - estimates, 0.0)
        if gain.sum() <= least_gain:
            return False
        useful = gain >= 0.5 * least_gain / self._groups
        self._lp.add_rows(np.hstack((-slopes, np.eye(self._groups)))[useful], offset[useful])
        return True
