"""The active parts of a model, once it is known to be of a kind that can be solved."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.enums import TraversalStrategy
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

_UNDERSTOOD = {
    pyo.Block,
    pyo.Constraint,
    pyo.Expression,
    pyo.ExternalFunction,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SOSConstraint,
    pyo.Suffix,
    pyo.Var,
    Port,
}

_TRANSFORM = "Apply pyo.TransformationFactory({!r}).apply_to(model) first."
_MENDS = {
    "Disjunct": _TRANSFORM.format("gdp.bigm"),
    "Disjunction": _TRANSFORM.format("gdp.bigm"),
    "LogicalConstraint": _TRANSFORM.format("core.logical_to_linear"),
    "Arc": _TRANSFORM.format("network.expand_arcs"),
}


def check_supported(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"Expected a Pyomo model or one of its blocks, not {type(model).__name__}.")
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ValueError(
            f"Model '{model.name}' is abstract. Pass model.create_instance(data) instead."
        )
    _, unknown = categorize_valid_components(model, active=True, valid=_UNDERSTOOD)
    for kind, members in unknown.items():
        mend = _MENDS.get(kind.__name__, "Transform it to linear constraints, or deactivate it.")
        raise ValueError(
            f"The bundle solver takes linear constraints only, but {kind.__name__} "
            f"'{members[0].name}' is active. {mend}"
        )


def active_constraints(model: Any) -> list[Any]:
    if isinstance(model, IBlock):
        return list(model.component_data_objects(pyo.Constraint, active=True))
    # Pyomo's own iterator fails on a MatrixConstraint. A Reference can show a row twice.
    components = model.component_objects(pyo.Constraint, active=True)
    found = {id(row): row for component in components for row in component.values() if row.active}
    return list(found.values())


def active_sets(model: Any) -> list[Any]:
    found = model.component_data_objects(pyo.SOSConstraint, active=True)
    return list({id(each): each for each in found}.values())


def is_ordered_set(component: Any) -> bool:
    return hasattr(component, "level")


def active_objective(model: Any, in_its_place: Any | None = None) -> Any | None:
    if in_its_place is not None:
        return in_its_place
    # A Reference can show one objective twice.
    found = {id(goal): goal for goal in model.component_data_objects(pyo.Objective, active=True)}
    if len(found) > 1:
        names = ", ".join(f"'{goal.name}'" for goal in list(found.values())[:5])
        raise ValueError(
            f"The model has {len(found)} active objectives ({names}). Deactivate all but one, "
            "or give their order as objectives=[...]."
        )
    return next(iter(found.values()), None)


def imported_suffixes(model: Any) -> dict[str, list[Any]]:
    """The Suffixes that take values from a solver, by name, with the one nearest the root first."""
    if isinstance(model, IBlock):
        named = [(suffix.storage_key, suffix) for suffix in import_suffix_generator(model)]
    else:
        suffixes = model.component_objects(
            pyo.Suffix, active=True, descent_order=TraversalStrategy.BreadthFirstSearch
        )
        named = [(suffix.local_name, suffix) for suffix in suffixes if suffix.import_enabled()]
    found: dict[str, list[Any]] = {}
    for name, suffix in named:
        found.setdefault(name, []).append(suffix)
    return found
