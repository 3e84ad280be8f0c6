"""The methods of `results.bundle` that look into a finished solve."""

from dataclasses import replace
from typing import Any

from pyomo_bundle.control.memory import Memory
from pyomo_bundle.control.outcome import Outcome, Status
from pyomo_bundle.plugin.options.resolve import resolve
from pyomo_bundle.plugin.questions.conflict import Conflict, find_conflict
from pyomo_bundle.plugin.questions.explanation import explanation
from pyomo_bundle.plugin.questions.ray import Ray, find_ray
from pyomo_bundle.plugin.reading.compile import CompiledModel


class Questions:
    # A pickle keeps the explanation alone, and those of earlier releases not even that.
    _solve: tuple[CompiledModel, Outcome, str] | None = None
    _explanation = "These results were stored by a release that kept no explanation."

    def __init__(self, compiled: CompiledModel, outcome: Outcome, message: str) -> None:
        self._solve = compiled, replace(outcome, memory=Memory(), row_duals=None), message

    def explain(self) -> str:
        """What was found and dropped, who did the work, where the time went, and what to try."""
        return self._explanation if self._solve is None else explanation(*self._solve)

    def conflict(self, time_limit: float | None = None) -> Conflict:
        """Few constraints and bounds that cannot hold together; at a limit, the fewest so far."""
        seconds = resolve({"time_limit": time_limit}).time_limit
        return find_conflict(*self._ended_as(Status.INFEASIBLE, "conflict"), seconds)

    def ray(self) -> Ray:
        """Variable → its part of a direction of unlimited gain, whose largest part is ±1."""
        return find_ray(self._ended_as(Status.UNBOUNDED, "ray")[0])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_solve": None, "_explanation": self.explain()}

    def _ended_as(self, status: Status, method: str) -> tuple[CompiledModel, Outcome]:
        if self._solve is None:
            raise ValueError(f"Unpickled results hold no model. Call {method}() before pickling.")
        compiled, outcome, message = self._solve
        if outcome.status is not status:
            raise ValueError(
                f"{method}() is for a model that was found {status.name.lower()}, but this solve "
                f"ended so: {message}"
            )
        return compiled, outcome
