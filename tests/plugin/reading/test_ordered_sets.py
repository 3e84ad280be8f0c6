"""Against brute force over the runs of members that may be nonzero."""

import itertools
import json
import pickle
from random import Random

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from plugin_models import SolverFactory, highs_optimum, solve

from pyomo_bundle import decompose
from pyomo_bundle.cli.main import main


def with_sets(seed):
    r, m = Random(seed), pyo.ConcreteModel()
    m.sites = pyo.RangeSet(0, 1)
    m.x = pyo.Var(m.sites, range(4), bounds=lambda *_: (r.choice([0, 0, -3]), r.choice([4, None])))
    m.room = pyo.Constraint(m.sites, rule=lambda m, s: sum(m.x[s, :]) <= r.randint(3, 9))
    m.shared = pyo.Constraint(expr=sum(r.randint(1, 3) * x for x in m.x.values()) <= 11)
    m.gain = pyo.Objective(expr=sum(r.randint(-4, 9) * x for x in m.x.values()), sense=pyo.maximize)
    order = r.sample(range(4), 4)
    m.sets = pyo.SOSConstraint(m.sites, rule=lambda m, s: ([*m.x[s, :]], order), sos=1 + seed % 2)
    if seed % 3 == 0:
        m.x[0, 1].fix(1)
    return m


def brute_force(model):
    m, values = model.clone(), []
    m.sets.deactivate()
    level, orders = (
        m.sets[0].level,
        [sorted(s.items(), key=lambda p: p[1]) for s in m.sets.values()],
    )
    for firsts in itertools.product(range(5 - level), repeat=2):
        m.zero = pyo.ConstraintList()
        for first, order in zip(firsts, orders, strict=True):
            for x, _ in order[:first] + order[first + level :]:
                m.zero.add(x == 0)
        results = pyo.SolverFactory("highs").solve(m, load_solutions=False)
        values += [results.problem.lower_bound] * pyo.check_optimal_termination(results)
        m.del_component("zero")
    return max(values)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_and_an_untouched_model(seed):
    m = with_sets(seed)
    m.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if seed > 3:
        decompose(m, by=m.sites)
    before = list(m.component_objects())
    results = solve(m, race=seed < 4)
    assert list(m.component_objects()) == before and len(m.slack) == 3
    assert pyo.value(m.gain) == pytest.approx(brute_force(m), abs=1e-6)
    if seed > 3:
        assert len(results.bundle.aggregate) == 8
        pickle.loads(pickle.dumps(results)).bundle.load_aggregate(m)


def pumps(**how):
    m = pyo.ConcreteModel()
    m.flow, m.power = pyo.Var(range(3), bounds=(0, 10)), pyo.Var(range(3))
    curve = {"pw_pts": [0, 2, 5, 10], "f_rule": [0, 6, 8, 21], "pw_constr_type": "EQ"}
    m.curve = pyo.Piecewise(range(3), m.power, m.flow, **curve, **how)
    m.need = pyo.Constraint(expr=sum(m.flow.values()) == 11)
    m.cost = pyo.Objective(expr=sum((1 + i / 10) * m.power[i] for i in range(3)))
    return m


def test_the_default_piecewise_in_every_interface():
    optimum, m = highs_optimum(pumps(pw_repn="INC")), pumps()
    results = solve(m, load_solutions=False)
    m.solutions.load_from(results)
    assert pyo.value(m.cost) == pytest.approx(optimum)
    assert SolverFactory("bundle").solve(pumps()).incumbent_objective == pytest.approx(optimum)
    opt = pyo.SolverFactory("bundle_persistent")
    opt.set_instance(m)
    assert opt.solve().problem.upper_bound == pytest.approx(optimum)
    for each in m.component_data_objects(pyo.SOSConstraint):
        opt.remove_sos_constraint(each)
    assert opt.solve().problem.upper_bound < optimum - 0.1


def test_a_kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, ub=2) for _ in range(3))
    m.set, m.gain = pmo.sos2(m.x), pmo.objective(3 * m.x[0] + m.x[1] + 2 * m.x[2], pmo.maximize)
    assert solve(m).problem.lower_bound == pytest.approx(8)


def test_a_member_without_bounds_is_named():
    m = with_sets(1)
    m.x[1, 2].setlb(None)
    with pytest.raises(ValueError, match=r"'x\[\d,\d\]'.*'sets\[\d\]'.*finite bounds"):
        solve(m)


def test_a_conflict_names_the_set():
    m = pumps()
    m.flow[0].fix(2), m.power[0].fix(4)
    conflict = solve(m, load_solutions=False).bundle.conflict()
    assert m.curve[0].SOS2_sosconstraint in conflict.constraints
    assert all(row.model() is m for row in conflict.constraints)
    for row in m.component_data_objects((pyo.Constraint, pyo.SOSConstraint)):
        row.activate() if row in conflict.constraints else row.deactivate()
    assert solve(m, load_solutions=False).solver.termination_condition == "infeasible"


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_files_that_pyomo_writes(suffix, tmp_path, capsys):
    m, path = with_sets(1), str(tmp_path / f"a.{suffix}")
    m.write(path)
    assert main(["solve", path, "--json", "--solution", path + ".sol"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(brute_force(m))


LP = "Maximize\n 3 x + y + 2 z\nSubject To\n c: x + y + z <= 9\nBounds\n x <= 2\n y <= 2\n z <= 2\n"
MPS = (
    "NAME\nOBJSENSE\n MAX\nROWS\n N o\n L c\nCOLUMNS\n x o 3 c 1\n y o 1 c 1\n z o 2 c 1\n"
    "RHS\n r c 9\nBOUNDS\n UP b x 2\n UP b y 2\n UP b z 2\n"
)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("lp", LP + "SOS\n s: S2:: x:1 y:2 z:3\nEnd"),
        ("lp", LP + "SOS\n s: S2 :: z : 3.5  x : -1\n y : 2\nEnd"),
        ("lp", LP + "sos\n S2:: x:1 y:2 z:3\nEnd"),
        ("mps", MPS + "SOS\n S2 SOS s 1\n    s x 1\n    s y 2\n    s z 3\nENDATA"),
        ("mps", MPS + "SOS\n S2 s\n    z 3\n    x 1\n    y 2\nENDATA"),
        ("mps", MPS + "SETS\n S2 s\n    x:1\n    y:2\n    z:3\nENDATA"),
    ],
)
def test_other_spellings(suffix, text, tmp_path, capsys):
    (path := tmp_path / f"a.{suffix}").write_text(text)
    main(["solve", str(path), "--json"])
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(8)
