"""Find a few columns that tie many scenarios or hours together, in time linear in the size.

The search is on the presolved problem, where aliases have merged into the dense columns.
"""

import numpy as np

from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.assembly import NO_GROUP, Border, connected_blocks, merged
from pyomo_bundle.structure.detection.groups import grouped_blocks
from pyomo_bundle.structure.detection.incidence import Incidence
from pyomo_bundle.structure.detection.stages import block_sizes, kinds, with_integer_scenarios
from pyomo_bundle.structure.detection.stretches import separators
from pyomo_bundle.structure.partition import COUPLING, LINKING, SHARED, Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.presolve import Presolved, is_worth_presolving, pair_entries

MAX_DIMENSION = 3000  # columns that all blocks see; the master's work grows with the cube
LINKING_SHARE, INTEGER_SHARE = 0.05, 0.01  # of the columns, at most
DENSE_GAP = 2.0  # dense lines are at least this many times as long as the next shorter ones
DENSE_COLUMN, DENSE_ROW = 8, 50  # entries at least
MAX_DENSE_ROWS = 20
STRETCH = 500  # rows that are no bounds; longer stretches mean fewer calls, but slower pivots
MIN_BLOCKS, ENOUGH_BLOCKS = 4, 50
MAX_CUT, CUT_SHARE = 600, 0.01  # columns between all stretches, or else for each of their rows
MAX_INTEGERS = 100  # with more, the MIP over the cuts gets too hard
LARGEST_BLOCK, SCENARIO = 0.6, 0.02  # shares of the blocks' nonzeros, at most
RARE = 3  # a piece that occurs less often than this is no scenario


def find_linking(full: Problem) -> Partition | None:
    """A partition into LP blocks, if there is one that a search over its linking columns suits."""
    if full.integer.sum() > INTEGER_SHARE * full.num_columns or not full.matrix.nnz:
        return None
    plain = Incidence.of(full.matrix)
    if (border := _dense_border(plain, full)) is not None:
        pieces = connected_blocks(plain, border)
        if not is_worth_presolving(full, pieces) and _largest_share(plain, pieces) < SCENARIO:
            return _blocks(plain, full, border, pieces)
    elif len(pair_entries(full)) < 2 * DENSE_COLUMN:  # no aliases can hide a dense column
        return None
    presolved = Presolved.of(full)
    rows = Incidence.of(presolved.problem.matrix)
    if (border := _dense_border(rows, presolved.problem)) is None:
        return None
    found = _blocks(rows, presolved.problem, border, connected_blocks(rows, border))
    return _on_whole(plain, presolved, found) if found and presolved.steps else found


def leaves_all_to_master(problem: Problem, partition: Partition) -> bool:
    """Blocks of one row under integers, as in facility location, make a hard MIP over the cuts."""
    own = Incidence.of(problem.matrix).count(partition.column_block >= 0)
    general = np.count_nonzero((own > 1) & (partition.row_block >= 0))
    return bool(problem.integer.any() and general < 2 * partition.num_blocks)


def _dense_border(rows: Incidence, problem: Problem) -> Border | None:
    linking = _dense(rows.degree, DENSE_COLUMN, _most_linking(problem))
    if not linking.any():
        return None
    linking |= problem.integer
    return Border(_dense(rows.count(~linking), DENSE_ROW, MAX_DENSE_ROWS), linking)


def _blocks(
    rows: Incidence, problem: Problem, border: Border, pieces: Partition
) -> Partition | None:
    """From the pieces that the dense lines leave."""
    if problem.integer.sum() > MAX_INTEGERS or not pieces.num_blocks:
        return None
    relaxed, most = border.relaxed, _most_linking(problem)
    linking = border.linking | _first_stage(rows, pieces)
    if linking.sum() > most:
        return None
    room = int(LINKING_SHARE * problem.num_columns) - linking.sum()
    linking |= _cuts(rows.without(relaxed, linking), pieces, room)
    if (linking != border.linking).any():
        pieces = connected_blocks(rows, Border(relaxed, linking))
    if _largest_share(rows, pieces) > LARGEST_BLOCK:
        return None
    pieces = with_integer_scenarios(rows, pieces)
    return _in_stretches(rows, pieces) if relaxed.any() else pieces


