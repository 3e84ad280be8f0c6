"""A block as the modeller knows it, such as `unit[17]` or `VEHICLES = 17`."""

from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_bundle.arrays import Flags
from pyomo_bundle.plugin.annotations.index_sets import Family, families
from pyomo_bundle.plugin.annotations.labels import blocks_around
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.partition import Partition


def block_name(compiled: CompiledModel, partition: Partition, block: int) -> str:
    """Its number where nothing else tells it from the others."""
    owner = partition.column_block[: len(compiled.variables)]
    inside, outside = owner == block, (owner != block) & (owner >= 0)
    if not (isinstance(compiled.model, BlockData) and inside.any() and compiled.has_components):
        return f"block {block}"
    parts = families(compiled.roster.named(compiled.variables))
    largest = max(parts, key=lambda family: np.count_nonzero(inside[family.places]))
    name = _by_pyomo_block(compiled.model, largest, parts, outside)
    name = name or _by_index(largest, inside[largest.places], outside[largest.places])
    return f"block {block} ({name})" if name else f"block {block}"


def _by_pyomo_block(model: Any, own: Family, parts: list[Family], outside: Flags) -> str | None:
    others = (family for family in parts if outside[family.places].any())
    shared = {id(each) for family in others for each in blocks_around(family.component, model)}
    path = blocks_around(own.component, model)
    return next((str(each.name) for each in path if id(each) not in shared), None)


def _by_index(family: Family, inside: Flags, outside: Flags) -> str | None:
    """By the first index whose values here occur in no other block."""
    for position, named_set in enumerate(family.sets):
        values = np.fromiter(family.values(position, 1), object)
        own = list(dict.fromkeys(values[inside]))
        if set(own).isdisjoint(values[outside]):
            which = str(own[0]) if len(own) == 1 else f"{own[0]} to {own[-1]}"
            if named_set is not None and named_set.dimen == 1:
                return f"{named_set.local_name} = {which}"
            index = ["*"] * position + [which] + ["*"] * (len(family.sets) - position - 1)
            return f"{family.component.name}[{','.join(index)}]"
    return None
