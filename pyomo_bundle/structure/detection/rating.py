"""Judge a partition by what its relaxation is likely to give, and by the work that it takes."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.detection.incidence import SEVERAL, Incidence
from pyomo_bundle.structure.detection.stages import block_sizes, holders
from pyomo_bundle.structure.detection.traits import Traits
from pyomo_bundle.structure.partition import COUPLING, LINKING, SHARED, Partition

MIN_KEPT_SHARE = 0.3  # of the nonzeros; with less the master has to do the blocks' work
MAX_BLOCK_SHARE = 0.8  # of the blocks' nonzeros; a larger block is the whole problem again
MAX_TRIVIAL_RELAXED = 0.5  # share of the rows that may be relaxed to get trivial blocks
RAGGED_RATIO = 4  # of the largest block's size to the median
THIN_BORDER_KEPT = 0.8  # a border that keeps so much is a real cut, whatever the blocks' sizes
NONZEROS_PER_COPY = 2  # those of the equality that ties the copy
RELAXED_TIE_SHARE = 0.5  # so much of a relaxed x = y counts as kept: it breaks no real constraint
LP_BOUND_MERIT = 0.4  # of a relaxation of a MIP that is no stronger than the LP
ENOUGH_KNAPSACKS = 0.5  # blocks with this share of the knapsack rows earn the full merit
SPLIT_EXPONENT = 0.5  # two equal blocks score 0.7 times as much as many small ones
MASTER_EXPONENT = 0.07  # ten times the multipliers cost 15% of the score
WORK_EXPONENT = 0.06  # ten times the seconds per call cost 13%

# Rough seconds per solve; only their ratios matter.
BLOCK_SECONDS = 2e-6
KERNEL_SECONDS_PER_NONZERO = 5e-8
LP_SECONDS = 1e-4
LP_SECONDS_PER_NONZERO = 2e-7
MIP_SECONDS = 1e-3
MIP_NONZEROS = 300  # the size at which a MIP's time starts to grow faster than its size
MIP_GROWTH = 1.5
MASTER_SECONDS_PER_MULTIPLIER = 5e-6


@dataclass(frozen=True, eq=False)
class Candidate:
    """A usable partition with the figures behind its rank."""

    partition: Partition
    kept_share: float  # of the nonzeros, inside the blocks
    largest_share: float  # of the blocks' nonzeros, in the largest
    ragged: bool  # the largest block is far larger than the usual one
    multipliers: int
    tightening: float | None  # 0 for the LP bound up to 1; None without knapsack rows
    block_kind: str
    seconds: float  # per call of the dual function

    @property
    def merit(self) -> float:
        tightening = 1.0 if self.tightening is None else self.tightening
        return self.kept_share * (LP_BOUND_MERIT + (1 - LP_BOUND_MERIT) * tightening)

    @property
    def score(self) -> float:
        is_easy_whole = self.largest_share > MAX_BLOCK_SHARE  # only side rows were taken out
        split = (MAX_BLOCK_SHARE if is_easy_whole else 1 - self.largest_share) ** SPLIT_EXPONENT
        effort = (1 + self.multipliers) ** MASTER_EXPONENT * self.seconds**WORK_EXPONENT
        return float(self.merit * split / effort)

    @property
    def may_be_chance(self) -> bool:
        """Any sparse matrix crumbles like this once enough of its longest lines are taken out."""
        return self.ragged and self.kept_share < THIN_BORDER_KEPT and not self.tightening

    @property
    def reason(self) -> str:
        if self.tightening is None:
            bound = ""
        elif self.tightening > ENOUGH_KNAPSACKS:
            bound = "; they keep knapsack or big-M rows, so the bound can beat the LP's"
        else:
            bound = "; they keep few knapsack or big-M rows, so expect about the LP's bound"
        return (
            f"score {self.score:.2f}: {self.partition.num_blocks} blocks, mainly "
            f"{self.block_kind}, hold {self.kept_share:.0%} of the nonzeros{bound}; "
            f"{self.multipliers} multipliers"
        )


def rate(traits: Traits, partition: Partition, *, requested: bool = False) -> Candidate | None:
    """The partition as a candidate, or None if it is not worth using.

    Trivial blocks are no objection where the user has `requested` a decomposition.
    """
    rows, row_block = traits.rows, partition.row_block
    size = block_sizes(rows, partition)
    relaxed, copies = row_block == COUPLING, 0
    is_split = len(size) > 1 and size.max() <= MAX_BLOCK_SHARE * size.sum()
    if not (is_split or (len(size) and _has_only_side_rows(traits, partition))):
        return None
    if len(partition.linking):
        held = holders(rows, partition)
        copies = held.size
        relaxed |= _homeless_shared_rows(rows, partition, held)
    kept_share = _kept_share(traits, partition, relaxed, copies)
    if kept_share < MIN_KEPT_SHARE:
        return None

    # One row has integral vertices if its coefficients are equal or a slack can take up the rest.
    alone = np.append(_per_block(partition, rows.length > 1) <= 1, [False, False])[row_block]
    tightened = traits.knapsack & ~relaxed & ~(alone & traits.elastic)
    trivial = alone & ~tightened
    mostly_trivial = not requested and 2 * rows.length[trivial].sum() > size.sum()
    if mostly_trivial and relaxed.sum() >= MAX_TRIVIAL_RELAXED * (rows.length > 1).sum():
        return None
    tightening = None
    if traits.knapsack.any():
        tightening = min(1.0, float(tightened.sum() / traits.knapsack.sum()) / ENOUGH_KNAPSACKS)

    multipliers = int(relaxed.sum()) + copies
    block_kind, block_seconds = _block_work(traits, partition, size)
    seconds = block_seconds + MASTER_SECONDS_PER_MULTIPLIER * multipliers
    return Candidate(
        partition=partition,
        kept_share=kept_share,
        largest_share=float(size.max() / size.sum()),
        ragged=bool(size.max() >= RAGGED_RATIO * np.median(size)),
        multipliers=multipliers,
        tightening=tightening,
        block_kind=block_kind,
        seconds=seconds,
    )


def _has_only_side_rows(traits: Traits, partition: Partition) -> bool:
    """Whether a few rows are all that keeps one large block from being easy, as a network is."""
    relaxed = partition.row_block == COUPLING
    are_few = 0 < relaxed.sum() <= np.sqrt(len(relaxed)) and not len(partition.linking)
    return bool(are_few and traits.unit[~relaxed].all() and not traits.unit[relaxed].all())


def _kept_share(traits: Traits, partition: Partition, relaxed: Flags, copies: int) -> float:
    """The share of the nonzeros that stays unrelaxed. Rows of one column are mere bounds."""
    rows = traits.rows
    share = np.where(relaxed, RELAXED_TIE_SHARE * traits.tie, 1.0)
    if copies and traits.tie.any():
        # A tie to a copy only passes the copy on: the row is better relaxed itself.
        holds_copy = rows.count(partition.column_block == LINKING) > 0
        share[traits.tie & holds_copy & (partition.row_block >= 0)] = 0.0
    weight = np.where(rows.length > 1, rows.length, 0)
    return float((share * weight).sum() / max(weight.sum() + NONZEROS_PER_COPY * copies, 1))


def _block_work(traits: Traits, partition: Partition, size: Ints) -> tuple[str, float]:
    """The prevailing kind of block, and the seconds that it takes to solve all blocks once."""
    length = traits.rows.length
    own_integers = partition.column_block[traits.problem.integer]
    integers = np.bincount(own_integers[own_integers >= 0], minlength=len(size))
    one_row = _per_block(partition, length > 1) <= 1
    switched = (_per_block(partition, length > 2) <= 1) & (integers == 1)
    kernel = one_row | switched
    mip = ~kernel & (integers > 0) & (_per_block(partition, traits.knapsack) > 0)
    kinds: dict[str, tuple[Flags, Floats]] = {
        "knapsacks": (kernel, BLOCK_SECONDS + KERNEL_SECONDS_PER_NONZERO * size),
        "MIPs": (mip, MIP_SECONDS * (1 + (size / MIP_NONZEROS) ** MIP_GROWTH)),
        "LPs or nearly so": (~kernel & ~mip, LP_SECONDS + LP_SECONDS_PER_NONZERO * size),
    }
    prevailing = max(kinds, key=lambda name: size[kinds[name][0]].sum())
    return prevailing, float(sum(seconds[blocks].sum() for blocks, seconds in kinds.values()))


def _homeless_shared_rows(rows: Incidence, partition: Partition, held: Incidence) -> Flags:
    """The shared rows whose columns do not meet in one block, judged by their widest holders."""
    num_blocks = held.num_points
    width = held.degree * num_blocks + np.arange(num_blocks)
    widest = np.full(held.num_lines, -1)
    np.maximum.at(widest, held.line, width[held.point])
    holder = np.full(rows.num_points, -1)
    holder[partition.linking] = widest
    shared = np.flatnonzero(partition.row_block == SHARED)
    homeless = np.zeros(rows.num_lines, dtype=bool)
    homeless[shared] = rows.take(shared).sole_label(holder) == SEVERAL
    return homeless


def _per_block(partition: Partition, rows: Flags) -> Ints:
    """How many of these rows each block has."""
    blocks = partition.row_block[rows]
    return np.bincount(blocks[blocks >= 0], minlength=partition.num_blocks)
