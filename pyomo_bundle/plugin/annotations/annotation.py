"""Record on a model how the user wants it decomposed."""

import os
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

from pyomo.core import Block, Constraint, RangeSet, Set, Var
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.variable import IVariable

from pyomo_bundle.plugin.annotations.dec import read_dec
from pyomo_bundle.plugin.annotations.decomposition import Decomposition, DecompositionBlock
from pyomo_bundle.plugin.annotations.file_names import names_in

# A plain dictionary of components: Pyomo's copying maps it to the copy's components, its writers
# pass it over, and it unpickles where this package is not installed.
ATTRIBUTE = "_bundle_annotation"

CONSTRAINTS = (Constraint, IConstraint)
VARIABLES = (Var, IVariable)
BLOCKS = (Block, IBlock)


def decompose(
    model: Any,
    candidate: Decomposition | str | os.PathLike[str] | None = None,
    *,
    coupling: Any = None,
    blocks: Any = None,
    by: Any = None,
    chunk: int | None = None,
    linking: Any = None,
    oracles: Mapping[Any, Callable[[list[Any], Any], Any]] | None = None,
) -> None:
    """Tell the bundle solver how to decompose the model. Other solvers ignore this.

    The keywords combine, and what they leave open is detected. Each call replaces the last, and
    a call with the model alone removes the annotation.

    Args:
        candidate: one of those that `detect` returns, the decomposition of an earlier result,
            or the path of a .dec file.
        coupling: the constraints to relax.
        blocks: an indexed Block, or a list with a Block or a group of components for each block.
        by: a Set; what is indexed by one of its members forms a block.
        chunk: with an ordered Set as `by`, each run of this many members forms a block.
        linking: the variables that the blocks share.
        oracles: for a Block, or a constraint of a block, a function `(variables, costs)` that
            returns the values which minimise these costs over the block, or None to pass.
    """
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"decompose takes a Pyomo model first, not {_describe(model)}.")
    if candidate is not None:
        given = _candidate_keywords(model, candidate)
        if blocks is not None or by is not None:
            raise ValueError("A candidate has its own blocks: leave out blocks= and by=.")
        blocks = given["blocks"]
        coupling = [given["coupling"], [] if coupling is None else coupling]
        linking = given["linking"] if linking is None else [given["linking"] or [], linking]

    annotation: dict[str, Any] = {}
    if coupling is not None:
        annotation["coupling"] = _components(model, coupling, "coupling", CONSTRAINTS + BLOCKS)
    if linking is not None:
        annotation["linking"] = _components(model, linking, "linking", VARIABLES + BLOCKS)
    if blocks is not None:
        annotation["blocks"] = _groups(model, blocks)
    if by is not None:
        annotation["by"] = _index_set(model, by)
    if chunk is not None:
        annotation["chunk"] = _chunk(by, chunk)
    if oracles is not None:
        annotation["oracles"] = _oracles(model, oracles)

    if annotation:
        setattr(model, ATTRIBUTE, annotation)
    elif annotation_of(model):
        delattr(model, ATTRIBUTE)


def annotation_of(model: Any) -> dict[str, Any]:
    """The keywords of `decompose` that were given, with components in flat lists."""
    return dict(getattr(model, ATTRIBUTE, {}))


def _candidate_keywords(model: Any, candidate: Any) -> dict[str, Any]:
    if isinstance(candidate, Decomposition):
        return {name: getattr(candidate, name) for name in ("blocks", "coupling", "linking")}
    if isinstance(candidate, str | os.PathLike) and isinstance(model, BlockData):
        return read_dec(candidate, *names_in(model)).keywords
    raise TypeError(
        f"The second argument of decompose must be one of detect(model) or a .dec file, not "
        f"{_describe(candidate)}. Give components as coupling=, blocks=, by= or linking=."
    )


def _oracles(model: Any, oracles: Any) -> list[tuple[Any, Any]]:
    if not isinstance(oracles, Mapping) or not all(map(callable, oracles.values())):
        raise TypeError(
            "oracles= takes a dict from a Block, or a constraint of a block, to a function of "
            "(variables, costs)."
        )
    pairs = []
    for key, function in oracles.items():
        for component in _components(model, key, "oracles", CONSTRAINTS + VARIABLES + BLOCKS):
            is_family = _ctype(component) in (Block, Constraint) and component.is_indexed()
            pairs += [
                (part, function) for part in (component.values() if is_family else [component])
            ]
    return pairs


