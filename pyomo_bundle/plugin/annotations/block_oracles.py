"""The blocks that the oracles of an annotation stand for."""

import numpy as np

from pyomo_bundle.blocks.oracle import BlockOracle
from pyomo_bundle.plugin.annotations.annotated_partition import Numbering
from pyomo_bundle.plugin.annotations.annotation import CONSTRAINTS, VARIABLES, annotation_of
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.partition import Partition


def block_oracles(compiled: CompiledModel, partition: Partition) -> dict[int, BlockOracle]:
    given = annotation_of(compiled.model).get("oracles", [])
    if not given:
        return {}
    if compiled.convex is not None:
        raise ValueError(
            "Oracles minimise linear costs, but the objective is nonlinear. "
            "Call decompose without oracles=."
        )
    rows = Numbering(compiled.constraints, CONSTRAINTS, "coupling")
    columns = Numbering(compiled.variables, VARIABLES, "linking")
    oracles: dict[int, BlockOracle] = {}
    for component, function in given:
        marks = np.append(
            partition.row_block[rows.places([component])],
            partition.column_block[columns.places([component])],
        )
        if not len(marks):
            continue  # deactivated or fixed
        blocks, name = np.unique(marks[marks >= 0]).tolist(), f"The oracle of '{component.name}'"
        if len(blocks) != 1:
            raise ValueError(
                f"{name} must stand for one block, but that component lies in {len(blocks)}. "
                "Name a constraint of the block, or say which the blocks are with blocks=."
            )
        if (other := oracles.get(blocks[0])) and other.function is not function:
            raise ValueError(f"{name} is the second one for its block. Keep one of them.")
        oracles[blocks[0]] = BlockOracle(name, function, compiled.variables, compiled.constraints)
    return oracles
