"""The dive and the tree on whole block solutions, against HiGHS on the whole model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_models import highs_optimum

from benchmarks.instances import largest_violation
from examples import nurse_rostering, vehicle_routing
from pyomo_bundle import decompose
from pyomo_bundle.control.scheduler import Scheduler
from pyomo_bundle.search.heuristics.priced_dive import PricedDive
from pyomo_bundle.search.local_search import SearchWorker
from pyomo_bundle.search.proofs.priced_tree import PricedTree
from pyomo_bundle.search.proofs.tree import Tree


def rolls(seed):
    """Cutting stock from two kinds of roll, with general integers and no upper bounds."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    widths, demand = random.integers(11, 50, 4).tolist(), random.integers(1, 4, 4).tolist()
    length, price = [70, 100] * 3, [7, int(random.integers(9, 12))] * 3
    m.used = pyo.Var(range(6), domain=pyo.Binary)
    m.cut = pyo.Var(range(6), range(4), domain=pyo.NonNegativeIntegers)
    m.demand = pyo.Constraint(range(4), rule=lambda m, i: sum(m.cut[:, i]) >= demand[i])
    m.fits = pyo.Constraint(
        range(6), rule=lambda m, k: np.dot(widths, list(m.cut[k, :])) <= length[k] * m.used[k]
    )
    m.cost = pyo.Objective(expr=sum(price[k] * m.used[k] for k in m.used))
    decompose(m, coupling=[m.demand])
    return m


def routes(seed):
    model = vehicle_routing.build(vehicle_routing.generate(7, seed), vehicles=4, capacity=60)
    decompose(model, coupling=[model.visited])
    return model


def rosters(seed):
    model = nurse_rostering.build(nurse_rostering.generate(6, 2, seed))
    decompose(model, coupling=[model.cover])
    return model


def solve_with(workers, model, monkeypatch, **options):
    add = Scheduler.add

    def add_only_those(self, *added, **where):
        kept = (w for w in added if isinstance(w, workers) or not isinstance(w, SearchWorker))
        add(self, *kept, **where)

    monkeypatch.setattr(Scheduler, "add", add_only_those)
    results = pyo.SolverFactory("bundle").solve(model, race=False, timelimit=30, **options)
    assert results.solver.termination_condition == "optimal"
    assert "highs" not in results.bundle.timings
    assert largest_violation(model) <= 1e-6
    return results


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("make", [rolls, routes])
def test_branching_on_sums_proves_the_optimum(make, seed, monkeypatch):
    results = solve_with((PricedTree, Tree), make(seed), monkeypatch, rel_gap=0)
    bounds = results.problem.lower_bound, results.problem.upper_bound
    assert bounds == pytest.approx([highs_optimum(make(seed))] * 2)


@pytest.mark.parametrize(
    ("make", "seed", "gap"),
    [(routes, 0, 0.1), (rosters, 0, 0.1), (rolls, 3, 0.6)],
    ids=["routes", "rosters", "rolls that the LP leaves unused"],
)
def test_the_dive_finds_a_solution(make, seed, gap, monkeypatch):
    monkeypatch.setattr(PricedDive, "is_exhaustive", True)  # or else HiGHS takes over
    results = solve_with(PricedDive, make(seed), monkeypatch, rel_gap=gap)
    optimum = highs_optimum(make(seed))
    assert results.problem.lower_bound - 1e-6 <= optimum <= results.problem.upper_bound + 1e-6
    assert results.bundle.solution_source == "diving"
