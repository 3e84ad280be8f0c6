"""Follow the central path by Mehrotra's predictor and corrector, and Gondzio's recentring.

Each finite bound of a column or an inequality has a slack and a price, both positive.
"""

from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, UInt32s
from pyomo_bundle.barrier.newton import NewtonSystem, largest
from pyomo_bundle.compiling.kernel import kernel

ROOM = 10.0  # times Mehrotra's start, which is too small for the duals of linking variables
BAND = 10.0  # products beyond so many times the target, either way, are pulled in
ACCURACY = 0.01  # of the infeasibility, as the error of a step


class Pairs(NamedTuple):
    node: UInt32s
    sign: Floats  # 1 for a lower bound
    bound: Floats
    slack: Floats
    price: Floats
    missed: Floats  # by how much the slack falls short of the distance to the bound
    wanted: Floats  # the change of slack times price


class _Step(NamedTuple):
    point: Floats
    slack: Floats
    price: Floats
    side: Floats  # of the Newton system
    pull: Floats  # of the pairs on each node


class CentralPath:
    def __init__(self, system: NewtonSystem) -> None:
        self.system = system
        finite = np.isfinite([system.lower, system.upper]) & ~system.is_fixed
        node, is_upper = np.nonzero(finite.T)
        bound = np.where(is_upper, system.upper[node], system.lower[node])
        self.pairs = Pairs(
            node.astype(np.uint32), np.where(is_upper, -1.0, 1.0), bound, *np.ones((4, len(node)))
        )
        self._step, self._trial = (
            _Step(*(np.zeros(len(like)) for like in (system.cost, node, node, *[system.cost] * 2)))
            for _ in range(2)
        )
        self._inequalities = system.rows * ~system.is_fixed
        self.point = self._start()
        self._measure()
        self.is_binding, self.iterations = self.pairs.slack < 0, 0

    @property
    def gap(self) -> float:
        """In the problem's units; it means little until the point is nearly feasible."""
        product = len(self.pairs.node) * self._mean
        return max(abs(self._primal - self._dual), product) * self.system.objective_unit

    @property
    def value(self) -> float:
        return self._primal * self.system.objective_unit

    def prepare(self) -> None:
        """Factorise at the present point."""
        system, others = self.system, 1 - self._inequalities
        self._inverse = self._inequalities / (self._weights + others)
        system.update(self._weights * system.columns + self._inverse, self.point)

    def advance(self, is_ending: bool) -> None:
        """Until the end, infeasibility falls no faster than the products. Duals would blow up."""
        pairs, mean, count = self.pairs, self._mean, len(self.pairs.node)
        np.multiply(-pairs.slack, pairs.price, pairs.wanted)
        primal, dual = self._direction(step := self._step, 1.0)
        ahead = _mean_ahead(pairs, step, min(primal, 1.0), min(dual, 1.0))
        share = float(np.clip((ahead / mean) ** 3, 1e-4, 0.9)) if count else 0.0
        pairs.wanted[:] += share * mean - step.slack * step.price
        lengths = self._direction(step, removed := 1.0 if is_ending else 1 - share)
        for _ in range(int(np.log2(self.system.solves_per_update))):
            if min(lengths) > 0.9:
                break
            before, (primal, dual) = pairs.wanted.copy(), np.minimum(lengths, 1.0).tolist()
            _recentre(
                pairs, step, min(1.5 * primal + 0.1, 1.0), min(1.5 * dual + 0.1, 1.0), share * mean
            )
            longer = self._direction(self._trial, removed)
            if np.minimum(longer, 1.0).sum() < 1.01 * (primal + dual):
                pairs.wanted[:] = before
                break
            self._step, self._trial, step, lengths = self._trial, step, self._trial, longer
        if self.system.refine(step.point, step.side, self._allowed_error()):
            lengths = _complete(pairs, step, self.system.columns, self._inverse, removed)
        self._move(step, np.minimum(np.multiply(lengths, np.clip(min(lengths), 0.9, 0.9995)), 1.0))

    def _start(self) -> Floats:
        """The points nearest to the bounds and to the costs, moved well inside."""
        system, (node, sign, bound, slack, price, *_) = self.system, self.pairs
        system.update(1.0 - system.is_fixed, 0 * system.cost)
        near = np.clip(0.0, system.lower, system.upper) * (system.rows - system.columns)
        x, duals = (
            system.solve(near) * system.columns,
            system.solve(system.cost.copy()) * system.rows,
        )
        slack[:] = sign * ((x + system.matrix @ x)[node] - bound)
        price[:] = sign * (duals + system.cost - system.matrix @ duals)[node]
        price /= np.bincount(node)[node]
        for each in slack, price:
            each += 0.01 - 1.5 * each.min(initial=0.0)
        half = slack @ price / 2
        slack[:], price[:] = (
            ROOM * (slack + half / price.sum()),
            ROOM * (price + half / slack.sum()),
        )
        return x + duals * system.is_fixed

    def _measure(self) -> None:
        system, pairs, point = self.system, self.pairs, self.point
        prices, self._weights = np.zeros((2, len(point)))
        _add_up(pairs, prices, self._weights)
        point += self._inequalities * (prices - point)
        product = system.matrix @ point
        _find_missed(pairs, system.columns * point + system.rows * product)
        self._residual = system.cost + system.sides - product - prices
        self._residual *= 1 - self._inequalities
        self._mean = float(pairs.slack @ pairs.price) / max(len(pairs.node), 1)
        self._primal = float(system.cost @ point)
        self._dual = float(system.sides @ point + (pairs.sign * pairs.bound) @ pairs.price)

    def _direction(self, step: _Step, share: float) -> tuple[float, float]:
        """That removes this share of the infeasibility. Returns how far it can be followed."""
        columns = self.system.columns
        _right_side(self.pairs, step, columns, self._inverse, self._residual, share)
        self.system.solve(step.point)
        return _complete(self.pairs, step, columns, self._inverse, share)

    def _allowed_error(self) -> Floats:
        columns, rows = self.system.columns, self.system.rows
        primal = max(largest(self._residual * rows), largest(np.append(self.pairs.missed, 1e-9)))
        return ACCURACY * (rows * primal + columns * (largest(self._residual * columns) + 1e-9))

    def _move(self, step: _Step, lengths: Floats) -> None:
        """A bound is taken to bind if its slack falls faster than its price."""
        system, pairs, (primal, dual) = self.system, self.pairs, lengths
        self.is_binding = primal * step.slack * pairs.price < dual * step.price * pairs.slack
        self.point += (primal * system.columns + dual * system.rows) * step.point
        pairs.slack[:] += primal * step.slack
        pairs.price[:] += dual * step.price
        self.iterations += 1
        self._measure()


