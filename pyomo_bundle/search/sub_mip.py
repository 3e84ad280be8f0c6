"""Solve the problem under tighter bounds with HiGHS, and offer what comes of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bundle.arrays import Floats
from pyomo_bundle.blocks.highs.adapter import Answer, Verdict
from pyomo_bundle.blocks.highs.job import HighsJob
from pyomo_bundle.blocks.highs.proven_lp import ProvenLp
from pyomo_bundle.control.budget import Limits
from pyomo_bundle.control.ledger import Progress
from pyomo_bundle.structure.problem import Problem
from pyomo_bundle.structure.rewrites.big_m import tightened
from pyomo_bundle.structure.rewrites.restriction import Restriction

POLL_SECONDS = 0.05
LIGHT = {"mip_detect_symmetry": False, "mip_allow_restart": False, "mip_pscost_minreliable": 2}


def solve_within(
    progress: Progress, bounds: tuple[Floats, Floats], limits: Limits, source: str
) -> Answer:
    part = Restriction.of(progress.problem, *bounds)
    gaps = {"mip_rel_gap": 0.2 * progress.rel_gap, "mip_abs_gap": progress.abs_gap}
    answer = run(
        tightened(part.problem, progress.objective),
        {**LIGHT, **gaps},
        limits,
        part.apply(progress.solution),
    )
    if answer.x is not None:
        accept(progress, part.invert(answer.x), source)
    return replace(answer, bound=min(answer.bound, progress.objective))


def run(
    problem: Problem, options: Mapping[str, Any], limits: Limits, start: Floats | None = None
) -> Answer:
    """Returns when the limits say so, with the best solution up to then."""
    if not problem.integer.any():
        return ProvenLp(problem, options).solve(limits)
    best = Answer(Verdict.STOPPED)
    with HighsJob(problem, options, limits, start) as job:
        while True:
            kind, value = job.poll(POLL_SECONDS)
            if kind == "answer":
                return value if value.x is not None or value.verdict is not best.verdict else best
            if kind == "solution":
                best.x = value
            if kind == "nothing" and not limits.remaining:
                return best


def accept(progress: Progress, x: Floats, source: str) -> bool:
    """Offer the point; if it fails the check narrowly, its integers may still be right."""
    return progress.offer(x, source) or complete(progress, x, source, progress.limits)


def complete(progress: Progress, x: Floats, source: str, limits: Limits) -> bool:
    """Round the integers and find the best values of the other columns."""
    problem = progress.problem
    whole = np.clip(np.round(x), problem.lower, problem.upper)
    lower, upper = (np.where(problem.integer, whole, b) for b in (problem.lower, problem.upper))
    part = Restriction.of(problem, lower, upper)
    answer = ProvenLp(part.problem, {}, progress.conditioned.units.rows[part.rows]).solve(limits)
    return answer.x is not None and progress.offer(part.invert(answer.x), source)
