"""Each mixture of exact, outer and inner terms gives the minimum that Ohm's law does."""

import itertools

import numpy as np
import pytest

from pyomo_bundle import minimize_monotropic

RESISTANCE = 1.0, 2.0, 4.0
MIXTURES = list(itertools.combinations_with_replacement(["exact", "outer", "inner"], 3))
PARALLEL = [[1, 1, 1, -1]]
SOURCE = {"type": "exact", "cost": [0], "bounds": [(7, 7)]}


def resistor(kind, r):
    if kind == "inner":
        return {"type": kind, "oracle": lambda y: (y @ y / (4 * r), y / (2 * r)), "y0": [0]}
    return {"type": kind, "oracle": lambda x: (r * x @ x, 2 * r * x), "x0": [0]}


@pytest.mark.parametrize("kinds", MIXTURES, ids="-".join)
def test_current_divides_by_conductance(kinds):
    result = minimize_monotropic([*map(resistor, kinds, RESISTANCE), SOURCE], PARALLEL)
    assert result.success
    assert result.lower_bound <= 28 + 1e-7 and result.fun == pytest.approx(28, rel=2e-6)
    assert result.x == pytest.approx([4, 2, 1, 7], abs=0.02)
    assert result.y[:3] == pytest.approx([8, 8, 8], abs=0.1)


def test_simplicial_decomposition_projects_onto_a_simplex():
    target = np.array([0.6, 0.7, -1.0])
    smooth = {"type": "exact", "x0": np.zeros(3)}
    smooth["oracle"] = lambda x: ((x - target) @ (x - target), 2 * (x - target))
    simplex = {"type": "inner", "oracle": lambda y: (y.max(), np.eye(3)[y.argmax()]), "y0": target}
    result = minimize_monotropic([smooth, simplex], np.hstack((np.eye(3), -np.eye(3))))
    assert result.success and result.nit <= 5
    assert result.x[:3] == pytest.approx([0.45, 0.55, 0], abs=2e-3)


@pytest.mark.parametrize(
    "term", [{"cost": [0], "bounds": [(1, 2)]}, {"cost": [-1]}], ids=["infeasible", "unbounded"]
)
def test_no_minimum_is_no_success(term):
    other = {"type": "exact", "cost": [0], "bounds": [(3, None)]}
    assert not minimize_monotropic([{"type": "exact", **term}, other], [[1, -1]]).success


def test_bad_terms_are_named():
    with pytest.raises(ValueError, match="Term 1"):
        minimize_monotropic([SOURCE, {"type": "outer", "cost": [1]}], [[1, -1]])
    with pytest.raises(ValueError, match="2 columns"):
        minimize_monotropic([SOURCE, SOURCE], PARALLEL)