@kernel
def _add_up(pairs: Pairs, prices: Floats, weights: Floats) -> None:
    for p, node in enumerate(pairs.node):
        prices[node] += pairs.sign[p] * pairs.price[p]
        weights[node] += pairs.price[p] / pairs.slack[p]


@kernel
def _find_missed(pairs: Pairs, values: Floats) -> None:
    for p in range(len(pairs.node)):
        pairs.missed[p] = pairs.sign[p] * (values[pairs.node[p]] - pairs.bound[p]) - pairs.slack[p]


@kernel
def _right_side(
    pairs: Pairs, step: _Step, columns: Floats, inverse: Floats, residual: Floats, share: float
) -> None:
    for node in range(len(columns)):
        step.pull[node] = 0.0
    for p in range(len(pairs.node)):
        change = pairs.wanted[p] - share * pairs.price[p] * pairs.missed[p]
        step.pull[pairs.node[p]] += pairs.sign[p] * change / pairs.slack[p]
    for node in range(len(columns)):
        side = share * residual[node] + step.pull[node] * (inverse[node] - columns[node])
        step.side[node] = step.point[node] = side


@kernel
def _complete(
    pairs: Pairs, step: _Step, columns: Floats, inverse: Floats, share: float
) -> tuple[float, float]:
    """The changes of slacks and prices, and the longest steps that keep them positive."""
    primal = dual = 1e-9
    for p in range(len(pairs.node)):
        node, slack, price = pairs.node[p], pairs.slack[p], pairs.price[p]
        value = columns[node] * step.point[node] + inverse[node] * (
            step.pull[node] - step.point[node]
        )
        step.slack[p] = change = pairs.sign[p] * value + share * pairs.missed[p]
        step.price[p] = other = (pairs.wanted[p] - price * change) / slack
        if -change > primal * slack:
            primal = -change / slack
        if -other > dual * price:
            dual = -other / price
    return 1 / primal, 1 / dual


@kernel
def _mean_ahead(pairs: Pairs, step: _Step, primal: float, dual: float) -> float:
    total = 0.0
    for p in range(len(pairs.node)):
        total += (pairs.slack[p] + primal * step.slack[p]) * (pairs.price[p] + dual * step.price[p])
    return total / len(pairs.node)


@kernel
def _recentre(pairs: Pairs, step: _Step, primal: float, dual: float, target: float) -> None:
    for p in range(len(pairs.node)):
        ahead = (pairs.slack[p] + primal * step.slack[p]) * (pairs.price[p] + dual * step.price[p])
        pairs.wanted[p] += max(
            min(max(ahead, target / BAND), target * BAND) - ahead, -target * BAND
        )
