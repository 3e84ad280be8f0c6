"""The relaxation of a linearised problem, in the terms of the one with convex costs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_bundle.arrays import Floats, Ints
from pyomo_bundle.control.outcome import Relaxation
from pyomo_bundle.structure.convex.costs import ConvexCosts
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.linearised import Linearised


def in_original_columns(found: Relaxation, linear: Linearised, problem: Problem) -> Relaxation:
    points, total = found.points, len(linear.source)
    block = np.repeat(np.arange(points.num_blocks), np.diff(points.column_starts))
    source, kept = linear.source[points.origin], points.origin < problem.num_columns
    names, counted = block * total + source, np.flatnonzero(source < problem.num_columns)
    places = counted, np.searchsorted(names[kept], names[counted])
    merge = sparse.csr_array((np.ones(len(counted)), places), (len(kept), int(kept.sum())))
    points = replace(
        points,
        values=sparse.csr_array(points.values @ merge),
        column_starts=np.searchsorted(block[kept], np.arange(points.num_blocks + 1)),
        origin=points.origin[kept],
    )
    multipliers, aggregate = found.multipliers[: problem.num_rows], linear.invert(found.aggregate)
    return replace(found, multipliers=multipliers, aggregate=aggregate, points=points)


def visited(costs: ConvexCosts, problem: Problem, found: Relaxation) -> tuple[Ints, Floats, Floats]:
    """Carriers, values and weights: of the aggregate, and of the points of blocks with integers."""
    carrier, z = np.arange(costs.num_carriers), costs.carried(found.aggregate)
    if not problem.integer.any():
        return carrier, z, np.ones(len(z))
    points = found.points
    forms = costs.forms[:, points.origin]
    block = np.repeat(np.arange(points.num_blocks), np.diff(points.column_starts))
    membership = sparse.csr_array(
        (np.ones(len(block)), (np.arange(len(block)), block)), (len(block), points.num_blocks)
    )
    held = sparse.coo_array(forms.astype(bool).astype(float) @ membership)
    whole = held.row[held.data == np.diff(costs.forms.indptr)[held.row]]
    values = sparse.coo_array(points.values @ forms.T)
    chosen = np.isin(values.col, whole) & ~points.is_ray[values.row]
    owner = values.col[chosen]
    return (
        np.append(carrier, owner),
        np.append(z, values.data[chosen].clip(costs.lower[owner], costs.upper[owner])),
        np.append(np.ones(len(z)), points.weights[values.row[chosen]]),
    )
