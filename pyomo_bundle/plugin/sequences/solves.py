"""The solves of one call, which share its limit and its log."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Outcome
from pyomo_bundle.plugin.model_solve import ModelSolve, timed
from pyomo_bundle.plugin.options.resolve import Options
from pyomo_bundle.plugin.reading.columns import places_among
from pyomo_bundle.plugin.reading.compile import CompiledModel, Variant
from pyomo_bundle.plugin.results.log import Log
from pyomo_bundle.plugin.resuming.recall import Recall


@dataclass(frozen=True, eq=False)
class Solved:
    compiled: CompiledModel
    outcome: Outcome
    variant: Variant
    dual_on_demand: Callable[[], Outcome] | None = None  # where HiGHS left the dual no time
    incumbents: list[Floats] = field(default_factory=list)  # only if several solutions are wanted

    def values_for(self, variables: list[Any]) -> Floats:
        """Of its solution; NaN for those that it does not know."""
        assert self.outcome.solution is not None
        return np.append(self.outcome.solution, np.nan)[
            places_among(variables, self.compiled.variables)
        ]


@dataclass(frozen=True, eq=False)
class Solves:
    model: Any
    options: Options
    budget: Budget
    log: Log
    recall: Recall
    read: Callable[[Any, Variant], CompiledModel]
    needs_duals: bool = False
    timings: dict[str, float] = field(default_factory=lambda: {"compile": 0.0, "detect": 0.0})

    def compile(self, variant: Variant) -> CompiledModel:
        with timed("compile", self.timings, self.budget):
            return self.read(self.model, variant)

    def solve(
        self, compiled: CompiledModel, variant: Variant, start: Solved | None = None
    ) -> Solved:
        solve = ModelSolve(compiled, self.options, self.needs_duals, self.log, self.timings)
        values = None if start is None else start.values_for(compiled.variables)
        outcome = solve.run(self.recall, self.budget, values)
        total = Counter(self.timings)
        total.update(outcome.timings)
        self.timings.update(total)
        return Solved(compiled, outcome, variant, solve.dual_on_demand(outcome), solve.incumbents)

    def aside(self, **changes: Any) -> "Solves":
        """For a solve that is not the user's own, and so is neither shown nor saved."""
        plain: dict[str, Any] = {"callback": None, "checkpoint": None, "max_iterations": None}
        plain |= {"target": "optimal", "start": "auto", "warmstart": False}
        options = replace(self.options, **plain | changes)
        return replace(self, options=options, log=Log([]), needs_duals=False)
