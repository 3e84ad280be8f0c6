"""The Lagrangian dual function, as the convex function that the bundle method minimises.

    L(y) = offset + Σ_blocks min (c − Aᵀy)·x + Σ_master min (c − Aᵀy) z,    f = −L.

The blocks only ever see costs, and the chain rule turns their points into slopes (the paper's
affine transformation setting). Rows and objective are normalised here, so the method sees the
same function whatever the user's units.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.failures import BlockFailure
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import CONTRADICTION
from pyomo_bundle.lagrangian.dormant_rows import DormantRows
from pyomo_bundle.lagrangian.master_columns import MasterColumns
from pyomo_bundle.lagrangian.points import by_block
from pyomo_bundle.nonsmooth.function import Evaluation, Function, Minorants
from pyomo_bundle.nonsmooth.model.pool import Pool
from pyomo_bundle.nonsmooth.rows import SparseRows
from pyomo_bundle.structure.certificates import CANCELLED, DUAL_FEASIBILITY, FEASIBILITY, ROUNDED
from pyomo_bundle.structure.matrices import scale_rows

CERTIFICATE_MARGIN = 1e-6  # a smaller violation may be the blocks' own tolerance
PENALTY = 1e5  # times the small costs; a larger one says nothing about the multipliers' size


class InfeasibleBlock(Exception):
    def __init__(self, block: int) -> None:
        self.block = block


@dataclass(eq=False)
class Bound:
    """A proven value of L, with what proves it."""

    value: float
    point: Floats
    blocks: Floats  # each block's bound there


class DualFunction:
    def __init__(self, solvers: BlockSolvers) -> None:
        self.solvers, self._budget = solvers, Budget()
        self.was_contradicted = False
        self.problem = problem = solvers.problem
        cost, size = problem.inner.cost, problem.num_in_blocks
        self.unit = _typical(np.abs(cost[np.abs(cost) > DUAL_FEASIBILITY]))
        self.row_unit = _row_units(problem.coupling)
        self.dormant = DormantRows(problem)
        self._use_awake_rows()
        self._fingerprint = np.random.default_rng(0).uniform(1, 2, size)
        outside = scale_rows(problem.coupling[:, size:], 1 / self.row_unit)
        self._master_only = MasterColumns(cost[size:] / self.unit, sparse.csr_array(outside.T))
        self.dimension = dimension = len(self.row_unit)
        self.function = Function(
            problem.num_blocks,
            self.evaluate,
            linear=np.zeros(dimension),
            lower=np.zeros(dimension),
            upper=np.zeros(dimension),
            terms=self._master_only.terms,
            constant=-problem.inner.offset / self.unit,
            primal_size=size,
        )
        self.calls = 0
        self._had_ray = np.zeros(problem.num_blocks, bool)
        self.restrict(problem.inner.lower, problem.inner.upper)

    def check_against(self, pool: Pool) -> None:
        """No block's bound may lie above one of these stored points."""
        self._pool = pool

    def spend_from(self, budget: Budget) -> None:
        self._budget = budget

    def check_budget(self) -> None:
        self._budget.check()

    def restrict(self, lower: Floats, upper: Floats, proof: Bound | None = None) -> None:
        """`proof` is a bound that is known under these bounds on the columns."""
        problem, size = self.problem, self.problem.num_in_blocks
        self.solvers.restrict(lower, upper)
        self._endless_side = np.isinf(upper[:size]) * 1.0 - np.isinf(lower[:size])
        self._is_free = np.isinf(upper[:size]) & np.isinf(lower[:size])
        self._outer_bounds = (
            np.concatenate((lower[size:], problem.coupling_lower / self.row_unit)),
            np.concatenate((upper[size:], problem.coupling_upper / self.row_unit)),
        )
        self._set_domain()
        self.best: Bound = proof or Bound(
            -np.inf, np.zeros(len(self.row_unit)), np.full(problem.num_blocks, -np.inf)
        )

    def wake(self, rows: Flags) -> bool:
        """Give these coupling rows multipliers. Says whether any had none."""
        if not self.dormant.wake(rows):
            return False
        self._use_awake_rows()
        self._set_domain()
        self._pool.restate_slopes(self._columns)
        return True

    def multipliers(self, point: Floats) -> Floats:
        return point * self.unit / self.row_unit

    def point(self, multipliers: Floats) -> Floats:
        return multipliers * self.row_unit / self.unit

    def clipped(self, point: Floats) -> Floats:
        return np.clip(point, self.function.lower, self.function.upper)

    def master_values(self, weights: Floats, absorbed: Floats) -> Floats:
        return self._master_only.values(weights, absorbed)

    def block_costs(self, point: Floats) -> Floats:
        return self.problem.inner.cost[: self.problem.num_in_blocks] - self._prices @ point

    def evaluate(self, point: Floats, slack: float) -> Evaluation:
        solvers = self.solvers
        surcharge = self._solve_at(point, slack * self.unit)
        if solvers.need_checking:
            self._verify(point)
        bounds = solvers.bound - surcharge
        self.calls += 1
        outside = self.problem.inner.offset + self.unit * self._master_only.minimum(point)
        value = outside + float(bounds.sum())
        minorants = self._newest_minorants()
        self._revoke_if_contradicted(minorants)
        if value > self.best.value:
            self.best = Bound(value, point, bounds)
        slack = float((solvers.value - solvers.bound).sum()) if value > -np.inf else 0.0
        return Evaluation(point, -value / self.unit, slack / self.unit, minorants)

    def minorants(self, points: SparseRows, owner: Ints, is_ray: Flags) -> Minorants:
        every = np.arange(points.count)
        return Minorants(
            owner,
            offset=-points.dot(every, self.problem.inner.cost) / self.unit,
            slopes=self._columns.combine(points),
            is_ray=is_ray,
            key=points.dot(every, self._fingerprint),
            primal=points,
        )

    def proves_infeasible(self, direction: Floats) -> bool:
        """Whether no point of the blocks satisfies this combination of the coupling rows."""
        function = self.function
        direction = np.where(
            np.isinf(np.where(direction > 0, function.upper, function.lower)), direction, 0.0
        )
        if not direction.any():
            return False
        direction = direction / np.abs(direction).max()
        if (outside := self._master_only.minimum(direction, cost_share=0.0)) == -np.inf:
            return False
        self._solve_blocks(-(self._prices @ direction) / self.unit, 0.0)
        bound = self.solvers.bound
        noise = CERTIFICATE_MARGIN * (np.abs(direction).sum() + 1e-3 * np.abs(bound).sum())
        return bool(outside + bound.sum() > noise)

    def _use_awake_rows(self) -> None:
        awake, size = np.flatnonzero(~self.dormant.flags), self.problem.num_in_blocks
        part = scale_rows(self.problem.coupling[awake], 1 / self.row_unit[awake])
        part = sparse.csr_array(part.T)[:size]
        rows = awake.astype(part.indices.dtype)[part.indices]
        columns = sparse.csr_array((part.data, rows, part.indptr), (size, len(self.row_unit)))
        self._columns, self._prices = SparseRows.from_matrix(columns), self.unit * columns

    def _set_domain(self) -> None:
        domain = self._master_only.restrict(*self._outer_bounds, self.dormant.flags)
        self.function.lower, self.function.upper = domain

    def _solve_at(self, point: Floats, gap: float) -> Floats | float:
        """Solve the blocks, and return what each one's bound is too high by.

        The best multipliers often lie where a block's ray just stops paying, and rounding would
        decide whether it is bounded. So in blocks with rays, the endless columns cost a rounding
        error more.
        """
        cost, solvers, problem = self.block_costs(point), self.solvers, self.problem
        if not self._had_ray.any():
            self._solve_blocks(cost, gap, self.multipliers(point))
            self._had_ray |= solvers.bound == -np.inf
            return 0.0
        terms = self._cost_terms(point)
        cost[self._is_free & (np.abs(cost) <= ROUNDED * terms)] = 0.0
        extra = CANCELLED * terms * self._endless_side * self._had_ray[problem.column_block]
        self._solve_blocks(cost + extra, gap)
        self._had_ray |= solvers.bound == -np.inf
        return problem.block_sums(extra * solvers.x)

    def _solve_blocks(self, cost: Floats, gap: float, multipliers: Floats | None = None) -> None:
        self._budget.check()
        self.solvers.solve(cost, gap, self._budget, multipliers)
        if np.any(self.solvers.bound == np.inf):
            raise InfeasibleBlock(int(self.solvers.bound.argmax()))

    def _newest_minorants(self) -> Minorants:
        solvers, problem = self.solvers, self.problem
        points, owner = by_block(solvers.x, problem), np.arange(problem.num_blocks)
        if len(unbounded := np.flatnonzero(solvers.bound == -np.inf)):
            points.append(by_block(solvers.ray, problem).take(unbounded))
            owner = np.concatenate((owner, unbounded))
        return self.minorants(points, owner, np.arange(points.count) >= problem.num_blocks)

    def _verify(self, point: Floats) -> None:
        """Solve again the blocks whose bound a stored point undercuts."""
        pool, solvers = self._pool, self.solvers
        stored = np.flatnonzero(pool.valid & pool.is_cut)
        least = np.full(self.problem.num_blocks, np.inf)
        np.minimum.at(least, pool.owner[stored], -self.unit * pool.values(stored, point))
        for block in np.flatnonzero(self._undercut(solvers.bound, least, point)).tolist():
            solvers.solve_again(block)
            if self._undercut(solvers.bound, least, point)[block]:
                raise BlockFailure(block, "got a bound that one of its own solutions contradicts")

    def _revoke_if_contradicted(self, minorants: Minorants) -> None:
        every, best = np.arange(self.problem.num_blocks), self.best
        values = -self.unit * (minorants.offset[every] + minorants.slopes.dot(every, best.point))
        if len(wrong := np.flatnonzero(self._undercut(best.blocks, values, best.point))):
            self.best = Bound(-np.inf, best.point, np.full(len(every), -np.inf))
            self.was_contradicted = True
            self.solvers.blame_oracle(int(wrong[0]))
            raise BlockFailure(int(wrong[0]), "got a bound that a later solution contradicts")

    def _undercut(self, bounds: Floats, values: Floats, point: Floats) -> Flags:
        with np.errstate(invalid="ignore"):
            excess = bounds - values - CONTRADICTION * (np.abs(values) + self.unit)
        if not np.any(excess > 0):
            return excess > 0
        # A stored point may miss its rows by a tolerance, which high prices make worth a lot.
        farthest = np.abs(self._pool.primal.values[: self._pool.primal.nnz]).max(initial=0.0)
        missed = FEASIBILITY + CANCELLED * farthest
        return excess > missed * self.problem.block_sums(self._cost_terms(point))

    def _cost_terms(self, point: Floats) -> Floats:
        cost = self.problem.inner.cost[: self.problem.num_in_blocks]
        return np.abs(cost) + abs(self._prices) @ np.abs(point)


def _typical(sizes: Floats) -> float:
    if not len(sizes):
        return 1.0
    return float(np.exp(np.log(sizes[sizes <= PENALTY * np.quantile(sizes, 0.25)]).mean()))


def _row_units(matrix: sparse.csr_array) -> Floats:
    """The geometric mean of each row's coefficients."""
    length = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(length)), length)
    return np.exp(
        np.bincount(row, np.log(np.abs(matrix.data)), len(length)) / np.maximum(length, 1)
    )
