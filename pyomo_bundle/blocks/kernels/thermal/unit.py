"""One unit: its decision diagram is built once, and each call finds a shortest path in it."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints, Range, Rows
from pyomo_bundle.blocks.kernels.node_lp import NodeLp
from pyomo_bundle.blocks.kernels.thermal import diagram
from pyomo_bundle.blocks.kernels.thermal.diagram import Diagram, Steps
from pyomo_bundle.blocks.kernels.thermal.dispatch import Dispatches, price_cases
from pyomo_bundle.blocks.kernels.thermal.timeline import MAX_DISPATCH, Timeline, far_reaching
from pyomo_bundle.blocks.kernels.thermal.totals import Totals, counted_path
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.compiled_certificates import CompiledCertifier
from pyomo_bundle.structure.matrices import middle_sizes, scale_rows
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.propagation import implied_bounds

PRECISION = 1e-8  # relative; a point that is farther from the bound is not optimal
# Work, in seconds: of reading a nonzero, of a number in a state, of a node, and of a dispatch's LP.
NONZERO_WORK, STATE_WORK, NODE_WORK, CASE_WORK = 1e-6, 5e-10, 2e-9, 1e-6


class Unit:
    def __init__(
        self,
        problem: Problem,
        bounds: Bounds,
        timeline: Timeline,
        rows: Problem,
        paths: Diagram,
        totals: Flags,
    ) -> None:
        self._totals = Totals.of(problem, np.flatnonzero(totals), bounds[0], timeline.step)
        self._certifier, self._bounds, self._diagram = CompiledCertifier(problem), bounds, paths
        self._step, dispatch = timeline.step, timeline.column_dispatch
        self._binaries = np.flatnonzero(dispatch < 0)
        self._outputs = outputs = np.argsort(dispatch, kind="stable")[len(self._binaries) :]
        ends = np.arange(len(paths.cases) + 1)
        column_starts = np.searchsorted(dispatch[outputs], ends)
        entries = rows.matrix[:, outputs]
        entries.indices -= column_starts[dispatch[outputs]][entries.indices]
        self._dispatches = Dispatches(
            self._step[outputs[column_starts[:-1]]],
            np.searchsorted(timeline.row_dispatch, ends),
            column_starts,
            Rows.of(entries),
            np.isfinite(_rooms(rows)),
            np.zeros((len(paths.rooms), len(outputs))),
        )
        self._lp = NodeLp.with_room(MAX_DISPATCH)
        self._prices = np.zeros((len(paths.column), max(len(paths.rooms), 2)))
        self._work = NODE_WORK * len(paths.arcs) + CASE_WORK * paths.cases.sum()

    @classmethod
    def of(cls, problem: Problem, budget: Budget) -> "Unit | None":
        """None if the block, whose integers are binary, is no unit or has too many states."""
        budget.charge(NONZERO_WORK * problem.matrix.nnz)
        bounds = implied_bounds(problem, *problem.bounds, rounds=20)
        totals = np.zeros(problem.num_rows, bool)
        while bounds is not None and (timeline := Timeline.of(problem, totals)) is not None:
            rows = _scaled_rows(problem, timeline)
            steps = _steps(rows, bounds, timeline)
            paths, work = diagram.build(steps, _rooms(rows), Range(*bounds))
            budget.charge(STATE_WORK * work)
            if paths is not None:
                return cls(problem, bounds, timeline, rows, paths, totals)
            if totals.any() or not (totals := far_reaching(problem)).any() or totals.all():
                break
        return None

    def solve(self, cost: Floats, bounds: Bounds, budget: Budget) -> tuple[float, Floats] | None:
        """The proven bound and an optimal point. None if there is none, or it breaks a ramp."""
        budget.charge(self._work)
        paths, prices, outputs, binaries = (
            self._diagram,
            self._prices,
            self._outputs,
            self._binaries,
        )
        lower, upper = (
            np.maximum(bounds[0], self._bounds[0]),
            np.minimum(bounds[1], self._bounds[1]),
        )
        limits = Range(lower[outputs], upper[outputs])
        if not price_cases(self._dispatches, paths, cost[outputs], limits, prices, self._lp):
            return None
        values = self._bounds[0][binaries, None] + np.arange(2)
        allowed = (lower[binaries, None] <= values) & (values <= upper[binaries, None])
        prices[self._step[binaries], :2] = np.where(allowed, cost[binaries, None] * values, np.inf)
        choices = np.zeros(len(prices), np.int64)
        length, size = self._shortest_path(choices, budget)
        if length == np.inf:
            return None
        x, chosen = self._bounds[0] + choices[self._step], choices[self._step[outputs]]
        x[outputs] = self._dispatches.outputs[chosen, np.arange(len(outputs))]
        point = self._certifier.solution(x, bounds)
        if point is None or cost @ point - length > PRECISION * (np.abs(cost) @ np.abs(point) + 1):
            return None
        return length - len(prices) * EPSILON * size, point

    def _shortest_path(self, choices: Ints, budget: Budget) -> tuple[float, float]:
        """With one more total counted each time, until the path keeps to all of them."""
        paths, totals, nodes = self._diagram, self._totals, len(self._diagram.arcs) + 2
        length, size = diagram.shortest_path(paths, self._prices, np.empty(nodes), choices)
        counted = np.zeros(len(totals.most), bool)
        while length < np.inf and (broken := totals.broken(choices)).any():
            counted[np.argmax(broken * totals.amounts.sum(axis=1))] = True
            if (counter := totals.counter(counted, nodes)) is None:
                return np.inf, 0.0
            to_go = np.empty((nodes, len(counter.wall)))
            budget.charge(STATE_WORK * to_go.size)
            length, size = counted_path(paths, counter, self._prices, to_go, choices)
        return length, size


def _scaled_rows(problem: Problem, timeline: Timeline) -> Problem:
    """The timeline's rows, in units that suit their continuous terms."""
    matrix, (lower, upper) = problem.matrix[timeline.rows], problem.row_bounds
    unit = middle_sizes(matrix[:, np.flatnonzero(~problem.integer)])
    sides = lower[timeline.rows] / unit, upper[timeline.rows] / unit
    rows = scale_rows(matrix, 1 / unit)
    return Problem(problem.cost, 0.0, rows, *sides, *problem.bounds, problem.integer)


def _rooms(rows: Problem) -> Floats:
    return np.column_stack((rows.row_upper, -rows.row_lower)).ravel()


def _steps(rows: Problem, bounds: Bounds, timeline: Timeline) -> Steps:
    sides = np.flatnonzero(np.isfinite(room := _rooms(rows)))
    terms = sparse.coo_array(scale_rows(rows.matrix[sides // 2], np.where(sides % 2, -1.0, 1.0)))
    ends = np.sort([terms.data * bound[terms.col] for bound in bounds], axis=0)
    names, term = np.unique(
        timeline.step[terms.col] * len(room) + sides[terms.row], return_inverse=True
    )
    column = np.zeros(timeline.step.max() + 1, np.int64)
    column[timeline.step] = np.where(
        rows.integer, np.arange(rows.num_columns), -1 - timeline.column_dispatch
    )
    coefficient, least, most = (
        np.bincount(term, each).astype(float)
        for each in (terms.data * rows.integer[terms.col], *ends)
    )
    return Steps(
        column,
        np.searchsorted(names, len(room) * np.arange(len(column) + 1)),
        names % len(room),
        coefficient,
        Range(least, most),
    )
