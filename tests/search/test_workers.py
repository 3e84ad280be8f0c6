"""Each heuristic and each proof on its own, against HiGHS on the whole model."""

import math
from functools import partial

import engine_checks
import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum, identical_bins
from scipy.optimize import Bounds, LinearConstraint, milp

from examples import facility_location, generalized_assignment, truck_scheduling, unit_commitment
from pyomo_bundle import decompose, parameters
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.general import GeneralBlock
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget, LimitReached
from pyomo_bundle.control.scheduler import Scheduler
from pyomo_bundle.plugin.annotations.labels import read_indices
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.search.heuristics.diving import Dive
from pyomo_bundle.search.heuristics.first_stages import FirstStages
from pyomo_bundle.search.heuristics.indices import AlongIndex
from pyomo_bundle.search.heuristics.lp_dive import LpDive
from pyomo_bundle.search.heuristics.nearest import Nearest
from pyomo_bundle.search.heuristics.neighbourhoods import Agreement, FreeBlocks
from pyomo_bundle.search.heuristics.placement import Placement
from pyomo_bundle.search.heuristics.regions import NearRow, Ruin, Window
from pyomo_bundle.search.heuristics.walk import Walk
from pyomo_bundle.search.local_search import LocalSearch, SearchWorker
from pyomo_bundle.search.proofs.tree import Tree
from pyomo_bundle.solve.searching import Searching
from pyomo_bundle.structure.objective_step import objective_step
from pyomo_bundle.structure.problem import Problem

solve = partial(engine_checks.solve, race=False)


def assignment():
    return generalized_assignment.build(generalized_assignment.generate(4, 16, seed=1))


def commitment():
    return unit_commitment.build(unit_commitment.generate(8, 12))


