import pyomo.environ as pyo
import pytest
from plugin_models import SolverFactory, solve

from pyomo_bundle import decompose


def commitment(sense):
    m, sign = pyo.ConcreteModel(), int(sense)
    m.on, m.power = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3), bounds=(0, None))
    m.most = pyo.Constraint(range(3), rule=lambda m, i: m.power[i] <= 10 * m.on[i])
    m.demand = pyo.Constraint(expr=sum(m.power.values()) == 14)
    cost = sum((2 + i) * m.power[i] + (9 - i) * m.on[i] for i in range(3))
    m.cost = pyo.Objective(expr=sign * cost, sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("way", ["classic", "decomposed", "new", "persistent"])
def test_the_marginal_plant_sets_the_price(sense, way, caplog):
    m, sign = commitment(sense), int(sense)
    if way == "persistent":
        (opt := pyo.SolverFactory("bundle_persistent")).set_instance(m)
        opt.solve(fixed_duals=True)
    elif way == "new":
        SolverFactory("bundle").solve(m, fixed_duals=True)
    else:
        decompose(m, coupling=[m.demand])
        solve(m, fixed_duals=True, race=way == "classic", time_limit=60)
    # Plant 0 runs flat out and earns 1 on each of 10 units, and plant 1 makes the rest at 3.
    assert (m.dual[m.demand], m.dual[m.most[0]]) == pytest.approx((3 * sign, -sign))
    assert (m.rc[m.on[0]], m.rc[m.on[1]]) == pytest.approx((-sign, 8 * sign))
    assert not any(x.fixed for x in m.on.values()) and "Suffix" not in caplog.text
