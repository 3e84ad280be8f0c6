"""HiGHS on the whole model, alone or beside the decomposition. All it finds is marked "highs"."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs import Answer, Verdict
from pyomo_bundle.primal.highs_job import HighsJob
from pyomo_bundle.primal.progress import Progress
from pyomo_bundle.primal.settings import OBJECTIVE_OPTIONS, Settings
from pyomo_bundle.primal.sub_mip import POLL_SECONDS, accept
from pyomo_bundle.structure.problem import Problem

SOURCE = "highs"
TURN_SECONDS = 0.5  # with one thread, HiGHS and the decomposition take turns of this length
STRICT = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
SOLVER_TOLERANCE = 1e-6  # by which HiGHS's optimum may differ from that of its checked solution


@dataclass(frozen=True, eq=False)
class Handover:
    """The model, with the same columns, and with what the decomposition has learned about it."""

    problem: Problem
    excluded_bound: float = math.inf  # of the solutions that this leaves out


class WholeModel:
    def __init__(self, progress: Progress, settings: Settings) -> None:
        self.progress, self.settings = progress, settings
        self.verdict: Verdict | None = None  # once it has ended by itself
        self.row_duals: Floats | None = None
        self.handover = Handover(progress.problem)  # replace it to make HiGHS start again
        self.bound = -math.inf
        self.started: float | None = None  # of the present run
        self._thread: threading.Thread | None = None
        self._due = threading.Event()
        self._has_turn = True
        self._turn_ended = 0.0

    def run_alone(self) -> None:
        self._has_turn = True
        if self._thread is None:
            self._run(self.settings.threads)
        else:
            self._due.set()
            self._thread.join()

    def run_beside(self, due: Callable[[], bool], on_start: Callable[[], None]) -> None:
        """On one thread, from when `due` says so."""
        if self._thread is not None:
            return

        def wait_and_run() -> None:
            while not self._due.wait(POLL_SECONDS) and not due():
                if not self.progress.limits.remaining:
                    return
            on_start()
            self._run(1)
            if self.verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
                self.progress.stop_when_closed()

        self._has_turn = self.settings.threads > 1
        self._thread = threading.Thread(target=wait_and_run, name="pyomo-bundle-whole")
        self._thread.start()

    def give_turn(self) -> None:
        """With one thread in all, wait as long as the caller has worked since the last turn."""
        if self._has_turn or self.started is None or self._thread is None:
            return
        if (owed := time.perf_counter() - max(self._turn_ended, self.started)) > TURN_SECONDS:
            self._has_turn = True
            self._thread.join(owed)
            self._has_turn, self._turn_ended = False, time.perf_counter()

    def join(self) -> None:
        """After the limits have been cancelled."""
        if self._thread is not None:
            self._due.set()
            self._thread.join()

    def _run(self, threads: int) -> None:
        progress, began = self.progress, time.perf_counter()
        options = {"mip_rel_gap": progress.rel_gap, "mip_abs_gap": progress.abs_gap}
        given = dict(self.settings.highs_options)
        given |= {name: given[name] / progress.unit for name in OBJECTIVE_OPTIONS & given.keys()}
        attempts = [{}, {"presolve": "off", **STRICT}]
        while attempts and progress.limits.remaining:
            handover = self.handover
            chosen = {**options, **given, "threads": threads, **attempts[0]}
            if (answer := self._follow(handover, chosen)) is None:
                continue
            self.verdict = self._take(answer, handover)
            attempts = attempts[1:] if self.verdict is Verdict.FAILED else []
        if self.started is not None:
            progress.timings[SOURCE] += time.perf_counter() - began

    def _follow(self, handover: Handover, options: dict) -> Answer | None:
        """Pass solutions both ways until HiGHS ends. None if it is to start again."""
        progress, self.started = self.progress, time.perf_counter()
        is_mip, known, paused = handover.problem.integer.any(), progress.solution, False
        with HighsJob(handover.problem, options, progress.limits, known if is_mip else None) as job:
            while handover is self.handover:
                kind, value = job.poll(POLL_SECONDS)
                if kind == "answer":
                    return value
                if kind == "nothing" and not progress.limits.remaining:
                    break
                if kind == "bound":
                    self._prove(value, handover)
                elif kind == "solution":
                    accept(progress, value, SOURCE)
                if paused == self._has_turn:
                    job.pause(paused := not paused)
                if is_mip and not paused and progress.solution is not known:
                    known = progress.solution
                    if known is not None and progress.solution_source != SOURCE:
                        job.offer(known)
        return None

    def _take(self, answer: Answer, handover: Handover) -> Verdict:
        progress = self.progress
        feasible = answer.x is not None and accept(progress, answer.x, SOURCE)
        if answer.verdict in (Verdict.UNBOUNDED, Verdict.FAILED):
            return answer.verdict
        bound = answer.bound
        if answer.verdict is Verdict.OPTIMAL and feasible:
            self.row_duals = answer.row_duals
            missing = progress.cutoff - bound
            if 0 < missing <= SOLVER_TOLERANCE * (abs(bound) + 1):
                bound = progress.cutoff
        self._prove(bound, handover)
        unproven = answer.verdict is not Verdict.STOPPED and not progress.closed
        return Verdict.FAILED if unproven else answer.verdict

    def _prove(self, bound: float, handover: Handover) -> None:
        if SOURCE in self.progress.revoked:
            self.progress.revoked.remove(SOURCE)
            self.bound = -math.inf
        self.bound = max(self.bound, float(np.fmin(bound, handover.excluded_bound)))
        self.progress.prove(self.bound, SOURCE, rounding=False)
