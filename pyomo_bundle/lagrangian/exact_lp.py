"""From the aggregate of an LP to an exact optimum with duals.

A small LP over the best stored points is solved and priced until no block has a better point.
The box around its duals widens for as long as it binds.
"""

from collections.abc import Callable

import numpy as np

from pyomo_bundle.blocks.highs.vertex import move_to_vertex
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.lagrangian.dual import Dual
from pyomo_bundle.lagrangian.restricted_master import RestrictedMaster
from pyomo_bundle.lagrangian.row_duals import Multipliers
from pyomo_bundle.lagrangian.snapshot import Snapshot

SOURCE = "restricted_lp"
FIRST_BOX = 1e-3  # relative to the multipliers
MAX_WIDENINGS = 12


def finish(
    ledger: Ledger, dual: Dual, root: Snapshot, tick: Callable[[], None], budget: Budget
) -> Multipliers | None:
    """If the gap was closed, the multipliers that go with the solution."""
    master = RestrictedMaster(dual.problem, np.ones(dual.problem.num_blocks))
    best = np.arange(min(root.points.count, root.num_weighted + dual.dimension))
    master.add(root.points.take(best), root.owner[best], root.is_ray[best])
    width, widenings = FIRST_BOX * (np.abs(root.multipliers) + dual.typical_multipliers), 0
    while widenings <= MAX_WIDENINGS:
        master.set_box(dual.multipliers, width)
        if (answer := master.solve(budget)) is None:
            break
        if not (elastic := answer.is_elastic):
            ledger.offer(master.x(answer)[dual.problem.representative], SOURCE, ties=True)
        before = dual.bound
        multipliers, bound, found = dual.evaluate(answer.multipliers, budget)
        ledger.prove(dual.bound, SOURCE)
        tick()
        improves = len(master.add(found.primal, found.owner, found.is_ray))
        exact = bound >= ledger.cutoff and not elastic
        if ledger.closed and (exact or ledger.allowed_gap or not improves):
            move_to_vertex(ledger, ledger.solution, SOURCE, budget)
            return Multipliers(dual.problem, multipliers)
        if not improves:
            width, widenings = 10 * width, widenings + 1
        elif elastic and dual.bound > before:
            width = 2 * width
    return Multipliers(dual.problem, dual.multipliers) if ledger.closed else None