def _groups(model: Any, blocks: Any) -> Any:
    """An indexed Block as it is, since it may not be constructed yet; else a list of lists."""
    if _ctype(blocks) is Block and blocks.is_indexed():
        return _components(model, blocks, "blocks", BLOCKS)[0]
    if _ctype(blocks) is IBlock and not isinstance(blocks, IBlock):
        blocks = blocks.children()
    elif _ctype(blocks) in BLOCKS:
        blocks = [blocks]
    elif isinstance(blocks, Mapping):
        blocks = blocks.values()
    elif _ctype(blocks) is not None or not _is_collection(blocks):
        mend = "Use by= for a Set." if _is_set(blocks) else "Put each block's components in a list."
        raise TypeError(
            f"blocks= takes an indexed Block or a list of groups of components, not "
            f"{_describe(blocks)}. {mend}"
        )
    return [
        _components(model, group, "blocks", CONSTRAINTS + VARIABLES + BLOCKS) for group in blocks
    ]


def _index_set(model: Any, by: Any) -> Any:
    if not _is_set(by) or by.is_indexed():
        raise TypeError(
            f"by= takes one of the model's Sets, not {_describe(by)}. "
            "Declare the members as a Set, or list the groups in blocks=."
        )
    if by.parent_block() is not None:
        _check_owner(model, by, "by")
    return by


def _chunk(by: Any, chunk: Any) -> int:
    if isinstance(chunk, bool) or not isinstance(chunk, Integral) or int(chunk) < 1:
        raise ValueError(f"chunk= takes a whole number from 1, such as 168, not {chunk!r}.")
    if by is None:
        raise ValueError("chunk= counts the members of a Set. Name that Set as by=.")
    if not by.isordered():
        raise ValueError(
            f"chunk= needs an ordered Set, and '{by.name}' has no order. "
            "Declare it with ordered=True."
        )
    return int(chunk)


def _components(model: Any, given: Any, keyword: str, ctypes: tuple[Any, ...]) -> list[Any]:
    """The components in any nesting of lists, slices and names, checked."""
    if isinstance(given, DecompositionBlock):
        given = [given.constraints, given.variables]
    elif isinstance(given, str):
        name, given = given, getattr(model, "find_component", lambda _: None)(given)
        if given is None:
            raise ValueError(f"{keyword}= names '{name}', but the model has no such component.")
    if _ctype(given) in ctypes:
        _check_owner(model, given, keyword)
        return [given]
    if _ctype(given) is None and _is_collection(given):
        return [found for part in given for found in _components(model, part, keyword, ctypes)]

    wanted = {"coupling": "constraints", "linking": "variables"}
    mend = ""
    if _ctype(given) in VARIABLES:
        mend = " Variables that the blocks share go in linking=."
    elif _ctype(given) in CONSTRAINTS:
        mend = " Constraints to relax go in coupling=."
    elif _is_set(given):
        mend = " For a block per member of a Set, use by=."
    raise TypeError(
        f"{keyword}= takes {wanted.get(keyword, 'constraints, variables and Blocks')}, "
        f"not {_describe(given)}.{mend}"
    )


def _check_owner(model: Any, component: Any, keyword: str) -> None:
    if _root(component) is not _root(model):
        raise ValueError(
            f"{keyword}= holds '{component.name}', which is not part of this model. "
            "If the model is a clone or an instance, use its own components."
        )


def _root(component: Any) -> Any:
    if hasattr(component, "parent_block"):
        return component.model()
    while component.parent is not None:
        component = component.parent
    return component


def _ctype(given: Any) -> Any:
    # Asking the class first spares slices, which answer to any attribute.
    return given.ctype if hasattr(type(given), "ctype") else None


def _is_set(given: Any) -> bool:
    return _ctype(given) in (Set, RangeSet)


def _is_collection(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes)


def _describe(given: Any) -> str:
    if _ctype(given) is None:
        return f"an object of type {type(given).__name__}"
    return f"the {_ctype(given).__name__} '{given.name}'"
