"""The results in Pyomo's classic form."""

from functools import partial
from operator import attrgetter
from typing import Any

from pyomo.common.enums import ObjectiveSense
from pyomo.common.gc_manager import PauseGC
from pyomo.core import SymbolMap, Var
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import SolutionSet

from pyomo_bundle.control.outcome import Status
from pyomo_bundle.pickled import pickled
from pyomo_bundle.plugin.results.bundle_results import BundleResults
from pyomo_bundle.plugin.run import Run
from pyomo_bundle.plugin.solver import has_suffix_values

_VERDICTS = {
    Status.OPTIMAL: (TerminationCondition.optimal, SolverStatus.ok),
    Status.FEASIBLE: (TerminationCondition.feasible, SolverStatus.ok),
    Status.BOUND: (TerminationCondition.other, SolverStatus.ok),
    Status.INFEASIBLE: (TerminationCondition.infeasible, SolverStatus.error),
    Status.UNBOUNDED: (TerminationCondition.unbounded, SolverStatus.error),
    Status.TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolverStatus.aborted),
    Status.ITERATION_LIMIT: (TerminationCondition.maxIterations, SolverStatus.aborted),
    Status.INTERRUPTED: (TerminationCondition.resourceInterrupt, SolverStatus.aborted),
    Status.ERROR: (TerminationCondition.error, SolverStatus.error),
}
_SOLUTION_STATUS = {
    Status.OPTIMAL: SolutionStatus.optimal,
    Status.UNBOUNDED: SolutionStatus.unbounded,
    Status.TIME_LIMIT: SolutionStatus.stoppedByLimit,
    Status.ITERATION_LIMIT: SolutionStatus.stoppedByLimit,
}


@pickled
class LegacyResults(SolverResults):
    """Keeps `bundle` outside the sections that `write` prints."""

    _bundle: BundleResults

    @property
    def bundle(self) -> BundleResults:
        return self._bundle


@pickled
class RankedSolutions(SolutionSet):
    """Pyomo's own counts from 1 here, but `load_from` from 0, and so would load the worst."""

    def __call__(self, i: int = 0) -> Solution:
        return self._list[i]


def legacy_results(finished: Run, results: Any) -> LegacyResults:
    outcome = finished.outcome
    legacy = LegacyResults()
    legacy._bundle = results.bundle
    legacy._smap_id = None
    legacy.timing_info = {"wall_time": results.timing_info.wall_time, **outcome.timings}
    _describe_problem(legacy.problem, finished, results)
    legacy.solver.name = results.solver_name
    legacy.solver.termination_condition, legacy.solver.status = _VERDICTS[outcome.status]
    legacy.solver.termination_message = finished.message
    legacy.solver.time = legacy.solver.wallclock_time = results.timing_info.wall_time
    if outcome.status is Status.ERROR and outcome.solution is not None:
        legacy.solver.status = SolverStatus.warning  # `load_from` refuses an error status
    return legacy


def add_solutions(legacy: LegacyResults, finished: Run, results: Any, with_values: bool) -> None:
    if (outcome := finished.outcome).solution is None:
        return
    status = _SOLUTION_STATUS.get(outcome.status, SolutionStatus.feasible)
    gap = None if outcome.objective is None else float(abs(outcome.objective - outcome.bound))
    # A kernel model has no `solutions` of its own, so its users read those of the results.
    if finished.options.load_solutions and not isinstance(finished.compiled.model, IBlock):
        _note_in_model(finished, results.solution_loader, status, gap)
    else:
        with PauseGC():
            solution = _solution(finished, results) if with_values else Solution()
        solution.status, solution.gap = status, gap
        legacy.solution.insert(solution)
        if with_values:
            legacy._smap, legacy._smap_id = solution.symbol_map, id(solution.symbol_map)
        for other in results.bundle.solutions[1:] if with_values else ():
            object.__setattr__(legacy.solution, "__class__", RankedSolutions)
            legacy.solution.insert(_like(solution, other, finished.compiled.sign * outcome.bound))