def _largest_share(rows: Incidence, pieces: Partition) -> float:
    size = block_sizes(rows, pieces)
    return float(size.max() / size.sum()) if size.any() else 1.0


def _most_linking(problem: Problem) -> int:
    return min(MAX_DIMENSION, int(LINKING_SHARE * problem.num_columns))


def _dense(length: Ints, least: int, most_lines: int) -> Flags:
    """The lines beyond the first gap in the sorted lengths that leaves so few."""
    lengths, count = np.unique(length, return_counts=True)
    beyond = np.cumsum(count[::-1])[::-1][1:]
    gaps = lengths[1:] >= np.maximum(DENSE_GAP * lengths[:-1], least)
    return length >= lengths[1:][gaps & (beyond <= most_lines)].min(
        initial=length.max(initial=0) + 1
    )


def _first_stage(rows: Incidence, pieces: Partition) -> Flags:
    """The columns of pieces that hold linking columns, but are neither repeated nor large."""
    block, kind = pieces.column_block, kinds(rows, pieces)
    width = np.bincount(block[block >= 0], minlength=pieces.num_blocks)
    shape = np.unique(kind * (width.max(initial=0) + 1) + width, return_inverse=True)[1]
    room = 10 * len(pieces.linking)
    rare = (np.bincount(shape)[shape] < RARE) & (width <= room)
    return np.append(rare & (width[rare].sum() <= room), [False, False])[block]


def _cuts(inner: Incidence, pieces: Partition, room: int) -> Flags:
    """Where the stretches would need too many linking columns, they are made longer."""
    part = np.maximum(pieces.row_block, 0)
    size = np.bincount(part, inner.length > 1)
    length = _stretch_size(size.sum())
    for _ in range(2):
        count = np.round(size / length).astype(np.intp)
        if count.max() < 2 or np.count_nonzero(count) > ENOUGH_BLOCKS:
            break
        cut = separators(inner, part, count)
        if cut.sum() <= (allowed := max(min(room, max(MAX_CUT, CUT_SHARE * size.sum())), 1)):
            return cut
        length *= 1.1 * cut.sum() / allowed
    return np.zeros(inner.num_points, bool)


def _stretch_size(total: float) -> float:
    return max(min(STRETCH, total / MIN_BLOCKS), 1.0)


def _in_stretches(rows: Incidence, pieces: Partition) -> Partition:
    """Each block takes a share of each coupling row, so there should be few blocks."""
    size = block_sizes(rows, pieces)
    inside = rows.count(pieces.column_block >= 0)[pieces.row_block >= 0]
    length = size.sum() * _stretch_size(total := (inside > 1).sum()) / max(total, 1)
    if 2 * np.median(size) >= length:
        return pieces
    return merged(pieces, ((np.cumsum(size) - size / 2) // length).astype(np.intp))


def _on_whole(rows: Incidence, presolved: Presolved, pieces: Partition) -> Partition:
    """The rows and columns that presolve removed join the blocks that they touch."""
    row_group = np.full(rows.num_lines, NO_GROUP)
    row_group[presolved.rows] = np.maximum(pieces.row_block, NO_GROUP)
    border = Border(np.zeros(rows.num_lines, bool), np.zeros(rows.num_points, bool))
    border.relaxed[presolved.rows] = pieces.row_block == COUPLING
    border.linking[presolved.columns] = pieces.column_block == LINKING
    found = grouped_blocks(rows, row_group, np.full(rows.num_points, NO_GROUP), border)

    # What touches no block may go into any. Models list their rows by scenario or by hour.
    placed = (found.row_block >= 0) & (found.row_block < pieces.num_blocks)
    loose = ~placed & (found.row_block != COUPLING)
    linking = border.linking | (found.column_block == LINKING) & (rows.without(~placed).degree > 0)
    rest = rows.take(np.flatnonzero(loose)).without(points=linking)
    count, row_part, column_part = rest.components()
    if len(np.unique(row_part[rest.length > 0])) < pieces.num_blocks:
        return found
    before = np.maximum.accumulate(np.where(placed, np.arange(len(placed)), placed.argmax()))
    home, row_block = np.zeros(count, np.intp), found.row_block.copy()
    home[row_part] = row_block[before[loose]]
    row_block[loose] = np.where(rest.length > 0, home[row_part], SHARED)
    return Partition(row_block, np.where(rest.degree > 0, home[column_part], found.column_block))
