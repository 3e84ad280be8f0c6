"""The terms of an extended monotropic program, each as its part of one growing LP."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.nonsmooth import arguments
from pyomo_bundle.nonsmooth.oracles import ConvexityCheck, checked_answer

# The keys that each form of a term must have beside "type". The last gives its size.
_FORMS = {"exact": ("oracle", "x0"), "outer": ("oracle", "x0"), "inner": ("oracle", "y0")}


class Term:
    """Linear on a box. The other kinds add an approximation of their oracle's function."""

    columns: Ints  # of its variables, in the LP and in A

    def __init__(self, name: str, given: Mapping[str, Any], start: Floats) -> None:
        self.start, self.is_exact = start, given["type"] == "exact"
        self.lower, self.upper = arguments.limits(
            f"{name}'s bounds", given.get("bounds"), len(start)
        )
        self.cost = start if "cost" in given else 0 * start
        self.center = np.clip(start * ("x0" in given), self.lower, self.upper)
        self.steepest = float(np.abs(start).max()) * ("x0" not in given)
        self._name, self._oracle = f"{name}'s oracle", given.get("oracle")
        self._check = ConvexityCheck(self._name)

    def attach(self, solver: highspy.Highs) -> None:
        self._solver = solver

    def errors(self, values: Floats, row_duals: Floats, y: Floats) -> tuple[float, float]:
        """By how much the true value exceeds the LP's, and the LP's exceeds a valid bound."""
        return 0.0, 0.0

    def enlarge(self) -> None:
        """Take in what the last call of `errors` has found."""

    def _ask(self, point: Floats) -> float:
        assert self._oracle is not None
        value, slope, _ = checked_answer(self._name, self._oracle(point.copy()), point)
        self._check.add(point, value, slope)
        self._point, self._value, self._slope = point, value, slope
        return value


class Outer(Term):
    """The highest of some tangents."""

    def attach(self, solver: highspy.Highs) -> None:
        self._solver, self._height = solver, solver.getNumCol()
        solver.addCol(1.0, -np.inf, np.inf, 0, [], [])
        self._ask(self.center)
        self.steepest = float(np.abs(self._slope).max())
        self.enlarge()

    def errors(self, values: Floats, row_duals: Floats, y: Floats) -> tuple[float, float]:
        x = values[self.columns].clip(self.lower, self.upper)
        return self._ask(x) - values[self._height], 0.0

    def enlarge(self) -> None:
        columns, entries = np.append(self.columns, self._height), np.append(-self._slope, 1.0)
        least = self._value - self._slope @ self._point
        self._solver.addRow(least, np.inf, len(columns), columns, entries)


class Inner(Term):
    """The convex hull of some points of the graph, which the conjugate's subgradients give."""

    def attach(self, solver: highspy.Highs) -> None:
        self._solver, self._rows = solver, solver.getNumRow() + np.arange(len(self.start) + 1)
        for column in self.columns:
            solver.addRow(0.0, 0.0, 1, [column], [-1.0])
        solver.addRow(1.0, 1.0, 0, [], [])
        self._ask(self.start)
        self.enlarge()

    def errors(self, values: Floats, row_duals: Floats, y: Floats) -> tuple[float, float]:
        return 0.0, max(self._ask(y[self.columns]) + row_duals[self._rows[-1]], 0.0)

    def enlarge(self) -> None:
        value = self._point @ self._slope - self._value
        self._solver.addCol(
            value, 0.0, np.inf, len(self._rows), self._rows, np.append(self._slope, 1.0)
        )


def term_from(name: str, given: Any) -> Term:
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict with a 'type', not {given!r:.60}.")
    kind = arguments.choice(f"{name}'s type", given.get("type"), _FORMS)
    needed = ("cost",) if kind == "exact" and "cost" in given else _FORMS[kind]
    optional = set() if kind == "inner" else {"bounds"}
    if given.keys() - optional != {"type", *needed}:
        raise ValueError(
            f"{name} has the keys {', '.join(map(str, given))}, but this kind takes type, "
            f"{', '.join(needed)}{' and perhaps bounds' * len(optional)}."
        )
    if "oracle" in given and not callable(given["oracle"]):
        raise TypeError(f"{name}'s oracle must be a function.")
    start = arguments.vector(f"{name}'s {needed[-1]}", given[needed[-1]])
    return (Term if "cost" in given else Inner if kind == "inner" else Outer)(name, given, start)
