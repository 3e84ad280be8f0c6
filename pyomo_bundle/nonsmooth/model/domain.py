"""Whether any point satisfies the rays and the exact terms without a limit."""

import highspy
import numpy as np
from scipy import sparse

from pyomo_bundle.nonsmooth import lp
from pyomo_bundle.nonsmooth.model.cutting_model import CuttingModel


class EmptyDomainError(Exception):
    """The function is infinite everywhere."""


def require_domain(model: CuttingModel) -> None:
    function, pool = model.function, model.pool
    entries, least, most = model.terms()
    limit = -pool.offset[entries]
    slopes = sparse.csr_array(pool.slopes.take(entries).to_matrix())
    solver = lp.new_solver()
    solver.addVars(function.dimension, function.lower, function.upper)
    solver.addVar(0.0, 0.0)  # HiGHS does not look at the rows of a model without columns
    solver.addRows(
        len(entries),
        np.where(least == -np.inf, limit, -np.inf),
        np.where(most == np.inf, limit, np.inf),
        slopes.nnz,
        slopes.indptr[:-1],
        slopes.indices,
        slopes.data,
    )
    if lp.run(solver) == highspy.HighsModelStatus.kInfeasible:
        raise EmptyDomainError
