"""All stored minorants, and the aggregate as weights on them.

Every cut that the master sees is a weighted sum of pool entries, so the aggregate and its primal
stay exact however bundles are compressed or summands are regrouped.
"""

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.nonsmooth.function import Function, Minorants
from pyomo_bundle.nonsmooth.rows import SparseRows, extended

_ENTRY = {
    "owner": np.int64,
    "offset": np.float64,
    "is_ray": np.bool_,
    "key": np.float64,  # NaN for a merged entry
    "weight": np.float64,
    "last_used": np.int64,
    "valid": np.bool_,  # false while the function is restricted so that it is no minorant
}


class Pool:
    """Its first entries are the function's exact terms, with owner -1."""

    owner: Ints
    offset: Floats
    is_ray: Flags
    key: Floats
    weight: Floats
    last_used: Ints
    valid: Flags

    def __init__(self, function: Function) -> None:
        terms = function.terms
        self.num_terms = count = len(terms.offset)
        self.slopes = SparseRows.empty(function.dimension)
        self.primal = SparseRows.empty(function.primal_size)
        self.size = 0
        self._buffers: dict[str, np.ndarray] = {
            name: np.zeros(0, dtype) for name, dtype in _ENTRY.items()
        }
        self._known: dict[tuple[int, bool, float], int] = {}
        no_primal = SparseRows.empty(function.primal_size, count)
        none, unkeyed = np.zeros(count, bool), np.full(count, np.nan)
        self._append(
            Minorants(np.full(count, -1), terms.offset, terms.slopes, none, unkeyed, no_primal)
        )
        self.weight[:] = np.clip(0.0, terms.lower, terms.upper)

    @property
    def nnz(self) -> int:
        return self.slopes.nnz + self.primal.nnz + 10 * self.size

    @property
    def is_cut(self) -> Flags:
        return (self.owner >= 0) & ~self.is_ray

    def values(self, ids: Ints, point: Floats) -> Floats:
        return self.offset[ids] + self.slopes.dot(ids, point)

    def add(self, minorants: Minorants, weights: Floats | None = None) -> Ints:
        """Store those that are new, and return the entry of each."""
        names = minorants.owner.tolist(), minorants.is_ray.tolist(), minorants.key.tolist()
        ids: list[int] = []
        new: list[int] = []
        for position, name in enumerate(zip(*names, strict=True)):
            entry = self._known.setdefault(name, self.size + len(new))
            if entry == self.size + len(new):
                new.append(position)
            ids.append(entry)
        if len(new) == len(ids):
            self._append(minorants)
        elif new:
            fresh = np.array(new)
            self._append(
                Minorants(
                    minorants.owner[fresh],
                    minorants.offset[fresh],
                    minorants.slopes.take(fresh),
                    minorants.is_ray[fresh],
                    minorants.key[fresh],
                    minorants.primal.take(fresh),
                )
            )
        entries = np.array(ids, dtype=np.int64)
        self.valid[entries] = True
        if weights is not None:
            np.add.at(self.weight, entries, weights)
        return entries

    def restate_slopes(self, slope_of_primal: SparseRows) -> None:
        """Where the slopes are a linear map of the primal points, and that map has changed."""
        self.slopes.count = self.num_terms
        points = self.primal.take(np.arange(self.num_terms, self.size))
        self.slopes.append(slope_of_primal.combine(points))

    def mark_merged(self, entries: Flags) -> None:
        """Treat them as sums of other entries, which may not be taken for solutions."""
        self.key[entries] = np.nan

    def compact(self, keep: Flags) -> Ints:
        """Drop the other entries, merging those with weight. Returns the entries' new numbers."""
        keep = keep | ~self.is_cut
        kept, merged = np.flatnonzero(keep), np.flatnonzero(~keep & (self.weight > 0))
        owners, row = np.unique(self.owner[merged], return_inverse=True)
        totals = np.bincount(row, self.weight[merged], len(owners))
        shares = self.weight[merged] / totals[row]
        recipes = SparseRows.grouped(row, merged, shares, (len(owners), self.size))
        sums = Minorants(
            owners,
            recipes.dot(np.arange(len(owners)), self.offset),
            self.slopes.combine(recipes),
            np.zeros(len(owners), bool),
            np.full(len(owners), np.nan),
            self.primal.combine(recipes),
        )
        self.slopes, self.primal = self.slopes.take(kept), self.primal.take(kept)
        self._buffers = {name: getattr(self, name)[kept] for name in _ENTRY}
        self.size = len(kept)
        self._append(sums)
        self.weight[len(kept) :] = totals
        names = self.owner.tolist(), self.is_ray.tolist(), self.key.tolist()
        self._known = {name: entry for entry, name in enumerate(zip(*names, strict=True))}
        return np.cumsum(keep) - 1

    def _append(self, new: Minorants) -> None:
        count = len(new.owner)
        state = {"weight": np.zeros(count), "last_used": np.zeros(count), "valid": np.ones(count)}
        for name in _ENTRY:
            column = state[name] if name in state else getattr(new, name)
            self._buffers[name] = extended(self._buffers[name], self.size, column)
            setattr(self, name, self._buffers[name][: self.size + count])
        self.slopes.append(new.slopes)
        self.primal.append(new.primal)
        self.size += count
