import pyomo.environ as pyo
import pytest

from examples import capacity_expansion, generalized_assignment, server_location
from pyomo_bundle import detect
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.structure.detection import find_linking
from pyomo_bundle.structure.rewrites.two_stage import TwoStage


def stages(model):
    problem = compile_model(model).problem
    partition = find_linking(problem)
    assert partition.separates(problem.matrix)
    return TwoStage.of(problem, partition)


def test_hours_are_cut_at_the_storage_levels():
    found = detect(capacity_expansion.build(capacity_expansion.generate(hours=720)))[0]
    names = [variable.parent_component().name for variable in found.linking]
    assert len(found.blocks) >= 4
    assert sorted(names) == ["level"] * 3 * len(found.blocks) + ["size"] * 15
    assert [row.name for row in found.coupling] == ["carbon"]


def hourly(alias, hours=300):
    """One plant beside imports, with its size in each hour's row as `alias` puts it there."""
    m = pyo.ConcreteModel()
    m.size, m.ties = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
    m.available = pyo.Var(range(hours))
    m.output, m.bought = (pyo.Var(range(hours), bounds=(0, None)) for _ in range(2))
    for t in range(hours):
        m.ties.add(m.available[t] == alias(m, t))
        m.ties.add(m.output[t] <= (1 + t % 5) / 5 * m.available[t])
        m.ties.add(m.output[t] + m.bought[t] >= 10 + t % 7)
    m.spent = pyo.Var()
    m.ties.add(m.spent == 3 * sum(m.bought.values()) + sum(m.output.values()))
    m.cost = pyo.Objective(expr=hours / 2 * m.size + m.spent)
    return m


@pytest.mark.parametrize(
    "alias", [lambda m, t: 0.9 * m.size, lambda m, t: m.available[t - 1] if t else m.size]
)
def test_a_size_is_found_behind_aliases_and_a_total(alias):
    stage = stages(hourly(alias))
    assert stage.first.matrix.shape == (0, 1)
    assert stage.second.num_blocks == 300


def test_scenarios_with_copies_of_the_first_stage_share_it_once():
    m, count = pyo.ConcreteModel(), 150
    m.x, m.y = (pyo.Var(range(count), range(3), bounds=(0, None)) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for s in range(count):
        m.rows.add(sum(m.x[s, :]) <= 10)
        m.rows.add(sum(m.y[s, :]) <= 5 + s % 9)
        for j in range(3):
            m.rows.add(m.y[s, j] <= (1 + (s + j) % 3) * m.x[s, j])
            m.rows.add(m.x[s, j] == m.x[0, j] if s else pyo.Constraint.Skip)
    m.cost = pyo.Objective(expr=sum(m.x.values()) - 2 * sum(m.y.values()))
    stage = stages(m)
    assert stage.first.matrix.shape == (1, 3)
    assert stage.second.num_blocks == count


@pytest.mark.parametrize("example", [generalized_assignment, server_location])
def test_blocks_with_integers_are_left_to_the_other_search(example):
    assert find_linking(compile_model(example.build(example.generate())).problem) is None
