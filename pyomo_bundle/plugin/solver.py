"""The solver of the `pyomo.contrib.solver` interface."""

import logging
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from pyomo.common.config import ADVANCED_OPTION, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.core.staleflag import StaleFlagManager

from pyomo_bundle import __version__
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.outcome import Status
from pyomo_bundle.plugin.options.config import BundleConfig, config_of
from pyomo_bundle.plugin.options.hints import tunes_method
from pyomo_bundle.plugin.options.resolve import resolve
from pyomo_bundle.plugin.persistent import Persistent
from pyomo_bundle.plugin.pyomo_versions import (
    CONFIG_IN_RESULTS,
    Availability,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    Results,
    SolutionStatus,
    SolverBase,
    TerminationCondition,
)
from pyomo_bundle.plugin.results.bundle_results import BundleResults
from pyomo_bundle.plugin.results.loader import Loader
from pyomo_bundle.plugin.results.solution import Solution
from pyomo_bundle.plugin.resuming.recall import Recall
from pyomo_bundle.plugin.run import Run, run

logger = logging.getLogger("pyomo_bundle")

NO_DUALS = (
    "pyomo-bundle: a model with integers has no values for the Suffix %s. "
    "To get them, solve with fixed_duals=True."
)
NO_FIXED_DUALS = (
    "pyomo-bundle: the Suffix %s stays empty, as the LP with fixed integers was not solved in time."
)
_TERMINATION = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    # This interface has no word for these two, and callers read "satisfied" as optimal.
    Status.FEASIBLE: TerminationCondition.unknown,
    Status.BOUND: TerminationCondition.unknown,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.ERROR: TerminationCondition.error,
}


class Bundle(Persistent, SolverBase):
    """Solves by Lagrangian decomposition, starting from what it learned of a like model."""

    CONFIG = BundleConfig()
    name = "bundle"

    @cached_property
    def _recall(self) -> Recall:
        return Recall()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def reset(self) -> None:
        """Forget what earlier solves have found, but not the model."""
        self._recall = Recall()

    def solve(self, model: Any = None, **options: Any) -> Results:
        finished, results = self._solve(model, options)
        deliver(finished, results.solution_loader)
        return results

    def _solve(self, model: Any, *layers: Mapping[str, Any]) -> tuple[Run, Results]:
        timestamp = datetime.now(UTC)
        if model is None or not self._follows_model:
            model = self._present(model).model
        # As with HiGHS, `solver_options` override the rest of the config.
        options = resolve(self.config, self.config.solver_options, *layers)
        budget = Budget(options.time_limit, options.deterministic)
        timer = options.timer or HierarchicalTimer()
        timer.start(self.name)
        self._loader = None
        try:
            finished = run(model, options, budget, self._recall, self._read)
            results = self._results(finished)
            self._loader = results.solution_loader
            StaleFlagManager.mark_all_as_stale()
        finally:
            timer.stop(self.name)
        results.timing_info.timer = timer
        results.timing_info.start_timestamp = timestamp
        results.timing_info.wall_time = budget.elapsed
        if options.report_timing:
            for phase, seconds in finished.outcome.timings.items():
                print(f"{seconds:10.2f} seconds for {phase}")
        return finished, results

    def _results(self, finished: Run) -> Results:
        compiled, outcome = finished.compiled, finished.outcome
        results = Results()
        results.solver_name = self.name
        results.solver_version = self.version()
        results[CONFIG_IN_RESULTS] = config_of(finished.options)
        results.solver_log = finished.log
        results.solution_loader = Loader(finished, results)
        results.termination_condition = _TERMINATION[outcome.status]
        results.extra_info.message = finished.message
        if outcome.solution is not None:
            optimal = outcome.status is Status.OPTIMAL
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if compiled.objective is not None:
            results.objective_bound = compiled.sign * outcome.bound + 0.0
            if outcome.objective is not None:
                results.incumbent_objective = compiled.sign * outcome.objective + 0.0
        results.declare("bundle", ConfigValue(visibility=ADVANCED_OPTION))
        results.bundle = BundleResults(
            compiled,
            outcome,
            finished.dual_on_demand,
            tunes_method(finished.options),
            finished.message,
        )
        results.bundle.solutions = [Solution(compiled, *each) for each in finished.solutions]
        results.bundle.objective_values = finished.objective_values
        return results


def _stopped_on_request(finished: Run) -> bool:
    return finished.options.target == "bound" or finished.outcome.status is Status.INTERRUPTED


def may_lack_values(finished: Run) -> bool:
    """Whether the caller takes whatever there is, so that a missing solution is no error."""
    # HiGHS ends an unbounded LP at a feasible point, so scripts expect no exception there.
    unbounded = finished.outcome.status is Status.UNBOUNDED
    return _stopped_on_request(finished) or (
        unbounded and not finished.compiled.problem.integer.any()
    )


def has_suffix_values(finished: Run) -> bool:
    """Whether duals and reduced costs are there, or their lack is an error."""
    is_mip = finished.compiled.problem.integer.any()
    return finished.outcome.row_duals is not None or not (is_mip or may_lack_values(finished))


def deliver(finished: Run, loader: Loader) -> None:
    """Load the solution, or raise what SolverFactory("highs") raises."""
    options, outcome = finished.options, finished.outcome
    as_asked = (
        outcome.status is Status.OPTIMAL
        or (outcome.status is Status.FEASIBLE and options.target == "feasible")
        or _stopped_on_request(finished)
    )
    if options.raise_exception_on_nonoptimal_result and not as_asked:
        mend = "Pass raise_exception_on_nonoptimal_result=False to get the results all the same."
        raise loader.error(NoOptimalSolutionError, "The solution is not optimal.", mend)
    prices = sorted(finished.suffixes - {"slack"})
    is_mip = finished.compiled.problem.integer.any()
    if prices and is_mip and outcome.solution is not None and outcome.row_duals is None:
        text = NO_FIXED_DUALS if options.fixed_duals else NO_DUALS
        logger.warning(text, " and ".join(f"'{name}'" for name in prices))
    if not options.load_solutions:
        return
    if outcome.solution is not None:
        loader.load_vars()
        loader.load_import_suffixes(with_duals=has_suffix_values(finished))
    elif not may_lack_values(finished):
        what = "A feasible solution was not found, so none can be loaded."
        mend = "Pass load_solutions=False to get the results without one."
        raise loader.error(NoFeasibleSolutionError, what, mend)
