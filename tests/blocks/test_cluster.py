"""Blocks on a real cluster of two processes, on loopback."""

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster

from examples import lot_sizing, server_location, truck_scheduling
from pyomo_bundle.blocks.cluster import client as cluster
from pyomo_bundle.blocks.cluster import shard


@pytest.fixture(scope="module")
def client():
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(**layout, dashboard_address="127.0.0.1:0") as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


def solve(model, **options):
    return pyo.SolverFactory("bundle").solve(model, time_limit=120, **options)


def lots():
    return lot_sizing.build(lot_sizing.generate(8, 8))


@pytest.mark.parametrize(
    "build",
    [
        lambda: lot_sizing.build(lot_sizing.generate(4, 5)),
        lambda: server_location.build(server_location.generate(3, 8, 4)),
        lambda: truck_scheduling.build(truck_scheduling.generate(4, 2, 12)),
    ],
    ids=["lot sizing", "servers", "trucks"],
)
def test_the_optimum_is_that_of_highs(client, build):
    expected, results = pyo.SolverFactory("highs").solve(build()), solve(build(), client=client)
    pyo.assert_optimal_termination(results)
    assert results.problem.upper_bound == pytest.approx(expected.problem.upper_bound, rel=2e-4)


def test_data_travel_once_and_are_forgotten_afterwards(client, monkeypatch):
    sent, solve_blocks = [], cluster.Cluster.solve

    def spy(self, *arguments):
        before = self.bytes_sent
        solve_blocks(self, *arguments)
        sent.append(self.bytes_sent - before)

    monkeypatch.setattr(cluster.Cluster, "solve", spy)
    solve(lots(), client=client, target="bound")
    assert np.median(sent) < sent[0] / 5
    assert set(client.run(lambda: len(shard._SOLVES)).values()) == {0}


def test_a_killed_worker_does_not_change_the_bound(client):
    expected, killed = solve(lots(), target="bound").bundle.lagrangian_bound, []

    def kill(record):
        if record.oracle_calls >= 4 and not killed:
            killed.append(min(client.run(lambda: psutil.Process().pid).values()))
            psutil.Process(killed[0]).kill()

    found = solve(lots(), client=client, target="bound", callback=kill).bundle
    assert killed and found.oracle_calls > 5
    assert found.lagrangian_bound == pytest.approx(expected, rel=2e-6)


def test_shards_are_balanced():
    seconds = np.random.default_rng(0).uniform(1, 3, 40)
    for lanes in np.full(40, -1), np.zeros(40, int):
        load = np.bincount(cluster.balanced(seconds, lanes, 4, moves=True), seconds)
        assert len(load) == 4 and load.max() <= 1.1 * load.mean()
