"""Read a unit's ramps as limits on one level of each dispatch, and search within them."""

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Floats2d, Ints, Range, Rows
from pyomo_bundle.blocks.kernels.node_lp import NodeLp
from pyomo_bundle.blocks.kernels.thermal import dispatch
from pyomo_bundle.blocks.kernels.thermal.diagram import NOWHERE, Diagram
from pyomo_bundle.blocks.kernels.thermal.dispatch import Dispatches
from pyomo_bundle.blocks.kernels.thermal.labels import Labels, Ramps, Search, ramped_path
from pyomo_bundle.blocks.kernels.thermal.tracing import Curves, trace_curves
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.matrices import activity_range, reduce_rows, scale_columns, scale_rows

ROOM = 64  # points of a curve, and labels of a node on average, at most
LABEL_WORK = 1e-7  # seconds


class RampSearch:
    def __init__(self, every: Dispatches, paths: Diagram, bounds: Range, lp: NodeLp) -> None:
        self._every, self._paths, self._bounds, self._lp = every, paths, bounds, lp
        size, is_linked = len(bounds.lower), every.level >= 0
        self._levels = levels = every.level[is_linked]
        is_level = np.bincount(levels, minlength=size).astype(float)
        sides, own, earlier = _ramp_sides(every)
        at = np.searchsorted(every.row_starts, sides // 2, "right") - 1
        before, slope = earlier @ is_level, own @ is_level
        # A row such as "available - earlier output" shows no level, but the ramp down does.
        ratio = np.zeros(len(is_linked))
        ratio[at[slope != 0]] = (slope / before)[slope != 0]
        slope = np.where(slope != 0, slope, ratio[at] * before)
        self._by_column, self._room = sparse.csr_array(own.T), 2
        self._beside = _without(own, is_level)
        rest = activity_range(_without(earlier, is_level), bounds)[0]

        starts = np.searchsorted(at, np.arange(len(is_linked) + 1))
        least, most = np.zeros((2, len(paths.rooms), len(sides)))
        for rank in range(np.diff(starts).max(initial=0)):
            taken = np.arange(len(sides)) - starts[at] == rank
            terms = taken @ own
            most[:, taken] = -self._least(-terms)[:, at[taken]]
            terms[every.level[at[taken]]] -= slope[taken]
            least[:, taken] = self._least(terms)[:, at[taken]]
        self._ramps = Ramps(starts, sides, before, rest, slope, least, most, 0 * rest, is_linked)
        self._span = self._least(is_level), -self._least(-is_level)
        self._largest = np.abs(np.array(bounds)[:, levels]).max(initial=0.0)

    def solve(
        self, cost: Floats, prices: Floats2d, choices: Ints, budget: Budget
    ) -> tuple[float, float, Floats] | None:
        """After the path without ramps: a length, the size of its terms, and the outputs."""
        every, paths, beside = self._every, self._paths, self._beside
        # Any price gives a bound. That of a reserve makes it tight, unless the reserve has a cap.
        price = reduce_rows(beside, np.maximum, -cost[beside.indices] / beside.data, 0.0).clip(0)
        curves, charged = self._new_curves(), cost + self._by_column @ price
        if not trace_curves(every, paths, charged, self._bounds, curves, self._lp):
            return None
        highest = np.abs(curves.points[: curves.ends.max(), 1]).max(initial=0.0)
        size = len(self._levels) * highest + price.sum() * self._largest
        size += np.abs(prices[np.isfinite(prices)]).sum()
        levels, ramps = np.zeros(len(every.step)), self._ramps._replace(price=price)
        while True:
            labels = self._new_labels(size)
            length = ramped_path(Search(paths, prices, curves, ramps, labels), choices, levels)
            budget.charge(LABEL_WORK * (labels.used[0] or len(labels.next)))
            if not np.isnan(length) or self._room == ROOM:
                break
            self._room *= 2
        every.outputs[0, self._levels] = levels[every.level >= 0]
        if length < np.inf and dispatch.dispatch_at_levels(
            every, paths.rooms, choices, cost, self._bounds, self._lp
        ):
            return length, 4 * size, every.outputs[0]
        return None

    def _least(self, cost: Floats) -> Floats2d:
        """A bound for each case and dispatch."""
        every, paths = self._every, self._paths
        prices = np.full((len(paths.column), len(paths.rooms)), np.inf)
        if not dispatch.price_cases(every, paths, cost, self._bounds, prices, self._lp):
            prices[:] = -np.inf
        return prices[every.step].T.copy()

    def _new_curves(self) -> Curves:
        starts, ends = np.zeros((2, *self._span[0].shape), np.int64)
        points = np.empty((ROOM * self._paths.cases.sum(), 2))
        return Curves(*self._span, starts, ends, points, np.empty((ROOM, 2)))

    def _new_labels(self, size: float) -> Labels:
        nodes, steps = len(self._paths.arcs) + 2, len(self._paths.column)
        count = self._room * nodes
        following, parent, choice = np.empty((3, count), np.int64)
        return Labels(
            np.full(nodes, NOWHERE, np.int64),
            following,
            parent,
            choice,
            np.empty((count, 2), np.int64),
            np.empty(count),
            np.empty((count + ROOM * self._room * len(self._levels), 2)),
            np.empty((3, ROOM * self._room, 2)),
            np.zeros(2, np.int64),
            EPSILON * np.array([steps * self._largest, size]),
        )


def _ramp_sides(every: Dispatches) -> tuple[Ints, sparse.csr_array, sparse.csr_array]:
    """Those that hold the level just before, with their own terms and the earlier ones."""
    size, levels = every.outputs.shape[1], every.level[every.level >= 0]
    at = np.searchsorted(every.row_starts, np.arange(every.row_starts[-1]), "right") - 1
    own, earlier = _matrix(every.rows, size), _matrix(every.earlier, size)
    own.indices += np.repeat(every.column_starts[at], np.diff(own.indptr))
    following = np.full(size, -1)
    following[levels[:-1]] = levels[1:]
    tied = reduce_rows(earlier, np.maximum, following[earlier.indices], -1)
    is_ramp = (tied >= 0) & (tied == every.level[at])
    sides = np.flatnonzero(every.is_closed & np.repeat(is_ramp, 2))
    signs = np.where(sides % 2, -1.0, 1.0)
    return sides, scale_rows(own[sides // 2], signs), scale_rows(earlier[sides // 2], signs)


def _matrix(rows: Rows, width: int) -> sparse.csr_array:
    arrays = rows.values, rows.indices.astype(np.int64), rows.starts
    return sparse.csr_array(arrays, (len(rows.starts) - 1, width))


def _without(matrix: sparse.csr_array, columns: Floats) -> sparse.csr_array:
    rest = scale_columns(matrix, 1 - columns).copy()
    rest.eliminate_zeros()
    return rest
