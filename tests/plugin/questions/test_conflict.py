"""Each conflict is put to HiGHS: as a whole, and without each of its members."""

import _thread
import json
import pickle
import sys
import threading
from random import Random

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from plugin_models import SolverFactory, assignment, solve
from pyomo.core.expr import identify_variables, replace_expressions

from benchmarks.instances import DATA
from pyomo_bundle.cli.main import main
from pyomo_bundle.plugin.questions.conflict_search import ConflictSearch

CORPUS = DATA.parent / "corpus"


def is_feasible(constraints, bounds):
    m, copies = pyo.ConcreteModel(), {}
    m.x, m.rows = pyo.VarList(), pyo.ConstraintList()
    used = [x for row in constraints for x in identify_variables(row.body)]
    for x in used + [x for x, _ in bounds]:
        if id(x) not in copies:
            copies[id(x)] = m.x.add()
            copies[id(x)].domain = pyo.Integers if x.is_integer() else pyo.Reals
    for row in constraints:
        body = replace_expressions(row.body, copies)
        for relation in [body >= row.lb] if row.has_lb() else []:
            m.rows.add(relation)
        for relation in [body <= row.ub] if row.has_ub() else []:
            m.rows.add(relation)
    for x, kind in bounds:
        copy = copies[id(x)]
        m.rows.add(
            copy == x.value
            if kind == "fixed"
            else copy >= x.lb
            if kind == "lower"
            else copy <= x.ub
        )
    m.spare = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.spare)
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False)
    return pyo.check_optimal_termination(results)


def check(conflict):
    rows, bounds = conflict.constraints, conflict.bounds
    assert conflict.is_irreducible
    assert not is_feasible(rows, bounds)
    for k in range(len(rows)):
        assert is_feasible(rows[:k] + rows[k + 1 :], bounds), rows[k].name
    for k in range(len(bounds)):
        assert is_feasible(rows, bounds[:k] + bounds[k + 1 :]), bounds[k]


def conflict_of(model, **options):
    return solve(model, load_solutions=False, **options).bundle.conflict()


def overbooked(seed):
    r, m = Random(seed), pyo.ConcreteModel()
    unit = [10.0 ** r.randint(-3, 3) for _ in range(12)]
    m.x = pyo.Var(
        range(8), bounds=lambda m, j: (r.choice([0, 0, -2, None]), r.choice([3, 5, None]))
    )
    for j in r.sample(range(8), seed % 3 * 2):
        m.x[j].domain, m.x[j].bounds = pyo.Integers, (0, 4)
    m.x[7].fix(2) if seed % 2 else None
    m.rows = pyo.ConstraintList()
    for scale in unit:
        body = sum(scale * r.choice([-2, -1, 1, 3]) * m.x[j] for j in r.sample(range(8), 3))
        side = scale * r.randint(-4, 9)
        m.rows.add(r.choice([body <= side, body >= side, body >= side, body == side]))
    m.cost = pyo.Objective(expr=0 * m.x[0])
    return m


def test_seeded_models_in_any_units():
    solved = (solve(overbooked(seed), load_solutions=False) for seed in range(24))
    infeasible = [each for each in solved if each.solver.termination_condition == "infeasible"]
    assert len(infeasible) > 15
    for results in infeasible:
        check(results.bundle.conflict())


@pytest.mark.parametrize("annotated", [False, True])
def test_a_conflict_that_only_the_integers_have(annotated):
    m = assignment(annotated=annotated)
    m.odd = pyo.Constraint(expr=2 * m.x[1, 0] + 2 * m.x[1, 1] == 1)
    conflict = conflict_of(m)
    assert conflict.constraints == [m.odd]
    check(conflict)
    assert "odd: 2 x[1,0] + 2 x[1,1] == 1" in str(conflict)


def test_conflicts_on_the_face_of_the_model():
    m = assignment()
    m.x[0, 0].fix(1)
    m.never = pyo.Constraint(expr=m.x[0, 0] <= 0)
    conflict = conflict_of(m)
    assert (conflict.constraints, conflict.bounds) == ([m.never], [(m.x[0, 0], "fixed")])
    m.never.deactivate()
    m.x[1, 1].bounds = 0.2, 0.8
    assert conflict_of(m).bounds == [(m.x[1, 1], "lower"), (m.x[1, 1], "upper")]
    m.x[1, 1].bounds = 0, 1
    m.low = pyo.Param(initialize=3, mutable=True)
    m.crossed = pyo.Constraint(expr=(m.low, m.x[2, 2], 2))
    assert conflict_of(m).constraints == [m.crossed]


def test_every_interface_and_kind_of_model():
    m = assignment()
    m.capacity[0] = m.capacity[1] = 1
    persistent = pyo.SolverFactory("bundle_persistent")
    persistent.set_instance(m)
    check(persistent.solve(load_solutions=False).bundle.conflict())
    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    check(SolverFactory("bundle").solve(m, **quiet).bundle.conflict())
    k = pmo.block()
    k.x = pmo.variable(lb=2)
    k.row, k.cost = pmo.constraint(k.x <= 1), pmo.objective(k.x)
    assert "row: x <= 1" in str(conflict_of(k))


def test_a_search_that_is_cut_short_says_so_and_is_still_a_conflict(monkeypatch):
    m = assignment()
    m.capacity[0] = m.capacity[1] = 1
    bundle, verdict = solve(m, load_solutions=False).bundle, ConflictSearch._verdict
    at_once = bundle.conflict(time_limit=0)

    def pressing_ctrl_c(self, problem):
        if self._budget.remaining:
            _thread.interrupt_main()
        while self._budget.remaining:
            threading.Event().wait(0.01)
        return verdict(self, problem)

    monkeypatch.setattr(ConflictSearch, "_verdict", pressing_ctrl_c)
    for conflict in at_once, bundle.conflict():
        assert not conflict.is_irreducible
        assert not is_feasible(conflict.constraints, conflict.bounds)


def test_where_there_is_none():
    bundle = solve(assignment()).bundle
    with pytest.raises(ValueError, match=r"found infeasible.*Optimal"):
        bundle.conflict()
    with pytest.raises(ValueError, match="before pickling"):
        pickle.loads(pickle.dumps(bundle)).conflict()


def test_the_command(tmp_path, capsys):
    path = tmp_path / "a.lp"
    path.write_text("Minimize\n x + y\nSubject To\n a: x + y <= -1\n b: x - y <= 7\nEnd\n")
    assert main(["solve", str(path), "--conflict", "--quiet"]) == 3
    assert "a: x + y <= -1\n  x >= 0\n  y >= 0" in capsys.readouterr().out
    main(["solve", str(path), "--conflict", "--json"])
    assert json.loads(capsys.readouterr().out)["conflict"]["constraints"] == ["a"]


@pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus is not here")
@pytest.mark.parametrize("name", ["nurse_cover", "nurse_leave", "tepes_9n_target"])
def test_real_models_with_one_slip(name, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(CORPUS)])
    from frozen import thaw

    model = thaw(CORPUS / "infeasible" / f"{name}.npz")
    conflict = conflict_of(model)
    assert conflict.is_irreducible and len(conflict.constraints) < 100
    assert not is_feasible(conflict.constraints, conflict.bounds)
