"""The path kernel against HiGHS, on seeded routes in several formulations and units."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

from pyomo_bundle.blocks.kernels.paths.route import Route
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.certificates import Certifier
from pyomo_bundle.structure.problem import Problem

FORMS = ["two depots", "one depot", "visits", "switch", "order", "falling", "lifted", "acyclic"]


class Rows:
    """A problem, written by the names of its columns."""

    def __init__(self):
        self.columns, self.rows = {}, []

    def add(self, terms, lower=-np.inf, upper=np.inf):
        self.rows.append((dict(terms), lower, upper))

    def problem(self, random, spread):
        lower, upper, integer = map(np.array, zip(*self.columns.values(), strict=True))
        unit = np.where(integer, 1.0, 2.0 ** random.integers(-spread, spread + 1, len(lower)))
        factor = 10 ** random.uniform(-spread / 3, spread / 3, len(self.rows))
        factor *= random.choice([-1, 1], len(factor))
        terms = [[row.get(name, 0.0) for name in self.columns] for row, *_ in self.rows]
        sides = np.sort(np.array([row[1:] for row in self.rows]).T * factor, axis=0)
        matrix = sparse.csr_array(np.array(terms) * unit * factor[:, None])
        return Problem(0 * unit, 0.0, matrix, *sides, lower / unit, upper / unit, integer)


def route(form, random):
    size, model = int(random.integers(4, 8)), Rows()
    stops, end = range(1, size + 1), size + 1 if form in ("two depots", "acyclic") else 0
    arcs = [(i, j) for i, j in itertools.permutations(stops, 2) if random.random() < 0.8]
    arcs = [(i, j) for i, j in arcs if i < j or form != "acyclic"]
    arcs += [(0, j) for j in stops] + [(i, end) for i in stops] + [(0, end)] * bool(end)
    model.columns |= dict.fromkeys(arcs, (0.0, 1.0, True))
    out = {i: [arc for arc in arcs if arc[0] == i] for i in [0, *stops]}
    into = {j: [arc for arc in arcs if arc[1] == j] for j in [end, *stops]}
    load, capacity = random.integers(1, 9, size + 2), float(random.integers(9, 25))
    for i in [0] * (not end) + [*stops]:
        if form == "visits":
            model.columns["visit", i] = 0.0, 1.0, True
            for side in out, into:
                model.add(dict.fromkeys(side[i], 1) | {("visit", i): -1}, 0, 0)
        else:
            model.add(dict.fromkeys(out[i], 1) | dict.fromkeys(into[i], -1), 0, 0)
    if form != "visits":
        model.add(dict.fromkeys(out[0], 1), 1 if end else 0, 1)
    weights = {arc: load[arc[0]] for arc in arcs if arc[0]}
    if form == "switch":
        model.columns["used"] = 0.0, 1.0, True
        model.add(weights | {"used": -capacity}, upper=0)
    elif form not in ("falling", "lifted"):
        model.add(weights, upper=capacity)
    inner = [(i, j) for i, j in arcs if i and j in stops]
    if form == "order":
        model.columns |= {("at", i): (1.0, size, True) for i in stops}
        for i, j in inner:
            model.add({("at", i): 1, ("at", j): -1, (i, j): size}, upper=size - 1)
    elif form in ("falling", "lifted"):
        sign = -1 if form == "falling" else 1
        for i in stops:
            model.columns["at", i] = (*sorted((sign * load[i], sign * capacity)), False)
        for i, j in inner:
            back = {(j, i): max(capacity - load[i] - load[j], 0)}
            terms = {("at", i): sign, ("at", j): -sign, (i, j): capacity}
            model.add(terms | (back if sign > 0 else {}), upper=capacity - load[j])
    elif form != "acyclic":
        opens, width = random.uniform(0, 60, size + 1), random.uniform(5, 60, size + 1)
        for i in stops:
            if form == "one depot":  # the window holds only if the stop is served
                model.columns["at", i] = 0.0, 200.0, False
                model.add({("at", i): 1} | dict.fromkeys(out[i], -opens[i]), lower=0)
                model.add({("at", i): 1} | dict.fromkeys(into[i], -opens[i] - width[i]), upper=0)
                model.add({("at", i): 1, (i, 0): 100}, upper=190)
            else:
                model.columns["at", i] = opens[i], opens[i] + width[i], False
        for i, j in inner:
            model.add({("at", i): 1, ("at", j): -1, (i, j): 300}, upper=300 - random.uniform(3, 20))
    return model


def by_highs(problem, cost, bounds):
    rows = optimize.LinearConstraint(problem.matrix, *problem.row_bounds)
    options = {"mip_rel_gap": 0, "presolve": False}
    found = optimize.milp(
        cost, constraints=rows, integrality=problem.integer, bounds=bounds, options=options
    )
    return np.inf if found.status == 2 else found.fun


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_bounds_and_routes_are_those_of_highs(form, seed):
    random = np.random.default_rng(seed)
    model = route(form, random)
    problem, plain = model.problem(random, 3 * (seed % 2)), model.problem(random, 0)
    kernel, answered = Route.of(problem), 0
    binary = np.array([name[0] != "at" for name in model.columns])
    for fixed in 0, 0, 2, 3:
        cost = random.normal(-1, 4, len(binary)) * binary
        columns = random.choice(np.flatnonzero(binary), fixed, replace=False)
        values, limits = random.integers(0, 2, fixed), []
        for each in problem, plain:
            limits.append(lower_upper := tuple(map(np.copy, each.bounds)))
            lower_upper[0][columns] = lower_upper[1][columns] = values
        best = by_highs(plain, cost, optimize.Bounds(*limits[1]))
        bound, points = kernel.solve(cost, limits[0], 0.0, Budget())
        good = kernel.solve(cost, limits[0], None, Budget())[1]
        assert all(Certifier(problem).violated_row(x) is None for x in [*points, *good])
        assert bound <= best + 1e-6
        answered += bound == np.inf or (len(points) and cost @ points[0] <= bound + 1e-6)
    assert answered == 4


def test_cycles_that_no_row_forbids_are_not_taken_for_a_path():
    random = np.random.default_rng(0)
    model = route("two depots", random)
    model.rows = [row for row in model.rows if ("at", 1) not in row[0]]
    assert Route.of(model.problem(random, 0)) is None


def test_two_routes_from_one_depot_are_not_taken_for_one():
    random = np.random.default_rng(0)
    model = route("order", random)
    model.rows = [(terms, low, 2 if high == 1 else high) for terms, low, high in model.rows]
    assert Route.of(model.problem(random, 0)) is None


def test_a_priced_time_gives_no_bound():
    random = np.random.default_rng(0)
    problem = route("two depots", random).problem(random, 0)
    cost = -np.ones(problem.num_columns)
    assert np.isnan(Route.of(problem).solve(cost, problem.bounds, 0.0, Budget())[0])
