"""Two-stage stochastic LPs in SMPS whose right-hand sides are random, with all scenarios."""

import gzip
import itertools
import math
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression


def read(core_path, stochastic_path, samples=None, seed=0):
    """With `samples`, that many scenarios are drawn in place of all."""
    sense, terms, sides, columns = {}, defaultdict(list), defaultdict(float), {}
    for section, words in _lines(core_path):
        if section == "ROWS":
            sense[words[1]] = words[0]
            continue
        for row, value in zip(words[1::2], map(float, words[2::2]), strict=True):
            if section == "COLUMNS":
                terms[row].append((value, columns.setdefault(words[0], len(columns))))
            elif section == "RHS":
                sides[row] = value
            else:
                raise ValueError(f"{core_path} has a section {section}, which is not read here")
    *_, (_, (column, row, _)) = _lines(str(core_path).replace(".cor", ".tim"))
    rows = [name for name in sense if sense[name] != "N"]
    return SimpleNamespace(
        cost=terms[next(name for name in sense if sense[name] == "N")],
        first_columns=columns[column],
        num_columns=len(columns),
        first_rows=rows[: rows.index(row)],
        second_rows=rows[rows.index(row) :],
        sense=sense,
        terms=terms,
        sides=sides,
        scenarios=_scenarios(_factors(stochastic_path), samples, seed),
    )


def build(data):
    model, first = pyo.ConcreteModel(), data.first_columns
    model.SCENARIOS = pyo.RangeSet(0, len(data.scenarios) - 1)
    model.RECOURSE = pyo.RangeSet(first, data.num_columns - 1)
    model.x = pyo.Var(range(first), domain=pyo.NonNegativeReals)
    model.y = pyo.Var(model.SCENARIOS, model.RECOURSE, domain=pyo.NonNegativeReals)
    x = list(model.x.values())
    columns = [x + [model.y[s, j] for j in model.RECOURSE] for s in model.SCENARIOS]

    def relation(row, variables, side):
        if not data.terms[row]:
            return pyo.Constraint.Skip
        body = LinearExpression([value * variables[j] for value, j in data.terms[row]])
        sense = data.sense[row]
        return body == side if sense == "E" else body <= side if sense == "L" else body >= side

    @model.Constraint(data.first_rows)
    def first_stage(model, row):
        return relation(row, x, data.sides[row])

    @model.Constraint(model.SCENARIOS, data.second_rows)
    def second_stage(model, s, row):
        return relation(row, columns[s], data.scenarios[s][1].get(row, data.sides[row]))

    costs = [value * x[j] for value, j in data.cost if j < first]
    for (probability, _), variables in zip(data.scenarios, columns, strict=True):
        costs += [probability * value * variables[j] for value, j in data.cost if j >= first]
    model.cost = pyo.Objective(expr=LinearExpression(costs))
    return model


def _lines(path):
    section = None
    with gzip.open(path, "rt") as file:
        for line in file:
            if line[0] not in " \t*\n":
                section = line.split()[0]
            elif line[0] != "*" and line.strip():
                yield section, line.split()


def _factors(path):
    """The independent random elements, each a list of (probability, {row: right-hand side})."""
    factors = defaultdict(list)
    for section, words in _lines(path):
        if section == "INDEP":
            factors[words[1]].append((float(words[-1]), {words[1]: float(words[2])}))
        elif words[0] == "BL":
            outcomes = factors[words[1]]
            outcomes.append((float(words[-1]), dict(outcomes[0][1]) if outcomes else {}))
        else:
            outcomes[-1][1].update(zip(words[1::2], map(float, words[2::2]), strict=True))
    return list(factors.values())


def _scenarios(factors, samples, seed):
    if samples is None:
        choices = itertools.product(*factors)
    else:
        random = np.random.default_rng(seed)
        draws = [random.choice(len(f), samples, p=[p for p, _ in f]) for f in factors]
        choices = ([f[k] for f, k in zip(factors, at, strict=True)] for at in np.transpose(draws))
    return [
        (
            math.prod(p for p, _ in choice) if samples is None else 1 / samples,
            {row: side for _, sides in choice for row, side in sides.items()},
        )
        for choice in choices
    ]
