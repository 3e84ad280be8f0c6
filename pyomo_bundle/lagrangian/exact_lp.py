"""From the aggregate of an LP to an exact optimum with duals.

A small LP over the best stored points is solved and priced until no block has a better point.
Elastic columns keep it feasible and its duals in a box around the best multipliers; the box
widens for as long as they are in use.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.blocks.highs.vertex import move_to_vertex
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.row_duals import Multipliers
from pyomo_bundle.lagrangian.snapshot import Snapshot
from pyomo_bundle.structure.block_problem import BlockProblem
from pyomo_bundle.structure.problem import Problem

SOURCE = "restricted_lp"
FIRST_BOX = 1e-3  # relative to the multipliers
MAX_WIDENINGS = 12
PRECISE = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def finish(
    ledger: Ledger, dual: Dual, root: Snapshot, tick: Callable[[], None], budget: Budget
) -> Multipliers | None:
    """If the gap was closed, the multipliers that go with the solution."""
    master = _Master(dual.problem, root)
    width, widenings = FIRST_BOX * (np.abs(root.multipliers) + dual.typical_multipliers), 0
    while widenings <= MAX_WIDENINGS:
        answer = master.solve(dual.multipliers, width, budget)
        budget.check()
        if answer is None:
            break
        x, elastic, multipliers = answer
        if not elastic:
            ledger.offer(x, SOURCE, ties=True)
        before = dual.bound
        multipliers, bound, found = dual.evaluate(multipliers, budget)
        ledger.prove(dual.bound, SOURCE)
        tick()
        improves = master.add(found.primal.to_matrix(), found.owner, found.is_ray, found.key)
        exact = bound >= ledger.cutoff and not elastic
        if ledger.closed and (exact or ledger.allowed_gap or not improves):
            move_to_vertex(ledger, ledger.solution, SOURCE, budget)
            return Multipliers(dual.problem, multipliers)
        if not improves:
            width, widenings = 10 * width, widenings + 1
        elif elastic and dual.bound > before:
            width = 2 * width
    return Multipliers(dual.problem, dual.multipliers) if ledger.closed else None


class _Master:
    def __init__(self, problem: BlockProblem, root: Snapshot) -> None:
        self._problem, self._rows = problem, len(root.multipliers)
        self._known: set[tuple] = set()
        count = min(root.points.count, root.num_weighted + self._rows)
        self._points = root.points.to_matrix()[:count]
        cost, columns = _point_columns(
            problem, self._points, root.owner[:count], root.is_ray[:count]
        )
        unit = sparse.eye_array(self._rows, columns.shape[1])
        columns = sparse.csr_array(sparse.vstack((unit, -unit, columns)))
        cost = np.concatenate((np.zeros(2 * self._rows), cost))
        lp = _master_problem(problem, cost, columns)
        self._highs = Highs(lp, PRECISE, relax=True)
        self._num_master_only = lp.num_columns - len(cost)
        self._elastic = self._num_master_only + np.arange(2 * self._rows, dtype=np.int32)

    def add(
        self, points: sparse.csr_array, owner: np.ndarray, is_ray: np.ndarray, key: Floats
    ) -> bool:
        """Whether any of them was new."""
        names = list(zip(owner.tolist(), is_ray.tolist(), key.tolist(), strict=True))
        cost, columns = _point_columns(self._problem, points, owner, is_ray)
        improving = cost - columns @ self._duals < -1e-10 * (1 + np.abs(cost))
        new = np.flatnonzero(
            improving & np.array([name not in self._known for name in names], bool)
        )
        self._known.update(names[entry] for entry in new)
        self._highs.add_columns(cost[new], columns[new])
        self._points = sparse.csr_array(sparse.vstack((self._points, points[new])))
        return bool(len(new))

    def solve(
        self, center: Floats, width: Floats, budget: Budget
    ) -> tuple[Floats, bool, Floats] | None:
        """The primal point, whether it needs the elastic columns, and the multipliers."""
        prices = np.concatenate((center + width, width - center))
        self._highs.set_cost(prices, self._elastic)
        answer = self._highs.run(budget)
        if answer.row_duals is None or answer.x is None:
            return None
        master_only, elastic, weights = np.split(
            answer.x, self._num_master_only + np.array([0, len(prices)])
        )
        self._duals = answer.row_duals
        x = np.concatenate((weights @ self._points, master_only))[self._problem.representative]
        return x, bool(np.any(elastic > 1e-9)), self._duals[: self._rows]


def _point_columns(
    problem: BlockProblem, points: sparse.csr_array, owner: Ints, is_ray: np.ndarray
) -> tuple[Floats, sparse.csr_array]:
    """Their costs, and their entries in the coupling rows and then in a convexity row a block."""
    size = problem.num_in_blocks
    in_block = (1.0 * ~is_ray, owner, np.arange(len(owner) + 1))
    parts = (
        points @ problem.coupling[:, :size].T,
        sparse.csr_array(in_block, (len(owner), problem.num_blocks)),
    )
    columns = sparse.csr_array(sparse.hstack(parts, format="csr"))
    columns.eliminate_zeros()
    return points @ problem.inner.cost[:size], columns


def _master_problem(problem: BlockProblem, cost: Floats, columns: sparse.csr_array) -> Problem:
    """The master-only columns, and then these. Each block's weights add up to 1."""
    inner, master_only = problem.inner, slice(problem.num_in_blocks, None)
    entries, convexity = problem.coupling[:, master_only], np.ones(problem.num_blocks)
    entries.resize(columns.shape[1], entries.shape[1])
    return Problem(
        np.concatenate((inner.cost[master_only], cost)),
        inner.offset,
        sparse.csr_array(sparse.hstack((entries, columns.T), format="csr")),
        np.concatenate((problem.coupling_lower, convexity)),
        np.concatenate((problem.coupling_upper, convexity)),
        np.concatenate((inner.lower[master_only], np.zeros(len(cost)))),
        np.concatenate((inner.upper[master_only], np.full(len(cost), np.inf))),
        np.concatenate((inner.integer[master_only], np.zeros(len(cost), bool))),
    )
