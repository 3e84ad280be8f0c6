"""The structure of a Pyomo model: as annotated, or else as detected."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from pyomo_bundle.plugin.annotations.annotated_partition import annotated_partition
from pyomo_bundle.plugin.annotations.annotation import annotation_of, decompose
from pyomo_bundle.plugin.annotations.decomposition import Decomposition
from pyomo_bundle.plugin.annotations.labels import read_labels
from pyomo_bundle.plugin.reading.compile import CompiledModel, compile_model
from pyomo_bundle.structure.detection import (
    distinct,
    ranked,
)
from pyomo_bundle.structure.partition import Partition

__all__ = ["Decomposition", "decompose", "describe", "detect", "find_partitions"]


def detect(model: Any) -> list[Decomposition]:
    """The decompositions worth using, the best first, each with the `reason` for its rank.

    The list is empty if the model has no usable structure. An annotation does not change it.
    """
    compiled = compile_model(model)
    found: list[tuple[Partition, str]] = []
    for partition, reason in ranked(compiled.problem, partial(read_labels, compiled)):
        if not any(partition.equals(earlier) for earlier, _ in found):
            found.append((partition, reason))
    return [describe(compiled, partition, reason) for partition, reason in found]


def find_partitions(
    compiled: CompiledModel,
    in_time: Callable[[], object] = lambda: True,
    for_benders: bool = True,
    annotation: dict[str, Any] | None = None,
) -> Iterator[Partition]:
    """The annotated partition; else the best, and those that differ much. Each search waits."""
    annotation = annotation_of(compiled.model) if annotation is None else annotation
    if annotation.keys() - {"oracles"}:
        yield annotated_partition(compiled, annotation)
        return
    labels = partial(read_labels, compiled)
    found = ranked(compiled.problem, labels, in_time, for_benders and not annotation)
    yield from distinct(compiled.problem, (partition for partition, _ in found))


def describe(compiled: CompiledModel, partition: Partition, reason: str = "") -> Decomposition:
    members, matrix = (compiled.constraints, compiled.variables), compiled.problem.matrix
    return Decomposition(partition, *members, matrix, reason, compiled.roster.named)
