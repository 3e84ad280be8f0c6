"""Which member of an index set each variable or constraint belongs to."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_bundle.arrays import Ints
from pyomo_bundle.structure.detection import NO_GROUP


@dataclass(frozen=True, eq=False)
class Axis:
    """An index set with a number for each member. It has no Set if the modeller named none."""

    named_set: Any | None
    number: Mapping[Hashable, int]
    width: int = 1  # the index positions that a member takes
    # If the user asked for it: the model's other Sets, which a tuple's numbers may be from instead.
    rivals: Sequence[Any] | None = None


class AmbiguousIndex(Exception):
    """Its argument is a component of which it is unclear which index is meant."""


class Family:
    """The data objects of one component, and their places among the rows or columns."""

    def __init__(self, component: Any, members: Sequence[Any], places: Ints) -> None:
        self.component = component
        self.places = places
        self._members = members

    @cached_property
    def _indices(self) -> list[tuple[Any, ...]]:
        if not self.component.is_indexed():
            return []
        members = map(self._members.__getitem__, self.places.tolist())
        indices = list(map(methodcaller("index"), members))
        if set(map(type, indices)) == {tuple}:
            return indices
        return [index if isinstance(index, tuple) else (index,) for index in indices]

    @cached_property
    def sets(self) -> list[Any | None]:
        """For each index position the named Set that starts there, if any."""
        return [each[-1] if each else None for each in self._declared]

    @cached_property
    def _declared(self) -> list[list[Any]]:
        """For each index position the named Sets that start there, the widest first."""
        if not self._indices:
            return []
        width = min(map(len, self._indices))
        sets = _named_sets(self.component.index_set())
        return sets if len(sets) == width else [[]] * width

    def axes(self) -> Iterator[Axis]:
        """The sets that index this family, if it has several."""
        for position, named_set in enumerate(self.sets if len(self.sets) > 1 else ()):
            values = dict.fromkeys(self.values(position, 1))
            single = named_set is not None and named_set.dimen == 1
            yield Axis(named_set if single else None, {v: k for k, v in enumerate(values)})

    def groups(self, axis: Axis) -> Ints | None:
        """The number of each data object's member of the axis; None if that is not an index."""
        position = self._position(axis)
        if position is None:
            return None
        numbers = map(axis.number.get, self.values(position, axis.width), repeat(NO_GROUP))
        return np.fromiter(numbers, np.intp, len(self.places))

    def _position(self, axis: Axis) -> int | None:
        for position, sets in enumerate(self._declared):
            if axis.named_set is not None and any(lies_within(s, axis.named_set) for s in sets):
                return position
        if axis.rivals is not None and (found := self._among_tuples(axis)) is not None:
            return found
        # Numbers serve many sets at once, so they count only if all are there and no Set objects.
        for position in range(len(self.sets) - axis.width + 1):
            first = self._indices[0][position : position + axis.width]
            if (first[0] if axis.width == 1 else first) not in axis.number:
                continue
            values = set(self.values(position, axis.width))
            is_plain = axis.rivals is None or not self._is_in_tuple(position)
            unnamed = axis.named_set is None or (is_plain and self.sets[position] is None)
            telling = any(isinstance(part, str) for part in first)
            if values <= axis.number.keys() and (
                telling or (unnamed and len(values) == len(axis.number))
            ):
                return position
        return None

    def _is_in_tuple(self, position: int) -> bool:
        """Whether it is part of a Set of tuples that says nothing of their parts."""
        factors = self.component.index_set().subsets(expand_all_set_operators=False)
        widths = [each.dimen if isinstance(each.dimen, int) else len(self.sets) for each in factors]
        is_wide = np.repeat(np.array(widths) > 1, widths)
        return bool(is_wide[position]) and getattr(self.sets[position], "dimen", None) != 1

    def _among_tuples(self, axis: Axis) -> int | None:
        """The one position whose numbers are the axis's, and fit no other Set as well."""
        whole, partial, doubtful = list[int](), list[int](), False
        for position in filter(self._is_in_tuple, range(len(self.sets) - axis.width + 1)):
            values = set(self.values(position, axis.width))
            if not values <= axis.number.keys() or all(isinstance(v, str) for v in values):
                continue
            fitting = (s for s in axis.rivals or () if all(v in s for v in values))
            tightest = min(map(len, fitting), default=np.inf)
            if tightest >= len(axis.number):
                (whole if len(values) == len(axis.number) else partial).append(position)
                doubtful |= tightest == len(axis.number)
        found = whole or partial
        is_list = not any(self._declared)  # then, of several that fit exactly, the first counts
        if found and (doubtful or len(found) > 1) and not (whole and is_list):
            if self.component.ctype is Constraint:  # it follows its variables
                return None
            raise AmbiguousIndex(self.component)
        return next(iter(found), None)

    def values(self, position: int, width: int) -> Iterator[Hashable]:
        part = position if width == 1 else slice(position, position + width)
        return map(itemgetter(part), self._indices)


def families(members: Sequence[Any]) -> list[Family]:
    """These data objects by their component, in the order of first appearance."""
    owners = list(map(methodcaller("parent_component"), members))
    identity = np.fromiter(map(id, owners), np.int64, len(owners))
    order = np.argsort(identity, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(identity[order])) + 1) if owners else []
    return [Family(owners[part[0]], members, part) for part in sorted(parts, key=itemgetter(0))]


def groups_along(axis: Axis, parts: Sequence[Family], size: int) -> Ints:
    """The member of the axis that indexes each data object, or else a Block around it."""
    group = np.full(size, NO_GROUP)
    of_block: dict[int, int] = {}
    for family in parts:
        found = family.groups(axis)
        if found is None:
            group[family.places] = _block_group(family.component.parent_block(), axis, of_block)
        else:
            group[family.places] = found
    return group


def _block_group(block: Any, axis: Axis, known: dict[int, int]) -> int:
    if block is None or block.parent_block() is None:
        return NO_GROUP
    if id(block) not in known:
        siblings = list(block.parent_component().values())
        found = Family(block.parent_component(), siblings, np.arange(len(siblings))).groups(axis)
        if found is None:
            found = np.full(len(siblings), _block_group(block.parent_block(), axis, known))
        known.update(zip(map(id, siblings), found.tolist(), strict=True))
    return known.get(id(block), NO_GROUP)


def _named_sets(index_set: Any) -> list[list[Any]]:
    """For each index position the Sets that start there. Empty if the tuples' lengths vary."""
    positions: list[list[Any]] = []
    for factor in index_set.subsets(expand_all_set_operators=False):
        if not isinstance(width := factor.dimen, int):
            return []
        parts = _parts(factor) if width > 1 else []
        parts = parts if len(parts) == width else [[] for _ in range(width)]
        positions += [[factor] * (factor.parent_block() is not None) + parts[0], *parts[1:]]
    return positions


def _parts(tuples: Any) -> list[list[Any]]:
    """Those of the Set that it was declared within, or else filtered from."""
    given = getattr(getattr(tuples, "_init_values", None), "_init", None)
    for wider in tuples.domain, getattr(given, "val", None):
        if wider is not tuples and getattr(wider, "dimen", None) == tuples.dimen:
            return _named_sets(wider)
    return []


def lies_within(subset: Any | None, superset: Any) -> bool:
    """Whether the first Set is the second, or was declared within it."""
    while subset is not None and subset is not superset:
        domain = getattr(subset, "domain", None)
        subset = None if domain is subset else domain
    return subset is not None
