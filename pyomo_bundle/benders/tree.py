"""Binary first stages with integer scenarios, by the integer L-shaped method.

Cuts from the scenarios' LP relaxations bound a tree over the first stage. Only a first stage that
these cannot rule out has its scenarios solved as MIPs, and is then forbidden (Laporte and Louveaux
1993; Angulo, Ahmed and Dey 2016).
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.benders.total_cost import TotalCost
from pyomo_bundle.blocks.highs.adapter import Verdict
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.structure.problem import Bounds

GROUPS = 4  # of scenarios, each with its own cuts; more slow the nodes' LPs more than they help
INTEGRALITY = 1e-6
# Relative; cuts that gain less are left out. Fractional points are cut off only at the root.
GAIN_IF_WHOLE, GAIN_IF_FRACTIONAL = 1e-6, 3e-3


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
        self._lp, self._order = ProvenLp(master, {"presolve": "off"}), itertools.count()
        self._root = master.bounds
        self._open: list[tuple[float, int, Bounds]] = [(-math.inf, 0, self._root)]
        self._settled_bound = math.inf  # of all that is no longer open
        self._priced: set[bytes] = set()
        self._add_cuts(np.append(0.5 * (first.lower + first.upper), -free), 0.0)

    @property
    def bound(self) -> float:
        return min(self._open[0][0] if self._open else math.inf, self._settled_bound)

    @property
    def is_exhausted(self) -> bool:
        return not self._open

    def step(self) -> None:
        """Solve the LP of the lowest node once."""
        known, _, bounds = self._open[0]
        self._lp.set_bounds(*bounds)
        answer = self._lp.solve(self._cost.budget, gap=0.1 * self._ledger.allowed_gap)
        self._cost.budget.check()
        if answer.verdict not in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
            raise MasterFailure("a node over the linking variables could not be solved")
        bound, children = max(answer.bound, known), []
        if answer.x is None or bound >= self._ledger.cutoff:
            self._settled_bound = min(self._settled_bound, bound)
        elif bound > known + GAIN_IF_WHOLE * abs(bound) and bound > self._next_bound():
            children = [bounds]
        else:
            children = self._refine(answer.x, bounds, bound)
        heapq.heappop(self._open)
        for child in children:
            heapq.heappush(self._open, (bound, -next(self._order), child))

    def _next_bound(self) -> float:
        return min((node[0] for node in self._open[1:3]), default=math.inf)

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
        if not (is_new and self._add_cuts(solution, GAIN_IF_WHOLE * size)):
            self._settled_bound = min(self._settled_bound, max(self._settle(x), bound))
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
