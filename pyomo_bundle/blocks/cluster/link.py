"""The link to a Dask cluster, which may be slow, empty or lost at any time."""

import contextlib
import logging
import math
import pickle
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from pyomo_bundle import __version__
from pyomo_bundle.blocks.failures import UserFault
from pyomo_bundle.control.budget import POLL_SECONDS, Budget, LimitReached, wall_clock

logger = logging.getLogger("pyomo_bundle")

CENSUS_SECONDS = 1.0
FIRST_WORKER_SECONDS = 5.0  # to wait for, before the blocks are solved here until one comes
TIDYING_SECONDS = 0.5


class Unavailable(Exception):
    """The cluster cannot take this call, so it falls to this process."""


class Link:
    def __init__(self, client: Any) -> None:
        self._client, self._is_lost = client, False
        self._threads: dict[str, int] = {}
        self._counted, self._patient_until = -math.inf, wall_clock() + FIRST_WORKER_SECONDS
        self._demand: Any = None  # an adaptive cluster grows only while a task is waiting

    def threads(self, budget: Budget, recount: bool = False) -> dict[str, int]:
        """Of each worker. Raises Unavailable if there is none."""
        if recount or wall_clock() > self._counted + CENSUS_SECONDS:
            self._threads = self._await(self._client.nthreads, budget)
            if not self._threads and (self._demand is None or self._demand.done()):
                self._demand = self.submit(bool)
                waiting = budget.until(self._patient_until - wall_clock())
                with contextlib.suppress(LimitReached):
                    self._await(partial(self._client.gather, self._demand), waiting)
                    self._threads = self._await(self._client.nthreads, budget)
            self._counted = wall_clock()
        if self._is_lost or not self._threads:
            raise Unavailable
        return self._threads

    def submit(self, call: Callable[..., Any], *futures: Any, worker: str | None = None) -> Any:
        where = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        task = _for_version(__version__), pickle.dumps(call), *futures
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # the blocks' data, once
                return self._client.submit(*task, pure=False, **where)
        except Exception as failure:
            raise self._lost(failure) from None

    def results(self, jobs: Sequence[Any], budget: Budget) -> list[Any]:
        gather = partial(self._client.gather, jobs)
        try:
            return list(self._await(gather, budget, lambda: self.threads(budget)))
        except (LimitReached, Unavailable):
            _on_a_thread(partial(self._client.cancel, jobs))
            raise

    def close(self, futures: Sequence[Any], on_workers: Callable[[], None] | None = None) -> None:
        def tidy() -> None:
            self._client.cancel([job for job in (*futures, self._demand) if job is not None])
            if on_workers is not None:
                self._client.run(on_workers, on_error="ignore")

        wait([_on_a_thread(tidy)], TIDYING_SECONDS)

    def _await(self, call: Callable[[], Any], budget: Budget, watch: Callable = bool) -> Any:
        """Dask's own timeouts cancel a transfer half way, which breaks the transfers after it."""
        if self._is_lost:
            raise Unavailable
        answer, watched = _on_a_thread(call), wall_clock()
        while not wait([answer], POLL_SECONDS).done:
            if not budget.seconds_left:
                raise LimitReached
            if self._client.status != "running":
                raise self._lost(f"the client is {self._client.status}")
            if wall_clock() > watched + CENSUS_SECONDS:
                watch()
        if isinstance(failure := answer.exception(), ImportError):
            raise UserFault(ValueError(f"{failure}. Install version {__version__} on all workers."))
        if failure is not None:
            raise self._lost(failure)
        return answer.result()

    def _lost(self, reason: object) -> Unavailable:
        self._is_lost = True
        logger.warning("pyomo-bundle: the Dask cluster failed (%r). Going on without it.", reason)
        return Unavailable()


def _on_a_thread(call: Callable[[], Any]) -> Future:
    """A daemon, since a call to a lost scheduler may never return."""
    answer: Future = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except BaseException as failure:
            answer.set_exception(failure)

    threading.Thread(target=run, name="pyomo-bundle-dask", daemon=True).start()
    return answer


def _for_version(version: str) -> Callable[..., Any]:
    """A local function travels as code, so it runs whatever the worker has installed."""

    def solve_blocks(call: bytes, *inputs: Any) -> Any:
        from distributed import get_worker

        try:
            from pyomo_bundle import __version__ as found
        except ImportError:
            found = "none"
        if found != version:
            raise ImportError(f"Dask worker {get_worker().address} has pyomo-bundle {found}")
        return pickle.loads(call)(*inputs)

    return solve_blocks
