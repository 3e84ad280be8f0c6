"""`ray()`: a direction in which an unbounded model gains without limit."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy import sparse

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.supervisor import Supervisor
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.conditioning import Conditioned
from pyomo_bundle.structure.rewrites.linearised import Lifted, Linearised


class Ray(ComponentMap):
    """It lists the variables that move, and gives 0 for all others."""

    def __getitem__(self, variable: Any) -> float:
        return super().__getitem__(variable) if variable in self else 0.0


def find_ray(compiled: CompiledModel) -> Ray:
    problem, linear, budget = compiled.problem, None, Budget()
    if compiled.convex is not None:
        lifted = Lifted.of(problem, compiled.convex, None)
        problem = (linear := Linearised(lifted, lifted.recession(compiled.convex))).problem
    supervisor = Supervisor(budget)
    ray = supervisor.run(lambda: _sparse_ray(problem, budget))
    if supervisor.interrupted:
        raise KeyboardInterrupt
    if ray is None:
        raise RuntimeError("No direction passes the check. Rescale the model's largest numbers.")
    ray = ray if linear is None else linear.invert(ray)
    ray = ray / np.abs(ray).max()
    return Ray((compiled.variables[j], float(ray[j])) for j in np.flatnonzero(ray))


def _sparse_ray(original: Problem, budget: Budget) -> Floats | None:
    """The steepest ray may mix many. The shortest one with its signs and its gain is extreme."""
    conditioned = Conditioned.of(original, keep_far_bounds=True)
    problem = conditioned.problem
    if (steepest := ProvenLp(problem, {}).ray(budget)) is None:
        return None
    cone, gain = problem.recession_cone(), problem.cost / -(problem.cost @ steepest)
    shortest = replace(
        cone,
        cost=np.sign(steepest),
        matrix=sparse.csr_array(sparse.vstack((cone.matrix, sparse.csr_array(gain[None])))),
        row_lower=np.append(cone.row_lower, -np.inf),
        row_upper=np.append(cone.row_upper, -1.0),
        lower=np.where(steepest < 0, -np.inf, 0.0),
        upper=np.where(steepest > 0, np.inf, 0.0),
    )
    found = Highs(shortest, {"solver": "simplex"}).run(budget).x
    checked = None if found is None else conditioned.certifier.ray(problem.bounds, found)
    return conditioned.invert(steepest if checked is None or gain @ checked >= 0 else checked)
