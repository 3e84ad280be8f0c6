"""Rows and columns as they were named at the time of a solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from pyomo.core.base.component import ComponentData
from pyomo.core.base.component_namer import index_repr


@dataclass(frozen=True, eq=False)
class _Former:
    """Stands for a member that has been deleted from its component."""

    component: Any
    key: Any

    def parent_component(self) -> Any:
        return self.component

    def index(self) -> Any:
        return self.key

    def __str__(self) -> str:
        return f"{self.component.name}{index_repr(self.key)}"

    name = property(__str__)


class Roster:
    """Names are slow to make, so this keeps only what Pyomo forgets on deleting a member."""

    def __init__(self, members: list[Any]) -> None:
        can_be_deleted = all(issubclass(kind, ComponentData) for kind in set(map(type, members)))
        self._members = members if can_be_deleted else []
        self._homes = list(map(attrgetter("_component"), self._members))
        self._keys = list(map(attrgetter("_index"), self._members))
        distinct = dict(zip(map(id, self._homes), self._homes, strict=True))
        self._components = {key: home and home() for key, home in distinct.items()}

    def named(self, members: Sequence[Any]) -> list[Any]:
        """With a stand-in for each that is gone."""
        gone = {
            id(member): _Former(self._components[id(home)], key)
            for member, home, key in zip(self._members, self._homes, self._keys, strict=True)
            if member._component is None and home is not None
        }
        return [gone.get(id(member), member) for member in members]
