"""Frameworks that call the solver by name. `make test-frameworks` installs them."""

import importlib.util
import sys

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


def test_fine_with_a_fixed_cost(monkeypatch):
    if (found := importlib.util.find_spec("fine") or importlib.util.find_spec("FINE")) is None:
        pytest.skip(ABSENT)
    # Its folder is in capitals, and its own imports are not.
    spec = importlib.util.spec_from_file_location("fine", found.origin)
    monkeypatch.setitem(sys.modules, "fine", fine := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(fine)
    import pandas as pd

    costs = []
    for solver in "highs", "bundle":
        system = fine.EnergySystemModel({"town"}, {"heat"}, {"heat": "MW"}, numberOfTimeSteps=3)
        need = pd.DataFrame({"town": [1.0, 4.0, 2.0]})
        system.add(fine.Sink(system, "homes", "heat", False, operationRateFix=need))
        for name, fixed, per_unit in ("well", 50, 2), ("stove", 5, 20):
            prices = {"investIfBuilt": fixed, "investPerCapacity": per_unit}
            built = {"hasIsBuiltBinaryVariable": True, "bigM": 10}
            system.add(fine.Source(system, name, "heat", True, **prices, **built))
        system.optimize(solver=solver)
        costs.append(system.objectiveValue)
    assert costs[1] == pytest.approx(costs[0])


@pytest.mark.parametrize("solver", ["bundle", "bundle_persistent"])
def test_egret_adds_the_line_limit_that_is_violated(solver):
    commitment = pytest.importorskip("egret.models.unit_commitment", reason=ABSENT)
    from egret.data.model_data import ModelData

    def unit(bus, price):
        curve = {"data_type": "cost_curve", "cost_curve_type": "piecewise"}
        rates = dict.fromkeys(("ramp_up_60min", "ramp_down_60min", "p_max"), 100)
        state = {"initial_status": 5, "initial_p_output": 10, "min_up_time": 1, "min_down_time": 1}
        cost = {"p_cost": curve | {"values": [(0, 0), (100, 100 * price)]}, "p_min": 0}
        return {"bus": bus, "in_service": True, "generator_type": "thermal"} | rates | state | cost

    line = {"from_bus": "dam", "to_bus": "city", "in_service": True, "branch_type": "line"}
    line |= {"reactance": 0.1, "resistance": 0.0, "charging_susceptance": 0.0}
    line |= {f"rating_{kind}": 30 for kind in ("long_term", "short_term", "emergency")}
    elements = {
        "bus": {bus: {"base_kv": 110, "vm": 1, "va": 0} for bus in ("dam", "city")},
        "load": {"city": {"bus": "city", "in_service": True, "p_load": 50}},
        "generator": {"hydro": unit("dam", 1), "gas": unit("city", 7)},
        "branch": {"line": line},
    }
    system = {"baseMVA": 100, "reference_bus": "dam", "reference_bus_angle": 0}
    system |= {"time_keys": ["1", "2"], "time_period_length_minutes": 60}
    data = ModelData({"elements": elements, "system": system})
    solved = commitment.solve_unit_commitment(data, solver, solver_tee=False)
    assert solved.data["system"]["total_cost"] == pytest.approx(2 * (30 * 1 + 20 * 7))


def test_oemof():
    assert heating_cost("bundle") == pytest.approx(heating_cost("highs"))


def test_calliope():
    assert island_cost("bundle") == pytest.approx((2 + 4 + 4 + 4) * 1 + (1 + 5) * 6)


@pytest.mark.parametrize("solver", ["bundle", "bundle_persistent"])
def test_progressive_hedging_orders_the_median_demand(solver):
    assert hedged_order(solver) == pytest.approx(20, rel=1e-2)
