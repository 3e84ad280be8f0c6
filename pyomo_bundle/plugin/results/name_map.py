"""What stands for a ComponentMap in unpickled results."""

from collections.abc import Iterator, Mapping
from typing import Any

from pyomo_bundle.pickled import pickled


@pickled
class NameMap(Mapping[Any, float]):
    """Keyed by names; a component stands for its name."""

    def __init__(self, values: dict[str, float]) -> None:
        self._values = values

    def __getitem__(self, key: Any) -> float:
        return self._values[getattr(key, "name", key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


_NameMap = NameMap  # its name in the pickles of earlier releases
