"""One entry of `results.bundle.solutions`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_bundle.arrays import Floats
from pyomo_bundle.pickled import pickled
from pyomo_bundle.plugin.reading.columns import load_values, named_in
from pyomo_bundle.plugin.reading.compile import CompiledModel
from pyomo_bundle.plugin.reading.components import imported_suffixes
from pyomo_bundle.plugin.results.name_map import NameMap


@pickled
class Solution:
    _compiled: CompiledModel | None = None  # a pickle holds `values` by name instead

    def __init__(self, compiled: CompiledModel, objective: float, x: Floats) -> None:
        self.objective = compiled.sign * float(objective) + 0.0
        self._compiled, self._x = compiled, x

    @cached_property
    def values(self) -> Mapping[Any, float]:
        """Variable → its value."""
        assert self._compiled is not None
        variables, x = self._compiled.own(self._compiled.variables, self._x)
        values = (np.append(x, self._compiled.fixed_values) + 0.0).tolist()
        return ComponentMap(zip(variables + self._compiled.fixed, values, strict=True))

    def load(self, model: Any = None) -> None:
        """Give the unfixed variables these values; by name if a model is passed."""
        if model is not None:
            named = self.__getstate__()["values"]
            load_values(named_in(model, list(named)), np.array(list(named.values())))
        elif self._compiled is not None:
            load_values(self._compiled.variables, self._x)
            model = self._compiled.model
        else:
            raise ValueError("Unpickled results hold no model. Call load(model).")
        for namesakes in imported_suffixes(model).values():  # they were of another solution
            for suffix in namesakes:
                suffix.clear()

    def __getstate__(self) -> dict[str, Any]:
        if self._compiled is None:
            return self.__dict__
        names = (x.name for x in self._compiled.roster.named(list(self.values)))
        by_name = NameMap(dict(zip(names, self.values.values(), strict=True)))
        return {"objective": self.objective, "values": by_name}

    def __repr__(self) -> str:
        return f"Solution(objective={self.objective!r})"
