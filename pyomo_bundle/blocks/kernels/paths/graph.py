"""Find the network in a block whose binaries form at most one path, and perhaps cycles."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.blocks.kernels.network import orientation
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.matrices import one_sided, reduce_rows
from pyomo_bundle.structure.problem import Problem

SOURCE, SINK = 0, 1


@dataclass(frozen=True, eq=False)
class Graph:
    columns: Ints  # of the arcs
    tail: Ints
    head: Ints
    switches: Ints  # the other binaries, such as whether the vehicle is used

    @property
    def num_nodes(self) -> int:
        return int(max(self.tail.max(), self.head.max(), SINK)) + 1

    @classmethod
    def of(cls, block: Problem) -> "Graph | None":
        """None unless the rows prove that at most one arc leaves the source."""
        flows, binary = block.matrix[conserving(block)].tocoo(), is_binary(block)
        degree = np.bincount(flows.col, minlength=block.num_columns)
        if not flows.nnz or degree.max() > 2:
            return None
        flipped, conflict = orientation(flows.row, flows.col, flows.data > 0, flows.shape)
        if conflict.any():
            return None
        leaves = (flows.data > 0) != flipped[flows.row]
        tail, head = np.full(len(degree), SOURCE), np.full(len(degree), SINK)
        tail[flows.col[leaves]] = 2 + flows.row[leaves]
        head[flows.col[~leaves]] = 2 + flows.row[~leaves]
        if not np.any(degree == 1):  # the routes are closed
            depot = _least_timed(block, tail, head, degree > 0)
            tail[tail == depot], head[head == depot] = SOURCE, SINK
        for ends in tail == SOURCE, head == SINK:
            if (rivals := _at_most_one(block, ends & (degree > 0))) is not None:
                is_arc = (degree > 0) | rivals
                arcs = np.flatnonzero(is_arc)
                return cls(arcs, tail[arcs], head[arcs], np.flatnonzero(binary & ~is_arc))
        return None


def is_binary(problem: Problem) -> Flags:
    return problem.integer & (problem.lower >= 0) & (problem.upper <= 1)


def conserving(problem: Problem) -> Flags:
    """The rows that say: as many of these binaries as of those."""
    matrix, sizes = problem.matrix, np.abs(problem.matrix.data)
    most = reduce_rows(matrix, np.maximum, sizes, 1.0)
    least = reduce_rows(matrix, np.minimum, sizes * is_binary(problem)[matrix.indices], 0.0)
    return (problem.row_lower == 0) & (problem.row_upper == 0) & (least == most)


def without_sums(block: Problem) -> tuple[Problem, sparse.csr_array]:
    """Replace each column that is a sum of binaries, such as a visit, by that sum.

    Also returns the matrix that gives the block's columns from those that are left.
    """
    is_zero = (block.row_lower == 0) & (block.row_upper == 0)
    both = sparse.csr_array(sparse.vstack((block.matrix[is_zero], -block.matrix[is_zero])))
    is_term = (both.data > 0) & is_binary(block)[both.indices]
    rows = both[reduce_rows(both, np.add, ~is_term * 1.0, 0.0) == 1]
    negative = np.where(rows.data < 0, rows.indices, -1)
    lone = reduce_rows(rows, np.maximum, negative, -1).astype(np.int64)
    fits = (lone >= 0) & ~_is_timed(block)[lone] & (np.diff(rows.indptr) > 2)
    defined, first = np.unique(lone[fits], return_index=True)
    rows, is_defined = rows[fits][first], np.isin(np.arange(block.num_columns), defined)
    is_plain = rows.astype(bool) @ (is_defined * 1.0) == 1
    rows, defined = rows[is_plain], defined[is_plain]
    rows.data /= np.repeat(-reduce_rows(rows, np.minimum, rows.data, -1.0), np.diff(rows.indptr))
    every, kept = sparse.eye_array(block.num_columns, format="csr"), np.ones(len(is_defined), bool)
    kept[defined] = False
    expansion = sparse.csr_array(every + every[defined].T @ rows)[:, np.flatnonzero(kept)]
    matrix = sparse.csr_array(sparse.vstack((block.matrix, every[defined])) @ expansion)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return replace(
        block,
        cost=block.cost @ expansion,
        matrix=matrix,
        row_lower=np.append(block.row_lower, block.lower[defined]),
        row_upper=np.append(block.row_upper, block.upper[defined]),
        lower=block.lower[kept],
        upper=block.upper[kept],
        integer=block.integer[kept],
    ), expansion


def _is_timed(block: Problem) -> Flags:
    """The binaries that share a row with two other columns, as a big M does with two times."""
    pattern, binary = block.matrix.astype(bool), is_binary(block)
    return binary & ((pattern @ (~binary * 1.0) == 2) * 1.0 @ pattern > 0)


def _least_timed(block: Problem, tail: Ints, head: Ints, is_arc: Flags) -> int:
    untimed = is_arc & ~_is_timed(block)
    return int(np.bincount(np.append(tail[untimed], head[untimed]), minlength=3).argmax())


def _at_most_one(block: Problem, arcs: Flags) -> Flags | None:
    """These and perhaps further binaries, of which a row allows only one."""
    rows, room = one_sided(block.matrix, block.row_bounds)
    least: Floats = np.minimum(*(rows.data * side[rows.indices] for side in block.bounds))
    room = room - reduce_rows(rows, np.add, np.minimum(least, 0.0), 0.0)
    rows.data = 1.0 * (2 * (1 - CANCELLED) * rows.data > np.repeat(room, np.diff(rows.indptr)))
    rows.data *= is_binary(block)[rows.indices] & (least >= 0)
    covers = np.flatnonzero(rows @ (arcs * 1.0) == max(arcs.sum(), 1))
    if len(covers):
        return rows[covers[[rows[covers].sum(axis=1).argmax()]]].toarray()[0] > 0
    return arcs if arcs.sum() == 1 else None
