"""The cutting model of a sum: a submodel for some summands, one summodel for the rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Flags, Floats, Ints
from pyomo_bundle.nonsmooth.function import Evaluation, Function
from pyomo_bundle.nonsmooth.master import subproblem as master
from pyomo_bundle.nonsmooth.metric.scaling import Samples
from pyomo_bundle.nonsmooth.model import bundle
from pyomo_bundle.nonsmooth.model.pool import Pool
from pyomo_bundle.nonsmooth.model.submodels import SubmodelSelection
from pyomo_bundle.nonsmooth.rows import SparseRows

MAX_IDLE = 30  # evaluations after which a cut without weight leaves the master
REVIVED = 20  # stored cuts a summand that enter the master at a restart
POOL_ENTRIES = 30_000_000  # 12 bytes each; beyond these the pool is compacted
NEGLIGIBLE_WEIGHT = 1e-15  # rounding error, since weights sum to one


@dataclass(eq=False)
class Step:
    """A solution of the bundle subproblem."""

    candidate: Floats
    slope: Floats  # of the aggregate
    residual: Floats  # the part of the slope that no bound absorbs
    value: float  # of the aggregate at the candidate
    error: float  # of the aggregate at the centre, with that of the bounds
    predicted: float  # the decrease from the centre
    rounds: int  # that the master took
    work: float  # its multiplications


class CuttingModel:
    def __init__(
        self, function: Function, max_submodels: int | None, bundle_size: int | None, history: int
    ) -> None:
        self.function = function
        self.pool = Pool(function)
        self.selection = SubmodelSelection(function.num_summands, max_submodels)
        self._bundle_size = bundle_size
        self._history = max(history, bundle_size or bundle.DEFAULT_SUMMODEL_SIZE)
        self._recent: Ints = np.zeros((0, function.num_summands), np.int64)  # the newest first
        self._point = np.zeros(function.dimension)
        self._clock = MAX_IDLE
        self._budget = POOL_ENTRIES
        self._patience: float = MAX_IDLE

    def keep_idle_cuts(self, evaluations: float) -> None:
        self._patience = evaluations

    def update(self, evaluation: Evaluation) -> bool:
        """Take in the minorants, and say whether any of them was new."""
        pool = self.pool
        if pool.nnz > self._budget:
            self._compact()
        self._clock += 1
        size = pool.size
        entries = pool.add(evaluation.minorants)
        pool.last_used[entries] = self._clock
        newest = entries[: self.function.num_summands]
        if not len(self._recent):
            self._resume(newest, evaluation.point)
        elif self.selection.is_dynamic:
            aggregates = self._aggregate_values(evaluation.point)
            self.selection.update(pool.values(newest, evaluation.point) - aggregates)
        self._recent = np.vstack((newest, self._recent[: self._history - 1]))
        self._point = evaluation.point
        return pool.size > size

    def restrict(self, valid: Flags) -> None:
        """Forget the evaluations, and use only these entries: the function has changed."""
        self.pool.valid[:] = valid
        self.pool.weight[~valid] = 0.0
        self._recent = self._recent[:0]

    def newest_weights(self) -> Floats:
        """1 for the entries of the last evaluation."""
        return np.bincount(self._recent[0], minlength=self.pool.size).astype(float)

    def newest_slope(self) -> Floats:
        """Of the sum of the newest cuts and the terms' aggregates."""
        pool = self.pool
        others = np.flatnonzero(~pool.is_cut)
        slope = pool.slopes.weighted_sum(self._recent[0], np.ones(self._recent.shape[1]))
        return slope + self.function.linear + pool.slopes.weighted_sum(others, pool.weight[others])

    def terms(self) -> tuple[Ints, Floats, Floats]:
        """The entries of the exact terms and the rays, and the limits of their weights."""
        terms, rays = self.function.terms, np.flatnonzero(self.pool.is_ray & self.pool.valid)
        return (
            np.concatenate((np.arange(self.pool.num_terms), rays)),
            np.concatenate((terms.lower, np.zeros(len(rays)))),
            np.concatenate((terms.upper, np.full(len(rays), np.inf))),
        )

    def minimise(
        self,
        center: Evaluation,
        metric: Floats,
        solve: Callable[[master.Subproblem], master.Solution],
        only: Floats | None = None,
    ) -> Step:
        """Set up the subproblem, have it solved, and keep its aggregate.

        With `only`, the model is the one cut that has these weights on the pool's entries.
        """
        pool, function, point = self.pool, self.function, center.point
        if only is None:
            separate, size = self.selection.separate, self._bundle_size
            cuts = bundle.select(pool, self._live(), self._recent, separate, size, self._point)
        else:
            cuts = bundle.single(pool, only)
        terms, term_lower, term_upper = self.terms()
        num_sums = cuts.recipes.count
        sums = pool.slopes.append(pool.slopes.combine(cuts.recipes)) if num_sums else terms[:0]
        ids = np.concatenate((cuts.entries, sums, terms))
        sum_offsets = cuts.recipes.dot(np.arange(num_sums), pool.offset)
        offset = np.concatenate((pool.offset[cuts.entries], sum_offsets, pool.offset[terms]))
        base = function.constant + float(function.linear @ point)
        problem = master.Subproblem(
            slopes=pool.slopes,
            ids=ids,
            value=offset + pool.slopes.dot(ids, point),
            weight=np.concatenate(
                (cuts.weight, np.clip(pool.weight[terms], term_lower, term_upper))
            ),
            model=cuts.model,
            num_models=int(cuts.model.max(initial=-1)) + 1,
            term_lower=term_lower,
            term_upper=term_upper,
            linear=function.linear,
            metric=metric,
            lower=function.lower - point,
            upper=function.upper - point,
            center_value=center.value - base,
        )
        try:
            found = solve(problem)
        finally:
            pool.slopes.count = pool.size  # the sums were there for the master only
        self._store_aggregate(cuts, terms, problem.weight)
        value = base + found.value + float(found.slope @ found.step)
        predicted = center.value - value
        candidate = np.clip(point + found.step, function.lower, function.upper)
        error = predicted + float(found.residual @ found.step)
        return Step(
            candidate,
            found.slope,
            found.residual,
            value,
            error,
            predicted,
            found.rounds,
            found.work,
        )

    def samples(self, point: Floats, count: int) -> Samples:
        """The last `count` evaluations' cuts, by the models that gave the last step."""
        pool, separate, recent = self.pool, self.selection.separate, self._recent[:count]
        model_of = np.where(separate, np.cumsum(separate) - 1, separate.sum())
        num_models = int(model_of.max(initial=-1)) + 1
        weighted = np.flatnonzero((pool.weight > 0) & pool.is_cut)
        recipes = SparseRows.grouped(
            model_of[pool.owner[weighted]], weighted, pool.weight[weighted], (num_models, pool.size)
        )
        is_recent = np.zeros(pool.size, bool)
        is_recent[recent[:, separate]] = True
        own = np.flatnonzero(is_recent)
        own = own[np.argsort(pool.owner[own], kind="stable")]
        recipes.append(bundle.sums_of(own[:, None], pool.size))
        model = model_of[pool.owner[own]]
        if not separate.all():
            recipes.append(bundle.sums_of(recent[:, ~separate], pool.size))
            model = np.concatenate((model, np.full(len(recent), num_models - 1)))
        slopes, every = pool.slopes.combine(recipes), np.arange(recipes.count)
        value = recipes.dot(every, pool.offset) + slopes.dot(every, point)
        differences = slopes.differences(every[num_models:], model, np.ones(len(model)))
        norms = slopes.take(every[:num_models]).squared_norms()
        return Samples(model, value[num_models:], differences, value[:num_models], norms)

    def _live(self) -> Flags:
        pool = self.pool
        in_use = (pool.last_used >= self._clock - self._patience) | (pool.weight > 0)
        return in_use & pool.valid & pool.is_cut

    def _aggregate_values(self, point: Floats) -> Floats:
        pool = self.pool
        weighted = np.flatnonzero((pool.weight > 0) & pool.is_cut)
        shares = pool.weight[weighted] * pool.values(weighted, point)
        return np.bincount(pool.owner[weighted], shares, self.function.num_summands).astype(float)

    def _store_aggregate(self, cuts: bundle.Bundle, terms: Ints, weight: Floats) -> None:
        pool, first_sum, first_term = self.pool, len(cuts.entries), len(cuts.model)
        pool.weight[:] = cuts.recipes.weighted_sum(
            np.arange(cuts.recipes.count), weight[first_sum:first_term]
        )
        pool.weight[cuts.entries] += weight[:first_sum]
        pool.weight[pool.weight < NEGLIGIBLE_WEIGHT] = 0.0
        pool.weight[terms] = weight[first_term:]
        pool.last_used[cuts.entries[weight[:first_sum] > 0]] = self._clock

    def _resume(self, newest: Ints, point: Floats) -> None:
        """Give lost weight to the newest cuts, and bring back the stored ones that are high."""
        pool = self.pool
        stored = np.flatnonzero(pool.valid & pool.is_cut)
        held = np.bincount(pool.owner[stored], pool.weight[stored], len(newest))
        pool.weight[newest] += np.maximum(1.0 - held, 0.0)
        rank = bundle.rank_within(pool.owner[stored], pool.values(stored, point))
        pool.last_used[stored[rank < REVIVED]] = self._clock

    def _compact(self) -> None:
        keep = self.pool.last_used >= self._clock - MAX_IDLE
        keep[self._recent] = True
        self._recent = self.pool.compact(keep)[self._recent]
        self._budget = max(POOL_ENTRIES, 2 * self.pool.nnz)
