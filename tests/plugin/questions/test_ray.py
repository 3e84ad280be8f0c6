import pyomo.environ as pyo
import pytest
from plugin_models import assignment, solve


def arbitrage(sense, domain=pyo.NonNegativeReals):
    """Each of five markets alone gains without limit."""
    m = pyo.ConcreteModel()
    m.buy, m.sell = pyo.Var(range(5), domain=domain), pyo.Var(range(5), domain=domain)
    m.stock = pyo.Var(bounds=(0, 4))
    m.have = pyo.Constraint(range(5), rule=lambda m, i: m.sell[i] <= 0.001 * m.buy[i] + m.stock)
    gain = sum((2000 + i) * m.sell[i] - m.buy[i] for i in range(5))
    m.goal = pyo.Objective(expr=gain if sense == pyo.maximize else -gain, sense=sense)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_the_ray_is_one_market(sense, domain):
    m = arbitrage(sense, domain)
    ray = solve(m, load_solutions=False).bundle.ray()
    (i,) = {x.index() for x in ray}
    assert (ray[m.buy[i]], ray[m.sell[i]], ray[m.stock]) == pytest.approx((1, 0.001, 0))


def test_a_convex_cost_holds_its_variables_back():
    m = arbitrage(pyo.minimize)
    m.goal.expr += sum(m.buy[i] ** 2 for i in range(1, 5))
    assert {x.index() for x in solve(m, load_solutions=False).bundle.ray()} == {0}


def test_a_bounded_model_has_none():
    with pytest.raises(ValueError, match="found unbounded"):
        solve(assignment()).bundle.ray()
