"""HiGHS on the whole model, with its claims checked. All that it finds is marked "highs"."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bundle import parameters
from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.blocks.highs.lp_branching import PATIENT_NODES, Question, branch
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import LAST_WORDS, Budget
from pyomo_bundle.control.ledger import HIGHS, Ledger
from pyomo_bundle.control.settings import OBJECTIVE_OPTIONS, Settings
from pyomo_bundle.lagrangian.row_duals import RowDuals
from pyomo_bundle.search.sub_mip import accept
from pyomo_bundle.silent_highs import has_hipo
from pyomo_bundle.solve.race.pace import SideBySide
from pyomo_bundle.structure.certificates import EPSILON
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.big_m import tightened

STRICT: dict[str, Any] = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
NO_PRESOLVE = {"presolve": "off"}
MIP_ATTEMPTS: tuple[dict[str, Any], ...] = {}, STRICT, STRICT | NO_PRESOLVE
SECOND_OPINION = 2.0  # seconds, and as many as the solve has taken, to contradict "infeasible"
_IN_OBJECTIVE_UNITS = OBJECTIVE_OPTIONS | {"mip_abs_gap"}


class WholeModel:
    def __init__(self, ledger: Ledger, settings: Settings, budget: Budget) -> None:
        self.bound, self.threads, self.is_branching = -math.inf, 1, False
        self._ledger, self._budget, self._conditioned = ledger, budget, ledger.conditioned
        self._began_cold = ledger.solution is None
        self.suits_barrier = not ledger.is_mip and ledger.basis is None and _is_hard(ledger.problem)
        self.lp_solver = "hipo" if self.suits_barrier and has_hipo() else "simplex"
        self.waits_for: Callable[[], bool] | None = None  # another that has its core meanwhile
        # HiGHS's relative gap has to count the objective's constant, as ours does.
        self._constant = self._conditioned.constant if ledger.is_mip and ledger.rel_gap else 0.0
        given = dict(settings.highs_options)
        for name in OBJECTIVE_OPTIONS & given.keys():
            given[name] = self._conditioned.apply_to_value(given[name]) + self._constant
        self._options = {"mip_rel_gap": ledger.rel_gap, "mip_abs_gap": ledger.abs_gap, **given}
        # The MIP solver disregards all solutions beyond this.
        self._objective_bound = given.get("objective_bound", math.inf) - self._constant

    def solve(self, threads: int, pace: SideBySide) -> Verdict:
        """UNBOUNDED means that there is a ray; the model may still be infeasible."""
        began, options, self.threads = self._budget.elapsed, self._options, threads
        try:
            solve = self._solve_mip if self._ledger.is_mip else self._solve_lp
            return solve(options, pace) if self._budget.remaining else Verdict.STOPPED
        finally:
            self._ledger.book(HIGHS, self._budget.elapsed - began)

    def polish(self, x: Floats) -> None:
        """Finish an LP by the simplex method, from a point that is optimal or nearly so."""
        with self._ledger.phase(HIGHS):
            self._take(self._lp(self._ledger.problem).solve(self._budget, start=x))

    def finds_ray(self) -> bool:
        return self._lp(self._ledger.problem).ray(self._budget) is not None

    def _solve_lp(self, options: dict[str, Any], pace: SideBySide) -> Verdict:
        options = {"solver": "hipo"} | options if self.lp_solver == "hipo" else options
        return self.take_lp(self._follow(math.inf, options, pace) or Answer(Verdict.STOPPED))

    def take_lp(self, answer: Answer) -> Verdict:
        self._ledger.keep_basis(answer.basis)
        if answer.verdict is not Verdict.STOPPED:
            answer = self._lp(self._ledger.problem).confirm(answer, self._budget)
        return self._take(answer)

    def _solve_mip(self, options: dict[str, Any], pace: SideBySide) -> Verdict:
        """Each further attempt is stricter, and has the incumbent to shrink big Ms with."""
        cutoff = math.inf
        for attempt in MIP_ATTEMPTS:
            answer = self._budget.remaining and self._follow(cutoff, options | attempt, pace)
            if not answer:
                return Verdict.STOPPED
            if answer.verdict is Verdict.INFEASIBLE:
                seconds = min(SECOND_OPINION + self._budget.spent, self._budget.remaining / 2)
                self._follow(cutoff, options | NO_PRESOLVE, pace, seconds)
            if answer.verdict is Verdict.UNBOUNDED and self.finds_ray():
                return answer.verdict
            verdict = self._take(replace(answer, bound=self._proven(answer.bound, cutoff)))
            if verdict not in (Verdict.FAILED, Verdict.UNBOUNDED):
                return verdict
            cutoff = self._ledger.objective
        return self._take(self._branch_strictly())

    def _follow(
        self, cutoff: float, options: dict[str, Any], pace: SideBySide, effort: float = math.inf
    ) -> Answer | None:
        """Pass solutions both ways until HiGHS ends; None at a limit.

        A MIP's big Ms are only enough for the solutions that cost less than the cutoff.
        """
        ledger, budget = self._ledger, self._budget.apart(min(effort, self._budget.remaining))
        model = tightened(ledger.problem, cutoff) if ledger.is_mip else ledger.problem
        known = ledger.solution if ledger.is_mip else None
        is_first_mip = ledger.is_mip and options == self._options
        problem, unit, objective_scale = self._as_given(model, is_first_mip)
        # From the sprint's solution it would leave the path that it takes alone.
        is_own = is_first_mip and self._began_cold and ledger.solution_source == HIGHS
        start = ledger.basis if known is None or is_own else known * unit
        options = options | {
            name: objective_scale * options[name] for name in _IN_OBJECTIVE_UNITS & options.keys()
        }
        beside = not (pace.is_alone or budget.deterministic)
        options, self.is_branching = options | {"threads": self.threads}, False
        # What its sub-MIPs have found is heard only once they stop at its own time limit.
        margin = min(LAST_WORDS, parameters.NEGLIGIBLE * budget.seconds_left)
        margin *= ledger.is_mip and not budget.deterministic
        with HighsJob(problem, options, budget, start, pace.allowance(), beside, margin) as job:
            pace.await_hearing()
            pace.attend(job, has_allowance=True)
            while True:
                kind, value = job.poll()
                # What has arrived by the end depends on the machine's speed.
                if not budget.seconds_left and (kind == "nothing" or budget.deterministic):
                    return None
                if kind == "answer":
                    if value.verdict is Verdict.STOPPED and budget.seconds_left <= margin:
                        budget.let_pass(budget.seconds_left)  # or another limit would be blamed
                    x = None if value.x is None else value.x / unit
                    return replace(value, x=x, bound=value.bound / objective_scale)
                if kind == "bound":
                    self._prove(self._proven(value / objective_scale, cutoff))
                elif kind == "solution":
                    accept(ledger, value / unit, HIGHS, self._budget)
                self.is_branching |= kind == "branching"
                if self.is_branching and self.threads > 1 and ledger.bound_source != HIGHS:
                    job.stand_back(self.threads)
                may_tell = ledger.is_mip and (kind == "waiting" or not budget.deterministic)
                if may_tell and ledger.solution is not known and not job.is_paused:
                    known = ledger.solution
                    if known is not None and ledger.solution_source != HIGHS:
                        job.offer(known * unit)
                if kind == "waiting":
                    job.allow(pace.allowance(overrun=value))
                pace.attend(job, has_allowance=kind == "waiting")
                if self.waits_for is not None:
                    job.pause(self.waits_for() and not pace.is_alone)

    def _as_given(
        self, problem: Problem, is_first_mip: bool
    ) -> tuple[Problem, Floats | float, float]:
        """With the user's own numbers, the MIP solver takes the path that it would take alone."""
        units, conditioned = self._conditioned.units, self._conditioned
        if not (is_first_mip and units.are_mild and not conditioned.is_magnified):
            return replace(problem, offset=self._constant), 1.0, 1.0
        given = replace(units.inverse().apply(problem), offset=self._constant * units.objective)
        return given, units.columns, units.objective

    def _branch_strictly(self) -> Answer:
        """The last resort, where HiGHS's solutions all leak through a big M."""
        ledger, budget = self._ledger, self._budget
        problem = tightened(ledger.problem, ledger.objective)
        question = Question(
            problem.cost, problem.bounds, ledger.allowed_gap, budget, ledger.solution
        )
        lp, certifier = self._lp(problem, NO_PRESOLVE), self._conditioned.certifier
        answer = branch(certifier, lp, question, PATIENT_NODES, strict=True)
        gave_up = answer.verdict is Verdict.STOPPED and budget.remaining
        return replace(answer, verdict=Verdict.FAILED) if gave_up else answer

    def _lp(self, problem: Problem, options: dict[str, Any] | None = None) -> ProvenLp:
        return ProvenLp(problem, options or {}, self._conditioned.units.rows)

    def _take(self, answer: Answer) -> Verdict:
        """The verdict, as far as the ledger bears it out."""
        ledger = self._ledger
        if answer.x is not None and ledger.is_mip:
            accept(ledger, answer.x, HIGHS, self._budget)
        elif answer.x is not None:
            feasible = ledger.offer(answer.x, HIGHS, ties=True)
            if feasible and answer.row_duals is not None:
                ledger.keep_duals(RowDuals(ledger, answer.row_duals))
        self._prove(answer.bound)
        if answer.verdict is Verdict.OPTIMAL and not ledger.closed:
            ledger.settle(self._conditioned.certifier.rounding(answer.x, answer.row_duals))
        if ledger.closed or answer.verdict in (Verdict.UNBOUNDED, Verdict.STOPPED):
            return answer.verdict
        return Verdict.STOPPED if self.bound >= self._objective_bound else Verdict.FAILED

    def _proven(self, bound: float, cutoff: float) -> float:
        """What the MIP solver's bound below this cutoff says about ours."""
        bound -= self._constant + 2 * EPSILON * abs(self._constant)
        return min(bound, cutoff, self._objective_bound)

    def _prove(self, bound: float) -> None:
        if HIGHS in self._ledger.revoked:
            self._ledger.withdraw(HIGHS)
            self.bound = -math.inf
        self.bound = max(self.bound, bound)
        self._ledger.prove(bound, HIGHS)


def _is_hard(problem: Problem) -> bool:
    """For the simplex method. A barrier is seldom far from the fastest, but on networks."""
    return problem.matrix.nnz > parameters.SMALL_MODEL and bool(
        np.any(np.abs(problem.matrix.data) != 1)
    )
