"""The open nodes of a best-first tree. What a node is, and how it is split, is the caller's."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

Node = TypeVar("Node")


class Frontier(Generic[Node]):
    def __init__(self, root: Node, bound: float) -> None:
        self._numbers = itertools.count(0, -1)  # so that among equals the newest is first
        self._open = [(bound, next(self._numbers), root)]
        self._closed_bound = math.inf  # the least of all that is no longer open

    def __len__(self) -> int:
        return len(self._open)

    @property
    def bound(self) -> float:
        return min(self._open[0][0] if self._open else math.inf, self._closed_bound)

    @property
    def lowest(self) -> tuple[Node, float]:
        return self._open[0][2], self._open[0][0]

    @property
    def second_bound(self) -> float:
        return min((entry[0] for entry in self._open[1:3]), default=math.inf)

    def close(self, bound: float) -> None:
        """A part of the node in hand needs no more search, and costs at least this."""
        self._closed_bound = min(self._closed_bound, bound)

    def expand(self, split: Callable[[Node, float], tuple[float, Iterable[Node]]]) -> None:
        """`split` gives the lowest node's bound and children. If it raises, the node stays."""
        known, _, node = self._open[0]
        bound, children = split(node, known)
        heapq.heappop(self._open)
        count = len(self._open)
        for child in children:
            heapq.heappush(self._open, (bound, next(self._numbers), child))
        if len(self._open) == count:
            self.close(bound)
