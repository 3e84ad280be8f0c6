"""Each classic family gets its textbook decomposition, with names and without."""

from dataclasses import replace

import numpy as np
import pytest
import textbook_models as models
from partition_checks import assert_expected, assert_valid
from scipy import sparse

from pyomo_bundle.plugin.annotations.detection import find_partitions
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.structure.detection import find_candidates
from pyomo_bundle.structure.partition import Partition

CASES = [
    "assignment(3, 8)",
    "assignment(2, 6)",
    "assignment(10, 10)",
    "assignment(20, 60, cover=True)",
    "assignment(5, 30, resources=3)",
    "assignment(5, 30, total=True)",
    "assignment(5, 30, cover=True, total=True)",
    "bin_packing(6, 12)",
    "bin_packing(12, 12, forcing=True)",
    "bin_packing(8, 20, ordered=True)",
    "lot_sizing(3, 4)",
    "lot_sizing(3, 20)",
    "lot_sizing(6, 30)",
    "lot_sizing(40, 6)",
    "lot_sizing(10, 12, setup_times=False)",
    "lot_sizing(10, 12, overtime=True)",
    "location(3, 6)",
    "location(10, 30, total=True)",
    "location(10, 30, total=True, cover=True)",
    "location(10, 30, forcing=False)",
    "location(10, 30, forcing=False, total=True)",
    "location(10, 30, capacity=False)",
    "location(20, 20, capacity=False, medians=4)",
    "location(20, 20, medians=4)",
    "location(20, 20, forcing=False, medians=4)",
    "location(30, 10)",
    "multicommodity(6, 3)",
    "multicommodity(30, 3)",
    "multicommodity(12, 25)",
    "multicommodity(12, 8, slacks=True)",
    "transport(4, 8, 12)",
    "transport(6, 10, 15)",
    "network_design(6, 4)",
    "network_design(12, 20)",
    "commitment(3, 6)",
    "commitment(4, 24)",
    "commitment(10, 24)",
    "commitment(40, 12)",
    "servers(3, 6, 3)",
    "servers(5, 15, 2)",
    "servers(5, 10, 20)",
    "servers(4, 10, 12, budget=True)",
    "split_servers(4, 10, 3, 'first')",
    "split_servers(4, 10, 12, 'first')",
    "split_servers(4, 10, 12, 'previous')",
    "split_servers(4, 10, 12, 'common')",
    "split_servers(4, 10, 12, 'mean')",
    "acquisition(2, 3, 3, 20)",
    "acquisition(3, 4, 2, 6)",
    "multistage(3, 3, 4)",
    "multistage(2, 4, 3)",
    "scenario_tree(3, 3, 4)",
    "scenario_tree(4, 3, 2)",
    "scenario_tree(2, 5, 3)",
    "uncertain_commitment(4, 8, 10)",
    "shared_capacity(8, 10)",
    "shared_capacity(8, 10, budget=True)",
    "shared_capacity(30, 4, budget=True)",
    "medians(15)",
    "cutting_stock(12, 5)",
    "makespan(3, 8)",
    "makespan(8, 40)",
    "independent(2, 5)",
    "independent(12, 3)",
]

UNSTRUCTURED = [
    "multicommodity(30, 1)",
    "multicommodity(200, 1)",
    "unstructured(1, 30, (30, 31))",
    "unstructured(5, 40, (40, 41))",
    "unstructured(60, 80, (4, 9))",
    "unstructured(300, 300, (2, 12))",
    "unstructured(100, 500, (10, 40), cover=True)",
    "unstructured(400, 100, (2, 3), cover=True)",
]


def build(call):
    return eval(call, vars(models))


def disguised_ranking(problem, seed):
    """The candidates after shuffling rows and columns and scaling rows, mapped back."""
    random = np.random.default_rng(seed)
    rows, columns = random.permutation(problem.num_rows), random.permutation(problem.num_columns)
    factor = 10 ** random.uniform(-4, 6, len(rows)) * random.choice([-1, 1], len(rows))
    matrix = (sparse.diags_array(factor) @ problem.matrix[rows][:, columns]).tocsr()
    matrix.sort_indices()
    sides = factor * problem.row_lower[rows], factor * problem.row_upper[rows]
    by_column = {
        name: getattr(problem, name)[columns] for name in ("cost", "lower", "upper", "integer")
    }
    disguised = replace(
        problem,
        matrix=matrix,
        row_lower=np.minimum(*sides),
        row_upper=np.maximum(*sides),
        **by_column,
    )
    return [
        Partition(
            found.partition.row_block[np.argsort(rows)],
            found.partition.column_block[np.argsort(columns)],
        )
        for found in find_candidates(disguised)
    ]


@pytest.mark.parametrize("call", CASES)
def test_named(call):
    case = build(call)
    compiled = compile_model(case.model)
    assert_expected(case, compiled, next(find_partitions(compiled)))


@pytest.mark.parametrize("call", CASES)
def test_from_the_matrix_in_any_order_and_units(call):
    case = build(call)
    compiled = compile_model(case.model)
    for seed in range(2):
        ranking = disguised_ranking(compiled.problem, seed)
        assert_expected(case, compiled, ranking[0])
        for partition in ranking:
            assert_valid(compiled.problem, partition)


@pytest.mark.parametrize("call", UNSTRUCTURED)
def test_no_structure_gives_no_candidate(call):
    assert not list(find_partitions(compile_model(build(call).model)))


def test_index_sets_tell_which_pieces_form_a_scenario():
    compiled = compile_model(models.acquisition(2, 3, 3, 10).model)
    partition = next(find_partitions(compiled))
    pairs = zip(compiled.variables, partition.column_block, strict=True)
    assert len({(x.index()[-1], block) for x, block in pairs if block >= 0}) == 10


@pytest.mark.parametrize("seed", range(60))
def test_every_candidate_of_a_random_matrix_is_valid(seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 25), random.integers(4, 40)
    case = models.unstructured(int(rows), int(columns), (1, 5), cover=seed % 2, seed=seed)
    problem = compile_model(case.model).problem
    for partition in disguised_ranking(problem, seed):
        assert_valid(problem, partition)
