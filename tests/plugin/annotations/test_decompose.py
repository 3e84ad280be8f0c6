"""Annotations are followed, completed, carried along with the model, and checked."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
import textbook_models as models
from partition_checks import assert_expected, assert_valid

from pyomo_bundle.plugin.annotations.detection import decompose, describe, detect, find_partitions
from pyomo_bundle.plugin.reading.compile import compile_model


def found(model):
    compiled = compile_model(model)
    partition = next(find_partitions(compiled))
    assert_valid(compiled.problem, partition)
    return describe(compiled, partition)


def names(components):
    return sorted(component.name for component in components)


def shape(decomposition):
    return len(decomposition.blocks), len(decomposition.coupling), len(decomposition.linking)


@pytest.mark.parametrize(
    ("case", "keywords"),
    [
        (models.assignment(3, 8), lambda m: {"coupling": m.job}),
        (models.assignment(3, 8), lambda m: {"coupling": (m.job[j] for j in m.J)}),
        (models.assignment(3, 8), lambda m: {"coupling": ["job"]}),
        (models.assignment(3, 8), lambda m: {"by": m.I}),
        (models.assignment(3, 8), lambda m: {"blocks": [m.x[:, i] for i in m.I]}),
        (models.assignment(3, 8), lambda m: {"blocks": [[m.room[i, 0]] for i in m.I]}),
        (models.assignment(3, 8), lambda m: {"blocks": [[m.room[0, 0]]]}),
        (models.assignment(4, 4), lambda m: {"by": m.I}),
        (models.lot_sizing(4, 4), lambda m: {"by": m.I}),
        (models.network_design(6, 4), lambda m: {"by": m.A}),
        (models.commitment(3, 4), lambda m: {"blocks": m.unit}),
        (models.commitment(3, 4), lambda m: {"blocks": list(m.unit.values())}),
        (models.commitment(3, 4), lambda m: {"by": m.G}),
        (models.commitment(3, 4), lambda m: {"blocks": m.unit, "by": m.G, "coupling": m.demand}),
        (models.servers(3, 5, 4), lambda m: {"linking": [m.place]}),
        (models.servers(3, 5, 4), lambda m: {"blocks": m.scenario}),
        (models.servers(3, 5, 4, budget=True), lambda m: {"by": m.S}),
        (models.servers(3, 8, 4, budget=True), lambda m: {"coupling": m.budget}),
        (models.servers(3, 8, 4, budget=True), lambda m: {"linking": m.place}),
        (models.acquisition(2, 3, 3, 3), lambda m: {"by": m.S}),
        (models.shared_capacity(3, 4, budget=True), lambda m: {"by": m.K}),
    ],
)
def test_what_is_left_open_is_detected(case, keywords):
    decompose(case.model, **keywords(case.model))
    compiled = compile_model(case.model)
    [partition] = find_partitions(compiled)
    assert_expected(case, compiled, partition)


def test_an_unusual_choice_is_followed():
    m = models.lot_sizing(3, 5).model
    decompose(m, by=m.T)
    assert names(found(m).coupling) == names(m.balance[t, i] for t in range(1, 5) for i in m.I)
    assert len(found(m).blocks) == 5


def test_a_linking_makespan_gives_a_block_per_machine():
    m = models.makespan(3, 8).model
    decompose(m, linking=m.end)
    assert shape(found(m)) == (3, 8, 1)


def test_degenerate_annotations_are_followed():
    m = models.assignment(3, 8).model
    decompose(m, coupling=m.job[0])
    assert shape(found(m)) == (1, 1, 0)
    decompose(m, coupling=[])
    assert shape(found(m)) == (1, 0, 0)
    decompose(m, blocks=[m])
    assert shape(found(m)) == (1, 0, 0)
    decompose(m, coupling=[m.job, m.room])
    assert shape(found(m)) == (0, 11, 0)
    decompose(m, coupling=[m.job, m.room], by=m.I)
    assert [(len(b.constraints), len(b.variables)) for b in found(m).blocks] == [(0, 8)] * 3


def test_a_call_without_keywords_removes_the_annotation():
    m = models.assignment(3, 8).model
    decompose(m, coupling=m.room)
    assert shape(found(m)) == (8, 3, 0)
    decompose(m)
    assert shape(found(m)) == (3, 8, 0)


def test_inactive_and_fixed_members_are_passed_over():
    m = models.servers(3, 5, 4, budget=True).model
    decompose(m, coupling=m.budget, linking=m.place, blocks=m.scenario)
    m.cost.deactivate()
    m.budget[0].deactivate()
    m.place[0].fix(1)
    m.scenario[3].deactivate()
    for variable in m.scenario[3].over.values():
        variable.fix(0)
    assert shape(found(m)) == (3, 2, 2)


@pytest.mark.parametrize(
    "case",
    [models.assignment(3, 8), models.acquisition(2, 3, 2, 4), models.makespan(3, 8)],
)
def test_every_candidate_can_be_chosen(case):
    def contents(decomposition):
        blocks = [(names(b.constraints), names(b.variables)) for b in decomposition.blocks]
        return blocks, names(decomposition.coupling), names(decomposition.linking)

    for candidate in detect(case.model):
        assert "blocks" in candidate.reason
        for given in (candidate, pickle.loads(pickle.dumps(candidate))):
            decompose(case.model, given)
            assert contents(found(case.model)) == contents(candidate)


def test_a_decomposition_prints_as_a_summary_also_after_pickling():
    decomposition = detect(models.servers(3, 8, 6, budget=True).model)[0]
    summary = (
        "6 blocks of 11 constraints and 27 variables; 3 coupling constraints (budget); "
        "3 linking variables (place)"
    )
    assert str(decomposition) == str(pickle.loads(pickle.dumps(decomposition))) == summary


def choose_one(block):
    block.x = pyo.Var([1, 2], domain=pyo.Binary)
    block.one = pyo.Constraint(expr=block.x[1] + block.x[2] >= 1)


def share(m):
    return sum(m.part[k].x[1] for k in m.K) <= 1


def total(m):
    return sum(m.part[k].x[1] + 2 * m.part[k].x[2] for k in m.K)


@pytest.mark.parametrize("keyword", ["coupling", "blocks", "by"])
def test_the_annotation_goes_with_the_model(keyword):
    abstract = pyo.AbstractModel()
    abstract.K = pyo.Set()
    abstract.part = pyo.Block(abstract.K, rule=choose_one)
    abstract.share = pyo.Constraint(rule=share)
    abstract.cost = pyo.Objective(rule=total)
    component = {"coupling": abstract.share, "blocks": abstract.part, "by": abstract.K}[keyword]
    decompose(abstract, **{keyword: component})
    m = abstract.create_instance({None: {"K": {None: ["a", "b", "c"]}}})
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert shape(found(copy)) == (3, 1, 0)
        assert found(copy).coupling[0] is copy.share
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == pytest.approx(5)


def test_by_finds_its_members_in_sparse_indices_and_subsets():
    m = pyo.ConcreteModel()
    m.SITES = pyo.Set(initialize=[1, 2, 3])
    m.SOME = pyo.Set(initialize=[2, 3], within=m.SITES)
    m.x = pyo.Var([("a", 1), ("b", 1), ("a", 2), ("b", 3)], bounds=(0, 1))
    m.y = pyo.Var(m.SOME, bounds=(0, 1))
    m.all = pyo.Constraint(expr=sum(m.x.values()) + sum(m.y.values()) >= 1)
    decompose(m, by=m.SITES)
    assert [names(block.variables) for block in found(m).blocks] == [
        ["x[a,1]", "x[b,1]"],
        ["x[a,2]", "y[2]"],
        ["x[b,3]", "y[3]"],
    ]


def test_kernel_models_are_detected_and_annotated():
    m = pmo.block()
    m.parts = pmo.block_list(pmo.block() for _ in range(4))
    for part in m.parts:
        part.x = pmo.variable_list(pmo.variable(domain=pmo.Binary) for _ in range(3))
        part.room = pmo.constraint(2 * part.x[0] + 3 * part.x[1] + 4 * part.x[2] <= 5)
    m.share = pmo.constraint(sum(part.x[0] for part in m.parts) >= 1)
    assert shape(found(m)) == (4, 1, 0)
    for keywords in ({"blocks": m.parts}, {"coupling": m.share}):
        decompose(m, **keywords)
        assert shape(found(m.clone())) == (4, 1, 0)
    assert "share" in str(found(m))


def test_blocks_that_are_not_separate_are_reported_with_the_mend():
    m = models.commitment(3, 4).model
    m.unit[0].peek = pyo.Constraint(expr=m.unit[0].on[0] <= m.unit[2].on[1])
    decompose(m, blocks=m.unit)
    with pytest.raises(ValueError, match=r"'unit\[0\].peek'.*'unit\[2\].on\[1\]'.*coupling="):
        found(m)
    decompose(m, blocks=m.unit, coupling=m.unit[0].peek)
    assert shape(found(m)) == (3, 9, 0)
    decompose(m, blocks=m.unit, linking=m.unit[2].on[1])
    assert shape(found(m)) == (3, 8, 1)


def test_a_component_in_two_groups_is_reported():
    m = models.assignment(3, 8).model
    decompose(m, blocks=[m.x[:, 0], [m.x[:, 1], m.x[5, 0]]])
    with pytest.raises(ValueError, match=r"'x\[5,0\]' is in both blocks\[0\] and blocks\[1\]"):
        found(m)


def test_a_set_that_indexes_nothing_is_reported():
    m = models.assignment(3, 8).model
    m.COLOURS = pyo.Set(initialize=["red", "green"])
    decompose(m, by=m.COLOURS)
    with pytest.raises(ValueError, match="indexed by 'COLOURS'"):
        found(m)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: decompose(m, coupling=[m.x]), TypeError, "Var 'x'.*linking="),
        (lambda m: decompose(m, linking=m.job), TypeError, "Constraint 'job'.*coupling="),
        (lambda m: decompose(m, coupling=3), TypeError, "takes constraints"),
        (lambda m: decompose(m, coupling=m.cost), TypeError, "Objective 'cost'"),
        (lambda m: decompose(m, blocks=m.I), TypeError, "by="),
        (lambda m: decompose(m, blocks=m.room), TypeError, "in a list"),
        (lambda m: decompose(m, by=m.x), TypeError, "Sets"),
        (lambda m: decompose(m, [m.job]), TypeError, "detect"),
        (lambda m: decompose(m.job), TypeError, "model first"),
        (lambda m: decompose(m, coupling="jobs"), ValueError, "'jobs'"),
        (lambda m: decompose(m.clone(), coupling=m.job), ValueError, "not part of this model"),
        (lambda m: decompose(m, detect(m)[0], by=m.I), ValueError, "own blocks"),
    ],
)
def test_wrong_arguments_are_refused_at_once(call, error, message):
    with pytest.raises(error, match=message):
        call(models.assignment(3, 8).model)


def test_models_without_rows_or_columns():
    m = pyo.ConcreteModel()
    assert detect(m) == []
    decompose(m, coupling=[])
    assert shape(found(m)) == (0, 0, 0)
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x[1] - m.x[2])
    assert detect(m) == []
    decompose(m, blocks=[m.x[1], m.x[2]])
    assert str(found(m)) == "2 blocks of 0 constraints and 1 variable; 0 coupling constraints"


@pytest.mark.parametrize("seed", range(100))
def test_random_annotations_give_valid_partitions_that_follow_them(seed):
    random = np.random.default_rng(seed)
    m = models.unstructured(int(random.integers(1, 15)), 14, (1, 4), seed=seed).model
    rows, columns = list(m.rows.values()), list(m.x.values())

    def some(members, share):
        return [member for member in members if random.random() < share]

    keywords = {"coupling": some(rows, 0.2), "linking": some(columns, 0.2)}
    members = some(rows if seed % 2 else columns, 0.6)
    keywords["blocks"] = [members[k::3] for k in range(3)]
    keywords = dict(some(keywords.items(), 0.6)) or keywords
    decompose(m, **keywords)
    decomposition = found(m)
    assert set(names(keywords.get("coupling", []))) <= set(names(decomposition.coupling))
    assert set(names(keywords.get("linking", []))) <= set(names(decomposition.linking))
    blocks = [set(names(b.constraints + b.variables)) for b in decomposition.blocks]
    for group in keywords.get("blocks", []):
        assert sum(not block.isdisjoint(names(group)) for block in blocks) <= 1
