"""The partition that a model's annotation asks for."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import RangeSet, Set

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.plugin.annotations.annotation import BLOCKS, CONSTRAINTS, VARIABLES
from pyomo_bundle.plugin.annotations.index_sets import (
    AmbiguousIndex,
    Axis,
    families,
    groups_along,
    lies_within,
)
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.detection import NO_GROUP, Outline, OutlineConflict, complete
from pyomo_bundle.structure.partition import Partition


class Numbering:
    """Finds the rows, or the columns, that components stand for."""

    def __init__(self, members: Sequence[Any], ctypes: tuple[Any, Any], keyword: str) -> None:
        self.members = members
        self.keyword = keyword  # the one that takes such a member out of the blocks
        self._ctypes = ctypes
        self._place = {id(member): place for place, member in enumerate(members)}

    def places(self, components: list[Any]) -> list[int]:
        """Inactive constraints, and fixed or unused variables, have no place and are left out."""
        data = (member for component in components for member in self._data(component))
        return [place for place in map(self._place.get, map(id, data)) if place is not None]

    def flags(self, components: list[Any] | None) -> Flags | None:
        if components is None:
            return None
        flags = np.zeros(len(self.members), dtype=bool)
        flags[self.places(components)] = True
        return flags

    def _data(self, component: Any) -> Iterator[Any]:
        if component.ctype not in self._ctypes + BLOCKS:
            return
        if hasattr(component, "parent_block"):
            for data in component.values() if component.is_indexed() else [component]:
                if component.ctype in BLOCKS:
                    yield from data.component_data_objects(self._ctypes[0], descend_into=True)
                else:
                    yield data
        elif hasattr(component, "children"):  # a container of the kernel library
            for child in component.children():
                yield from self._data(child)
        else:
            yield component


def annotated_partition(compiled: CompiledModel, annotation: dict[str, Any]) -> Partition:
    rows = Numbering(compiled.constraints, CONSTRAINTS, "coupling")
    columns = Numbering(compiled.variables, VARIABLES, "linking")
    relaxed = rows.flags(annotation.get("coupling"))
    linking = columns.flags(annotation.get("linking"))

    groups = _listed_groups(annotation.get("blocks", []))
    row_group = _assign(rows, groups, relaxed)
    column_group = _assign(columns, groups, linking)
    row_hint = np.full(len(compiled.constraints), NO_GROUP)
    if "by" in annotation:
        row_hint, column_hint = _by_members(compiled, annotation, list(groups))
        column_group = np.where(column_group == NO_GROUP, column_hint, column_group)

    try:
        outline = Outline(relaxed, linking, row_group, column_group, row_hint)
        return complete(compiled.problem, outline)
    except OutlineConflict as conflict:
        constraint = compiled.constraints[conflict.row].name
        variable = compiled.variables[conflict.column].name
        names = [_group_name(key) for key in groups]
        owner = column_group[conflict.column]
        raise ValueError(
            f"The blocks given to decompose are not separate: constraint '{constraint}' of "
            f"{names[row_group[conflict.row]]} uses variable '{variable}' of "
            f"{names[owner] if owner < len(names) else 'another block'}. Add the constraint to "
            "coupling= to relax it, add the variable to linking= to copy it, or join the blocks."
        ) from None


def _listed_groups(blocks: Any) -> dict[Hashable, list[Any]]:
    """The components of each group, under the Block's index or a name for its place in the list."""
    if isinstance(blocks, list):
        return {f"blocks[{place}]": group for place, group in enumerate(blocks)}
    return {index: [block] for index, block in blocks.items()}


def _group_name(key: Hashable) -> str:
    return key if isinstance(key, str) and key.startswith("blocks[") else f"block {key!r}"


def _assign(numbering: Numbering, groups: dict[Hashable, list[Any]], exempt: Flags | None) -> Ints:
    group = np.full(len(numbering.members), NO_GROUP)
    for number, (key, components) in enumerate(groups.items()):
        places = np.array(numbering.places(components), dtype=np.intp)
        if exempt is not None:
            places = places[~exempt[places]]
        for place in places[group[places] != NO_GROUP][:1]:
            raise ValueError(
                f"'{numbering.members[place].name}' is in both "
                f"{_group_name(list(groups)[group[place]])} and {_group_name(key)} of decompose. "
                f"Keep it in one of them, or add it to {numbering.keyword}=."
            )
        group[places] = number
    return group


def _by_members(
    compiled: CompiledModel, annotation: dict[str, Any], taken: list[Hashable]
) -> tuple[Ints, Ints]:
    """The group of each row and column. A member that indexes a given Block shares its group."""
    number = {key: place for place, key in enumerate(taken)}
    by, chunk = annotation["by"], annotation.get("chunk", 1)
    members: dict[Hashable, int] = {}
    for place, member in enumerate(by):
        if place % chunk == 0:
            first = member
        members[member] = number.setdefault(first, len(number))
    sets = compiled.model.component_data_objects((Set, RangeSet))
    rivals = [s for s in sets if s.dimen == by.dimen and s.isfinite() and not lies_within(s, by)]
    axis = Axis(by, members, by.dimen if isinstance(by.dimen, int) else 1, rivals)
    try:
        rows, columns = (
            groups_along(axis, families(data), len(data))
            for data in (compiled.constraints, compiled.variables)
        )
    except AmbiguousIndex as doubt:
        raise ValueError(
            f"by={by.name} is ambiguous: the numbers in the indices of '{doubt.args[0].name}'"
            f" do not show which is a member of '{by.name}'. Declare their Set with within=, as in "
            f"Set(within={by.name} * OTHER), or list the groups in blocks=."
        ) from None
    if members and len(columns) and (rows == NO_GROUP).all() and (columns == NO_GROUP).all():
        raise ValueError(
            f"by={by.name} gives no blocks, as no variable, constraint or Block in use is indexed "
            f"by '{by.name}'. Name a Set that indexes them, or list the groups in blocks=."
        )
    return rows, columns
