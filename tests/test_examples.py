"""The examples run, and on their models "bundle" gives what "highs" gives."""

import gzip
import json
import math
import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import pyomo_bundle  # noqa: F401  (registers the solver)
from benchmarks.instances import flatten, largest_violation
from examples import (
    facility_location,
    generalized_assignment,
    lot_sizing,
    nurse_rostering,
    server_location,
    truck_scheduling,
    unit_commitment,
    vehicle_routing,
)

SMALL_SIZES = {
    generalized_assignment: {"agents": 4, "jobs": 16},
    lot_sizing: {"items": 4, "periods": 5},
    facility_location: {"sites": 6, "customers": 15},
    truck_scheduling: {"products": 8, "trucks": 2, "periods": 24},
    unit_commitment: {"units": 4, "periods": 6},
    server_location: {"servers": 3, "clients": 8, "scenarios": 4},
    vehicle_routing: {"customers": 7},
    nurse_rostering: {"nurses": 3, "weeks": 2},
}

each_example = pytest.mark.parametrize(
    "example", SMALL_SIZES, ids=lambda example: example.__name__.removeprefix("examples.")
)


def small_model(example):
    return example.build(example.generate(**SMALL_SIZES[example], seed=1))


def optimum(model, solver):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    assert largest_violation(model) <= 1e-5
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


@each_example
def test_bundle_agrees_with_highs(example):
    expected = optimum(small_model(example), "highs")
    assert optimum(small_model(example), "bundle") == pytest.approx(expected, rel=2e-4)


@each_example
def test_main_runs(example, capsys, monkeypatch):
    small = example.generate(**SMALL_SIZES[example])
    monkeypatch.setattr(example, "generate", lambda: small)
    example.main()
    assert "optimal: " in capsys.readouterr().out


@each_example
def test_flattening_keeps_the_optimum(example):
    model = small_model(example)
    assert optimum(flatten(model), "highs") == pytest.approx(optimum(model, "highs"), rel=2e-4)


def test_assignment_file_holds_costs_then_uses_then_capacities(tmp_path):
    path = tmp_path / "tiny.gz"
    path.write_bytes(gzip.compress(b"2 2  1 2 3 4  5 6 7 8  9 10"))
    assert vars(generalized_assignment.read(path)) == {
        "cost": [[1, 2], [3, 4]],
        "use": [[5, 6], [7, 8]],
        "capacity": [9, 10],
    }


def test_lot_sizing_file_continues_demands_in_a_second_panel(tmp_path):
    path = tmp_path / "sixteen_items"
    path.write_text("16 2 1 100 " + "1 2 3. 4. " * 16 + "5 " * 15 + "6 " * 15 + "7 8 Bi hi")
    assert lot_sizing.read(path).demand == [[5, 6]] * 15 + [[7, 8]]


def test_both_facility_formats_give_the_same_data(tmp_path):
    or_library, klose = tmp_path / "cap.txt", tmp_path / "tiny.cfl"
    or_library.write_text("2 1\ncapacity 10\n50 20\n7\n3 4\n")
    klose.write_text(
        "[DEPOTS]\nheader\n8000 10 0\n50 20 0\n\n[CUSTOMERS]\nheader\n7 0 0\n\n"
        "[MATRIX]\nDim 2 1\n3\n4\n"
    )
    assert facility_location.read(or_library) == facility_location.read(klose)


@pytest.mark.parametrize("example", [truck_scheduling, unit_commitment])
def test_generated_data_survives_json(example, tmp_path):
    path = tmp_path / "data.json"
    path.write_text(json.dumps(example.generate()))
    assert example.read(path) == example.generate()


@pytest.mark.parametrize(
    ("count", "amount", "violation"),
    [(1, 1, 0), (1.25, 1, 0.25), (0, 2.5, 0.5), (4, 1, 2), (1, None, math.inf)],
    ids=["feasible", "integrality", "bound", "row", "no value"],
)
def test_largest_violation(count, amount, violation):
    model = pyo.ConcreteModel()
    model.count = pyo.Var(domain=pyo.Integers)
    model.amount = pyo.Var(bounds=(0, 2))
    model.limit = pyo.Constraint(expr=model.count + model.amount <= 3)
    model.count.set_value(count, skip_validation=True)
    model.amount.set_value(amount, skip_validation=True)
    assert largest_violation(model) == violation


def test_the_alternatives_span_a_range_at_one_cost(pytestconfig):
    script = pytestconfig.rootpath / "examples" / "alternatives.py"
    printed = subprocess.check_output([sys.executable, script], text=True)
    (least, cost), (most, same) = re.findall(r"([\d.]+) at a cost of (\S+)", printed)
    assert float(least) < float(most) and cost == same
