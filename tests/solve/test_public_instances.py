"""Published bounds and optima, with no annotation and default options."""

import math

import pyomo.environ as pyo
import pytest
from engine_checks import dual_value, solve

from benchmarks.instances import DATA, LAGRANGIAN, OPTIMUM, largest_violation, load

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public instances are not here")


@pytest.mark.parametrize("name", ["d10200", "e20400", "G53", "G57", "T200x100_3_1"])
def test_the_lagrangian_bound(name):
    model = load(name)
    bundle = solve(model, target="bound").bundle
    assert bundle.lagrangian_bound == pytest.approx(LAGRANGIAN[name], rel=1e-5)
    assert bundle.aggregate_violation <= 1e-3
    assert dual_value(model, bundle) == pytest.approx(bundle.lagrangian_bound, rel=1e-7)


@pytest.mark.parametrize(
    "name", ["c05100", "cap41", "planar30", "ken-07", "sslp_5_25_50", "gap8_4"]
)
def test_the_optimum_without_highs_on_the_whole_model(name):
    model = load(name)
    results = solve(model, race=False)
    pyo.assert_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(OPTIMUM[name], rel=1e-7)
    assert largest_violation(model) <= 1e-6
    assert "highs" not in (results.bundle.bound_source, results.bundle.solution_source)


FILES = "N1C1W4_M N1C2W2_O p2050-1 TEST0055 noswot retail3 pp08a set1ch vpm2 fiber dcap233_200"


def has_both(record):
    return record.seconds > 2 and record.bound > -math.inf and record.incumbent is not None


@pytest.mark.parametrize("name", FILES.split())
def test_the_bounds_enclose_the_optimum(name):
    results = solve(load(name), callback=has_both, time_limit=60, load_solutions=False)
    optimum, slack = OPTIMUM[name], 1e-6 * abs(OPTIMUM[name])
    assert -math.inf < results.problem.lower_bound <= optimum + slack
    assert results.problem.upper_bound >= optimum - slack
    if pyo.check_optimal_termination(results):
        assert results.problem.upper_bound == pytest.approx(optimum, rel=1e-4)
