"""`by=` follows Sets of tuples, or refuses by name."""

import pyomo.environ as pyo
import pytest
from test_decompose import found

from pyomo_bundle import decompose

PAIRS = [(t, v) for v in range(4) for t in range(v, v + 3)]
SETS = {
    "within": lambda m: pyo.Set(within=m.T * m.V, initialize=PAIRS),
    "filtered": lambda m: pyo.Set(initialize=m.T * m.V, filter=lambda _, t, v: (t, v) in PAIRS),
    "tuples": lambda m: pyo.Set(initialize=PAIRS),
    "rule": lambda m: pyo.Set(dimen=2, initialize=lambda m: iter(PAIRS)),
    "within a sparse one": lambda m: pyo.Set(within=m.wide, initialize=PAIRS),
}


def charging(make_set, vehicles=4):
    m = pyo.ConcreteModel()
    m.V, m.T = pyo.Set(initialize=range(vehicles)), pyo.RangeSet(0, 5)
    m.wide = pyo.Set(within=m.T * m.V, initialize=PAIRS)
    m.pairs = make_set(m)
    m.power = pyo.Var(m.pairs, ["fast", "slow"], bounds=(0, 5))
    m.full = pyo.Constraint(range(4), rule=lambda m, v: sum(m.power[:, v, :]) >= 4)
    m.feeder = pyo.Constraint(range(1, 5), rule=lambda m, t: sum(m.power[t, :, :]) <= 6)
    return m


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(("by", "place"), [("V", 1), ("T", 0)])
def test_each_member_gets_its_own_variables(name, by, place):
    model = charging(SETS[name])
    decompose(model, by=model.component(by))
    members = [{x.index()[place] for x in block.variables} for block in found(model).blocks]
    assert members == [{member} for member in model.component(by)]


def test_numbers_that_fit_two_sets_are_refused():
    model = charging(SETS["tuples"], vehicles=6)
    decompose(model, by=model.V)
    with pytest.raises(ValueError, match=r"by=V is ambiguous.*'power'.*within="):
        found(model)


def test_a_declared_set_leaves_no_doubt():
    model = charging(SETS["filtered"], vehicles=6)
    decompose(model, by=model.V)
    assert [len(block.variables) for block in found(model).blocks] == [6] * 4
