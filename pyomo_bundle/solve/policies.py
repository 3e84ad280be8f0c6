"""When a phase has had enough."""

import bisect
import enum
import math
from collections.abc import Callable

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context
from pyomo_bundle.lagrangian.root import Root
from pyomo_bundle.search.portfolio import Portfolio
from pyomo_bundle.search.search import Search
from pyomo_bundle.solve.race.giving_way import GivingWay
from pyomo_bundle.solve.race.handover import reduced_model
from pyomo_bundle.solve.race.race import Race

ROOT_PATIENCE = 3.0  # seconds before a slow dual may be put aside in favour of solutions
SEARCH_SHARE = 0.3  # of a time limit, which is kept for the search unless the dual promises a proof
FIRST_ROUNDING_SHARE = 0.4  # of a short time limit
# Each rounding comes this much later than the last and takes this share of the time so far, so
# all of them together take less than half. One that is in vain halves the share.
ROUNDING_SPACING, ROUNDING_SHARE = 2.5, 0.3
CATCHING_UP = 3.0  # times its seconds so far, in which a dual must promise to reach HiGHS's bound
TREE_HORIZON = 10.0  # the same for a tree over the first stage, which must promise a proof
RESTART_SHARE = 0.4  # HiGHS starts again when fixing leaves no more of its integers free


class PoorDecomposition(Exception):
    """It says what is wrong, and there is another to try."""


class Rival(enum.Enum):
    """What is tried if a dual is put aside."""

    NONE = enum.auto()
    DUAL = enum.auto()  # of another partition, which need be no better
    TREE = enum.auto()  # over the first stage, which suits just the scenarios that are slow


class RootSchedule:
    """Round now and then, so that any limit leaves a solution, and say when to turn to the gap."""

    def __init__(
        self,
        context: Context,
        root: Root,
        race: Race,
        rival: Rival,
        tick: Callable[[], None],
        round_aggregate: Callable[[Budget], None],
    ) -> None:
        self._ledger, self._budget, self._root = context.ledger, context.budget, root
        self._only_bound = context.settings.target == "bound"
        self._tick, self._round = tick, round_aggregate
        self._race, self._rival, self.is_poor = race, rival, False
        self._began = self._budget.spent
        self._rounding_share = ROUNDING_SHARE
        self._available = self._budget.remaining
        self._next_rounding = min(ROOT_PATIENCE / 2, FIRST_ROUNDING_SHARE * self._available)
        self._call_due = math.inf

    def has_had_enough(self) -> bool:
        self._call_due, enough = math.inf, self._has_had_enough()
        if self._ledger.is_mip and self._root.has_bound and not self._budget.deterministic:
            allowed = max(ROOT_PATIENCE, CATCHING_UP * self._root.seconds_in_calls)
            self._call_due = self._budget.spent + allowed
        return enough

    def is_held_up(self) -> bool:
        """By a call that takes far longer than all before it, while HiGHS is ahead."""
        is_held_up = self._budget.spent > self._call_due and self._root.bound < self._race.bound
        self.is_poor |= is_held_up
        return is_held_up

    def _has_had_enough(self) -> bool:
        self._tick()
        ledger, budget, spent = self._ledger, self._budget, self._budget.spent
        if self._only_bound or not self._root.has_bound:
            return False
        if spent > self._next_rounding:
            self._next_rounding = ROUNDING_SPACING * spent
            before = ledger.objective
            self._round(budget.part(self._rounding_share * spent))
            in_vain = ledger.solution is not None and ledger.objective == before
            self._rounding_share /= 1 + in_vain
        if not ledger.is_mip:
            return ledger.closed and spent > ROOT_PATIENCE
        late = budget.remaining < SEARCH_SHARE * self._available
        late = late and self._root.prospect(budget.remaining) < ledger.cutoff
        patience = min(ROOT_PATIENCE, SEARCH_SHARE * self._available)
        if ledger.closed and spent > patience:
            return True
        if self._root.seconds_in_calls > patience and self._root.gains_little():
            return True
        self.is_poor = self._stays_behind_highs()
        is_stuck = self._root.seconds_in_calls > patience and not self._root.has_risen
        return late or self.is_poor or is_stuck

    def _stays_behind_highs(self) -> bool:
        if self._rival is Rival.TREE:
            is_due = self._budget.spent - self._began > ROOT_PATIENCE
            return is_due and self._root.bound < self._race.bound
        taken = self._root.seconds_in_calls
        if taken < ROOT_PATIENCE:
            return False
        horizon = min(CATCHING_UP * taken, self._budget.remaining)
        return self._root.prospect(horizon) < self._race.bound


class TreeSchedule:
    """A tree over the first stage goes on while, at its recent rate, it soon closes the gap."""

    def __init__(self, context: Context) -> None:
        self._ledger, self._budget = context.ledger, context.budget.part()
        self._history: list[tuple[float, float]] = []

    def has_had_enough(self, bound: float) -> bool:
        self._history.append((spent := self._budget.spent, bound))
        if spent < ROOT_PATIENCE:
            return False
        then, earlier = self._history[max(bisect.bisect(self._history, (spent / 2,)) - 1, 0)]
        horizon = min(TREE_HORIZON * spent, self._budget.remaining)
        return (
            not bound + (bound - earlier) * horizon / max(spent - then, 1e-9) >= self._ledger.cutoff
        )


class SearchSchedule:
    """Pass fixings on to HiGHS, and say when the search has no more to offer."""

    def __init__(self, context: Context, search: Search, portfolio: Portfolio, race: Race) -> None:
        self._ledger, self._budget = context.ledger, context.budget
        self._any_solution = context.settings.target == "feasible"
        self._search, self._portfolio, self._race = search, portfolio, race
        self._giving_way = GivingWay(context, portfolio, race)
        self._handed_over = search.num_free_integers(search.bounds)
        self._long_enough = 2 * self._budget.spent  # as long again as the root took

    def has_had_enough(self) -> bool:
        ledger, race = self._ledger, self._race
        if self._any_solution and self._budget.spent > self._long_enough:
            if ledger.solution is not None:
                return True
            race.come_to_help()
        elif not self._any_solution:
            self._hand_over_fixings()
        no_proof_left = not self._portfolio.can_prove and not race.is_on
        return bool(ledger.revoked) or no_proof_left or self._giving_way.has_had_enough()

    def _hand_over_fixings(self) -> None:
        search, race = self._search, self._race
        free = search.num_free_integers(search.bounds)
        if race.is_on and free < self._handed_over * (RESTART_SHARE if race.has_started else 1):
            behind = race.has_started and race.bound < search.root.bound
            race.restart_on(reduced_model(search, with_cuts=behind))
            self._handed_over = free
