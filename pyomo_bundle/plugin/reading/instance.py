"""A model that is solved again and again. Only the rows that have changed are read anew."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_bundle.plugin.reading import components
from pyomo_bundle.plugin.reading.columns import places_among
from pyomo_bundle.plugin.reading.compile import AS_IT_STANDS, CompiledModel, Variant, assemble
from pyomo_bundle.plugin.reading.table import Table
from pyomo_bundle.plugin.reading.watch import Watch, WatchedTerms


class Instance:
    """Its constraints and objective are the model's active ones, unless it is told otherwise.

    Bounds, domains, fixings, parameters and expressions are always taken as they stand.
    """

    def __init__(self, model: Any, follows_model: bool = True) -> None:
        """Unless it `follows_model`, constraints and objective change only when it is told."""
        components.check_supported(model)
        self.model, self._follows_model = model, follows_model
        self._added: dict[int, Any] = {}
        self._sets: dict[int, Any] = {}  # likewise
        self._removed: dict[int, Any] = {}
        self._objective: Any = None
        if not follows_model:
            self.add(components.active_constraints(model))
            self.add(components.active_sets(model))
            self._objective = components.active_objective(model)
        self._rows: list[Any] = []  # the components behind the table's rows
        self._table: Table | None = None
        self._watches: list[Watch] = WatchedTerms().watches()

    @property
    def objective(self) -> Any | None:
        return components.active_objective(self.model) if self._follows_model else self._objective

    def set_objective(self, objective: Any) -> None:
        if not objective.active:
            raise ValueError(f"Objective '{objective.name}' is not active. Activate it first.")
        self._objective = objective

    def add(self, constraints: list[Any]) -> None:
        for constraint in constraints:
            self._removed.pop(id(constraint), None)
            if constraint.active and not self._follows_model:
                self._holder(constraint)[id(constraint)] = constraint

    def remove(self, constraints: list[Any]) -> None:
        for constraint in constraints:
            if self._follows_model:
                self._removed[id(constraint)] = constraint
            elif self._holder(constraint).pop(id(constraint), None) is None:
                raise KeyError(f"Constraint '{constraint.name}' is not in the solver's instance.")

    def compile(self, variant: Variant = AS_IT_STANDS) -> CompiledModel:
        with PauseGC():
            objective = self.objective if variant.objective is None else variant.objective
            constraints, sets = self._constraints()
            table = self._read(constraints := constraints + variant.rows, objective)
            own = replace(table, terms=table.terms.copy())
            return assemble(self.model, constraints, sets, objective, own, variant)

    def _holder(self, constraint: Any) -> dict[int, Any]:
        return self._sets if components.is_ordered_set(constraint) else self._added

    def _constraints(self) -> tuple[list[Any], list[Any]]:
        """The linear ones, and the special ordered sets."""
        if not self._follows_model:
            return list(self._added.values()), list(self._sets.values())
        components.check_supported(self.model)
        rows, sets = components.active_constraints(self.model), components.active_sets(self.model)
        if not self._removed:
            return rows, sets
        # One that has left the model meanwhile is back when it is activated again.
        self._removed = gone = {id(row): row for row in rows + sets if id(row) in self._removed}
        return [row for row in rows if id(row) not in gone], [s for s in sets if id(s) not in gone]

    def _read(self, constraints: list[Any], objective: Any | None) -> Table:
        rows, count = [*constraints, objective], len(self._rows)
        source = places_among(rows, self._rows)
        changed = np.concatenate([[-1], *(watch.changed_rows() for watch in self._watches)])
        stale, terms = np.isin(source, changed), WatchedTerms()
        to_read = list(compress(constraints, stale.tolist()))
        fresh = Table.of(to_read, objective if stale[-1] else None, terms)
        source[stale] = count + np.arange(stale.sum())
        place = np.full(count + len(to_read) + 1, -1)
        place[source] = np.arange(len(rows))
        pairs = zip(self._watches, terms.watches(), strict=True)
        self._watches = [old.updated(new, place, count) for old, new in pairs]
        self._table = fresh if self._table is None else self._table.updated(fresh, source)
        self._rows = rows
        return self._table
