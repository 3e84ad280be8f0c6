"""While HiGHS's bound is well ahead, a search that has stopped gaining leaves it the cores."""

from pyomo_bundle.blocks.highs.job import POLL_SECONDS
from pyomo_bundle.control.context import Context
from pyomo_bundle.search.portfolio import Portfolio
from pyomo_bundle.solve.race.race import Race

LEAST_AGE = 2.0  # seconds that a gain counts as having taken
# A rest lasts at most as long as the run before it: a late solution is worth more than the nodes.
LONGEST_REST = 1.0
HOPELESS = 4.0  # times the seconds to the last gain, after which a search may be ended


class GivingWay:
    def __init__(self, context: Context, portfolio: Portfolio, race: Race) -> None:
        self._ledger, self._budget = context.ledger, context.budget
        self._portfolio, self._race = portfolio, race
        self._resumed = self._budget.spent

    def has_had_enough(self) -> bool:
        """Called between runs. It rests the longer, the longer ago the last gain was."""
        budget, race, gained = self._budget, self._race, self._portfolio.last_gain
        staleness = (budget.spent - gained) / max(gained, LEAST_AGE)
        if race.could_use_our_cores and self._portfolio.is_behind:
            if race.has_all_threads:
                self._rest((budget.spent - self._resumed) * min(staleness, LONGEST_REST))
            elif staleness > HOPELESS and budget.remaining > 2 * budget.spent:
                self._ledger.tell("The search gains no more, so HiGHS starts again on all threads.")
                race.restart_with_all_threads()
                return True
        self._resumed = budget.spent
        return False

    def _rest(self, seconds: float) -> None:
        rest = self._budget.part(seconds)
        while rest.remaining and self._race.is_on and not self._ledger.closed:
            rest.let_pass(min(rest.remaining, POLL_SECONDS))
