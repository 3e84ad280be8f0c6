"""Against linopy's own call of HiGHS. `make test-frameworks` installs linopy and PyPSA."""

import io

import numpy as np
import pytest

from pyomo_bundle import solve_linopy

linopy = pytest.importorskip("linopy", reason="`make test-frameworks` runs this")
pd = pytest.importorskip("pandas")


def plants(sense="min", integer=False):
    m, site = linopy.Model(), pd.RangeIndex(4, name="site")
    mask = pd.Series([True, True, False, True], site)
    make = m.add_variables(0, 9.5, coords=[site], name="make", mask=mask, integer=integer)
    sell = m.add_variables(0, coords=[site], name="sell")
    m.add_constraints(sell - 0.9 * make <= 0.1, name="own", mask=mask)
    m.add_constraints(sell <= 6, name="market")
    m.add_constraints(make.sum() <= 11.5, name="fuel")
    m.add_constraints(sell.sum() >= 1, name="contract")
    gain = (pd.Series([5, 4, 2, 7], site) * sell).sum() - make.sum()
    m.add_objective(gain if sense == "max" else -gain, sense=sense)
    return m


@pytest.mark.parametrize("sense", ["min", "max"])
def test_values_and_duals(sense):
    ours, theirs = plants(sense), plants(sense)
    assert solve_linopy(ours) == theirs.solve("highs") == ("ok", "optimal")
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    for found, expected in (ours.solution, theirs.solution), (ours.dual, theirs.dual):
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], atol=1e-7)


def test_integers_and_their_prices():
    ours, theirs = plants(integer=True), plants(integer=True)
    assert solve_linopy(ours, fixed_duals=True) == theirs.solve("highs")
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    assert float(ours.dual["market"][2]) == pytest.approx(-2)


def test_verdicts_and_refusals():
    m = plants()
    assert solve_linopy(m, time_limit=0) == ("warning", "time_limit")
    with pytest.raises(ValueError, match="'num_solutions' needs a Pyomo model"):
        solve_linopy(m, num_solutions=2)
    m.add_constraints(m["sell"].sum() >= 99)
    assert solve_linopy(m) == m.solve("highs") == ("warning", "infeasible")
    m.add_objective((m["sell"] * m["sell"]).sum(), overwrite=True)
    with pytest.raises(ValueError, match="quadratic objective"):
        solve_linopy(m)


def network():
    pypsa = pytest.importorskip("pypsa")
    n, random, hours = pypsa.Network(), np.random.default_rng(0), np.arange(720)
    n.set_snapshots(hours)
    sun = np.sin(hours * np.pi / 12).clip(0) * random.uniform(0.4, 1, 720)
    n.add("Carrier", "gas", co2_emissions=0.4)
    for bus in "ab":
        n.add("Bus", bus)
        n.add("Load", bus, bus=bus, p_set=random.uniform(50, 90, 720))
        size = {"bus": bus, "p_nom_extendable": True}
        n.add("Generator", f"sun {bus}", **size, capital_cost=4000, p_max_pu=sun)
        n.add("Generator", f"wind {bus}", **size, capital_cost=9000, p_max_pu=random.random(720))
        n.add("Generator", f"gas {bus}", **size, capital_cost=3000, marginal_cost=60, carrier="gas")
        n.add(
            "StorageUnit", bus, **size, capital_cost=5000, max_hours=4, cyclic_state_of_charge=True
        )
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, r=0.01, s_nom_extendable=True, capital_cost=500)
    n.add("GlobalConstraint", "co2", sense="<=", constant=2000)
    return n


@pytest.mark.parametrize("race", [True, False])
def test_a_pypsa_network(race):
    ours, theirs, log = network(), network(), io.StringIO()
    theirs.optimize(solver_name="highs")
    assert solve_linopy(ours.optimize.create_model(), race=race, tee=log) == ("ok", "optimal")
    ours.optimize.assign_solution()
    ours.optimize.assign_duals()
    ours.optimize.post_processing()
    assert ours.objective == pytest.approx(theirs.objective)
    assert ours.generators.p_nom_opt.sum() == pytest.approx(theirs.generators.p_nom_opt.sum())
    np.testing.assert_allclose(ours.global_constraints.mu, theirs.global_constraints.mu, rtol=1e-5)
    assert race or "linking variables" in log.getvalue()
