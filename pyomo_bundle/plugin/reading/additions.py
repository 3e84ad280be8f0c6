"""Rows and binaries that a solve adds. They belong to a model of their own, not to the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo import core as pyo

from pyomo_bundle.arrays import Flags


class Additions:
    def __init__(self, name: str) -> None:
        self._model = model = pyo.ConcreteModel()
        self._rows = pyo.Constraint(pyo.Any)
        self._binaries = pyo.Var(pyo.Any, domain=pyo.Binary, dense=False)
        for suffix, component in ("", self._rows), ("_choice", self._binaries):
            model.add_component(name + suffix, component)
            component.is_added_by_bundle = True
        self.rows: list[Any] = []
        self.origin: dict[int, Any] = {}  # the user's component that each row stands for

    def binary(self, label: str) -> Any:
        return self._binaries[f"{label}#{len(self._binaries)}"]

    def add_row(self, label: str, relation: Any, origin: Any = None) -> None:
        self.rows.append(row := self._rows.add(f"{label}#{len(self.rows)}", relation))
        self.origin[id(row)] = origin


def is_added(member: Any) -> bool:
    parent = getattr(member, "parent_component", None)
    return parent is not None and hasattr(parent(), "is_added_by_bundle")


def are_own(members: Sequence[Any]) -> Flags:
    return ~np.fromiter(map(is_added, members), bool, len(members))
