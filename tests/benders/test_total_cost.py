import contextlib

import numpy as np
import pytest
from scipy import sparse

from pyomo_bundle.benders.recourse import Recourse
from pyomo_bundle.benders.total_cost import TotalCost
from pyomo_bundle.blocks.tools import Tools
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.structure.partition import LINKING, SHARED, Partition
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.two_stage import TwoStage

CAP = 2e6


@pytest.mark.parametrize(("excess", "is_feasible"), [(0, True), (1e-13, True), (1e-10, False)])
def test_a_first_stage_row_may_be_missed_by_rounding_only(excess, is_feasible):
    """Two blocks share a cap, and each buys what its share leaves of a demand."""
    matrix = sparse.csr_array([[1.0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]])
    sides = np.array([-np.inf, CAP, CAP]), np.array([CAP, np.inf, np.inf])
    bounds = np.zeros(4), np.full(4, np.inf)
    problem = Problem(np.array([1.0, 1, 3, 3]), 0.0, matrix, *sides, *bounds, np.zeros(4, bool))
    partition = Partition(np.array([SHARED, 0, 1]), np.array([LINKING, LINKING, 0, 1]))
    stage = TwoStage.of(problem, partition)
    with contextlib.closing(Recourse(stage.second, Tools(True, {}), 1)) as recourse:
        cost = TotalCost(stage, recourse, Budget(), lambda plan: None)
        plan = cost.evaluate(np.full(2, CAP / 2 * (1 + excess)) / cost.scale)
    assert plan.is_feasible == is_feasible
    assert plan.cost == pytest.approx(4 * CAP)
