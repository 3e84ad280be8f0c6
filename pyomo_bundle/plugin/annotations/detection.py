"""The structure of a Pyomo model: as annotated, or else as detected."""

from typing import Any

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.plugin.annotations.annotated_partition import annotated_partition
from pyomo_bundle.plugin.annotations.annotation import annotation_of, decompose
from pyomo_bundle.plugin.annotations.decomposition import Decomposition
from pyomo_bundle.plugin.annotations.labels import read_labels
from pyomo_bundle.plugin.reading.compile import CompiledModel, compile_model
from pyomo_bundle.structure.detection import (
    Candidate,
    find_candidates,
    find_linking,
    front_runners,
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
    problem, ranking = compiled.problem, _ranking(compiled, Budget())
    found = [(each.partition, each.reason) for each in ranking]
    linked = find_linking(problem)
    if linked or ranking:
        best = with_upper_stages(problem, linked or ranking[0].partition)
        if linked or best is not ranking[0].partition:
            found = [(best, LINKED), *(pair for pair in found if not pair[0].equals(best))]
    return [describe(compiled, partition, reason) for partition, reason in found]


def find_partitions(
    compiled: CompiledModel,
    budget: Budget | None = None,
    for_benders: bool = True,
    annotation: dict[str, Any] | None = None,
) -> list[Partition]:
    """The annotated partition; else the best one and any that the ranking cannot tell from it."""
    annotation = annotation_of(compiled.model) if annotation is None else annotation
    if annotation.keys() - {"oracles"}:
        return [annotated_partition(compiled, annotation)]
    problem, for_benders = compiled.problem, for_benders and not annotation
    if for_benders and (linked := find_linking(problem)) is not None:
        return [with_upper_stages(problem, linked)]
    ranking = front_runners(problem, _ranking(compiled, budget or Budget()))
    found = [candidate.partition for candidate in ranking]
    return [with_upper_stages(problem, each) for each in found] if for_benders else found


def describe(compiled: CompiledModel, partition: Partition, reason: str = "") -> Decomposition:
    members, matrix = (compiled.constraints, compiled.variables), compiled.problem.matrix
    return Decomposition(partition, *members, matrix, reason, compiled.roster.named)


def _ranking(compiled: CompiledModel, budget: Budget) -> list[Candidate]:
    return find_candidates(compiled.problem, read_labels(compiled), lambda: budget.remaining)
