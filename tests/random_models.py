"""Small random block models with every awkward shape, and HiGHS's answers for them."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st

from pyomo_bundle import decompose

KINDS = ("general", "general", "knapsack", "switched", "network", "box", "twin")


@dataclass(frozen=True)
class Recipe:
    seed: int
    kinds: tuple[str, ...]
    integer_share: float
    unbounded_share: float
    coupling: int
    linking: int
    loose: int
    spoil: float  # the chance that a row is not made to fit the planted solution
    objective: str
    units: bool


recipes = st.builds(
    Recipe,
    seed=st.integers(0, 2**32 - 1),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=5).map(tuple),
    integer_share=st.sampled_from([0.6, 0.0, 1.0, 0.3]),
    unbounded_share=st.sampled_from([0.0, 0.15, 0.4]),
    coupling=st.sampled_from([2, 1, 3, 5, 0]),
    linking=st.sampled_from([0, 0, 1, 3]),
    loose=st.sampled_from([0, 1, 3]),
    spoil=st.sampled_from([0.0, 0.0, 0.0, 0.25]),
    objective=st.sampled_from(["min", "max", "min", "max", "constant", "none"]),
    units=st.booleans(),
)


def build(recipe, units=True):
    """With `units` false, the same model before its rows and objective were multiplied."""
    return _Builder(recipe, units and recipe.units).model


def objective_unit(recipe):
    return 10.0 ** (recipe.seed % 11 - 4) if recipe.units else 1.0


class _Builder:
    def __init__(self, recipe, units):
        self.recipe, self.units = recipe, units
        self.random = np.random.default_rng(recipe.seed)
        self.model = model = pyo.ConcreteModel()
        self.planted = pyo.ComponentMap()
        model.shared, model.loose = pyo.VarList(), pyo.VarList()
        model.coupling, model.first_stage = pyo.ConstraintList(), pyo.ConstraintList()
        model.part = pyo.Block(range(len(recipe.kinds)))
        self.shared = [self.variable(model.shared) for _ in range(recipe.linking)]
        if len(self.shared) > 1:
            self.row(model.first_stage, self.terms(self.shared, 1.0))
        outer = self.shared + [self.variable(model.loose) for _ in range(recipe.loose)]

        # A twin repeats the draws of the block before it, here and in the rows that follow.
        draws, kind, parts = None, "general", []
        for block, wanted in zip(model.part.values(), recipe.kinds, strict=True):
            if wanted != "twin" or draws is None:
                draws, kind = self.random.integers(2**32), wanted.replace("twin", "general")
            main, self.random = self.random, np.random.default_rng(draws)
            block.x, block.rows = pyo.VarList(), pyo.ConstraintList()
            getattr(self, kind)(block)
            parts.append([self.terms(block.x.values(), 0.5) for _ in range(recipe.coupling + 1)])
            self.random = main
        for i in range(recipe.coupling):
            terms = [term for part in parts for term in part[i]] + self.terms(outer, 0.4)
            self.row(model.coupling, terms)
            if self.random.random() < 0.15:
                self.row(model.coupling, [(2 * a, x) for a, x in terms])

        terms = [term for part in parts for term in part[-1]] + self.terms(outer, 0.8)
        cost = sum(a * x for a, x in terms if recipe.objective != "constant") + recipe.seed % 3 * 7
        if recipe.objective != "none":
            sense = pyo.maximize if recipe.objective == "max" else pyo.minimize
            unit = objective_unit(recipe) if units else 1.0
            model.cost = pyo.Objective(expr=unit * cost, sense=sense)
        decompose(model, blocks=model.part, coupling=[model.coupling], linking=[model.shared])

    def variable(self, variables, bounds=None, integer=None):
        random, x = self.random, variables.add()
        if random.random() < self.recipe.integer_share if integer is None else integer:
            x.domain = pyo.Integers
        lower, upper = bounds or (int(random.integers(-2, 2)), int(random.integers(2, 5)))
        self.planted[x] = int(random.integers(lower, upper + 1))
        endless = random.random(2) < self.recipe.unbounded_share * (bounds is None)
        x.bounds = None if endless[0] else lower, None if endless[1] else upper
        if random.random() < 0.04:
            x.fix(self.planted[x])
        return x

    def terms(self, variables, density):
        sizes = [-4, -3, -2, -1, -1, 1, 1, 1, 2, 3, 5, 0.5, 2.25]
        return [(self.random.choice(sizes), x) for x in variables if self.random.random() < density]

    def row(self, rows, terms, senses=("<=", "<=", ">=", "==", "range")):
        random = self.random
        sense, unit = random.choice(senses), 10.0 ** random.integers(-4, 7)
        activity = sum(a * self.planted[x] for a, x in terms)
        activity += random.integers(-12, 13) * (random.random() < self.recipe.spoil)
        below, above = random.integers(0, 4, 2) * (sense != "==")
        unit = unit if self.units else 1.0
        if terms:
            lower = None if sense == "<=" else float(unit * (activity - below))
            upper = None if sense == ">=" else float(unit * (activity + above))
            rows.add((lower, sum(float(unit * a) * x for a, x in terms), upper))

    def box(self, block):
        for _ in range(self.random.integers(1, 6)):
            self.variable(block.x)

    def general(self, block):
        self.box(block)
        for _ in range(self.random.integers(1, 4)):
            terms = self.terms(block.x.values(), 0.7)
            self.row(block.rows, terms + self.terms(self.shared, 0.5) if terms else [])

    def knapsack(self, block):
        integer = self.random.random() < self.recipe.integer_share
        items = [self.variable(block.x, (0, 2), integer) for _ in range(5)]
        self.row(block.rows, self.terms(items, 0.9))

    def switched(self, block):
        on = self.variable(block.x, (0, 1), self.recipe.integer_share > 0)
        items = [self.variable(block.x, (0, 2), False) for _ in range(3)]
        for item in items:
            self.row(block.rows, [(1, item), (-2, on)], ["<="])
        self.row(block.rows, [*self.terms(items, 1.0), (-3, on)], ["<="])

    def network(self, block):
        integer = self.random.random() < self.recipe.integer_share
        ends = [self.random.choice(5, 2, replace=False) for _ in range(7)]
        arcs = [self.variable(block.x, integer=integer) for _ in ends]
        for node in range(4):
            at = [
                (1 if a == node else -1, x)
                for (a, b), x in zip(ends, arcs, strict=True)
                if node in (a, b)
            ]
            self.row(block.rows, at, ["==", "==", "<=", ">="])
