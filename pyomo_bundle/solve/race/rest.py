"""While HiGHS branches and has the best bound, a search without gains leaves it the cores."""

from pyomo_bundle import parameters
from pyomo_bundle.control.budget import POLL_SECONDS, Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.control.ledger import EXACT
from pyomo_bundle.control.progress import Progress
from pyomo_bundle.control.scheduler import Effort, Scheduler, Worker
from pyomo_bundle.solve.race.race import Race


class Rest(Worker):
    phase = "resting"

    def __init__(self, context: Context, race: Race, scheduler: Scheduler) -> None:
        self._context, self._race, self._scheduler = context, race, scheduler

        self._bounds = Progress()

    def effort(self) -> Effort:
        """It rests the more, the longer ago our last gain was, and the nearer HiGHS's proof."""
        context, gained = self._context, self._scheduler.last_gain
        now, ledger = context.budget.spent, context.ledger
        self._bounds.record(now, ledger.bound_of_highs)
        rise = self._bounds.rise(now, min(parameters.OVERRUN * now, context.budget.remaining))
        nearness = min(rise / max(ledger.cutoff - ledger.bound, EXACT) + 0.1, 1.0)
        staleness = min((now - gained) / max(gained, context.time_slice), 1.0)
        share = parameters.LONGEST_REST * nearness * staleness * self._scheduler.weight_beside(self)
        return Effort(context.time_slice, context.time_slice, share)

    def applies(self) -> bool:
        return self._race.could_use_our_cores and self._context.ledger.lead_of_highs > 0

    def step(self, budget: Budget) -> None:
        while budget.remaining and self._race.is_on:
            budget.let_pass(min(budget.remaining, POLL_SECONDS))