def _like(best: Solution, other: Any, bound: float) -> Solution:
    """A further solution, under the symbols of the best."""
    solution, objects = Solution(), best.symbol_map.bySymbol
    for symbol in best.variable:
        solution.variable[symbol] = {"Value": other.values[objects[symbol]]}
    for symbol in best.objective:
        solution.objective[symbol] = {"Value": other.objective}
    solution.status, solution.gap = SolutionStatus.feasible, abs(other.objective - bound)
    return solution


def _describe_problem(section: Any, finished: Run, results: Any) -> None:
    compiled, problem = finished.compiled, finished.compiled.problem
    integers = int(problem.integer.sum())
    section.name = compiled.model.name
    section.number_of_objectives = int(compiled.objective is not None)
    section.number_of_constraints = problem.num_rows
    section.number_of_variables = problem.num_columns
    section.number_of_integer_variables = integers
    section.number_of_continuous_variables = problem.num_columns - integers
    section.number_of_nonzeros = int(problem.matrix.nnz)
    if compiled.objective is not None:
        bounds = (results.objective_bound, results.incumbent_objective)
        section.sense = ObjectiveSense(compiled.sign)
        section.lower_bound, section.upper_bound = bounds[:: compiled.sign]


def _suffix_values(finished: Run, loader: Any) -> tuple[Any, Any]:
    """The entries of the constraints, and the reduced costs, as far as they are asked for."""
    asked = finished.suffixes if has_suffix_values(finished) else finished.suffixes & {"slack"}
    rows: dict[Any, dict[str, float]] = {}
    for name, read in ("dual", loader.get_duals), ("slack", loader.get_slacks):
        for constraint, value in read().items() if name in asked else ():
            rows.setdefault(constraint, {})[name.title()] = value
    return rows, loader.get_reduced_costs() if "rc" in asked else {}


def _solution(finished: Run, results: Any) -> Solution:
    """What `model.solutions.load_from` reads. Its symbols are numbers, since names are slow."""
    compiled, loader = finished.compiled, results.solution_loader
    rows, reduced_costs = _suffix_values(finished, loader)
    solution = Solution()
    symbols = solution.symbol_map = SymbolMap()
    labelled = []
    entries = solution.variable
    for number, (variable, value) in enumerate(loader.get_vars().items(), start=1):
        labelled.append((variable, f"x{number}"))
        entries[f"x{number}"] = {"Value": value}
        if reduced_costs:
            entries[f"x{number}"]["Rc"] = reduced_costs[variable]
    entries = solution.constraint
    for number, (constraint, entry) in enumerate(rows.items(), start=1):
        labelled.append((constraint, f"c{number}"))
        entries[f"c{number}"] = entry
    if compiled.objective is not None:
        labelled.append((compiled.objective, "objective"))
        solution.objective["objective"] = {"Value": results.incumbent_objective}
    symbols.addSymbols(labelled)
    return solution


def _note_in_model(finished: Run, loader: Any, status: Any, gap: float | None) -> None:
    """Let `model.solutions.store_to`, which `pyomo solve` calls, report the loaded values."""
    model = finished.compiled.model
    solutions = getattr(model, "solutions", None)
    if not isinstance(solutions, ModelSolutions):
        return
    solutions.clear(clear_symbol_maps=False)
    vars(solutions).pop("store_to", None)
    variables = model.component_objects(Var, active=True)
    if any(None in map(attrgetter("_value"), each._data.values()) for each in variables):
        # It would raise on a variable that has no value. Copies of the model do not keep this.
        solutions.store_to = partial(_store_without_stale, solutions)
    note = ModelSolution()
    note._metadata.update(status=status, gap=gap)
    rows, reduced_costs = _suffix_values(finished, loader)
    for constraint, entry in rows.items():
        note._entry["constraint"][id(constraint)] = (constraint, entry)
    for variable, cost in reduced_costs.items():
        note._entry["variable"][id(variable)] = (variable, {"Value": variable.value, "Rc": cost})
    solutions.solutions.append(note)
    solutions.index = 0


def _store_without_stale(
    solutions: Any, results: Any, cuid: bool = False, skip_stale_vars: bool = False
) -> None:
    ModelSolutions.store_to(solutions, results, cuid, skip_stale_vars=True)
