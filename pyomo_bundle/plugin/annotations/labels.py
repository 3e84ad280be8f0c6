"""What a model's components, index sets and Blocks tell about its rows and columns."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_bundle.arrays import Ints
from pyomo_bundle.plugin.annotations.index_sets import Axis, Family, families, groups_along
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.detection import NO_GROUP, Labels

MAX_AXES = 4
MIN_VARIABLE_SHARE = 0.1
BLOCK_DEPTHS = 2  # Blocks nested deeper than this are details of the blocks


def read_labels(compiled: CompiledModel) -> Labels | None:
    """None for a kernel model, which has no index sets."""
    if not (
        isinstance(compiled.model, BlockData) and compiled.constraints and compiled.has_components
    ):
        return compiled.labels
    members = map(compiled.roster.named, (compiled.constraints, compiled.variables))
    rows, columns = map(families, members)
    size = len(compiled.variables)
    return Labels(
        row_family=_by_name(rows, len(compiled.constraints)),
        column_family=_by_name(columns, size),
        by_block=list(_by_block(compiled.model, columns, size)),
        by_index=partial(_by_index, columns, size),
    )


def _by_name(parts: list[Family], size: int) -> Ints:
    """One number for the components of one name, in whichever Block they are."""
    number: dict[Hashable, int] = {}
    label = np.zeros(size, dtype=np.intp)
    for family in parts:
        label[family.places] = number.setdefault(family.component.local_name, len(number))
    return label


def _by_index(columns: list[Family], size: int) -> Iterator[Ints]:
    """The columns by each index set of the largest variable, unless that is a small part."""
    largest = max(columns, key=lambda family: len(family.places))
    if len(largest.places) >= MIN_VARIABLE_SHARE * size:
        for axis in islice(largest.axes(), MAX_AXES):
            yield groups_along(axis, columns, size)


def read_indices(compiled: CompiledModel) -> list[Ints]:
    """For each index of the largest integer variable, every column's rank in it, or NO_GROUP."""
    if not (isinstance(compiled.model, BlockData) and compiled.has_components):
        return list(compiled.labels.by_index()) if compiled.labels else []
    columns, integer = families(compiled.roster.named(compiled.variables)), compiled.problem.integer
    largest = max(columns, key=lambda family: np.count_nonzero(integer[family.places]))
    axes = islice(largest.axes(), MAX_AXES)
    return [groups_along(_in_order(axis), columns, len(integer)) for axis in axes]


def _in_order(axis: Axis) -> Axis:
    """That of its Set; else numbers by size, and names such as T9 before T10."""
    if axis.named_set is not None and axis.named_set.isordered():
        members = [each for each in axis.named_set if each in axis.number]
    elif all(isinstance(each, Real) for each in axis.number):
        members = sorted(axis.number, key=float)  # type: ignore[arg-type]
    else:
        members = sorted(axis.number, key=lambda each: (len(str(each)), str(each)))
    return replace(axis, number={member: rank for rank, member in enumerate(members)})


def _by_block(model: Any, columns: list[Family], size: int) -> Iterator[Ints]:
    """The columns by the Block that holds them, at each depth at which Blocks hold most."""
    paths = [blocks_around(family.component, model) for family in columns]
    for depth in range(BLOCK_DEPTHS):
        number: dict[int, int] = {}
        group = np.full(size, NO_GROUP)
        for family, path in zip(columns, paths, strict=True):
            if depth < len(path):
                group[family.places] = number.setdefault(id(path[depth]), len(number))
        if len(number) > 1 and 2 * np.count_nonzero(group != NO_GROUP) > size:
            yield group


def blocks_around(component: Any, model: Any) -> list[Any]:
    """The Blocks between the model and the component, the outermost first."""
    path = []
    block = component.parent_block()
    while block is not None and block is not model:
        path.append(block)
        block = block.parent_block()
    return path[::-1] if block is model else []
