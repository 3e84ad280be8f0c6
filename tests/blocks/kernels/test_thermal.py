"""The thermal kernel against SciPy's copy of HiGHS, on units in any order and units of measure."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from test_kernels import block, optimum
from test_lot_sizing import as_one_block

from examples import nurse_rostering, server_location, unit_commitment
from pyomo_bundle.blocks.highs.general import GeneralBlock
from pyomo_bundle.blocks.kernels.thermal import kernel
from pyomo_bundle.blocks.kernels.thermal.ramps import RampSearch
from pyomo_bundle.blocks.kernels.thermal.unit import Unit
from pyomo_bundle.blocks.local import LocalSolvers
from pyomo_bundle.blocks.task import Task
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.plugin.reading.compile import compile_model


def three_binaries(random, periods, ramp=1.0):
    """The example's unit: start-up categories, limits at a start and a stop, a curve, reserve."""
    data = unit_commitment.generate(1, periods, seed=random.integers(2**31))
    (unit,) = data["thermal_generators"].values()
    unit["ramp_up_limit"] = unit["ramp_down_limit"] = ramp * unit["power_output_maximum"]
    model = unit_commitment.build(data)
    model.demand.deactivate()
    model.reserve.deactivate()
    return compile_model(model).problem


def one_binary(random, periods, summed):
    """Columns: on, output, the cost of a start. Up and down times in one weak row, or in pairs."""
    on, output, start = np.eye(3 * periods).reshape(3, periods, -1)
    least, most, (up, down) = random.uniform(1, 5), random.uniform(5, 20), random.integers(1, 6, 2)
    rows = []
    for t in range(periods):
        rows += [(output[t] - most * on[t], 0), (least * on[t] - output[t], 0)]
        for lag in range(1, min(t, 3) + 1):
            rows.append((np.sqrt(lag) * (on[t] - on[t - lag : t].sum(0)) - start[t], 0))
        for sign, span in ((1, up), (-1, down)) if t else ():
            later = on[t : t + span]
            for group in [later] if summed else later[1:, None]:
                row = sign * (len(group) * (on[t] - on[t - 1]) - group.sum(0))
                rows.append((row, len(group) * (sign < 0)))
    matrix, sides = zip(*rows, strict=True)
    kind = np.repeat(np.arange(3), periods)
    upper = np.choose(kind, [1, np.inf, np.inf])
    return block(matrix, ([-np.inf] * len(sides), sides), (0, upper), kind == 0)


def ramps_with_binaries(random, periods, available, kept=1.0, most_reserve=np.inf):
    """Columns: on, output, and reserve or the available power of Carrión and Arroyo (2006)."""
    on, output, third = np.eye(3 * periods).reshape(3, periods, -1)
    least, most = random.uniform(1, 5), random.uniform(12, 20)
    (up, down), (start, stop) = random.uniform(1, 6, 2), least + random.uniform(0, 4, 2)
    top = third if available else output + third
    rows = [*((row, 0) for row in top - most * on), *((row, 0) for row in least * on - output)]
    rows += [(row, 0) for row in output - top] * available
    for t in range(1, periods):
        rise, fall = top[t] - kept * output[t - 1], kept * output[t - 1] - output[t]
        switch = on[t] - on[t - 1]
        rows.append((rise - up * on[t - 1] - start * switch + most * on[t], most))
        rows.append((fall - down * on[t] + stop * switch + most * on[t - 1], most))
        rows += [(switch - later, 0) for later in on[t + 1 : t + 3]]
    matrix, sides = zip(*rows, strict=True)
    kind = np.repeat(np.arange(3), periods)
    upper = np.choose(kind, [1, np.inf, most_reserve])
    return block(matrix, ([-np.inf] * len(sides), sides), (0, upper), kind == 0)


