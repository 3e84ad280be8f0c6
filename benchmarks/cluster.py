"""Two worker processes against one, and an estimate for many from what a call costs.

python -m benchmarks.cluster
"""

import time
from typing import NamedTuple
from unittest import mock

import pyomo.environ as pyo
from distributed import Client, LocalCluster

from benchmarks.instances import load
from benchmarks.runs import publish, table
from pyomo_bundle.blocks.cluster import client as cluster

INSTANCE, BLOCKS, CALLS = "sslp_10_50_100", 100, 12
BYTES_A_SECOND = 100e6  # assumed: gigabit Ethernet


class Cost(NamedTuple):
    seconds: float  # of the whole solve
    bound: float
    blocks: float  # the others are for one call
    rest: float
    sent: float
    received: float
    task: float  # seconds that Dask takes for each of many empty tasks


def measure(model, workers):
    layout = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    traffic, solve_blocks = [], cluster.Cluster.solve

    def counted(self, *arguments):
        solve_blocks(self, *arguments)
        traffic.append((self.bytes_sent, self.bytes_received))

    def solve(calls):
        options = {"target": "bound", "start": "zero", "max_iterations": calls}
        return pyo.SolverFactory("bundle").solve(model, client=client, **options).bundle

    with LocalCluster(n_workers=workers, **layout) as processes, Client(processes) as client:
        solve(1)  # the workers import the package
        started = time.perf_counter()
        with mock.patch.object(cluster.Cluster, "solve", counted):
            found = solve(CALLS)
        solved = time.perf_counter()
        client.gather([client.submit(bytes, 1, pure=False) for _ in range(1000)])
        task = (time.perf_counter() - solved) / 1000
    times = (found.timings[phase] / found.oracle_calls for phase in ("blocks", "dual"))
    sizes = ((b - a) / (len(traffic) - 1) for a, b in zip(traffic[0], traffic[-1], strict=True))
    return Cost(solved - started, found.lagrangian_bound, *times, *sizes, task)


def estimate(cost, blocks, workers):
    """Seconds a call, if the blocks take equal time and all else grows with their number."""
    size, busy = blocks / BLOCKS, min(workers, blocks)
    serial = size * (cost.rest + (cost.sent + cost.received) / BYTES_A_SECOND)
    return size * cost.blocks / busy + serial + busy * cost.task


def main():
    model = load(INSTANCE)
    one, two = measure(model, 1), measure(model, 2)
    header = "workers", "s", "bound", "blocks, s", "the rest, ms", "kB out", "kB back", "a task, ms"
    rows = [
        [n, f"{c.seconds:.1f}", f"{c.bound:.6g}", f"{c.blocks:.2f}", f"{1e3 * c.rest:.1f}"]
        + [f"{part:.1f}" for part in (c.sent / 1e3, c.received / 1e3, 1e3 * c.task)]
        for n, c in ((1, one), (2, two))
    ]
    ratio = f"\nTwo workers are {one.seconds / two.seconds:.2f} times as fast as one.\n"
    publish("cluster", table(header, rows) + ratio)
    counts = 10, 100, 1000
    rows = [
        [blocks, *(f"{estimate(one, blocks, 1) / estimate(one, blocks, n):.0f}×" for n in counts)]
        for blocks in (100, 1000, 10_000)
    ]
    publish("estimate", table(["scenarios", *(f"{n} workers" for n in counts)], rows))


if __name__ == "__main__":
    main()
