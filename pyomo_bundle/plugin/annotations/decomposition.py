"""A partition in the model's own terms, as users see it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.base.label import LPFileLabeler
from scipy import sparse

from pyomo_bundle.arrays import Ints
from pyomo_bundle.pickled import pickled
from pyomo_bundle.plugin.annotations.dec import write_dec
from pyomo_bundle.plugin.annotations.file_names import row_names
from pyomo_bundle.plugin.display.notebook import html_table
from pyomo_bundle.plugin.display.pictures import plot_matrix
from pyomo_bundle.plugin.reading.additions import is_added
from pyomo_bundle.structure.partition import Partition

NAMES_SHOWN = 4


@pickled
@dataclass(frozen=True, eq=False, repr=False)
class DecompositionBlock:
    """The constraints of one block, and the variables that are its own."""

    constraints: list[Any]
    variables: list[Any]

    def __repr__(self) -> str:
        sizes = _count(len(self.constraints), "constraint"), _count(len(self.variables), "variable")
        return f"<block of {sizes[0]} and {sizes[1]}>"


@pickled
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
        matrix: sparse.csr_array,
        reason: str = "",
        named: Callable[[Sequence[Any]], list[Any]] = list,
    ) -> None:
        self._partition = partition
        self._constraints = constraints
        self._variables = variables
        self._matrix = matrix
        self.reason, self._named = reason, named
        # Components hold their model weakly, and would lose their names with it.
        self._model = [x.model() for x in variables[:1] if hasattr(x, "model")]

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

    def plot(self, ax: Any = None) -> Any:
        """Draw the matrix ordered by blocks, on these matplotlib axes or new ones; return them."""
        return plot_matrix(self._matrix, self._partition, self._parts(), ax)

    def write(self, path: Any) -> None:
        """Save a .dec file, with the row names of `model.write` under symbolic_solver_labels."""
        if any(isinstance(row, str) for row in self._constraints[:1]):
            raise ValueError("An unpickled decomposition holds no model, so it cannot be written.")
        labeler = LPFileLabeler()
        write_dec(path, *self._rows_by_block(lambda row: row_names(row, labeler)))

    def _rows_by_block(
        self, names: Callable[[Any], list[str]]
    ) -> tuple[list[list[str]], list[str]]:
        """Blocks without rows have no place in a .dec file, and shared rows are the master's."""

        def own_names(rows: Iterable[Any]) -> list[str]:
            return [name for row in rows if not is_added(row) for name in names(row)]

        blocks = [own_names(block.constraints) for block in self.blocks]
        others = np.flatnonzero(self._partition.row_block < 0).tolist()
        master = own_names(self._constraints[row] for row in others)
        return [block for block in blocks if block], master

    def __reduce__(self) -> tuple[Any, ...]:
        # Components would drag their model along, and a model with local rules does not pickle.
        names = (list(map(str, self._named(each))) for each in (self._constraints, self._variables))
        return type(self), (self._partition, *names, self._matrix, self.reason)

    def __repr__(self) -> str:
        return "; ".join(filter(None, self._parts()))

    def _repr_html_(self) -> str:
        parts = dict(zip(("blocks", "coupling", "linking"), self._parts(), strict=True))
        return html_table(parts | {"reason": self.reason})

    def _parts(self) -> tuple[str, str, str | None]:
        partition = self._partition
        blocks = _count(partition.num_blocks, "block")
        if partition.num_blocks:
            rows = _size_range(partition.row_block, partition.num_blocks, "constraint")
            columns = _size_range(partition.column_block, partition.num_blocks, "variable")
            blocks += f" of {rows} and {columns}"
        linking = _listing(self._named(self.linking), "linking variable") if self.linking else None
        return blocks, _listing(self._named(self.coupling), "coupling constraint"), linking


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
