"""Hand a solution, its duals and its reduced costs to the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.pyomo_versions import (
    NoDualsError,
    NoReducedCostsError,
    NoSolutionError,
    SolutionLoader,
)
from pyomo_bundle.plugin.reading.columns import load_values
from pyomo_bundle.plugin.reading.components import imported_suffixes
from pyomo_bundle.plugin.results.number_range import widest_range
from pyomo_bundle.plugin.run import Run

_ADVICE = {
    Status.INFEASIBLE: "error.results.bundle.conflict() gives the constraints that contradict.",
    Status.UNBOUNDED: "error.results.bundle.ray() gives the variables that have no limit.",
    Status.TIME_LIMIT: "Raise time_limit, or see error.results.bundle.explain().",
}


class Loader(SolutionLoader):
    def __init__(self, finished: Run, results: Any) -> None:
        self.model = self._pyomo_model = finished.compiled.model
        self._compiled, self._row_duals = finished.compiled, finished.outcome.row_duals
        self._solutions = [x for _, x in finished.solutions]
        self._chosen: int | None = None
        self._status, self._message = finished.outcome.status, finished.message
        self.results, self._fixes_duals = results, finished.options.fixed_duals
        self._has_cleared = False

    def error(self, kind: type[Exception], what: str, mend: str = "") -> Exception:
        """With the termination message, the advice that fits it, and the results."""
        parts = self._message, what, _ADVICE.get(self._status), mend
        error: Any = kind(" ".join(filter(None, parts)))
        error.results = self.results
        return error

    def get_number_of_solutions(self) -> int:
        return len(self._solutions)

    def get_solution_ids(self) -> list[int | None]:
        return [None] if len(self._solutions) == 1 else list(range(len(self._solutions)))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id not in (None, *range(len(self._solutions))):
            raise ValueError(f"There is no solution {solution_id}. See get_solution_ids().")
        before, self._chosen, self._has_cleared = self._chosen, solution_id, False
        return before

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self.clear_earlier_suffixes()
        if vars_to_load is None:
            load_values(self._compiled.variables, self._values())
        else:
            values = self.get_vars(vars_to_load)
            load_values(list(values), np.array(list(values.values())))

    def used(self, variables: Sequence[Any] | None) -> list[Any] | None:
        """The classic persistent solvers pass over variables that took no part."""
        if variables is None:
            return None
        known = set(map(id, self._compiled.variables + self._compiled.fixed))
        return [variable for variable in variables if id(variable) in known]

    def clear_earlier_suffixes(self) -> None:
        """Before the first of this solve's values goes into the model."""
        for namesakes in () if self._has_cleared else imported_suffixes(self.model).values():
            for suffix in namesakes:
                suffix.clear()
        self._has_cleared = True

    def load_import_suffixes(self, with_duals: bool = True) -> None:
        self.clear_earlier_suffixes()
        suffixes = imported_suffixes(self.model)
        readers = {"slack": self.get_slacks, "dual": self.get_duals, "rc": self.get_reduced_costs}
        for name, read in readers.items():
            if name in suffixes and ((with_duals and not self._chosen) or name == "slack"):
                suffixes[name][0].update(read())

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        compiled = self._compiled
        values = self._pair(compiled.variables, self._values())
        if vars_to_load is not None:
            values.update(self._pair(compiled.fixed, compiled.fixed_values))
        return _select(values, vars_to_load)

    get_primals = get_vars  # its name up to Pyomo 6.10.0

    def get_slacks(self, cons_to_load: Sequence[Any] | None = None) -> ComponentMap:
        """The nearer bound of each constraint, less its body."""
        compiled, problem = self._compiled, self._compiled.problem
        below, above = (side - problem.matrix @ self._values() for side in problem.row_bounds)
        slacks = self._pair(compiled.constraints, np.where(-below < above, below, above))
        slacks.update(self._pair(compiled.omitted, np.zeros(len(compiled.omitted))))
        return _select(slacks, cons_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        values = self._duals(NoDualsError, "duals", "dual")
        compiled = self._compiled
        duals = self._pair(compiled.constraints, compiled.sign * values)
        duals.update(self._pair(compiled.omitted, np.zeros(len(compiled.omitted))))
        return dict(_select(duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        duals = self._duals(NoReducedCostsError, "reduced costs", "rc")
        compiled, problem = self._compiled, self._compiled.problem
        curved = compiled.convex.gradient(self._values()) if compiled.convex else 0.0
        costs = compiled.sign * (problem.cost + curved - problem.matrix.T @ duals)
        found = self._pair(compiled.variables, costs)
        if compiled.fixed and not compiled.convex:
            rows = compiled.tolerances.terms[np.flatnonzero(compiled.has_row)]
            prices = compiled.sign * (duals @ rows)[compiled.tolerances.is_fixed]
            found.update(self._pair(compiled.fixed, compiled.fixed_costs - prices))
        return _select(found, vars_to_load)

    def _duals(self, error: type[Exception], what: str, suffix: str) -> Floats:
        if self._row_duals is None or self._chosen:
            raise self.error(error, f"There are no {what}.", self._way_to_duals(suffix))
        if (duals := self._row_duals()) is None:
            raise self.error(error, f"No {what} pass the check.", widest_range(self._compiled))
        return duals

    def _way_to_duals(self, suffix: str) -> str:
        if self._chosen:
            return "Only the best solution has any."
        if not self._compiled.problem.integer.any():
            return f"An LP has them once it is solved exactly. Else remove the Suffix '{suffix}'."
        if self._solutions and not self._fixes_duals:
            return "A model with integers has them only with fixed_duals=True."
        return ""

    def _pair(self, components: list[Any], values: Floats) -> ComponentMap:
        components, values = self._compiled.own(components, values)
        return ComponentMap(zip(components, (values + 0.0).tolist(), strict=True))

    def _values(self) -> Floats:
        if not self._solutions:
            raise self.error(NoSolutionError, "There is no solution.")
        return self._solutions[self._chosen or 0]


def _select(values: ComponentMap, wanted: Sequence[Any] | None) -> ComponentMap:
    if wanted is None:
        return values
    selected = ComponentMap()
    for component in wanted:
        if component not in values:
            raise KeyError(f"'{component.name}' took no part in the solve, so it has no result.")
        selected[component] = values[component]
    return selected
