"""HiGHS in a process of its own: the side that runs there.

The MIP solver can go for minutes without looking at a request to stop, but a process can be
ended at any moment. Messages are pickled pairs of a kind and a value, over the standard streams.
"""

import math
import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any

from pyomo_bundle.blocks.highs.adapter import Highs
from pyomo_bundle.control.budget import Limits


def serve(
    job: dict[str, Any], offers: list, send: Callable[[str, Any], None], limits: Limits
) -> None:
    """Solve the job. `offers` is where better solutions from outside turn up."""
    highs = Highs(job["problem"], job["options"])
    best = -math.inf

    def on_bound(bound: float) -> None:
        nonlocal best
        if best < bound < math.inf:
            best = bound
            send("bound", bound)

    if highs.is_mip:
        highs.watch(on_bound, lambda x: send("solution", x), offers)
    send("answer", highs.run(limits, job["start"]))


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever HiGHS prints must not get among the replies
    job, offers = pickle.load(sys.stdin.buffer), []

    def listen() -> None:
        try:
            while True:
                offers.append(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent has gone

    def send(kind: str, value: Any) -> None:
        pickle.dump((kind, value), replies)
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    serve(job, offers, send, Limits().at_most(job["seconds"]))
    os._exit(0)
