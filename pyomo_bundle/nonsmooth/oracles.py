"""A user's oracles as the summands of a function, with every answer checked."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth.function import Evaluation, Minorants
from pyomo_bundle.nonsmooth.rows import SparseRows

Oracle = Callable[[Floats], Any]

NOT_CONVEX = 1e-6  # a cut may pass above a value by this share of the numbers involved
REMEMBERED = 30  # evaluations that a new one is held against


def checked_answer(name: str, answer: Any, point: Floats) -> tuple[float, Floats, Any]:
    """The value, the subgradient, and the primal or None."""
    if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
        raise TypeError(
            f"{name} must return (value, subgradient) or (value, subgradient, primal), "
            f"not {answer!r:.60}."
        )
    try:
        value, slope = np.array(answer[0], float), np.atleast_1d(np.array(answer[1], float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return a number and an array of numbers.") from None
    if value.size != 1:
        raise ValueError(f"{name} returned a value of shape {value.shape}. It must be one number.")
    if slope.shape != point.shape:
        raise ValueError(
            f"{name} returned a subgradient of shape {slope.shape}. "
            f"It must have the shape of x, {point.shape}."
        )
    if not (np.isfinite(value) and np.isfinite(slope).all()):
        part = "subgradient" if np.isfinite(value) else "value"
        raise ValueError(
            f"{name} returned a {part} that is NaN or infinite at x = {_brief(point)}. "
            "Pass bounds within which it is finite."
        )
    return value.item(), slope, answer[2] if len(answer) == 3 else None


class ConvexityCheck:
    """No tangent of a convex function passes above a value of it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._seen: deque[tuple[Floats, float, Floats]] = deque(maxlen=REMEMBERED)

    def add(self, point: Floats, value: float, slope: Floats) -> None:
        self._seen.append((point, value, slope))
        points, values, slopes = map(np.array, zip(*self._seen, strict=True))
        reach = np.abs(points) + np.abs(point)
        size = np.abs(values) + abs(value) + ((np.abs(slopes) + np.abs(slope)) * reach).sum(axis=1)
        new_above = value + (points - point) @ slope - values
        old_above = values + ((point - points) * slopes).sum(axis=1) - value
        excess = np.maximum(new_above, old_above)
        for other in np.flatnonzero(excess > NOT_CONVEX * size + 1e-10):
            raise ValueError(
                f"{self._name} is not convex, or its subgradients are wrong: between "
                f"x = {_brief(points[other])} and x = {_brief(point)}, a tangent passes "
                f"{excess[other]:.3g} above the value. To maximise a concave function, "
                "negate both its value and its subgradient."
            )


class Oracles:
    def __init__(self, oracles: Sequence[Oracle], dimension: int) -> None:
        self._oracles = oracles
        single = len(oracles) == 1
        self._names = ["The oracle" if single else f"Oracle {k}" for k in range(len(oracles))]
        self._checks = list(map(ConvexityCheck, self._names))
        self._fingerprint = np.random.default_rng(0).uniform(1, 2, dimension)
        self._first_primals: list[Any] = []
        self._primal_starts = np.zeros(1, np.int64)
        self.calls = 0

    @property
    def primal_size(self) -> int:
        """Known after the first evaluation."""
        return int(self._primal_starts[-1])

    def evaluate(self, point: Floats) -> Evaluation:
        self.calls += 1
        answers = [
            checked_answer(name, oracle(point.copy()), point)
            for name, oracle in zip(self._names, self._oracles, strict=True)
        ]
        for check, (value, slope, _) in zip(self._checks, answers, strict=True):
            check.add(point, value, slope)
        values, slopes = (np.array([answer[part] for answer in answers]) for part in (0, 1))
        owner = np.arange(len(answers))
        minorants = Minorants(
            owner,
            offset=values - slopes @ point,
            slopes=SparseRows.from_matrix(slopes),
            is_ray=owner < 0,
            key=slopes @ self._fingerprint,  # tangents of one slope are one tangent
            primal=self._flattened([answer[2] for answer in answers]),
        )
        return Evaluation(point, float(values.sum()), 0.0, minorants)

    def shaped(self, flat: Floats) -> list[Any]:
        """An aggregate of primals, in each oracle's own form."""
        shaped = []
        parts = np.split(flat, self._primal_starts[1:-1])
        for first, part in zip(self._first_primals, parts, strict=True):
            dense = None if first is None else part.reshape(first.shape)
            shaped.append(sparse.csr_array(dense) if sparse.issparse(first) else dense)
        return shaped

    def _flattened(self, given: list[Any]) -> SparseRows:
        primals = list(map(_as_array, self._names, given))
        if not self._first_primals:
            self._first_primals = primals
            sizes = [0 if primal is None else int(np.prod(primal.shape)) for primal in primals]
            self._primal_starts = np.cumsum([0, *sizes])
        rows = SparseRows.empty(self.primal_size)
        for k, primal in enumerate(primals):
            shapes = [getattr(each, "shape", None) for each in (primal, self._first_primals[k])]
            if shapes[0] != shapes[1]:
                raise ValueError(
                    f"{self._names[k]} returned a primal of shape {shapes[0]}, after one of shape "
                    f"{shapes[1]}. All must have one shape, so that they can be averaged."
                )
            flat = sparse.coo_array((1, 1) if primal is None else primal.reshape(1, -1))
            places = flat.col + self._primal_starts[k]
            rows.append(SparseRows(np.array([0, flat.nnz]), places, flat.data, rows.width))
        return rows


def _as_array(name: str, primal: Any) -> Any:
    try:
        return primal if primal is None or sparse.issparse(primal) else np.array(primal, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must return its primal as an array of numbers, dense or sparse."
        ) from None


def _brief(point: Floats) -> str:
    return np.array2string(point, threshold=6, precision=6)
