"""The columns that several blocks must agree on: the first stage of a stochastic program."""

import numpy as np

from pyomo_bundle.arrays import Flags
from pyomo_bundle.structure.block_problem import BlockProblem


def first_stage(problem: BlockProblem) -> Flags:
    """The original columns in coupling rows x − z = 0: ties of copies, and the user's own."""
    coupling = problem.coupling
    zero = (problem.coupling_lower == 0) & (problem.coupling_upper == 0)
    first = coupling.indptr[:-1][zero & (np.diff(coupling.indptr) == 2)]
    first = first[coupling.data[first] == -coupling.data[first + 1]]
    agreed = np.zeros(len(problem.representative), bool)
    agreed[problem.origin[coupling.indices[np.concatenate((first, first + 1))]]] = True
    return agreed
