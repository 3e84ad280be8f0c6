"""Special ordered sets as binaries: one for each run of neighbours that may be nonzero."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_bundle.plugin.reading import columns
from pyomo_bundle.plugin.reading.additions import Additions
from pyomo_bundle.structure.certificates import CANCELLED
from pyomo_bundle.structure.problem import Bounds, Problem
from pyomo_bundle.structure.propagation import implied_bounds
from pyomo_bundle.structure.rewrites.conditioning import Conditioned

ROUNDS = 20  # of propagation


def members_of(ordered_set: Any) -> list[Any]:
    is_kernel = not hasattr(ordered_set, "get_items")
    pairs = ordered_set.items() if is_kernel else ordered_set.get_items()
    return [variable for variable, _ in sorted(pairs, key=itemgetter(1))]


def as_binaries(sets: list[Any], problem: Problem, variables: list[Any]) -> Additions:
    """The problem is the model without its sets, and implies the bounds that they need."""
    sets = [each for each in sets if len(members_of(each)) > each.level]
    members = [x for each in sets for x in members_of(each)]
    ranges = zip(*(side.tolist() for side in _ranges(members, problem, variables)), strict=True)
    added = Additions("sos")
    for each in sets:
        own, level, name = members_of(each), each.level, each.name
        runs = [added.binary(name) for _ in range(len(own) - level + 1)]
        added.add_row(name, quicksum(runs) == 1, each)
        for place, (x, (lower, upper)) in enumerate(zip(own, ranges, strict=False)):
            if np.isinf(lower) or np.isinf(upper):
                raise ValueError(
                    f"Variable '{x.name}' is in the special ordered set '{name}', but the "
                    f"model implies only [{lower:g}, {upper:g}] for it. Give it finite bounds."
                )
            is_on = quicksum(runs[max(place - level + 1, 0) : place + 1])
            if upper > 0:
                added.add_row(name, x <= upper * is_on, each)
            if lower < 0:
                added.add_row(name, x >= lower * is_on, each)
    return added


def _ranges(members: list[Any], problem: Problem, variables: list[Any]) -> Bounds:
    lower, upper, _ = columns.read_domains(members, relax=False)
    fixed = np.flatnonzero(columns.fixed_flags(members))
    lower[fixed] = upper[fixed] = columns.fixed_values([members[place] for place in fixed])
    column = columns.places_among(members, variables)
    outside = np.bincount(column[column >= 0], minlength=problem.num_columns) == 0
    # The rows within the sets often do, also where the whole model turns out to be infeasible.
    for rows in abs(problem.matrix) @ outside == 0, np.ones(problem.num_rows, bool):
        implied = (
            implied_by(problem, np.flatnonzero(rows)) if np.isinf([lower, upper]).any() else None
        )
        if implied is not None:
            least, most = np.append(implied[0], -np.inf), np.append(implied[1], np.inf)
            lower = np.where(np.isinf(lower), least[column], lower)
            upper = np.where(np.isinf(upper), most[column], upper)
    return lower, upper


def implied_by(problem: Problem, rows: np.ndarray) -> Bounds | None:
    row_lower, row_upper = (side[rows] for side in problem.row_bounds)
    part = replace(problem, matrix=problem.matrix[rows], row_lower=row_lower, row_upper=row_upper)
    scaled = Conditioned.of(part, keep_far_bounds=True)
    if (found := implied_bounds(scaled.problem, *scaled.problem.bounds, ROUNDS)) is None:
        return None
    # Propagation adds a margin for rounding, which would blur a bound such as 1.
    exact = np.isclose(found, np.round(found), rtol=2 * CANCELLED, atol=0.0)
    lower, upper = scaled.invert(np.where(exact, np.round(found), found))
    return lower, upper
