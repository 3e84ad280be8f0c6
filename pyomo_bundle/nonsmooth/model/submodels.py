"""Which summands get a cutting model of their own (Helmberg and Pichler, section 3)."""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats

INERTIA = 0.9  # of ρ; without it the selection oscillates


class SubmodelSelection:
    def __init__(self, num_summands: int, limit: int | None) -> None:
        self.limit = num_summands if limit is None else min(limit, num_summands)
        self.relevance = np.zeros(num_summands)  # the paper's ρ
        self.separate: Flags = np.arange(num_summands) < self.limit

    @property
    def is_dynamic(self) -> bool:
        return 0 < self.limit < len(self.separate)

    def update(self, deviation: Floats) -> None:
        """`deviation` is by how much each summand's new cut exceeds its aggregate."""
        total = deviation.sum()
        if total > 0:
            self.relevance = INERTIA * self.relevance + (1 - INERTIA) * deviation / total
        self.separate = np.zeros_like(self.separate)
        self.separate[np.argsort(-self.relevance, kind="stable")[: self.limit]] = True
