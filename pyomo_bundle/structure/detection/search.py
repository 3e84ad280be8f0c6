"""Propose borders from the names and from the matrix, and rank the partitions that they give."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import TypeVar

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Flags, Ints
from pyomo_bundle.structure.detection.assembly import (
    NO_GROUP,
    Border,
    connected_blocks,
    trimmed_blocks,
)
from pyomo_bundle.structure.detection.groups import grouped_blocks
from pyomo_bundle.structure.detection.growth import grow_by_class, grow_by_span
from pyomo_bundle.structure.detection.incidence import Incidence
from pyomo_bundle.structure.detection.linking import DENSE_GAP
from pyomo_bundle.structure.detection.rating import MIN_KEPT_SHARE, Candidate, rate
from pyomo_bundle.structure.detection.stages import (
    rows_across_blocks,
    with_integer_first_stage,
    with_integer_scenarios,
)
from pyomo_bundle.structure.detection.traits import FEW_LENGTHS, Traits, split_by_length
from pyomo_bundle.structure.partition import COUPLING, LINKING, Partition
from pyomo_bundle.structure.problem import Problem

Item = TypeVar("Item")

HOPELESS = 0.6  # a border that keeps less than this times the best merit is not assembled
CONVINCING_MERIT = 0.7  # with this in hand, borders of both rows and columns are not sought
DENSE_LEVELS = 2  # row lengths to try as the threshold for a dense row
DISTINCT_SHARE = 0.05  # of the nonzeros; rivals must treat at least so many differently


@dataclass(frozen=True, eq=False)
class Labels:
    """What the modeller's names tell about the rows and columns."""

    row_family: Ints  # the same number for the rows of one indexed constraint
    column_family: Ints
    # Each grouping gives the Block, or the member of an index set, of each column, or NO_GROUP.
    by_block: Sequence[Ints]
    by_index: Callable[[], Iterable[Ints]]  # on demand, as it reads every variable's index


def find_candidates(
    problem: Problem, labels: Labels | None = None, in_time: Callable[[], object] = lambda: True
) -> list[Candidate]:
    """The partitions that are worth using, the best first; those so far once time has run out."""
    if problem.matrix.nnz == 0:
        return []
    search = Search(Traits(problem), labels, in_time=in_time)
    if labels:
        search.try_groupings(labels.by_block)
    is_written_so = search.best_merit >= CONVINCING_MERIT
    search.try_rows()
    if not is_written_so or (search.best is not None and len(search.best.partition.linking)):
        search.try_columns()
    if search.best_merit < CONVINCING_MERIT:
        search.try_rows_and_columns()
    search.try_side_rows()
    # Indices add little to a border of rows, but only they tell which pieces form a scenario.
    if labels and (search.best is None or len(search.best.partition.linking)):
        search.try_groupings(labels.by_index())
    return search.ranking()


def distinct(problem: Problem, ranking: Iterable[Partition]) -> Iterator[Partition]:
    """The first few that do not just repeat an earlier one's relaxation."""

    def differ(one: Partition, other: Partition) -> bool:
        rows = Incidence.of(problem.matrix)
        relaxed = (one.row_block == COUPLING) != (other.row_block == COUPLING)
        linking = (one.column_block == LINKING) != (other.column_block == LINKING)
        changed = rows.length[relaxed].sum() + rows.degree[linking].sum()
        return bool(changed >= DISTINCT_SHARE * rows.size)

    chosen: list[Partition] = []
    for partition in ranking:
        if all(differ(partition, each) for each in chosen):
            chosen.append(partition)
            yield partition
        if len(chosen) == parameters.CANDIDATES:
            return


