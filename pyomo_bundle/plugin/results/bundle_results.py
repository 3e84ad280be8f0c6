"""`results.bundle`: what the decomposition found, in the user's terms."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_bundle.arrays import Flags, Floats
from pyomo_bundle.control.outcome import Outcome, Relaxation
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.pickled import pickled
from pyomo_bundle.plugin.annotations.detection import describe
from pyomo_bundle.plugin.display.notebook import html_table
from pyomo_bundle.plugin.display.pictures import plot_history
from pyomo_bundle.plugin.questions.questions import Questions
from pyomo_bundle.plugin.reading.additions import are_own
from pyomo_bundle.plugin.reading.columns import load_values, named_in
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.results.name_map import NameMap
from pyomo_bundle.plugin.results.solution import Solution

SHOWN = "lagrangian_bound", "oracle_calls", "bound_source", "solution_source"
_OF_THE_DUAL = "lagrangian_bound", "aggregate_violation", "decomposition", "_relaxation"


@pickled
class Point(NamedTuple):
    """One solution of a block, and its weight in the aggregate."""

    values: Mapping[Any, float]
    weight: float


def in_user_sense(record: Record, sign: int) -> Record:
    incumbent = None if record.incumbent is None else sign * float(record.incumbent) + 0.0
    return record._replace(bound=sign * float(record.bound) + 0.0, incumbent=incumbent)


@pickled
class BundleResults(Questions):
    """The maps are built on first use, since most callers never read them.

    A pickle holds names in place of components, because many models cannot be pickled.
    """

    solutions: Sequence[Solution] = ()
    objective_values: Sequence[float | None] = ()
    _own: Flags | None = None  # which variables are the user's, where the solve has added some

    def __init__(
        self,
        compiled: CompiledModel,
        outcome: Outcome,
        dual_on_demand: Callable[[], Outcome] | None = None,
        counts_later_calls: bool = False,
        message: str = "",
    ) -> None:
        """Whoever tunes the method wants its calls counted, also if they are made on demand."""
        super().__init__(compiled, outcome, message)
        if dual_on_demand is None or not counts_later_calls:
            self.oracle_calls = outcome.oracle_calls
        self.history = [in_user_sense(record, compiled.sign) for record in outcome.history]
        self.bound_source = outcome.bound_source
        self.solution_source = outcome.solution_source
        self.timings = outcome.timings
        self._by_name, self._roster = False, compiled.roster
        if dual_on_demand is None:
            self._take_relaxation(compiled, outcome)
        else:
            self._pending = compiled, dual_on_demand, outcome.oracle_calls

    def __getattr__(self, name: str) -> Any:
        if name not in (*_OF_THE_DUAL, "oracle_calls") or not self._solve_pending_dual():
            raise AttributeError(f"'BundleResults' object has no attribute '{name}'")
        return getattr(self, name)

    def _solve_pending_dual(self) -> bool:
        if "_pending" not in self.__dict__:
            return False
        compiled, dual_on_demand, earlier_calls = self._pending
        self._take_relaxation(compiled, dual := dual_on_demand())
        self.__dict__.setdefault("oracle_calls", earlier_calls + dual.oracle_calls)
        del self._pending
        return True

    def _take_relaxation(self, compiled: CompiledModel, outcome: Outcome) -> None:
        relaxation, partition = outcome.relaxation, outcome.partition
        self.lagrangian_bound = compiled.sign * float(relaxation.bound) if relaxation else None
        self.aggregate_violation = float(relaxation.violation) if relaxation else None
        self.decomposition = describe(compiled, partition) if partition else None
        rows = partition.coupling if partition and relaxation else np.empty(0, int)
        if compiled.additions:
            rows = rows[are_own([compiled.constraints[row] for row in rows])]
            self._own = are_own(compiled.variables + compiled.fixed)
        self._relaxation = relaxation
        self._sign = compiled.sign
        self._coupling_rows = rows
        self._coupling = [compiled.constraints[row] for row in rows]
        self._variables = compiled.variables if relaxation else []
        self._fixed = compiled.fixed if relaxation else []
        self._fixed_values = compiled.fixed_values

    @cached_property
    def multipliers(self) -> Mapping[Any, float]:
        """Coupling constraint → the multiplier that gives the bound, signed as Pyomo's duals."""
        if self._relaxation is None:
            return ComponentMap()
        values = self._sign * self._relaxation.multipliers[self._coupling_rows]
        return self._map(self._coupling, values)

    @cached_property
    def aggregate(self) -> Mapping[Any, float]:
        """Variable → its value in the primal aggregate."""
        if self._relaxation is None:
            return ComponentMap()
        values = np.concatenate([self._relaxation.aggregate, self._fixed_values])
        return self._map(*self._own_part(self._variables + self._fixed, values))

    def load_aggregate(self, model: Any = None) -> None:
        """Give the unfixed variables their values in the aggregate.

        Pass a model to load into it by name, which unpickled results require.
        """
        variables, values = self._own_part(self._variables, self._solved_relaxation().aggregate)
        if model is not None:
            variables = named_in(model, self._names(variables))
        elif self._by_name:
            raise ValueError("Unpickled results hold no model. Call load_aggregate(model).")
        load_values(variables, values)

    def points(self, block: Any) -> list[Point]:
        """The solutions of a block, given by number or as an entry of `decomposition.blocks`."""
        columns, solutions, weights = self._solved_relaxation().points.of(self._block_number(block))
        if self._own is not None:
            columns, solutions = columns[self._own[columns]], solutions[:, self._own[columns]]
        variables = [self._variables[column] for column in columns]
        return [
            Point(self._map(variables, values), float(weight))
            for values, weight in zip(solutions, weights, strict=True)
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw bound and incumbent over time, on these matplotlib axes or new ones; return them."""
        return plot_history(self.history, ax)

    def _block_number(self, block: Any) -> int:
        count = self._solved_relaxation().points.num_blocks
        if isinstance(block, Integral):
            if not -count <= int(block) < count:
                raise IndexError(f"There is no block {block}: they are numbered 0 to {count - 1}.")
            return int(block) % count
        for number, entry in enumerate(self.decomposition.blocks if self.decomposition else ()):
            if entry is block:
                return number
        raise ValueError(
            "points() takes a block's number, or an entry of these results' decomposition.blocks."
        )

    def _solved_relaxation(self) -> Relaxation:
        if self._relaxation is None:
            raise ValueError(
                "There is no aggregate: the model was not decomposed, or the solve ended before "
                "it had a Lagrangian bound. Solve with tee=True to see which."
            )
        return self._relaxation

    def _own_part(self, variables: list[Any], values: Floats) -> tuple[list[Any], Floats]:
        if self._own is None:
            return variables, values
        return list(compress(variables, self._own)), values[self._own[: len(values)]]

    def _map(self, keys: Sequence[Any], values: Floats) -> Mapping[Any, float]:
        pairs = zip(keys, (values + 0.0).tolist(), strict=True)
        return NameMap(dict(pairs)) if self._by_name else ComponentMap(pairs)

    def _names(self, components: list[Any]) -> list[str]:
        return components if self._by_name else [x.name for x in self._roster.named(components)]

    def __getstate__(self) -> dict[str, Any]:
        self._solve_pending_dual()
        state = {**super().__getstate__(), "_by_name": True}
        for cached in ("multipliers", "aggregate", "_roster"):
            state.pop(cached, None)
        for components in ("_coupling", "_variables", "_fixed"):
            state[components] = self._names(state[components])
        return state

    def __repr__(self) -> str:
        return f"BundleResults({', '.join(f'{name}={getattr(self, name)!r}' for name in SHOWN)})"

    def _repr_html_(self) -> str:
        names = "decomposition", *SHOWN, "aggregate_violation"
        return html_table({name: getattr(self, name) for name in names})
