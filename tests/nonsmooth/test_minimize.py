"""`minimize` with each method, against published minima and SciPy's LP solver."""

import nonsmooth_problems as classical
import numpy as np
import pytest
from scipy.optimize import Bounds, linprog

from benchmarks.instances import DATA
from examples import held_karp
from pyomo_bundle import minimize
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS

VARIANTS = [{"method": name} for name in METHODS if name != "subgradient"]
VARIANTS += [{"scaling": "low_rank"}, {"scaling": "none"}]
each_variant = pytest.mark.parametrize("options", VARIANTS, ids=lambda o: "-".join(o.values()))
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the public instances are absent")


def distance(centre):
    return lambda x: (np.abs(x - centre).sum(), np.sign(x - centre))


@each_variant
@pytest.mark.parametrize("name", classical.NAMES)
def test_classical_problems(name, options):
    if name in classical.NEED_DATA and not (DATA / "nso").exists():
        pytest.skip("the public instances are absent")
    oracle, start, minimum = classical.problem(name)
    result = minimize(oracle, start, max_calls=1000, **options)
    assert result.success
    # The stopping test is an estimate. On Hilbert's flat valleys, rounding decides where it ends.
    assert result.fun == pytest.approx(minimum, rel=1e-6, abs=1e-5 if "Hilb" in name else 1e-6)
    assert result.fun == oracle(result.x)[0]
    assert result.lower_bound <= minimum + 1e-7 * max(1, abs(minimum))


@needs_data
def test_the_default_needs_fewer_calls_than_ouorou():
    problems = map(classical.problem, classical.NAMES)
    assert sum(minimize(oracle, start).nfev for oracle, start, _ in problems) <= 740


def packing_dual(seed):
    """The dual of max c·z over A z ≤ b and a unit box, with an oracle for each pair of items."""
    random = np.random.default_rng(seed)
    a, c = random.uniform(0, 1, (5, 12)), random.uniform(1, 2, 12)
    b = 0.4 * a.sum(axis=1)

    def oracle(items):
        def answer(y):
            z = (c[items] > y @ a[:, items]) * 1.0
            slope = b / 6 - a[:, items] @ z
            return c[items] @ z + y @ slope, slope, z

        return answer

    optimum = -linprog(-c, a, b, bounds=(0, 1)).fun
    return [oracle(slice(k, k + 2)) for k in range(0, 12, 2)], (a, b, c), optimum


@pytest.mark.parametrize("options", [*VARIANTS, {"max_submodels": 2, "bundle_size": 12}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_sums_under_bounds_give_primal_aggregates(options, seed):
    oracles, (a, b, c), optimum = packing_dual(seed)
    result = minimize(oracles, np.zeros(5), Bounds(0, np.inf), max_calls=2000, **options)
    z = np.concatenate(result.primal)
    assert result.success and result.x.min() >= 0
    assert result.fun == pytest.approx(optimum, rel=2e-6)
    assert np.all(a @ z <= b + 1e-3) and c @ z == pytest.approx(optimum, rel=1e-3)


def test_subgradient_averages_approach_the_primal_optimum():
    oracles, (a, b, c), optimum = packing_dual(0)
    result = minimize(oracles, np.zeros(5), [(0, None)] * 5, "subgradient", max_calls=600)
    z = np.concatenate(result.primal)
    assert result.fun == pytest.approx(optimum, rel=2e-3)
    assert np.all(a @ z <= b + 0.05) and c @ z == pytest.approx(optimum, rel=0.02)


@each_variant
@pytest.mark.parametrize("steepness", [1e-5, 1, 1e5])
def test_a_far_minimum_is_not_mistaken_for_a_near_one(options, steepness):
    far = distance(np.array([3e5, -1e6]))
    result = minimize(lambda x: [steepness * part for part in far(x)], [0, 0], **options)
    assert result.fun <= 1e-5 * max(1, steepness)


@pytest.mark.parametrize("method", METHODS)
def test_no_minimum_is_no_success(method):
    result = minimize(
        lambda x: (x[0] + abs(x[1]), [1, np.sign(x[1])]), [0, 1], None, method, 1e-6, 300
    )
    assert not result.success and result.lower_bound == -np.inf


@pytest.mark.parametrize("method", ["level", "kelley", "chebyshev"])
def test_the_gap_is_certified_in_a_box(method):
    result = minimize(distance(np.array([3.0, 0.5])), [0, 0], [(-1, 1)] * 2, method)
    assert 2 - 1e-5 <= result.lower_bound <= 2 + 1e-12 and result.fun == pytest.approx(2)


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (lambda x: (1.0, [1.0]), "shape"),
        (lambda x: (np.nan, x), "NaN"),
        (lambda x: (1.0, [np.inf, 0]), "finite"),
        (lambda x: 1.0, "subgradient"),
        (lambda x: (-(x @ x), -2 * x), "convex"),
        (lambda x: (x @ x, -2 * x), "convex"),
    ],
)
def test_bad_oracles(oracle, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(oracle, [1, 2])


@pytest.mark.parametrize(
    "arguments",
    [{"x0": [np.nan]}, {"bounds": [(1, 0)]}, {"method": "levl"}, {"tol": 0}, {"max_calls": 0}],
    ids=str,
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        minimize(distance(0), **{"x0": [1.0]} | arguments)


def test_an_exception_keeps_the_best_point():
    seen = []

    def oracle(x):
        if len(seen) == 4:
            raise OSError("the simulator is down")
        seen.append(x @ x)
        return x @ x, 2 * x

    with pytest.raises(OSError, match="simulator") as caught:
        minimize(oracle, [30, 40])
    best = caught.value.result
    assert best.fun == min(seen) == best.x @ best.x and not best.success


def test_limits():
    assert minimize(distance(100), [0], max_calls=2).nfev == 2
    stopped = minimize(distance(100), [0], callback=lambda record: record.oracle_calls == 3)
    assert stopped.nfev == 3 and not stopped.success


def test_held_karp_of_a_convex_polygon_is_its_perimeter():
    corners = np.array([[0, 0], [30, 0], [70, 0], [70, 40], [40, 80], [0, 50]])
    assert -minimize(held_karp.build(corners), np.zeros(6)).fun == pytest.approx(260)
    assert held_karp.main().success