class Search:
    """The candidates found so far. All of them have the required border, and may have more."""

    def __init__(
        self,
        traits: Traits,
        labels: Labels | None,
        required: Border | None = None,
        in_time: Callable[[], object] = lambda: True,
    ) -> None:
        self._has_time = in_time
        self._traits = traits
        self._labels = labels
        self._rows = rows = traits.rows
        self._required = required or Border(
            np.zeros(rows.num_lines, dtype=bool), np.zeros(rows.num_points, dtype=bool)
        )
        self._requested = required is not None
        self._seen: set[bytes] = set()
        self._candidates: dict[bytes, Candidate] = {}

    @property
    def best(self) -> Candidate | None:
        return next(iter(self.ranking()), None)

    @property
    def best_merit(self) -> float:
        return best.merit if (best := self.best) else 0.0

    def ranking(self) -> list[Candidate]:
        return sorted(self._candidates.values(), key=lambda candidate: -candidate.score)

    def try_groupings(self, groupings: Iterable[Ints]) -> None:
        """A block for each group of columns. It replaces a candidate with the same border."""
        no_groups = np.full(self._rows.num_lines, NO_GROUP)
        for grouping in self._in_time(groupings):
            partition = grouped_blocks(self._rows, no_groups, grouping, self._required)
            if candidate := rate(self._traits, partition):
                self._candidates[_key(partition)] = candidate

    def try_rows(self, linking: Flags | None = None) -> None:
        """Borders of rows, beside these linking columns."""
        linking = self._required.linking if linking is None else linking
        graph = self._rows.without(self._required.relaxed, linking)
        if self._traits.tie.any():
            self._try(Border(self._traits.tie | self._required.relaxed, linking))
        names = self._labels.row_family if self._labels else None
        for relaxed, by_length in self._in_time(_borders(graph, names, self._traits.row_classes)):
            self._try(Border(relaxed | self._required.relaxed, linking), by_length)

    def try_columns(self, relaxed: Flags | None = None) -> None:
        """Borders of columns, beside these relaxed rows."""
        relaxed = self._required.relaxed if relaxed is None else relaxed
        graph = self._rows.transposed.without(self._required.linking, relaxed)
        names = self._labels.column_family if self._labels else None
        for linking, by_length in self._in_time(
            _borders(graph, names, self._traits.column_classes, FEW_LENGTHS)
        ):
            self._try(Border(relaxed, linking | self._required.linking), by_length)

    def try_rows_and_columns(self) -> None:
        """Take out the dense columns and seek rows, and the other way round."""
        for linking in self._in_time(_dense_lines(self._rows.transposed)):
            self.try_rows(linking | self._required.linking)
        for relaxed in self._in_time(_dense_lines(self._rows)):
            self.try_columns(relaxed | self._required.relaxed)

    def try_side_rows(self) -> None:
        """Relax the rows whose coefficients differ in size, which may leave one easy block."""
        relaxed = ~self._traits.unit
        if 0 < relaxed.sum() <= np.sqrt(len(relaxed)):
            self._consider(
                connected_blocks(self._rows, Border(relaxed, self._required.linking)), False
            )

    def _in_time(self, items: Iterable[Item]) -> Iterator[Item]:
        remaining = iter(items)
        while self._has_time() and (item := next(remaining, None)) is not None:
            yield item

    def _try(self, border: Border, by_length: bool = False) -> None:
        rows = self._rows
        kept_share = rows.length[~border.relaxed].sum() / rows.size
        copied_share = rows.degree[border.linking].sum() / rows.size
        if min(kept_share, 1 - copied_share) < max(MIN_KEPT_SHARE, HOPELESS * self.best_merit):
            return
        key = np.packbits(np.concatenate((border.relaxed, border.linking))).tobytes()
        if key in self._seen:
            return
        self._seen.add(key)
        partition = trimmed_blocks(rows, border, self._required)
        if len(partition.linking) and partition.num_blocks > 1:
            across = rows_across_blocks(rows, partition)
            if across.any():
                relaxed = across | (partition.row_block == COUPLING)
                return self._try(Border(relaxed, partition.column_block == LINKING), by_length)
            if not self._required.linking.any():
                partition = with_integer_first_stage(rows, partition)
            self._consider(with_integer_scenarios(rows, partition), by_length)
        self._consider(partition, by_length)

    def _consider(self, partition: Partition, by_length: bool) -> None:
        key = _key(partition)
        if key not in self._candidates and self._uses_required_copies(partition):
            candidate = rate(self._traits, partition, requested=self._requested)
            if candidate and not (by_length and candidate.may_be_chance):
                self._candidates[key] = candidate

    def _uses_required_copies(self, partition: Partition) -> bool:
        """Whoever asks for copies wants blocks that hold them, not their rows relaxed."""
        linking = self._required.linking
        return not linking.any() or bool(self._rows.count(linking)[partition.row_block >= 0].any())


def _key(partition: Partition) -> bytes:
    """Equal for partitions with the same border and the same number of blocks."""
    marks = np.concatenate((partition.row_block == COUPLING, partition.column_block == LINKING))
    return np.packbits(marks).tobytes() + partition.num_blocks.to_bytes(8)


def _borders(
    graph: Incidence, names: Ints | None, classes_of: Callable[[], Ints], few_lengths: int = 0
) -> Iterator[tuple[Flags, bool]]:
    """Borders, the most meaningful first, and whether the lengths of lines helped to draw them."""
    kinds = classes_of()
    classings = [(kinds, False), (split_by_length(kinds, graph.length, few_lengths), True)]
    if names is not None:
        classings.insert(0, (names, False))
    for k, (classes, by_length) in enumerate(classings):
        if not any(_same_classes(classes, earlier) for earlier, _ in classings[:k]):
            yield from zip(grow_by_class(graph, classes), repeat(by_length))
    yield from zip(reversed(grow_by_span(graph)), repeat(True))


def _same_classes(one: Ints, other: Ints) -> bool:
    if one.max() != other.max():
        return False
    counterpart = np.zeros(one.max() + 1, dtype=np.intp)
    counterpart[one] = other
    return bool((counterpart[one] == other).all())


def _dense_lines(graph: Incidence) -> list[Flags]:
    """The lines beyond each of the last gaps in the sorted lengths, unless they hold too much."""
    lengths = np.flatnonzero(np.bincount(graph.length))
    lengths = lengths[lengths > 0]
    beyond_gap = lengths[1:][(lengths[1:] >= DENSE_GAP * lengths[:-1]) & (lengths[1:] > 2)]
    levels = [graph.length >= length for length in beyond_gap[-DENSE_LEVELS:]]
    return [dense for dense in levels if graph.length[~dense].sum() >= MIN_KEPT_SHARE * graph.size]