def scenarios(seed=0):
    """Scenarios with random tastes for a binary first stage, which leaves a duality gap."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.S = pyo.RangeSet(0, 5)
    m.open, m.miss = pyo.Var(range(6), domain=pyo.Binary), pyo.Var(m.S, range(3), domain=pyo.Binary)
    m.wish = pyo.ConstraintList()
    for s, k in m.miss:
        a, b = random.choice(6, 2, replace=False).tolist()
        m.wish.add(m.open[a] + m.open[b] + m.miss[s, k] >= 1)
        m.wish.add(m.open[a] + m.open[b] - m.miss[s, k] <= 1)
    m.once = pyo.Constraint(m.S, rule=lambda m, s: sum(m.miss[s, :]) <= sum(m.open.values()) + 2)
    m.cost = pyo.Objective(expr=sum(random.uniform(1, 2) * x for x in m.miss.values()))
    decompose(m, linking=[m.open])
    return m


@pytest.fixture
def with_worker(monkeypatch):
    """Solve with `act(search, budget)` in place of the other workers, and stop there."""

    add = Scheduler.add

    def add_no_search(self, *workers, **where):
        add(self, *(each for each in workers if not isinstance(each, SearchWorker)), **where)

    def run(model, act):
        def search_instead(self, search):
            act(search, search.budget)
            search.budget.cancel()

        monkeypatch.setattr(Searching, "_add_proofs", search_instead)
        monkeypatch.setattr(Scheduler, "add", add_no_search)
        return solve(model, rel_gap=0, load_solutions=False)

    return run


def repeat(worker, search, budget, times=200):
    for _ in range(times):
        if worker.applies() and not search.ledger.closed:
            worker.step(budget.part(5))


@pytest.mark.parametrize(
    ("build", "make", "source"),
    [
        (assignment, Agreement, "sub_mip"),
        (assignment, Dive, "diving"),
        (commitment, Nearest, "nearest"),
        (scenarios, FirstStages, "first_stage"),
        (commitment, LpDive, "lp_dive"),
    ],
)
def test_a_heuristic_finds_a_good_solution(with_worker, build, make, source):
    results = with_worker(build(), lambda search, budget: repeat(make(search), search, budget, 4))
    optimum = highs_optimum(build())
    assert results.bundle.solution_source == source
    assert (
        optimum - 1e-6
        <= results.problem.upper_bound
        <= optimum * (1.02 if build is assignment else 1.5)
    )


@pytest.mark.parametrize(
    "make",
    [NearRow, Ruin, lambda search: FreeBlocks(search, False), lambda search: AlongIndex(search, 1)],
)
def test_a_neighbourhood_improves_the_worst_solution(with_worker, make):
    def act(search, budget):
        search.ledger.offer(by_scipy(search.problem, -1).x, "worst")
        repeat(make(search), search, budget, 8)

    results = with_worker(assignment(), act)
    assert results.problem.upper_bound == pytest.approx(highs_optimum(assignment()), rel=0.02)


@pytest.mark.parametrize("build", [identical_bins, assignment])
def test_a_walk_finds_a_good_solution_and_is_repeatable(with_worker, build):
    def act(search, budget):
        search.ledger.solution, search.ledger.objective = None, math.inf
        Walk(search).step(Budget(deterministic=True).part(0.2))

    first, second = (with_worker(build(), act) for _ in range(2))
    assert first.bundle.solution_source == "walk"
    assert first.problem.upper_bound == second.problem.upper_bound
    assert first.problem.upper_bound == pytest.approx(highs_optimum(build()), rel=0.02)


def test_the_nearest_point_is_sought_roughly_once_that_has_been_cut_short(with_worker, monkeypatch):
    gaps = []

    def cut_short(solvers, distance, gap, budget):
        gaps.append(gap)
        raise LimitReached

    def act(search, budget):
        monkeypatch.setattr(BlockSolvers, "solve", cut_short)
        nearest = Nearest(search)
        for _ in range(2):
            with pytest.raises(LimitReached):
                nearest.step(budget.part(5))

    with_worker(commitment(), act)
    assert gaps[1] > gaps[0]


def test_a_dive_rounds_over_several_lps(with_worker, monkeypatch):
    monkeypatch.setattr(parameters, "FEW_INTEGERS", 1)
    results = with_worker(
        commitment(), lambda search, budget: repeat(LpDive(search), search, budget, 2)
    )
    assert results.bundle.solution_source == "lp_dive"
    assert results.problem.upper_bound == pytest.approx(highs_optimum(commitment()), rel=0.05)


def test_a_dive_turns_on_the_switches_that_a_flow_leaks_past(with_worker, monkeypatch):
    def rings():
        m, arcs = pyo.ConcreteModel(), [(i, (i + step) % 6) for i in range(6) for step in (1, 5)]
        m.on, m.flow = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(arcs, range(2), bounds=(0, None))
        m.balance, m.switch = pyo.ConstraintList(), pyo.ConstraintList()
        for k, (source, sink) in enumerate([(0, 2), (3, 4)]):
            for i in range(6):
                sent = sum(m.flow[i, :, k]) - sum(m.flow[:, i, k])
                m.balance.add(sent == (i == source) - (i == sink))
        for arc in arcs:
            m.switch.add(m.flow[arc, 0] + m.flow[arc, 1] <= 1e6 * m.on[arc])
        m.cost = pyo.Objective(expr=10 * sum(m.on.values()) + sum(m.flow.values()))
        return m

    def act(search, budget):
        search.ledger.solution, search.ledger.objective = None, math.inf
        repeat(LpDive(search), search, budget, 1)

    monkeypatch.setattr(parameters, "FEW_INTEGERS", 0)
    monkeypatch.setattr(LocalSearch, "solve_within", lambda *_: Answer(Verdict.STOPPED))
    results = with_worker(rings(), act)
    assert results.bundle.solution_source == "lp_dive"
    assert results.problem.upper_bound == pytest.approx(3 * 11)  # the two shortest paths


def test_a_dive_without_a_solution_first_rounds_in_the_order_of_time(with_worker, monkeypatch):
    def thermostats():
        m, homes, hours = pyo.ConcreteModel(), range(3), range(12)
        m.on, m.warmth = (
            pyo.Var(homes, hours, domain=pyo.Binary),
            pyo.Var(homes, hours, bounds=(0, 3)),
        )
        m.room = pyo.Constraint(
            homes,
            hours,
            rule=lambda m, h, t: (
                m.warmth[h, t]
                == (0.95 * m.warmth[h, t - 1] if t else 1) - 0.7 - h / 10 + 2 * m.on[h, t]
            ),
        )
        m.peak = pyo.Var()
        m.feeder = pyo.Constraint(hours, rule=lambda m, t: sum(m.on[:, t]) <= m.peak)
        m.cost = pyo.Objective(expr=sum(m.on.values()) + m.peak / 10)
        decompose(m, coupling=[m.feeder])
        return m

    def act(search, budget):
        search.ledger.solution, search.ledger.objective = None, math.inf
        LpDive(search).step(budget.part(5))

    monkeypatch.setattr(LpDive, "_advance", lambda *_: None)
    results = with_worker(thermostats(), act)
    assert results.bundle.solution_source == "lp_dive"
    assert results.problem.upper_bound == pytest.approx(highs_optimum(thermostats()), rel=0.2)


def test_placement_packs_triplets_that_fill_their_bins_exactly(with_worker):
    random, m = np.random.default_rng(1), pyo.ConcreteModel()
    large, small = random.integers(380, 490, 6), random.integers(250, 255, 6)
    sizes = [*large, *small, *(1000 - large - small)]
    m.x, m.used = (
        pyo.Var(range(9), range(18), domain=pyo.Binary),
        pyo.Var(range(9), domain=pyo.Binary),
    )
    m.once = pyo.Constraint(range(18), rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.fits = pyo.Constraint(
        range(9),
        rule=lambda m, b: sum(s * m.x[b, j] for j, s in enumerate(sizes)) <= 1000 * m.used[b],
    )
    m.bins = pyo.Objective(expr=sum(m.used.values()))
    decompose(m, coupling=[m.once])
    results = with_worker(m, lambda search, budget: repeat(Placement(search), search, budget, 3))
    assert (results.bundle.solution_source, results.problem.upper_bound) == ("placement", 6)


def test_indices_are_ranked_in_their_natural_order():
    m = pyo.ConcreteModel()
    m.x = pyo.Var({"T10": 0, "T2": 0, "T1": 0}.keys(), [7, 3], domain=pyo.Binary)
    m.spare = pyo.Var()
    m.cost = pyo.Objective(expr=sum(m.x.values()) + m.spare)
    periods, numbers = read_indices(compiled := compile_model(m))
    ranks = {v.index(): each for v, *each in zip(compiled.variables, periods, numbers, strict=True)}
    assert ranks.pop(None) == [-1, -1]
    assert ranks == {(t, n): [["T1", "T2", "T10"].index(t), [7, 3].index(n)] for t, n in m.x}


@pytest.mark.crashes
def test_a_fault_between_the_steps_leaves_the_model_to_highs(monkeypatch):
    monkeypatch.setattr(Searching, "follow", lambda *_: 1 / 0)
    results = solve(assignment())
    assert results.problem.upper_bound == pytest.approx(highs_optimum(assignment()))
    assert "internal error" in results.solver.termination_message


def test_windows_mend_the_worst_schedule(with_worker, monkeypatch):
    def act(search, budget):
        search.ledger.offer(by_scipy(search.problem, -1).x, "worst")
        window = Window(search)
        window.size = 40
        lower, upper = window.bounds()
        assert 0 < np.mean(lower < upper) < 0.5
        repeat(window, search, budget, 8)

    monkeypatch.setattr(parameters, "MANY_CONTINUOUS", 0)
    model = unit_commitment.build(unit_commitment.generate(3, 16))
    results = with_worker(model, act)
    assert results.bundle.solution_source == "sub_mip"
    assert results.problem.upper_bound == pytest.approx(highs_optimum(model), rel=0.02)


@pytest.mark.parametrize(("build", "make"), [(assignment, Tree), (scenarios, Tree)])
def test_a_proof_closes_a_duality_gap(with_worker, build, make):
    results = with_worker(build(), lambda search, budget: repeat(make(search), search, budget))
    optimum = highs_optimum(build())
    assert results.bundle.lagrangian_bound < optimum - (1 if build is assignment else 0.01)
    assert results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound == pytest.approx(optimum, abs=1e-5)


def by_scipy(problem, sign=1):
    rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
    bounds, integer = Bounds(problem.lower, problem.upper), problem.integer
    return milp(sign * problem.cost, constraints=rows, bounds=bounds, integrality=integer)


def test_identical_blocks_are_solved_once(monkeypatch):
    solved, honest = [], GeneralBlock.solve
    monkeypatch.setattr(
        GeneralBlock, "solve", lambda *given: solved.append(given[0]) or honest(*given)
    )
    bundle = solve(identical_bins(), target="bound", block_solver="highs").bundle
    assert len(bundle.decomposition.blocks) == 7
    assert len(set(solved)) == 1
    assert len(solved) <= bundle.oracle_calls


@pytest.mark.parametrize(
    ("costs", "integer", "step"),
    [
        ([4, 6, 0], True, 2),
        ([0.3, 0.25, -1], True, 0.05),
        ([1, math.pi], True, 0),
        ([1, 2], False, 0),
    ],
)
def test_the_step_of_an_objective(costs, integer, step):
    none, size = np.zeros(0), len(costs)
    problem = Problem(
        np.array(costs, float),
        0.0,
        None,
        none,
        none,
        np.zeros(size),
        np.ones(size),
        np.full(size, integer),
    )
    assert objective_step(problem) == pytest.approx(step)


def test_an_lp_ends_with_optimal_duals():
    model = truck_scheduling.build(truck_scheduling.generate(6, 2, 18))
    optimum = highs_optimum(model)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = solve(model)
    assert results.bundle.solution_source == "restricted_lp"
    assert pyo.value(model.cost) == pytest.approx(optimum, rel=1e-9)
    for row, dual in model.dual.items():  # complementary slackness
        assert abs(dual) < 1e-7 or abs(row.lslack() if dual > 0 else row.uslack()) < 1e-6
    for x, reduced in model.rc.items():
        assert abs(reduced) < 1e-6 or x.value == pytest.approx(
            x.lb if reduced > 0 else x.ub, abs=1e-6
        )


def test_the_target_feasible_stops_at_a_solution_with_a_valid_bound():
    model = facility_location.build(facility_location.generate())
    optimum = highs_optimum(model)
    results = solve(model, target="feasible")
    assert results.solver.termination_condition in ("feasible", "optimal")
    assert results.problem.lower_bound - 1e-6 <= optimum <= pyo.value(model.cost) + 1e-6
