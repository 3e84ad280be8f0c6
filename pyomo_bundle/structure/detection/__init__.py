"""Find the block structure of a problem, or complete one that the user has outlined."""

from pyomo_bundle.structure.detection.assembly import NO_GROUP
from pyomo_bundle.structure.detection.linking import find_linking
from pyomo_bundle.structure.detection.outline import Outline, OutlineConflict, complete
from pyomo_bundle.structure.detection.rating import Candidate
from pyomo_bundle.structure.detection.search import Labels, distinct, find_candidates
from pyomo_bundle.structure.detection.trees import with_upper_stages

__all__ = [
    "NO_GROUP",
    "Candidate",
    "Labels",
    "Outline",
    "OutlineConflict",
    "complete",
    "distinct",
    "find_candidates",
    "find_linking",
    "with_upper_stages",
]
