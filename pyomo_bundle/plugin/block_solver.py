"""Any Pyomo solver as the solver of a block."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.environ import SolverFactory, TerminationCondition
from pyomo.solvers.plugins.solvers.direct_or_persistent_solver import DirectOrPersistentSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_bundle.blocks.failures import UserFault
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.lp_branching import Question
from pyomo_bundle.plugin.array_model import as_model, linear, set_bounds
from pyomo_bundle.structure.problem import Problem

# The relative and the absolute gap. Other solvers keep their defaults, which costs precision only.
GAP_OPTIONS = {
    "gurobi": ("MIPGap", "MIPGapAbs"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "xpress": ("miprelstop", "mipabsstop"),
    "copt": ("RelGap", "AbsGap"),
    "scip": ("limits/gap", "limits/absgap"),
    "cbc": ("ratioGap", "allowableGap"),
    "highs": ("mip_rel_gap", "mip_abs_gap"),
}
# The classic direct and persistent interfaces drop `timelimit` without a word.
TIME_OPTIONS = {
    "gurobi": "TimeLimit",
    "cplex": "timelimit",
    "xpress": "maxtime",
    "copt": "TimeLimit",
    "mosek": "dparam.optimizer_max_time",
}
# Pyomo's interfaces redirect the process's output and share a manager of temporary files.
_ONE_AT_A_TIME = threading.Lock()


def require_available(name: str) -> None:
    if name in ("bundle", "bundle_persistent"):
        raise ValueError("Option 'block_solver' must name another solver than 'bundle'.")
    with LoggingIntercept(module="pyomo"):  # it logs a traceback for an unknown name
        available = SolverFactory(name).available(exception_flag=False)
    if not available:
        raise ValueError(
            f"Option 'block_solver' is {name!r}, but SolverFactory({name!r}) is not available. "
            "Install that solver, or give 'auto', 'highs' or the name of another one."
        )


class PyomoBackend:
    def __init__(self, name: str, problem: Problem) -> None:
        self._name, self._is_mip = name, bool(problem.integer.any())
        self._bounds = problem.lower.copy(), problem.upper.copy()
        self._gap_options = next((o for key, o in GAP_OPTIONS.items() if key in name), ())
        with _ONE_AT_A_TIME:
            self._model, self._solver = as_model(problem), SolverFactory(name)
            self._variables = list(self._model.x.values())
            if isinstance(self._solver, PersistentSolver):
                self._solver.set_instance(self._model)

    def answer(self, question: Question) -> Answer:
        with _ONE_AT_A_TIME, _quiet():
            question.budget.check()
            self._update(question)
            results = self._solve(question)
            if results.solver.termination_condition != TerminationCondition.optimal:
                return Answer(Verdict.FAILED)
            if len(results.solution):
                self._model.solutions.load_from(results)
            else:
                self._solver.load_vars()
        x = np.array([variable.value for variable in self._variables], float)
        x = np.where(np.isnan(x), np.clip(0.0, *question.bounds), x)  # of variables in no row
        bound = value = float(question.cost @ x)
        if self._is_mip:
            bound = results.problem[0].lower_bound
            if not isinstance(bound, int | float) or not math.isfinite(bound):
                message = (
                    f"The block solver {self._name!r} reports no bound for a block with integer "
                    "variables, so no bound for the model can follow. Choose another block_solver."
                )
                raise UserFault(ValueError(message))
        return Answer(Verdict.OPTIMAL, min(bound, value), x)

    def _update(self, question: Question) -> None:
        (lower, upper), solver = question.bounds, self._solver
        for j in np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1])).tolist():
            set_bounds(self._variables[j], lower[j], upper[j])
            if isinstance(solver, PersistentSolver):
                solver.update_var(self._variables[j])
        self._bounds = lower.copy(), upper.copy()
        self._model.objective.set_value(linear(question.cost.tolist(), self._variables))
        if isinstance(solver, PersistentSolver):
            solver.set_objective(self._model.objective)

    def _solve(self, question: Question) -> Any:
        gaps = zip(self._gap_options, (0.0, question.gap), strict=False)
        keywords: dict[str, Any] = {"options": dict(gaps) if self._is_mip else {}}
        if (seconds := question.budget.seconds_left) < math.inf:
            keywords["timelimit"] = math.ceil(seconds)
            for family, option in TIME_OPTIONS.items():
                if family in self._name and isinstance(self._solver, DirectOrPersistentSolver):
                    keywords["options"][option] = math.ceil(seconds)
        return self._solver.solve(self._model, load_solutions=False, **keywords)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Infeasible and unbounded blocks are no news, though Pyomo warns of them."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
