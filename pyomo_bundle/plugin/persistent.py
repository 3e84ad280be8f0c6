"""The calls of Pyomo's persistent solvers, in their classic and their newer spelling."""

import weakref
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core import Constraint, SOSConstraint, Suffix

from pyomo_bundle.plugin.reading import components
from pyomo_bundle.plugin.reading.compile import CompiledModel, Variant, compile_model
from pyomo_bundle.plugin.reading.instance import Instance
from pyomo_bundle.plugin.results.loader import Loader


class Persistent:
    _follows_model = True
    _instance: Instance | None = None
    _loader: Loader | None = None
    _last_model: Any = None

    def set_instance(self, model: Any, **_: Any) -> None:
        """The keywords of other solvers concern the names in their files."""
        self._instance, self._loader = Instance(model, self._follows_model), None
        self._instance.compile()

    def is_persistent(self) -> bool:
        return True

    def has_instance(self) -> bool:
        return self._instance is not None

    def set_objective(self, obj: Any) -> None:
        self._present().set_objective(obj)

    def add_constraint(self, con: Any) -> None:
        self._present().add(_members(con))

    def remove_constraint(self, con: Any) -> None:
        self._present().remove(_members(con))

    def add_constraints(self, cons: Iterable[Any]) -> None:
        self._present().add(list(cons))

    def remove_constraints(self, cons: Iterable[Any]) -> None:
        self._present().remove(list(cons))

    add_sos_constraint, remove_sos_constraint = add_constraint, remove_constraint
    add_sos_constraints, remove_sos_constraints = add_constraints, remove_constraints

    def add_block(self, block: Any) -> None:
        components.check_supported(block)
        self.add_constraints(components.active_constraints(block) + components.active_sets(block))
        if (objective := components.active_objective(block)) is not None:
            self.set_objective(objective)

    def remove_block(self, block: Any) -> None:
        self.remove_constraints(
            components.active_constraints(block) + components.active_sets(block)
        )

    def add_column(
        self,
        model: Any,
        var: Any,
        obj_coef: Any,
        constraints: Sequence[Any],
        coefficients: Sequence[Any],
    ) -> None:
        """Add the variable's terms to the model's own objective and constraints."""
        instance = self._present(model)
        if len(constraints) != len(coefficients):
            raise ValueError("add_column needs one coefficient for each constraint.")
        if instance.objective is not None:
            instance.objective.expr += obj_coef * var
        for constraint, coefficient in zip(constraints, coefficients, strict=True):
            lower, body, upper = constraint.to_bounded_expression()
            body = body + coefficient * var
            constraint.set_value(body == upper if constraint.equality else (lower, body, upper))

    def update_var(self, *_: Any, **__: Any) -> None:
        """Each solve takes variables and parameters as they stand."""
        self._present()

    add_var = remove_var = add_variables = remove_variables = update_variables = update_var
    add_parameters = remove_parameters = update_parameters = update_params = update = update_var

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._solved().load_vars(self._solved().used(vars_to_load))

    def load_duals(self, cons_to_load: Sequence[Any] | None = None) -> None:
        self._fill("dual", self._solved().get_duals(cons_to_load))

    def load_rc(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._fill("rc", self._solved().get_reduced_costs(self._solved().used(vars_to_load)))

    def load_slacks(self, cons_to_load: Sequence[Any] | None = None) -> None:
        self._fill("slack", self._solved().get_slacks(cons_to_load))

    def _read(self, model: Any, variant: Variant) -> CompiledModel:
        """Keeping track costs time, so without `set_instance` it starts at the second solve."""
        if self._instance is None or self._instance.model is not model:
            again = self._last_model is not None and self._last_model() is model
            self._instance = Instance(model) if again else None
        self._last_model = weakref.ref(model) if hasattr(model, "__weakref__") else None
        return (
            compile_model(model, variant) if not self._instance else self._instance.compile(variant)
        )

    def _present(self, model: Any = None) -> Instance:
        if self._instance is None and self._loader is not None:
            self._instance = Instance(self._loader.model)
        if self._instance is None:
            raise RuntimeError("The solver has no model yet. Call set_instance(model) first.")
        if model is not None and model is not self._instance.model:
            raise ValueError("This is not the solver's model. Call set_instance(model) first.")
        return self._instance

    def _solved(self) -> Loader:
        if self._loader is None:
            raise RuntimeError("There are no results yet. Call solve first.")
        return self._loader

    def _fill(self, name: str, values: Any) -> None:
        model = self._solved().model
        self._solved().clear_earlier_suffixes()
        if not hasattr(model, name):
            setattr(model, name, Suffix(direction=Suffix.IMPORT))
        getattr(model, name).update(values)


def _members(constraint: Any) -> list[Any]:
    is_container = isinstance(constraint, Constraint | SOSConstraint)
    return list(constraint.values()) if is_container else [constraint]
