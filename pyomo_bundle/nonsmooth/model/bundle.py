"""Which cuts the master gets, as weighted sums of pool entries."""

from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.nonsmooth.model.pool import Pool
from pyomo_bundle.nonsmooth.rows import SparseRows

DEFAULT_SUMMODEL_SIZE = 50


@dataclass(eq=False)
class Bundle:
    entries: Ints  # the cuts that are pool entries as they stand
    recipes: SparseRows  # the cuts that are sums
    model: Ints  # of the entries, then of the sums; the summodel is the last
    weight: Floats  # with which they give the pool's aggregate


def select(
    pool: Pool, live: Flags, recent: Ints, separate: Flags, size: int | None, point: Floats
) -> Bundle:
    """At most `size` cuts a model, spanning its aggregate and with its newest cut.

    `recent` has the entries of the last evaluations, a row each and the newest first. Room that
    is left goes to the cuts that are highest at `point`.
    """
    model_of = np.cumsum(separate) - 1
    entries: Ints = np.flatnonzero(live)
    entries = entries[separate[pool.owner[entries]]]
    recipes, models = SparseRows.empty(pool.size), np.zeros(0, np.int64)
    weights: np.ndarray = np.zeros(0)
    if size is not None and len(entries):
        entries, merged = _compress(pool, entries, recent[0], size, point)
        owners, row = np.unique(pool.owner[merged], return_inverse=True)
        models, weights = model_of[owners], np.bincount(row, pool.weight[merged], len(owners))
        shares = pool.weight[merged] / weights[row]
        recipes = SparseRows.grouped(row, merged, shares, (len(owners), pool.size))
    if not separate.all():
        sums = _summodel(pool, recent[:, ~separate], separate, size or DEFAULT_SUMMODEL_SIZE, point)
        recipes.append(sums)
        models = np.concatenate((models, np.full(sums.count, separate.sum())))
        weights = np.concatenate((weights, [1.0], np.zeros(sums.count - 1)))
    return Bundle(
        entries,
        recipes,
        np.concatenate((model_of[pool.owner[entries]], models)),
        np.concatenate((pool.weight[entries], weights)),
    )


def single(pool: Pool, weights: Floats) -> Bundle:
    """One model with one cut, the sum of the entries with these weights."""
    entries = np.flatnonzero((weights > 0) & pool.is_cut)
    recipe = SparseRows(np.array([0, len(entries)]), entries, weights[entries], pool.size)
    return Bundle(entries[:0], recipe, np.zeros(1, np.int64), np.ones(1))


def sums_of(evaluations: Ints, pool_size: int) -> SparseRows:
    """Recipes that add up each row of entries."""
    count, summands = evaluations.shape
    starts = summands * np.arange(count + 1)
    return SparseRows(starts, evaluations.ravel(), np.ones(evaluations.size), pool_size)


def rank_within(owner: Ints, priority: Floats) -> Ints:
    """0 for each owner's entry of the highest priority, 1 for its next, and so on."""
    order = np.lexsort((-priority, owner))
    rank = np.empty(len(owner), np.int64)
    rank[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return rank


def _compress(
    pool: Pool, entries: Ints, newest: Ints, size: int, point: Floats
) -> tuple[Ints, Ints]:
    """The entries that stay as they are, and those that are merged into one cut a model."""
    owner, weight = pool.owner[entries], pool.weight[entries]
    height = pool.values(entries, point)
    priority = np.where(weight > 0, weight, -1.0 - rank_within(owner, height))
    priority[newest[owner] == entries] = np.inf
    rank = rank_within(owner, priority)
    crowded = np.bincount(owner, priority > 0)[owner] > size
    stays = rank < size - crowded
    return entries[stays], entries[~stays & (weight > 0)]


def _summodel(pool: Pool, recent: Ints, separate: Flags, size: int, point: Floats) -> SparseRows:
    """The aggregate, the newest evaluation, and the highest of the others."""
    weighted = np.flatnonzero((pool.weight > 0) & pool.is_cut & ~separate[pool.owner])
    recipes = SparseRows(np.array([0, len(weighted)]), weighted, pool.weight[weighted], pool.size)
    chosen = recent[:1]
    if size > 2:
        distinct = np.array(list({row.tobytes(): row for row in recent}.values()))
        height = pool.values(distinct.ravel(), point).reshape(distinct.shape).sum(axis=1)
        height[0] = np.inf
        chosen = distinct[np.argsort(-height, kind="stable")[: size - 1]]
    recipes.append(sums_of(chosen, pool.size))
    return recipes
