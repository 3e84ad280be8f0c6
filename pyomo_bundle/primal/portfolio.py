"""Run the heuristics and the proofs in turn, with more time for those that narrow the gap."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from pyomo_bundle.blocks.limits import LimitReached, Limits
from pyomo_bundle.primal.diving import Dive, point_moves, variable_moves
from pyomo_bundle.primal.fixing import Fixing
from pyomo_bundle.primal.neighbourhoods import Agreement, FreeBlocks, NearRow
from pyomo_bundle.primal.restricted_master import RestrictedMaster
from pyomo_bundle.primal.scenarios import FirstStages
from pyomo_bundle.primal.search import Search
from pyomo_bundle.primal.tree import Tree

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
    due: float = 0.0
    gain: float = 0.0  # the parts of the gap that it closed lately


class Portfolio:
    def __init__(self, search: Search, seconds_per_call: float) -> None:
        self.search = search
        self._fixing = Fixing(search)
        self._unit = max(0.5, search.problem.matrix.nnz / 200_000)
        dive = max(2.0, 40 * seconds_per_call / self._unit)
        self._arms = [
            _Arm("rounding", FirstStages(search), dive),
            _Arm("rounding", Agreement(search), 1.0),
            _Arm("diving", Dive(search, point_moves), 2 * dive),
            _Arm("branching", self._fixing, 1.0),
            _Arm("branching", Tree(search), 1.0, share=2.0),
            _Arm("rounding", RestrictedMaster(search), 1.0, share=0.3),
            _Arm("diving", Dive(search, variable_moves), 2 * dive, share=0.5),
            _Arm("improving", FreeBlocks(search, with_continuous=False), 1.0),
            _Arm("improving", FreeBlocks(search, with_continuous=True), 1.0),
            _Arm("improving", NearRow(search), 1.0),
            _Arm("diving", Dive(search, point_moves, keeps_blocks=True), dive),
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
        patience = max(1.0, math.sqrt(progress.seconds / 30))  # long solves can afford long turns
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
        arm.due += spent / (arm.share + 10 * math.sqrt(arm.gain))
        import os
        if os.environ.get("ARMS"): print(f"   {progress.seconds:.1f} {type(arm.tactic).__name__}{self._arms.index(arm)} {spent:.2f} {getattr(arm.tactic,'size',0):.1f} obj={progress.objective:.2f} {progress.solution_source} bnd={progress.bound:.2f} {progress.bound_source} free={self.search.num_free_integers(self.search.bounds)} {'*' if gained else ''}")