def any_chain(random, periods):
    """Random rows over nearby binaries, half of them with one period's continuous columns."""
    point = np.append(random.integers(0, 2, periods), random.uniform(0, 3, 2 * periods))
    matrix = np.zeros((2 * periods, 3 * periods))
    for number, row in enumerate(matrix):
        t = number // 2
        row[max(t - 2, 0) : t + 1] = random.normal(size=min(t + 1, 3)).round(1)
        row[periods + 2 * t : periods + 2 * t + 2] = random.normal(size=2) * (random.random() < 0.5)
    below, above = random.choice([0, 0.7, np.inf], (2, len(matrix)))
    integer = np.arange(3 * periods) < periods
    sides = matrix @ point - below, matrix @ point + above
    return block(matrix, sides, (0, np.where(integer, 1, 3)), integer)


def roster(random, _):
    """The example's nurse, with a limit on her hours in shifts of two lengths."""
    model = nurse_rostering.build(nurse_rostering.generate(1, seed=random.integers(2**31)))
    hours = sum((12 if s == "night" else 8) * works for (_, _, s), works in model.works.items())
    model.rules.add(hours <= random.integers(128, 140))
    model.cover.deactivate()
    model.cost.expr = hours
    return compile_model(model).problem


FORMULATIONS = {
    "three binaries": three_binaries,
    "weak sums": lambda random, periods: one_binary(random, periods, summed=True),
    "pairs": lambda random, periods: one_binary(random, periods, summed=False),
    "any chain": any_chain,
}


def disguised(problem, random):
    rows, columns = random.permutation(problem.num_rows), random.permutation(problem.num_columns)
    factor = random.choice([-1, 1], len(rows)) * random.uniform(0.1, 10, len(rows))
    unit = np.where(problem.integer, 1, random.uniform(0.1, 10, len(columns)))
    matrix = sparse.diags_array(factor) @ problem.matrix @ sparse.diags_array(unit)
    sides = np.sort(factor * np.array(problem.row_bounds), axis=0)[:, rows]
    bounds = (np.array(problem.bounds) / unit)[:, columns]
    return block(matrix.toarray()[rows][:, columns], sides, bounds, problem.integer[columns])


def costs(problem, unit, random):
    """Of one size over each column's range, and positive where that has no end."""
    width = unit._bounds[1] - unit._bounds[0]
    cost = random.normal(size=problem.num_columns)
    return np.where(np.isinf(width), np.abs(cost), cost / np.maximum(width, 1))


def check(make, seeds):
    """Returns the share of feasible questions that were answered."""
    answers = []
    for seed in seeds:
        random = np.random.default_rng(seed)
        problem = disguised(make(random, random.integers(4, 20)), random)
        if (unit := Unit.of(problem, Budget())) is None:
            answers.append(False)
            continue
        for share_fixed in 0, 0.05:
            cost, (lower, upper) = costs(problem, unit, random), np.array(problem.bounds)
            fixed = problem.integer & (lower < upper) & (random.random(len(cost)) < share_fixed)
            lower[fixed] = upper[fixed] = random.integers(0, 2, fixed.sum())
            # Without presolve, SciPy's HiGHS misses the optimum of some of these.
            question = SimpleNamespace(cost=cost, lower=lower, upper=upper)
            expected = optimum(problem, question, presolve=True)
            found = unit.solve(cost, (lower, upper), Budget())
            answers += [found is not None] * (expected < np.inf)
            if found is not None:
                bound, x = found
                assert bound == pytest.approx(expected, abs=1e-4)
                assert cost @ x == pytest.approx(bound, abs=1e-8)
                assert np.array_equal(x, problem.rounded(x).clip(lower, upper))
                activity = problem.matrix @ x
                assert activity == pytest.approx(activity.clip(*problem.row_bounds), abs=1e-6)
    return np.mean(answers)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_the_schedule_is_optimal(name):
    assert check(FORMULATIONS[name], range(25)) == 1


def test_a_roster_keeps_to_its_totals():
    assert check(roster, range(5)) > 0.7
    assert len(Unit.of(roster(np.random.default_rng(0), 0), Budget())._totals.most) >= 3


