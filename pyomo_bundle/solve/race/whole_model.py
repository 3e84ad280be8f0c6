"""HiGHS on the whole model, alone or beside the decomposition. All it finds is marked "highs"."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.blocks.highs.lp_branching import PATIENT_NODES, Question, branch
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.control.settings import OBJECTIVE_OPTIONS, Settings
from pyomo_bundle.search.sub_mip import POLL_SECONDS, accept
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.big_m import tightened

logger = logging.getLogger("pyomo_bundle")

SOURCE = "highs"
TURN_SECONDS = 0.5  # with one thread, HiGHS and the decomposition take turns of this length
STRICT = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
SECOND_OPINION = 2.0  # seconds, and as many as the first took, to contradict "infeasible"


@dataclass(frozen=True, eq=False)
class Handover:
    """The model, with the same columns, and with what the decomposition has learned about it."""

    problem: Problem
    excluded_bound: float = math.inf  # of the solutions that this leaves out
    constant: float = 0.0  # that its objective has beyond ours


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
        self._is_mip = bool(progress.problem.integer.any())
        self._constant = progress.conditioned.constant if self._is_mip and progress.rel_gap else 0.0
        # The MIP solver disregards all solutions beyond this.
        self._objective_bound = self._options().get("objective_bound", math.inf) - self._constant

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
            try:
                self._run(1)
            except Exception:
                logger.debug("HiGHS on the whole model has failed.", exc_info=True)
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

    def solve_from(self, x: Floats) -> None:
        """Finish an LP by the simplex method, from a point that is optimal or nearly so."""
        progress = self.progress
        with progress.phase(SOURCE):
            self._take(self._lp().solve(progress.limits, start=x), Handover(progress.problem))

    def _lp(self) -> ProvenLp:
        return ProvenLp(self.progress.problem, {}, self.progress.conditioned.units.rows)

    def _run(self, threads: int) -> None:
        progress, began = self.progress, time.perf_counter()
        options = {**self._options(), "threads": threads}
        attempts: list[dict] = [{}, STRICT, {"presolve": "off", **STRICT}] if self._is_mip else [{}]
        cutoff, limits = math.inf, progress.limits
        while attempts and limits.remaining:
            handover = self.handover
            # HiGHS's relative gap has to count the constant, as ours does.
            problem = replace(tightened(handover.problem, cutoff), offset=self._constant)
            model = Handover(problem, min(handover.excluded_bound, cutoff), self._constant)
            if (answer := self._follow(handover, model, options | attempts[0], limits)) is None:
                continue
            if not self._is_mip and answer.verdict is not Verdict.STOPPED:
                answer = self._lp().confirm(answer, limits)
            elif answer.verdict is Verdict.INFEASIBLE:
                brief = limits.at_most(SECOND_OPINION + time.perf_counter() - began)
                self._follow(handover, model, options | {"presolve": "off"}, brief)
            self.verdict = self._take(answer, model)
            attempts = attempts[1:] if self.verdict is Verdict.FAILED else []
            cutoff = progress.objective
        if self.verdict is Verdict.FAILED and self._is_mip and not progress.closed:
            self.verdict = self._take(self._branch_strictly(), Handover(progress.problem))
        if self.started is not None:
            progress.timings[SOURCE] += time.perf_counter() - began

    def _options(self) -> dict[str, Any]:
        progress, given = self.progress, dict(self.settings.highs_options)
        for name in OBJECTIVE_OPTIONS & given.keys():
            given[name] = progress.conditioned.apply_to_value(given[name]) + self._constant
        return {"mip_rel_gap": progress.rel_gap, "mip_abs_gap": progress.abs_gap, **given}

    def _follow(
        self, handover: Handover, model: Handover, options: dict, limits: Limits
    ) -> Answer | None:
        """Pass solutions both ways until HiGHS ends. None if it is to start again."""
        progress, self.started = self.progress, time.perf_counter()
        is_mip, known, paused = self._is_mip, progress.solution, False
        with HighsJob(model.problem, options, limits, known if is_mip else None) as job:
            while handover is self.handover:
                kind, value = job.poll(POLL_SECONDS)
                if kind == "answer":
                    return value
                if kind == "nothing" and not limits.remaining:
                    break
                if kind == "bound":
                    self._prove(value, model)
                elif kind == "solution":
                    accept(progress, value, SOURCE)
                if paused == self._has_turn:
                    job.pause(paused := not paused)
                if is_mip and not paused and progress.solution is not known:
                    known = progress.solution
                    if known is not None and progress.solution_source != SOURCE:
                        job.offer(known)
        return None

    def _branch_strictly(self) -> Answer:
        """The last resort, where HiGHS's solutions all leak through a big M."""
        progress = self.progress
        problem = tightened(progress.problem, progress.objective)
        certifier, rows = progress.conditioned.certifier, progress.conditioned.units.rows
        question = Question(
            problem.cost, problem.bounds, progress.allowed_gap, progress.limits, progress.solution
        )
        lp = ProvenLp(problem, {"presolve": "off"}, rows)
        answer = branch(certifier, lp, question, PATIENT_NODES, strict=True)
        gave_up = answer.verdict is Verdict.STOPPED and progress.limits.remaining
        return replace(answer, verdict=Verdict.FAILED) if gave_up else answer

    def _take(self, answer: Answer, handover: Handover) -> Verdict:
        progress = self.progress
        if answer.x is not None and self._is_mip:
            accept(progress, answer.x, SOURCE)
        elif answer.x is not None and progress.offer(answer.x, SOURCE, ties=True):
            self.row_duals = answer.row_duals if answer.verdict is Verdict.OPTIMAL else None
        if answer.verdict is Verdict.UNBOUNDED:
            return answer.verdict
        self._prove(answer.bound, handover)
        if answer.verdict is Verdict.STOPPED or self._cut_off_by_option():
            return Verdict.STOPPED
        if answer.verdict is Verdict.OPTIMAL and not progress.closed:
            progress.settle()
        return answer.verdict if progress.closed else Verdict.FAILED

    def _cut_off_by_option(self) -> bool:
        return self.bound >= self._objective_bound < math.inf and not self.progress.closed

    def _prove(self, bound: float, handover: Handover) -> None:
        if SOURCE in self.progress.revoked:
            self.progress.revoked.remove(SOURCE)
            self.bound = -math.inf
        noise = 2 * EPSILON * abs(handover.constant)
        bound = min(
            bound - handover.constant - noise, handover.excluded_bound, self._objective_bound
        )
        self.bound = max(self.bound, bound)
        self.progress.prove(self.bound, SOURCE, rounding=False)
