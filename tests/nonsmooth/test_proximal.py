"""The bundle method on sums of polyhedral functions, against their LPs."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_bundle.nonsmooth.function import Evaluation, ExactTerms, Function, Minorants
from pyomo_bundle.nonsmooth.methods.method import Options, State
from pyomo_bundle.nonsmooth.methods.proximal import ProximalBundle
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.metric.weight import Weight
from pyomo_bundle.nonsmooth.model import cutting_model
from pyomo_bundle.nonsmooth.model.submodels import SubmodelSelection
from pyomo_bundle.nonsmooth.rows import SparseRows

SUMMANDS, PIECES, SIZE = 6, 12, 5
RANDOM = np.random.default_rng(0)
SLOPES = RANDOM.normal(size=(SUMMANDS, PIECES, SIZE))
OFFSETS = RANDOM.normal(size=(SUMMANDS, PIECES))
LOWER = np.array([0, 0, -np.inf, -0.02, -np.inf])
UPPER = np.array([np.inf, np.inf, np.inf, 0.02, 0])


def evaluate(point, slack):
    """The primal of a minorant says which piece it is."""
    heights, owner = OFFSETS + SLOPES @ point, np.arange(SUMMANDS)
    top = heights.argmax(axis=1)
    primal = SparseRows.from_matrix(np.eye(SUMMANDS * PIECES)[owner * PIECES + top])
    slopes = SparseRows.from_matrix(SLOPES[owner, top])
    minorants = Minorants(owner, OFFSETS[owner, top], slopes, owner < 0, 1.0 * top, primal)
    return Evaluation(point, heights.max(axis=1).sum(), 0.0, minorants)


def started(**options):
    terms = ExactTerms.none(SIZE)
    function = Function(SUMMANDS, evaluate, np.zeros(SIZE), LOWER, UPPER, terms, 0.0, OFFSETS.size)
    method = ProximalBundle(function, Options(**options))
    method.start(np.full(SIZE, 3.0))
    return method


@pytest.fixture(scope="module")
def minimum():
    rows = np.hstack((SLOPES.reshape(-1, SIZE), -np.repeat(np.eye(SUMMANDS), PIECES, axis=0)))
    bounds = [*zip(LOWER, UPPER, strict=True)] + [(None, None)] * SUMMANDS
    return linprog([0] * SIZE + [1] * SUMMANDS, rows, -OFFSETS.ravel(), bounds=bounds).fun


@pytest.mark.parametrize("scaling_history", [0, 50])
@pytest.mark.parametrize(("max_submodels", "bundle_size"), [(None, None), (0, 20), (2, 10), (6, 4)])
def test_it_stops_at_the_minimum(minimum, max_submodels, bundle_size, scaling_history):
    method = started(
        max_submodels=max_submodels, bundle_size=bundle_size, scaling_history=scaling_history
    )
    states = (method.iterate(StoppingTest(1e-7)) for _ in range(500))
    assert State.CONVERGED in states
    assert method.center.value == pytest.approx(minimum, rel=1e-6)
    assert np.all((method.center.point >= LOWER) & (method.center.point <= UPPER))


def test_a_huge_weight_does_not_pass_for_optimality(minimum):
    method = started()
    method.metric.weight.value = 1e11
    assert State.CONVERGED in (method.iterate(StoppingTest(1e-6)) for _ in range(200))
    assert method.center.value == pytest.approx(minimum, rel=1e-5)


@pytest.mark.parametrize("pool_entries", [10**9, 0])
@pytest.mark.parametrize(("max_submodels", "bundle_size"), [(0, 2), (2, 2), (3, 3), (6, 2)])
def test_the_primal_aggregate_stays_exact(monkeypatch, max_submodels, bundle_size, pool_entries):
    monkeypatch.setattr(cutting_model, "POOL_ENTRIES", pool_entries)
    monkeypatch.setattr(cutting_model, "MAX_IDLE", 1)
    method = started(max_submodels=max_submodels, bundle_size=bundle_size, scaling_history=2)
    selections = set()
    for _ in range(60):
        method.iterate(StoppingTest(1e-12))
        pool, step = method.model.pool, method.step
        selections.add(method.model.selection.separate.tobytes())
        shares = pool.primal.weighted_sum(np.arange(pool.size), pool.weight).reshape(OFFSETS.shape)
        assert shares.min() >= 0
        assert shares.sum(axis=1) == pytest.approx(1.0, abs=1e-12)
        assert np.einsum("kp,kpi->i", shares, SLOPES) == pytest.approx(step.slope, abs=1e-11)
        assert np.sum(shares * (OFFSETS + SLOPES @ step.candidate)) == pytest.approx(step.value)
    assert (len(selections) > 1) == (0 < max_submodels < SUMMANDS)


def test_submodels_go_to_the_summands_that_deviate_most_with_inertia():
    selection = SubmodelSelection(3, limit=1)
    for _ in range(2):
        selection.update(np.array([0.0, 1.0, 3.0]))
    selection.update(np.array([0.0, 3.0, 1.0]))
    assert selection.relevance == pytest.approx([0, 0.171 / 4 + 0.075, 0.171 * 3 / 4 + 0.025])
    assert selection.separate.tolist() == [False, False, True]


def test_the_weight_follows_kiwiel():
    weight = Weight(8.0, eager=False)
    weight.after_descent(0.75)
    assert weight.value == 8.0  # one good step is no trend
    weight.after_descent(0.75)
    assert weight.value == 4.0
    weight.after_descent(1.0)
    assert weight.value == 0.4
    for _ in range(4):
        weight.after_null(-1.0, predicted=1.0, cut_error=50.0, measure=2.0)
    assert weight.value == 0.4
    weight.after_null(-1.0, predicted=1.0, cut_error=50.0, measure=2.0)
    assert weight.value == 1.6


def test_an_error_far_below_zero_does_not_cancel_the_residual():
    center = SimpleNamespace(value=100.0, point=np.zeros(2))
    step = SimpleNamespace(error=-5.0, residual=np.array([30.0, 40.0]))
    assert not StoppingTest(1e-6).reached(center, step)
