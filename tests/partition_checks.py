"""What a partition must satisfy."""

import numpy as np

from pyomo_bundle.structure.partition import COUPLING, LINKING, MASTER_ONLY, SHARED


def assert_valid(problem, partition):
    entries = problem.matrix.tocoo()
    of_row, of_column = partition.row_block[entries.row], partition.column_block[entries.col]
    assert ((of_row == of_column) | (of_row == COUPLING) | (of_column == LINKING)).all()
    assert (of_column[of_row == SHARED] == LINKING).all()
    assert (of_row[of_column == MASTER_ONLY] == COUPLING).all()
    blocks = np.concatenate((partition.row_block, partition.column_block))
    assert set(blocks[blocks >= 0]) == set(range(partition.num_blocks))


def assert_expected(case, compiled, partition):
    def names(components):
        return {data.name for component in components for data in component.values()}

    assert_valid(compiled.problem, partition)
    assert {compiled.constraints[row].name for row in partition.coupling} == names(case.coupling)
    assert {compiled.variables[column].name for column in partition.linking} == names(case.linking)
    assert partition.num_blocks == case.num_blocks
