"""The structure of a Pyomo model: as annotated, or else as detected."""

from collections.abc import Callable, Iterator
from typing import Any

from pyomo_bundle.plugin.annotations.annotated_partition import annotated_partition
from pyomo_bundle.plugin.annotations.annotation import annotation_of, decompose
from pyomo_bundle.plugin.annotations.decomposition import Decomposition
from pyomo_bundle.plugin.annotations.labels import read_labels
from pyomo_bundle.plugin.reading.compile import CompiledModel, compile_model
from pyomo_bundle.structure.detection import (
    distinct,
    find_candidates,
    find_linking,
    with_upper_stages,
)
from pyomo_bundle.structure.partition import Partition

__all__ = ["Decomposition", "decompose", "describe", "detect", "find_partitions"]

LINKED = "a few variables tie many LP blocks together, which suits Benders decomposition"


def detect(model: Any) -> list[Decomposition]:
    """The decompositions worth using, the best first, each with the `reason` for its rank.

    The list is empty if the model has no usable structure. An annotation does not change it.
    """
    compiled = compile_model(model)
    problem = compiled.problem
    ranking = find_candidates(problem, read_labels(compiled))
    found = [(each.partition, each.reason) for each in ranking]
    linked = find_linking(problem)
    if linked or ranking:
        best = with_upper_stages(problem, linked or ranking[0].partition)
        if linked or best is not ranking[0].partition:
            found = [(best, LINKED), *(pair for pair in found if not pair[0].equals(best))]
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
    problem, for_benders = compiled.problem, for_benders and not annotation
    linked = [found] if for_benders and (found := find_linking(problem)) else []
    yield from (with_upper_stages(problem, each) for each in linked)
    ranking = [each.partition for each in find_candidates(problem, read_labels(compiled), in_time)]
    for each in distinct(problem, linked + ranking)[len(linked) :]:
        yield with_upper_stages(problem, each) if for_benders else each


def describe(compiled: CompiledModel, partition: Partition, reason: str = "") -> Decomposition:
    members, matrix = (compiled.constraints, compiled.variables), compiled.problem.matrix
    return Decomposition(partition, *members, matrix, reason, compiled.roster.named)
