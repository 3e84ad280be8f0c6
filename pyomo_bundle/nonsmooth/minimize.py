"""Minimise a convex function that is given by oracles."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from pyomo_bundle.arrays import Floats
from pyomo_bundle.nonsmooth import arguments
from pyomo_bundle.nonsmooth.function import Evaluation, ExactTerms, Function
from pyomo_bundle.nonsmooth.history import Record
from pyomo_bundle.nonsmooth.master.subproblem import MasterFailure
from pyomo_bundle.nonsmooth.methods.catalogue import METHODS, SCALINGS
from pyomo_bundle.nonsmooth.methods.method import Method, Options, State
from pyomo_bundle.nonsmooth.methods.stopping import StoppingTest
from pyomo_bundle.nonsmooth.oracles import Oracle, Oracles

ENDLESS = 1e12  # a point this much farther out than the start suggests that there is no minimum
CONVERGED = "The value is within the tolerance of the minimum."


def minimize(
    oracle: Oracle | Sequence[Oracle],
    x0: Any,
    bounds: Any = None,
    method: str = "proximal",
    tol: float = 1e-6,
    max_calls: int | None = None,
    *,
    scaling: str = "diagonal",
    scaling_history: int = 50,
    max_submodels: int | str = "auto",
    bundle_size: int | str = "auto",
    callback: Callable[[Record], Any] | None = None,
) -> OptimizeResult:
    """Minimise a convex function within `bounds`, to about `tol` · max(1, |minimum|).

    `oracle(x)` returns `(value, subgradient)` or `(value, subgradient, primal)`, and a list of
    oracles is their sum. The result has `x`, `fun`, `nfev`, `success`, `message`, `primal`,
    `lower_bound` and `history`. An exception carries the result so far as its `result`.
    """
    summands = list(oracle) if isinstance(oracle, Sequence) else [oracle]
    if not summands or not all(map(callable, summands)):
        raise TypeError("oracle must be a function of x, or a list of such functions.")
    if callback is not None and not callable(callback):
        raise TypeError("callback must be a function of one history record.")
    start = arguments.vector("x0", x0)
    lower, upper = arguments.limits("bounds", bounds, len(start))
    kind = METHODS[arguments.choice("method", method, METHODS)]
    history = arguments.count("scaling_history", scaling_history, 1) or 50
    options = Options(
        arguments.count("max_submodels", max_submodels, 0),
        arguments.count("bundle_size", bundle_size, 2),
        history * (arguments.choice("scaling", scaling, SCALINGS) != "none"),
        low_rank=scaling == "low_rank",
        thorough=True,
    )
    stop = StoppingTest(arguments.tolerance(tol), smallest_scale=1.0)
    calls = arguments.count("max_calls", max_calls, 1) or math.inf
    run = _Run(Oracles(summands, len(start)), start.clip(lower, upper), calls, callback)
    is_sum = isinstance(oracle, Sequence)
    try:
        first = run.evaluate(run.start, 0.0)
        terms, size = ExactTerms.none(len(start)), run.oracles.primal_size
        function = Function(len(summands), run.evaluate, 0 * start, lower, upper, terms, 0.0, size)
        return run.result(run.descend(kind(function, options), first, stop), is_sum)
    except _Stop as reason:
        return run.result(str(reason), is_sum)
    except MasterFailure as failure:
        return run.result(f"Stopped, because {failure}.", is_sum)
    except BaseException as error:
        arguments.attach_result(error, run.result(f"Stopped by {type(error).__name__}.", is_sum))
        raise


class _Stop(Exception):
    pass


class _Run:
    def __init__(
        self, oracles: Oracles, start: Floats, max_calls: float, callback: Callable | None
    ) -> None:
        self.oracles, self.start = oracles, start
        self._max_calls, self._callback = max_calls, callback
        self._best: Evaluation | None = None
        self._method: Method | None = None
        self._history: list[Record] = []
        self._started = time.perf_counter()
        self._told_to_stop = False

    def evaluate(self, point: Floats, slack: float) -> Evaluation:
        if self._best is not None and not (self._method and self._method.has_center):
            return self._best  # the first answer was needed before the method, for its sizes
        if self._told_to_stop:
            raise _Stop("The callback stopped the method.")
        if self.oracles.calls >= self._max_calls:
            raise _Stop("max_calls was reached.")
        found = self.oracles.evaluate(point)
        if self._best is None or found.value < self._best.value:
            self._best = found
        seconds = time.perf_counter() - self._started
        record = Record(seconds, self.oracles.calls, self._lower_bound, self._best.value)
        self._history.append(record)
        self._told_to_stop = self._callback is not None and bool(self._callback(record))
        if np.abs(self._best.point).max() > ENDLESS * max(1.0, np.abs(self.start).max()):
            raise _Stop("The function seems to have no minimum. Check its sign, or pass bounds.")
        return found

    def descend(self, method: Method, first: Evaluation, stop: StoppingTest) -> str:
        self._method = method
        method.start(first.point)
        # However flat the function is, its slopes must have cancelled.
        steepest = float(np.abs(method.model.newest_slope()).max())
        stop = replace(stop, residual_limit=math.sqrt(stop.tolerance) * steepest)
        while (state := method.iterate(stop)) is State.RUNNING:
            pass
        return CONVERGED if state is State.CONVERGED else "The method stalled short of tol."

    def result(self, message: str, is_sum: bool) -> OptimizeResult:
        best, primal = self._best, None
        if self._method is not None and self.oracles.primal_size:
            pool = self._method.pool
            primals = self.oracles.shaped(
                pool.primal.weighted_sum(np.arange(pool.size), pool.weight)
            )
            primal = primals if is_sum else primals[0]
        return OptimizeResult(
            x=self.start if best is None else best.point,
            fun=math.nan if best is None else best.value,
            nfev=self.oracles.calls,
            success=message == CONVERGED,
            message=message,
            primal=primal,
            lower_bound=self._lower_bound,
            history=self._history,
        )

    @property
    def _lower_bound(self) -> float:
        if self._method is None or self._best is None:
            return -math.inf
        return min(float(self._method.lower_bound), self._best.value)
