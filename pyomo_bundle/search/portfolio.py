"""Run the heuristics and the proofs in turn, with more time for those that narrow the gap."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from pyomo_bundle.control.budget import LimitReached, Limits
from pyomo_bundle.lagrangian.dual import Ending
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.search.heuristics.diving import Dive, point_moves, variable_moves
from pyomo_bundle.search.heuristics.first_stages import FirstStages
from pyomo_bundle.search.heuristics.neighbourhoods import Agreement, FreeBlocks, NearRow
from pyomo_bundle.search.heuristics.restricted_master import RestrictedMaster
from pyomo_bundle.search.proofs.cut_off import CutOff
from pyomo_bundle.search.proofs.fixing import Fixing
from pyomo_bundle.search.proofs.tree import Tree
from pyomo_bundle.search.search import Search

MEMORY = 0.7  # of earlier gains, at each turn
SHORTEST_TURN = 0.02  # what any turn counts as, so that idle ones cannot spin


class Tactic(Protocol):
    def applies(self) -> bool: ...
    def run(self, limits: Limits) -> None: ...


@dataclass(eq=False)
class _Arm:
    phase: str
    tactic: Tactic
    length: float  # of a turn, in units that suit the model
    share: float = 1.0  # of the time, while it has no gain to show
    expected: float = 0.0  # the seconds of its next turn
    charged: float = 0.0  # its seconds so far, each over the weight that it had
    gain: float = 0.0  # the parts of the gap that it closed lately

    @property
    def weight(self) -> float:
        return self.share + 10 * math.sqrt(self.gain)

    @property
    def due(self) -> float:
        """Fair queueing: when its next turn would end, were the time shared out by weight."""
        return self.charged + 0.5 * self.expected / self.weight


@dataclass(eq=False)
class _RestOfRoot:
    """A root dual that was put aside."""

    search: Search
    root: Root

    def applies(self) -> bool:
        return self.root.ending is Ending.STOPPED

    def run(self, limits: Limits) -> None:
        self.root.resume(limits)
        self.search.root = self.root.snapshot or self.search.root


class Portfolio:
    def __init__(self, search: Search, root: Root, root_seconds: float) -> None:
        self.search, progress = search, search.progress
        self._fixing, self.tree = Fixing(search), Tree(search)
        self._unit = max(0.5, search.problem.matrix.nnz / 200_000)
        call = root_seconds / max(progress.oracle_calls, 1)
        dive, steps = max(4.0, 60 * call / self._unit), 30 * call
        quick = min(steps, 2 * self._unit)
        cheap = search.dual.function.solvers.are_cheap
        # A block with one integer has no solution to speak of, only a switch.
        dives = [point_moves, variable_moves]
        if search.problem.integer.sum() < 2 * search.blocks.num_blocks:
            dives.reverse()
        self._arms = [
            _Arm("rounding", FirstStages(search), dive / 2),
            _Arm("rounding", Agreement(search), 1.0),
            _Arm("dual", _RestOfRoot(search, root), dive / 3, expected=quick),
            _Arm("diving", Dive(search, dives[0]), dive, expected=steps),
            _Arm("branching", self._fixing, 1.0, share=2.0 if cheap else 0.5, expected=steps),
            _Arm("branching", CutOff(search), 1.0, expected=steps),
            _Arm("branching", self.tree, 1.0, share=2.0, expected=(1 if cheap else 2.5) * steps),
            _Arm("rounding", RestrictedMaster(search), 1.0, share=0.3, expected=quick / 2),
            _Arm("diving", Dive(search, dives[1]), dive, share=0.5, expected=2 * steps),
            _Arm("improving", FreeBlocks(search, with_continuous=False), 1.0, expected=quick),
            _Arm("improving", FreeBlocks(search, with_continuous=True), 1.0, expected=quick),
            _Arm("improving", NearRow(search), 1.0, expected=quick),
            _Arm("diving", Dive(search, dives[0], keeps_blocks=True), dive, expected=2 * steps),
        ]

    def run(self, enough: Callable[[], bool]) -> None:
        progress = self.search.progress
        while not progress.closed and not enough():
            progress.limits.check()
            arms = [arm for arm in self._arms if arm.tactic.applies()]
            self._play(min(arms, key=lambda arm: arm.due))

    def _play(self, arm: _Arm) -> None:
        progress = self.search.progress
        began, objective, bound = time.perf_counter(), progress.objective, progress.bound
        # Turns start short, for what is solved in a moment, and long solves can afford long ones.
        patience = max(math.sqrt(progress.seconds / 30), min(progress.seconds / 2 + 0.15, 1.0))
        seconds = min(arm.length * self._unit * patience, 0.9 * progress.limits.remaining + 0.05)
        with progress.phase(arm.phase):
            try:
                arm.tactic.run(progress.limits.at_most(seconds))
            except LimitReached:
                arm.length *= 1.5
            self._fixing.apply()
        self.search.tick()
        gained = 0.0
        if progress.objective < objective and progress.solution_source != "highs":
            gained = min(1.0, (objective - progress.objective) / max(objective - bound, 1e-300))
        if progress.bound > bound and progress.bound_source != "highs" and objective < math.inf:
            gained += (progress.bound - bound) / max(objective - bound, 1e-300)
        gained = 0.1 if math.isnan(gained) else gained
        arm.gain = MEMORY * arm.gain + min(gained, 0.3)
        spent = max(time.perf_counter() - began, SHORTEST_TURN)
        arm.charged, arm.expected = arm.charged + spent / arm.weight, spent
