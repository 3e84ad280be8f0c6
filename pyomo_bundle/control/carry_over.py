"""Carry what a solve has learned over to a problem with other rows and columns."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Ints
from pyomo_bundle.control.memory import BASIC, NONBASIC, Basis, Memory, WarmStart
from pyomo_bundle.structure.block_problem import BlockProblem, split
from pyomo_bundle.structure.detection.assembly import NO_GROUP, Border
from pyomo_bundle.structure.detection.groups import grouped_blocks
from pyomo_bundle.structure.detection.incidence import Incidence
from pyomo_bundle.structure.partition import COUPLING, LINKING, Partition
from pyomo_bundle.structure.problem import Problem

NEW = -1
MOST_NEW = 0.3  # of the columns; with more, the structure is sought afresh


def carried_over(memory: Memory, old: Problem, new: Problem, rows: Ints, columns: Ints) -> Memory:
    """`rows` and `columns` give the old number of each, or NEW."""
    if np.count_nonzero(columns == NEW) > MOST_NEW * len(columns):
        return Memory()
    start, basis = np.clip(0.0, *new.bounds), memory.basis
    solution, plan = (
        None if x is None else _taken(x, columns, start) for x in (memory.solution, memory.plan)
    )
    if basis is not None:
        basis = Basis(_taken(basis.rows, rows, BASIC), _taken(basis.columns, columns, NONBASIC))
    partition = dual = None
    if memory.partition is not None:
        partition = _partition(memory.partition, new, rows, columns)
    if memory.partition is not None and partition is not None and memory.dual is not None:
        before, after = split(old, memory.partition), split(new, partition)
        dual = _dual(memory.dual, before, after, rows, columns)
    return Memory(partition, solution, dual, plan, basis)


def _taken(values: np.ndarray, origin: Ints, for_new: np.ndarray | float) -> np.ndarray:
    return np.where(origin == NEW, for_new, np.append(values, values.dtype.type(0))[origin])


def _partition(old: Partition, problem: Problem, rows: Ints, columns: Ints) -> Partition | None:
    """A new row joins the one block that it touches, or else is relaxed."""
    row_block = _taken(old.row_block, rows, NO_GROUP)
    column_block = _taken(old.column_block, columns, NO_GROUP)
    border = Border(
        (row_block == COUPLING) & (rows != NEW), (column_block == LINKING) & (columns != NEW)
    )
    # An old row may have got columns of other blocks.
    graph, column_group = Incidence.of(problem.matrix), np.maximum(column_block, NO_GROUP)
    fits = np.isin(touched := graph.sole_label(column_group), NO_GROUP) | (touched == row_block)
    row_group = np.where(fits, np.maximum(row_block, NO_GROUP), NO_GROUP)
    found = grouped_blocks(graph, row_group, column_group, border)
    return found if found.num_blocks > 1 and found.separates(problem.matrix) else None


def _dual(
    dual: WarmStart, before: BlockProblem, after: BlockProblem, rows: Ints, columns: Ints
) -> WarmStart | None:
    width, size = before.num_in_blocks, len(before.representative)
    if len(dual.multipliers) != len(before.coupling_lower):
        return None
    # A column in a block, and the row that ties it, are named by the block and the original column.
    old_names = before.column_block * size + before.origin[:width]
    origin = columns[after.origin[: after.num_in_blocks]]
    column = _places(np.where(origin == NEW, NEW, after.column_block * size + origin), old_names)
    ties = _places(column[_copies(after)], _copies(before))
    priced = np.append(
        _places(rows[after.coupling_origin], before.coupling_origin),
        np.where(ties == NEW, NEW, ties + len(before.coupling_origin)),
    )
    typical = float(np.median(dual.scaling)) if len(dual.scaling) else 0.0
    dual = replace(
        dual,
        multipliers=_taken(dual.multipliers, priced, 0.0),
        scaling=_taken(dual.scaling, priced, typical),
    )
    if dual.points.shape[1] != width or before.num_blocks != after.num_blocks:
        return dual.without_points()
    kept = np.flatnonzero(column != NEW)
    moves = sparse.csr_array((np.ones(len(kept)), (column[kept], kept)), (width, len(column)))
    return replace(dual, points=sparse.csr_array(dual.points @ moves).sorted_indices())


def _copies(blocks: BlockProblem) -> Ints:
    ties = blocks.coupling[len(blocks.coupling_origin) :]
    return ties.indices[ties.data > 0]


def _places(names: Ints, ordered: Ints) -> Ints:
    place = np.searchsorted(ordered, names)
    return np.where(np.append(ordered, NEW - 1)[place] == names, place, NEW)
