"""Frameworks that call the solver by name. `make test-frameworks` installs them."""

import pyomo.environ as pyo
import pytest

ABSENT = "`make test-frameworks` runs this"


def heating_cost(solver):
    solph = pytest.importorskip("oemof.solph", reason=ABSENT)
    parts, need = solph.components, [3 + hour * 7 % 5 for hour in range(48)]
    hours, heat = solph.create_time_index(2025, number=48), solph.Bus(label="heat")
    pump = solph.Flow(nominal_capacity=solph.Investment(ep_costs=40), variable_costs=[1, 4] * 24)
    system = solph.EnergySystem(timeindex=hours, infer_last_interval=False)
    system.add(
        heat,
        parts.Sink(label="school", inputs={heat: solph.Flow(fix=need, nominal_capacity=1)}),
        parts.Source(label="pump", outputs={heat: pump}),
        parts.Source(label="burner", outputs={heat: solph.Flow(variable_costs=5)}),
    )
    model = solph.Model(system)
    model.solve(solver=solver)
    return solph.Results(model)["objective"]


def island_cost(solver):
    calliope = pytest.importorskip("calliope", reason=ABSENT)
    supply = {"base_tech": "supply", "carrier_out": "power"}

    def price(value):
        return {"data": value, "index": "monetary", "dims": "costs"}

    hours = [f"2025-01-01 0{hour}:00" for hour in range(4)]
    load = {"data": [2, 5, 9, 4], "index": hours, "dims": "timesteps"}
    techs = {
        "tide": supply | {"flow_cap_max": 4, "cost_flow_out": price(1)},
        "diesel": supply | {"cost_flow_out": price(6)},
        "village": {"base_tech": "demand", "carrier_in": "power", "sink_use_equals": load},
    }
    model = calliope.read_dict(
        {
            "techs": techs,
            "nodes": {"island": {"techs": dict.fromkeys(techs)}},
            "data_definitions": {"objective_cost_weights": price(1)},
        }
    )
    model.build(backend="pyomo")
    model.solve(solver=solver)
    return float(model.results.cost.sum())


def hedged_order(solver):
    hedging = pytest.importorskip("mpisppy.opt.ph", reason=ABSENT)
    from mpisppy.utils.sputils import attach_root_node

    def scenario(name):
        m = pyo.ConcreteModel(name)
        m.order, m.missing = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, 50))
        m.demand = pyo.Constraint(expr=m.order + m.missing >= 10 * int(name[-1]))
        m.cost = pyo.Objective(expr=m.order + 2 * m.missing)
        attach_root_node(m, m.order, [m.order])
        return m

    options = {"solver_name": solver, "PHIterLimit": 60, "defaultPHrho": 0.2, "convthresh": 1e-5}
    options |= {"verbose": False, "display_progress": False}
    options |= {"iter0_solver_options": {}, "iterk_solver_options": {}}
    run = hedging.PH(options, ["s1", "s2", "s3"], scenario)
    run.ph_main()
    return run.local_scenarios["s1"].order.value


def test_oemof():
    assert heating_cost("bundle") == pytest.approx(heating_cost("highs"))


def test_calliope():
    assert island_cost("bundle") == pytest.approx((2 + 4 + 4 + 4) * 1 + (1 + 5) * 6)


@pytest.mark.parametrize("solver", ["bundle", "bundle_persistent"])
def test_progressive_hedging_orders_the_median_demand(solver):
    assert hedged_order(solver) == pytest.approx(20, rel=1e-2)
