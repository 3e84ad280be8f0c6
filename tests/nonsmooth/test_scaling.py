"""The scaling heuristic against the formulas of Helmberg and Pichler."""

from types import SimpleNamespace

import numpy as np
import pytest

from pyomo_bundle.nonsmooth.metric.metric import Metric
from pyomo_bundle.nonsmooth.metric.scaling import Samples, curvature_diagonal, curvature_factors
from pyomo_bundle.nonsmooth.rows import SparseRows

EPSILON = 0.5


def samples(differences, below, model=None):
    """Minorants that lie so far below aggregates of value 0 and slope 0."""
    model = np.zeros(len(below), int) if model is None else np.asarray(model)
    zeros = np.zeros(model.max() + 1)
    rows = SparseRows.from_matrix(np.array(differences, float))
    return Samples(model, -np.array(below, float), rows, zeros, zeros)


def matrix(found):
    size = found.differences.width
    total = np.zeros((size, size))
    for supports, factors in curvature_factors(found, EPSILON):
        for support, factor in zip(supports, factors, strict=True):
            spread = factor @ np.eye(size)[support]
            total += spread.T @ spread
    return total


def formula_13(differences, below):
    directions = (np.array(differences) / np.sqrt(2 * (EPSILON + np.array(below)))[:, None]).T
    basis = np.linalg.svd(directions, full_matrices=False)[0]
    eigenvalues = ((basis.T @ directions) ** 2).max(axis=1)
    return basis * eigenvalues @ basis.T


def test_one_minorant_gives_the_least_matrix_that_lemma_1_allows():
    random = np.random.default_rng(0)
    difference, below = random.normal(size=4), 0.7
    curvature = matrix(samples([difference], [below]))

    def room(scale, y):  # in inequality (2)
        return scale * y @ curvature @ y / 2 - (difference @ y - below - EPSILON)

    touching = 2 * (below + EPSILON) * difference / (difference @ difference)
    assert curvature == pytest.approx(np.outer(difference, difference) / (2 * (below + EPSILON)))
    assert all(room(1.0, y) >= 0 for y in 3 * random.normal(size=(500, 4)))
    assert room(1.0, touching) == pytest.approx(0, abs=1e-12)
    assert room(0.99, touching) < 0


@pytest.mark.parametrize("shape", [(3, 8), (8, 3), (30, 12)])
def test_the_eigenvalues_follow_formula_13(shape):
    random = np.random.default_rng(1)
    differences, below = random.normal(size=shape), random.uniform(0, 2, shape[0])
    assert matrix(samples(differences, below)) == pytest.approx(formula_13(differences, below))


def test_the_diagonals_of_all_models_add_up():
    random = np.random.default_rng(2)
    model = np.repeat(np.arange(5), [1, 2, 3, 3, 14])
    differences = random.normal(size=(len(model), 30)) * (random.random((len(model), 30)) < 0.4)
    below = random.uniform(0, 2, len(model))
    expected = sum(
        np.diag(formula_13(differences[model == k], below[model == k])) for k in range(5)
    )
    assert curvature_diagonal(samples(differences, below, model), EPSILON) == pytest.approx(
        expected
    )


def test_minorants_far_below_or_nearly_parallel_are_left_out():
    found = samples([[1, 0, 0], [0, 1, 0], [0, 0, 1e-3]], [0.5, 100 * EPSILON, 0.5])
    assert curvature_diagonal(found, EPSILON) == pytest.approx([0.5, 0, 0])


def test_a_minorant_above_the_aggregate_does_not_give_infinite_curvature():
    assert curvature_diagonal(samples([[1]], [-EPSILON]), EPSILON) == pytest.approx(1 / 1.01)


@pytest.mark.parametrize(("weight", "expected"), [(2.0, 5.0), (0.5, 5.0 / 5.5)])
def test_the_diagonal_is_blended_in_and_cut_back_by_tau(weight, expected):
    metric = Metric(np.zeros(1), weight, rich_model=False)
    step = SimpleNamespace(value=0.0, residual=np.ones(1))
    metric.rescale(samples([[10]], [0.5]), EPSILON, step, descents=1)  # GGᵀ is 50
    assert metric.diagonal == pytest.approx([weight + expected])
