"""Grow blocks by taking in lines until one block would swallow the rest.

The lines left out are the *border*: rows to relax or, on the transposed pattern, columns to copy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.structure.detection.incidence import Incidence, renumbered

GIANT_SHARE = 0.75  # a cluster with more of the nonzeros than this is the whole problem again
LEAP = 1.8  # before the largest cluster grows by this factor, the state is worth proposing
STATES_PROPOSED = 2  # per growth; earlier states only cut the same blocks into pieces
SPAN_GROWTH = 1.3  # rise of the admitted span per round, which keeps the rounds logarithmic
MAX_CLASSES = 40  # lighter classes are taken in together
MAX_RESTARTS = 2
SEED_SHARE = 0.1  # a lighter class is not worth a growth of its own


@dataclass(frozen=True)
class _Clusters:
    """The points that the lines taken in so far have joined."""

    label: Ints
    weight: Floats

    @classmethod
    def singletons(cls, graph: Incidence) -> "_Clusters":
        return cls(np.arange(graph.num_points), graph.degree / max(graph.size, 1))

    @property
    def largest(self) -> float:
        return float(self.weight.max(initial=0.0))

    def joined_by(self, lines: Incidence) -> "_Clusters":
        between = Incidence(lines.length, self.label[lines.point], len(self.weight))
        merged = renumbered(between.components()[2])
        return _Clusters(merged[self.label], np.bincount(merged, self.weight).astype(float))


def grow_by_span(graph: Incidence) -> list[Flags]:
    """Borders of the lines that span the most clusters.

    Unlike its length, a line's span falls as its block forms, so long lines inside a block
    are told from equally long ones across blocks.
    """
    clusters = _Clusters.singletons(graph)
    outside = np.flatnonzero(graph.length > 1)
    spans = graph.take(outside)
    borders: list[Flags] = []
    admitted = 1.0
    while len(outside):
        admitted = max(admitted * SPAN_GROWTH, spans.length.min())
        narrow = spans.length <= admitted
        grown = clusters.joined_by(graph.take(outside[narrow]))
        if grown.largest > min(GIANT_SHARE, LEAP * clusters.largest):
            borders.append(_flags(outside, graph.num_lines))
        if grown.largest > GIANT_SHARE:
            break
        clusters, outside = grown, outside[~narrow]
        spans = graph.take(outside).contracted(clusters.label, len(clusters.weight))
        across = np.flatnonzero(spans.length > 1)
        outside, spans = outside[across], spans.take(across)
    else:
        borders.append(_flags(outside, graph.num_lines))
    return borders[-STATES_PROPOSED:]


def grow_by_class(graph: Incidence, classes: Ints) -> Iterator[Flags]:
    """Borders of whole classes: take in the heaviest first, then restart from those left out."""
    weight = np.bincount(classes, graph.length)
    order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
    if len(order) < 2:
        return
    members = [np.flatnonzero(classes == heavy) for heavy in order[:MAX_CLASSES]]
    if len(order) > MAX_CLASSES:
        members.append(np.flatnonzero(np.isin(classes, order[MAX_CLASSES:])))
    parts = [graph.take(lines) for lines in members]

    seeds = [k for k, part in enumerate(parts) if k == 0 or part.size >= SEED_SHARE * graph.size]
    for _ in range(1 + MAX_RESTARTS):
        if not seeds:
            return
        seed = seeds.pop(0)
        states = _take_in(graph, parts, [seed, *(k for k in range(len(parts)) if k != seed)])
        for taken in states:
            border = graph.length > 0
            for k in taken:
                border[members[k]] = False
            yield border
        seeds = [k for k in seeds if k not in states[-1]]


def _take_in(graph: Incidence, parts: list[Incidence], order: list[int]) -> list[list[int]]:
    """The parts taken in at the last few states, passing over those that would make a giant."""
    clusters = _Clusters.singletons(graph)
    taken: list[int] = []
    states = []
    for k in order:
        grown = clusters.joined_by(parts[k])
        if grown.largest > GIANT_SHARE:
            continue
        if taken and grown.largest > LEAP * clusters.largest:
            states.append(taken)
        clusters, taken = grown, [*taken, k]
    return [*states, taken][-STATES_PROPOSED:]


def _flags(members: Ints, size: int) -> Flags:
    flags = np.zeros(size, dtype=bool)
    flags[members] = True
    return flags
