"""What each row was read from, so that a later solve can tell which rows have changed."""

from dataclasses import dataclass
from operator import attrgetter, is_not
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.base.objective import ObjectiveData, ScalarObjective
from pyomo.core.base.param import ParamData

from pyomo_bundle.arrays import Ints
from pyomo_bundle.plugin.reading.terms import Terms, number

_PLAIN = ConstraintData, ScalarConstraint, ObjectiveData, ScalarObjective


@dataclass(frozen=True, eq=False)
class Watch:
    """Components whose attribute is replaced when they change, each with a row that uses it."""

    attribute: str
    components: np.ndarray
    seen: np.ndarray
    rows: Ints

    @classmethod
    def of(cls, attribute: str, components: list[Any], rows: list[int]) -> "Watch":
        seen = np.fromiter(map(attrgetter(attribute), components), object, len(rows))
        return cls(attribute, np.fromiter(components, object, len(rows)), seen, np.array(rows, int))

    def changed_rows(self) -> Ints:
        now = map(attrgetter(self.attribute), self.components)
        return self.rows[np.fromiter(map(is_not, now, self.seen), bool, len(self.rows))]

    def updated(self, fresh: "Watch", place: Ints, first_fresh: int) -> "Watch":
        """`place` has the new number of each row of both, or -1."""
        rows = place[np.append(self.rows, first_fresh + fresh.rows)]
        components = np.concatenate((self.components, fresh.components))[rows >= 0]
        seen = np.concatenate((self.seen, fresh.seen))[rows >= 0]
        return Watch(self.attribute, components, seen, rows[rows >= 0])


class _Unknown:
    """Stands for what cannot be watched, and seems to change all the time."""

    @property
    def expr(self) -> object:
        return object()


class WatchedTerms(Terms):
    def __init__(self) -> None:
        super().__init__()
        self._parameters: tuple[list[Any], list[int]] = [], []
        self._holders: tuple[list[Any], list[int]] = [], []

    def watches(self) -> list[Watch]:
        return [Watch.of("_value", *self._parameters), Watch.of("expr", *self._holders)]

    def add_constraint(self, constraint: Any) -> None:
        self._depend_on(constraint if constraint.__class__ in _PLAIN else _Unknown())
        super().add_constraint(constraint)

    def add_objective(self, objective: Any | None) -> None:
        self._depend_on(objective if objective.__class__ in _PLAIN else _Unknown())
        super().add_objective(objective)

    def _depend_on(self, holder: Any) -> None:
        self._holders[0].append(holder)
        self._holders[1].append(len(self.ends))

    def _walk(self, expression: Any, factor: float) -> float:
        self._depend_on(_Unknown())
        return super()._walk(expression, factor)

    def _number(self, node: Any) -> float:  # type: ignore[override]
        for part in (parts := [node]):
            if part.__class__ in native_numeric_types:
                continue
            if isinstance(part, ParamData):
                self._parameters[0].append(part)
                self._parameters[1].append(len(self.ends))
            elif hasattr(part, "args") and not part.is_named_expression_type():
                parts.extend(part.args)
            else:
                self._depend_on(_Unknown())
        return number(node)
