"""Work through jobs of blocks on our own threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from pyomo_bundle.arrays import Ints
from pyomo_bundle.control.budget import POLL_SECONDS, Budget


class Threads:
    def __init__(self, most: int) -> None:
        self.count, self._pool = most, ThreadPoolExecutor(most, "pyomo-bundle")

    def close(self) -> None:
        self._pool.shutdown()

    def run(
        self,
        solve: Callable[[Ints, int], None],
        jobs: Sequence[Ints],
        budget: Budget,
        interrupt: Callable[[], None] | None = None,
    ) -> None:
        """`solve` gets a job and its thread's number. Jobs that watch no clock need `interrupt`."""
        queue = iter(jobs)

        def work(thread: int) -> None:
            for job in queue:
                budget.check()
                solve(job, thread)

        numbers = range(interrupt is None, min(self.count, len(jobs)))
        others = [self._pool.submit(work, thread) for thread in numbers]
        try:
            if interrupt is None:
                work(0)
        finally:
            while others and wait(others, POLL_SECONDS).not_done:
                if interrupt is not None and not budget.seconds_left:
                    interrupt()
        for other in others:
            other.result()
