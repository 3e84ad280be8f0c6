"""Find the block structure of a problem, or complete one that the user has outlined."""

from pyomo_bundle.structure.detection.assembly import NO_GROUP
from pyomo_bundle.structure.detection.linking import find_linking
from pyomo_bundle.structure.detection.outline import Outline, OutlineConflict, complete
from pyomo_bundle.structure.detection.ranking import ranked
from pyomo_bundle.structure.detection.rating import Candidate
from pyomo_bundle.structure.detection.search import Labels, distinct, find_candidates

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
    "ranked",
]
