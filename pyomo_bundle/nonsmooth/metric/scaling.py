"""The curvature that past minorants reveal (Helmberg and Pichler, section 4.2).

For a model with aggregate slope ḡ, each recent minorant gives a direction d = (ḡ − g) / √(2δ),
where δ is how far it lies below the aggregate plus ε (Lemma 1). The directions' left singular
vectors and formula (13) give a low-rank matrix GGᵀ. All models are treated in batches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_bundle.arrays import Floats, Floats3d, Ints, Ints2d, Rows
from pyomo_bundle.compiling.kernel import kernel
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_CURVATURE = 1e6  # κ_max
MIN_DISTANCE = 1e-4  # of a useful slope from the aggregate's, squared and relative
BATCH_ENTRIES = 1 << 20  # keeps a batch of dense matrices at 8 MB


@dataclass(eq=False)
class Samples:
    """Recent minorants beside their models' aggregates, all valued at the new centre."""

    model: Ints  # of each minorant, ascending
    value: Floats
    differences: SparseRows  # each minorant's slope less its aggregate's
    aggregate_value: Floats  # of each model
    aggregate_norm: Floats  # of each model's slope, squared


class _Choice(NamedTuple):
    batch: Ints  # of models
    firsts: Ints  # each model's first place in `selected`
    selected: Ints  # minorants


def relative_precision(excess: Floats | float, value: Floats | float) -> Floats:
    """The paper's η."""
    return np.clip(excess / (np.abs(value) + 1), 1e-12, 1e-3)


def curvature_diagonal(samples: Samples, violation: float) -> Floats:
    """The sum of diag(GGᵀ) over the models; `violation` is the paper's ε."""
    diagonal = np.zeros(samples.differences.width)
    for support, factors in curvature_factors(samples, violation):
        squares = np.einsum("mjs,mjs->ms", factors, factors)
        diagonal += np.bincount(support.ravel(), squares.ravel(), len(diagonal))
    return diagonal


def curvature_rows(samples: Samples, violation: float, count: int) -> tuple[Floats, Floats]:
    """The longest `count` columns of the models' G, as rows, and the diagonal of all others."""
    width = samples.differences.width
    rows, diagonal = np.zeros((0, width)), np.zeros(width)
    for support, factors in curvature_factors(samples, violation):
        squares = factors**2
        diagonal += np.bincount(support.ravel(), squares.sum(axis=1).ravel(), width)
        longest = np.argsort(-squares.sum(axis=2).ravel(), kind="stable")[:count]
        model, column = np.divmod(longest, factors.shape[1])
        new = np.zeros((len(longest), width))
        np.add.at(new, (np.arange(len(longest))[:, None], support[model]), factors[model, column])
        rows = np.vstack((rows, new))
        rows = rows[np.argsort(-(rows**2).sum(axis=1), kind="stable")[:count]]
    return rows, np.maximum(diagonal - (rows**2).sum(axis=0), 0.0)


def curvature_factors(samples: Samples, violation: float) -> Iterator[tuple[Ints, Floats]]:
    """Batches of models: the coordinates that each one's G has entries in, and its Gᵀ on these."""
    model, rows = samples.model, samples.differences
    below = samples.aggregate_value[model] - samples.value
    excess = np.full(len(samples.aggregate_value), -np.inf)
    np.maximum.at(excess, model, -below)
    least = np.maximum(1 / MAX_CURVATURE, 1.01 * excess)
    most = np.maximum(1e-3, 100 * np.maximum(excess, violation))
    depth = np.maximum(least[model], violation + below)
    distant = rows.squared_norms() >= MIN_DISTANCE * np.maximum(1, samples.aggregate_norm[model])
    selected = np.flatnonzero((depth < most[model]) & distant)
    precision = relative_precision(excess, samples.aggregate_value)

    counts = np.bincount(model[selected], minlength=len(excess))
    firsts = np.concatenate(([0], np.cumsum(counts)))
    widths = np.minimum(
        np.bincount(model[selected], rows.lengths(selected), len(excess)), rows.width
    )
    factor = 1 / np.sqrt(2 * depth)
    for batch in _batches(counts, widths):
        directions = np.zeros((len(batch), counts[batch].max(), int(widths[batch].max())))
        support = np.zeros((len(batch), directions.shape[2]), np.int64)
        place = np.full(rows.width, -1)
        used = _gather(
            rows.arrays, _Choice(batch, firsts, selected), factor, place, support, directions
        )
        yield support[:, :used], low_rank_factors(directions[:, :, :used], precision[batch])


def low_rank_factors(directions: Floats, precision: Floats) -> Floats:
    """Gᵀ for each matrix Dᵀ of a stack.

    With D = PΣVᵀ, formula (13) reads λ_j = σ_j² max_h V_hj², so G = PΛ^½ is DV with its columns
    scaled by max_h |V_hj|, and only the small matrix DᵀD need be decomposed.
    """
    squares, right = np.linalg.eigh(directions @ directions.transpose(0, 2, 1))
    peak = np.abs(right).max(axis=1)
    peak[squares <= precision[:, None] ** 2 * squares[:, -1:]] = 0.0
    eigenvalues = squares * peak**2
    peak[eigenvalues < precision[:, None] * eigenvalues.max(axis=1, keepdims=True)] = 0.0
    return (right * peak[:, None, :]).transpose(0, 2, 1) @ directions


def _batches(counts: Ints, widths: Floats) -> Iterator[Ints]:
    """Models with about equally many directions, so that padding wastes little."""
    size_class = np.ceil(np.log(counts + 3) * 2) * (counts > 0)
    for size in np.unique(size_class[counts > 0]):
        members = np.flatnonzero(size_class == size)
        at_once = max(1, int(BATCH_ENTRIES / (counts[members].max() * widths[members].max())))
        for first in range(0, len(members), at_once):
            yield members[first : first + at_once]


@kernel
def _gather(
    rows: Rows, choice: _Choice, factor: Floats, place: Ints, support: Ints2d, directions: Floats3d
) -> int:
    """Lay out each model's directions densely on the coordinates that they use."""
    starts, indices, entries = rows
    batch, firsts, selected = choice
    widest = 0
    for m in range(len(batch)):
        used = 0
        for h in range(firsts[batch[m] + 1] - firsts[batch[m]]):
            row = selected[firsts[batch[m]] + h]
            for p in range(starts[row], starts[row + 1]):
                if place[indices[p]] < 0:
                    place[indices[p]], support[m, used] = used, indices[p]
                    used += 1
                directions[m, h, place[indices[p]]] = factor[row] * entries[p]
        for s in range(used):
            place[support[m, s]] = -1
        widest = max(widest, used)
    return widest
