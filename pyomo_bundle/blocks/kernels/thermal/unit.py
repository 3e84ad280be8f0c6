"""One unit: its decision diagram is built once, and each call finds a shortest path in it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints, Range, Rows
from pyomo_bundle.blocks.kernels.node_lp import NodeLp
from pyomo_bundle.blocks.kernels.thermal import diagram
from pyomo_bundle.blocks.kernels.thermal.diagram import Diagram, Steps
from pyomo_bundle.blocks.kernels.thermal.dispatch import Dispatches, price_cases
from pyomo_bundle.blocks.kernels.thermal.ramps import RampSearch
from pyomo_bundle.blocks.kernels.thermal.timeline import Timeline, far_reaching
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
        earlier, at = entries.copy(), dispatch[outputs][entries.indices]
        earlier.data *= at != np.repeat(timeline.row_dispatch, np.diff(entries.indptr))
        earlier.eliminate_zeros()
        entries = entries - earlier
        entries.indices -= column_starts[dispatch[outputs]][entries.indices]
        level, levels = np.full(len(paths.cases), -1), np.flatnonzero(timeline.is_level[outputs])
        level[dispatch[outputs[levels]]] = levels
        row_starts = np.searchsorted(timeline.row_dispatch, ends)
        self._dispatches = Dispatches(
            self._step[outputs[column_starts[:-1]]],
            row_starts,
            column_starts,
            Rows.of(entries),
            Rows.of(earlier),
            np.isfinite(_rooms(rows)),
            level,
            np.zeros((len(paths.rooms), len(outputs))),
        )
        self._lp = NodeLp.with_room(np.diff(row_starts + column_starts).max(initial=1))
        self._prices = np.zeros((len(paths.column), max(len(paths.rooms), 2)))
        self._work = NODE_WORK * len(paths.arcs) + CASE_WORK * paths.cases.sum()

    @classmethod
    def of(cls, problem: Problem, budget: Budget) -> "Unit | None":
        """None if the block, whose integers are binary, is no unit or has too many states."""
        budget.charge(NONZERO_WORK * problem.matrix.nnz)
        bounds = implied_bounds(problem, *problem.bounds, rounds=20)
        totals = np.zeros(problem.num_rows, bool)
        while bounds is not None and (timeline := Timeline.of(problem, bounds, totals)) is not None:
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
        """The proven bound and an optimal point. None if there is none, or none was found."""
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
        chosen = self._dispatches.outputs[choices[self._step[outputs]], np.arange(len(outputs))]
        point = self._point(choices, chosen, cost, bounds, length)
        if point is None and (self._dispatches.level >= 0).any():
            if (found := self._ramps.solve(cost[outputs], prices, choices, budget)) is None:
                return None
            length, size, chosen = found
            point = self._point(choices, chosen, cost, bounds, length)
        return None if point is None else (length - len(prices) * EPSILON * size, point)

    @cached_property
    def _ramps(self) -> RampSearch:
        """Implied bounds are a little wide, and an LP that rests on one misses its rows by that."""
        given = np.array(self._certifier.problem.bounds)
        limits = Range(*np.where(np.isinf(given), self._bounds, given).take(self._outputs, 1))
        return RampSearch(self._dispatches, self._diagram, limits, self._lp)

    def _point(
        self, choices: Ints, outputs: Floats, cost: Floats, bounds: Bounds, length: float
    ) -> Floats | None:
        """If it meets all rows, and costs no more than the path."""
        x = self._bounds[0] + choices[self._step]
        x[self._outputs] = outputs
        point = self._certifier.solution(x, bounds)
        if point is None or cost @ point - length > PRECISION * (np.abs(cost) @ np.abs(point) + 1):
            return None
        return point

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
    # All continuous terms of a ramp count at the step of the dispatch that it belongs to.
    of_dispatch = np.append(np.unique(timeline.step[~rows.integer])[::-1], 0)
    waiting = of_dispatch[timeline.row_dispatch[sides[terms.row] // 2]]
    step = np.where(rows.integer[terms.col], timeline.step[terms.col], waiting)
    names, term = np.unique(step * len(room) + sides[terms.row], return_inverse=True)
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
