"""A partition in the model's own terms, as users see it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Ints
from pyomo_bundle.structure.partition import Partition

NAMES_SHOWN = 4


@dataclass(frozen=True, eq=False, repr=False)
class DecompositionBlock:
    """The constraints of one block, and the variables that are its own."""

    constraints: list[Any]
    variables: list[Any]

    def __repr__(self) -> str:
        sizes = _count(len(self.constraints), "constraint"), _count(len(self.variables), "variable")
        return f"<block of {sizes[0]} and {sizes[1]}>"


class Decomposition:
    """The blocks of a model, the constraints that couple them and the variables that link them.

    A variable that occurs in coupling constraints only, and a constraint on linking variables
    only, are in none of the lists. After pickling, the lists hold the components' names.
    """

    def __init__(
        self,
        partition: Partition,
        constraints: Sequence[Any],
        variables: Sequence[Any],
        reason: str = "",
    ) -> None:
        self._partition = partition
        self._constraints = constraints
        self._variables = variables
        self.reason = reason

    @cached_property
    def blocks(self) -> list[DecompositionBlock]:
        count = self._partition.num_blocks
        constraints = _split(self._constraints, self._partition.row_block, count)
        variables = _split(self._variables, self._partition.column_block, count)
        return list(map(DecompositionBlock, constraints, variables))

    @cached_property
    def coupling(self) -> list[Any]:
        """The constraints that are relaxed."""
        return [self._constraints[row] for row in self._partition.coupling.tolist()]

    @cached_property
    def linking(self) -> list[Any]:
        """The variables that are copied into the blocks."""
        return [self._variables[column] for column in self._partition.linking.tolist()]

    def __reduce__(self) -> tuple[Any, ...]:
        # Components would drag their model along, and a model with local rules does not pickle.
        names = list(map(str, self._constraints)), list(map(str, self._variables))
        return type(self), (self._partition, *names, self.reason)

    def __repr__(self) -> str:
        partition = self._partition
        summary = _count(partition.num_blocks, "block")
        if partition.num_blocks:
            rows = _size_range(partition.row_block, partition.num_blocks, "constraint")
            columns = _size_range(partition.column_block, partition.num_blocks, "variable")
            summary += f" of {rows} and {columns}"
        summary += f"; {_listing(self.coupling, 'coupling constraint')}"
        if self.linking:
            summary += f"; {_listing(self.linking, 'linking variable')}"
        return summary


def _split(members: Sequence[Any], block: Ints, num_blocks: int) -> list[list[Any]]:
    parts: list[list[Any]] = [[] for _ in range(num_blocks)]
    for member, number in zip(members, block.tolist(), strict=True):
        if number >= 0:
            parts[number].append(member)
    return parts


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _size_range(block: Ints, num_blocks: int, noun: str) -> str:
    sizes = np.bincount(block[block >= 0], minlength=num_blocks)
    least, most = int(sizes.min()), int(sizes.max())
    return _count(most, noun) if least == most else f"{least:,} to {most:,} {noun}s"


def _listing(members: list[Any], noun: str) -> str:
    """The number of members and the names of the components that most of them come from."""
    names = [name for name, _ in Counter(map(_component_name, members)).most_common()]
    shown = names[:NAMES_SHOWN] + ["..."] * (len(names) > NAMES_SHOWN)
    return _count(len(members), noun) + (f" ({', '.join(shown)})" if shown else "")


def _component_name(member: Any) -> str:
    if hasattr(member, "parent_component"):
        return str(member.parent_component().local_name)
    return str(member).rstrip("]").rpartition(".")[2].partition("[")[0]