RAMPED = {
    "with reserve": lambda random, periods: three_binaries(
        random, periods, random.uniform(0.1, 0.6)
    ),
    "with binaries": partial(ramps_with_binaries, available=False),
    "of available power": partial(ramps_with_binaries, available=True),
    "with losses": partial(ramps_with_binaries, available=False, kept=0.9),
}


@pytest.mark.parametrize("name", RAMPED)
def test_binding_ramps_are_kept_to(monkeypatch, name):
    assert check(RAMPED[name], range(25)) == 1
    monkeypatch.setattr(RampSearch, "solve", lambda *_: None)
    assert check(RAMPED[name], range(8)) < 0.8


def test_a_capped_reserve_within_a_ramp_is_right_or_given_up():
    def capped(random, periods):
        return ramps_with_binaries(random, periods, available=False, most_reserve=2.0)

    assert 0 < check(capped, range(25)) < 1


def test_ramps_of_any_shape_are_right_or_given_up():
    def tied(random, periods):
        chain, ramps = any_chain(random, periods), np.zeros((2 * periods - 2, 3 * periods))
        for number, row in enumerate(ramps):
            pair = row[periods + number // 2 * 2 :][:4]
            pair[:] = random.normal(size=4) * [1, random.random() < 0.2, 1, random.random() < 0.4]
        sides = (
            np.append(chain.row_lower, [-np.inf] * len(ramps)),
            np.append(chain.row_upper, random.uniform(1, 4, len(ramps))),
        )
        return block(np.vstack((chain.matrix.toarray(), ramps)), sides, chain.bounds, chain.integer)

    assert check(tied, range(60)) > 0.2


@pytest.mark.parametrize("name", FORMULATIONS)
def test_the_diagram_grows_linearly_in_any_order(name):
    random = np.random.default_rng(0)
    unit = Unit.of(disguised(FORMULATIONS[name](random, 150), random), Budget())
    assert np.diff(unit._diagram.starts).max() < 100


def test_a_block_with_too_many_states_is_refused():
    weights = np.random.default_rng(0).uniform(1, 2, (3, 60))
    assert Unit.of(block(weights, ([0] * 3, [40] * 3), (0, 1), True), Budget()) is None


def test_an_endless_gain_is_given_up():
    problem = one_binary(np.random.default_rng(0), 6, summed=True)
    assert Unit.of(problem, Budget()).solve(-np.ones(18), problem.bounds, Budget()) is None


@pytest.mark.parametrize("periods", [100, 700], ids=["too hard to branch on", "too large"])
def test_a_long_horizon_needs_no_highs(monkeypatch, periods):
    random = np.random.default_rng(1)
    problem = one_binary(random, periods, summed=True)
    blocks = as_one_block(problem)
    monkeypatch.setattr(GeneralBlock, "solve", None)
    monkeypatch.setattr(kernel, "BUILDING_WORK", 1e3)
    task = Task.of(blocks)
    task.cost[:] = np.append(random.normal(size=2 * periods), np.ones(periods))
    LocalSolvers(blocks, Tools(True, {}), 1).solve(np.ones(1, bool), task)
    assert task.bound[0] == pytest.approx(optimum(problem, task, presolve=True))


def test_general_integers_are_left_to_branching():
    problem = one_binary(np.random.default_rng(0), 100, summed=True)
    blocks = as_one_block(replace(problem, upper=2 * problem.upper))
    assert not kernel.ThermalKernel(blocks, kernel.SmallMipKernel(blocks)).accepts.any()


def test_blocks_of_one_shape_are_found_to_be_no_units_only_once(monkeypatch):
    asked = []
    monkeypatch.setattr(Unit, "of", lambda *given: asked.append(given))
    monkeypatch.setattr(kernel, "BUILDING_WORK", 0.0)
    model = server_location.build(server_location.generate(4, 15, 10))
    results = pyo.SolverFactory("bundle").solve(model, target="bound")
    assert len(results.bundle.decomposition.blocks) == 10
    assert len(asked) == 1
