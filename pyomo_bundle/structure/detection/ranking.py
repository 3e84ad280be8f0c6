"""One order of candidates for both engines. It is a first guess, which the scheduler corrects."""

from collections.abc import Callable, Iterator

from pyomo_bundle.structure.detection.linking import find_linking, leaves_all_to_master
from pyomo_bundle.structure.detection.search import Labels, find_candidates
from pyomo_bundle.structure.detection.trees import with_upper_stages
from pyomo_bundle.structure.partition import Partition
from pyomo_bundle.structure.problem import Problem

LINKED = "a few variables tie many LP blocks together, which suits Benders decomposition"


def ranked(
    problem: Problem,
    labels: Callable[[], Labels | None],
    in_time: Callable[[], object] = lambda: True,
    for_benders: bool = True,
) -> Iterator[tuple[Partition, str]]:
    """With the reasons. The slower search waits until its candidates are asked for."""
    linked = find_linking(problem) if for_benders else None
    goes_last = linked is not None and leaves_all_to_master(problem, linked)
    if linked and not goes_last:
        yield with_upper_stages(problem, linked), LINKED
    for each in find_candidates(problem, labels(), in_time):
        staged = with_upper_stages(problem, each.partition) if for_benders else each.partition
        if staged is not each.partition:
            yield staged, LINKED
        yield each.partition, each.reason
    if linked and goes_last:
        yield linked, LINKED
