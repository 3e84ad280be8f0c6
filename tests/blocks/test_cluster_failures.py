"""Clusters that are slow, empty, of another version or lost, for both decompositions."""

import asyncio
import contextlib
import gc
import time

import dask
import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster, Worker

import pyomo_bundle
from examples import capacity_expansion, lot_sizing
from pyomo_bundle.blocks.cluster import link, shard
from pyomo_bundle.blocks.solvers import BlockSolvers
from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Hints
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.plugin.annotations.detection import find_partitions
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.structure.block_problem import split

LOCAL = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "processes": False,
    "dashboard_address": "127.0.0.1:0",
}
MODELS = {
    "lagrangian": lambda: lot_sizing.build(lot_sizing.generate(8, 8)),
    "benders": lambda: capacity_expansion.build(capacity_expansion.generate(2, 168)),
}
both = pytest.mark.parametrize("source", MODELS)


@contextlib.contextmanager
def cluster_of(workers):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        LocalCluster(n_workers=workers, threads_per_worker=1, scheduler_port=0, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def solve(source, **options):
    options |= {"target": "bound", "time_limit": 120}
    return pyo.SolverFactory("bundle").solve(MODELS[source](), **options).bundle


def assert_as_without_cluster(source, **options):
    found, expected = solve(source, **options), solve(source)
    assert found.bound_source == source
    assert found.lagrangian_bound == pytest.approx(expected.lagrangian_bound, rel=1e-5)


def once(action):
    done = []

    def callback(record):
        if record.oracle_calls >= 2 and not done:
            done.append(action())

    return callback, done


def tasks_done(cluster):
    return [worker.state.executed_count for worker in cluster.workers.values()]


@both
def test_answers_may_take_longer_than_a_look_at_the_clock(source, monkeypatch, caplog):
    monkeypatch.setattr(link, "POLL_SECONDS", 0.001)
    with cluster_of(1) as (cluster, client):
        gather = cluster.scheduler.handlers["gather"]

        async def slowly(keys, serializers=None):
            await asyncio.sleep(0.02)
            return await gather(keys=keys, serializers=serializers)

        cluster.scheduler.handlers["gather"] = slowly
        assert_as_without_cluster(source, client=client)
        assert sum(tasks_done(cluster)) > 5
    assert "cluster failed" not in caplog.text


@both
def test_an_adaptive_cluster_grows_from_nothing(source, monkeypatch):
    monkeypatch.setattr(link, "FIRST_WORKER_SECONDS", 60)
    with cluster_of(0) as (cluster, client):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
        assert_as_without_cluster(source, client=client)
        assert sum(tasks_done(cluster)) > 5


@both
def test_a_worker_that_joins_late_gets_blocks(source, monkeypatch):
    monkeypatch.setattr(link, "CENSUS_SECONDS", 0.05)
    with cluster_of(1) as (cluster, client):
        callback, _ = once(lambda: (cluster.scale(2), client.wait_for_workers(2), time.sleep(0.1)))
        assert_as_without_cluster(source, client=client, callback=callback)
        assert min(tasks_done(cluster)) > 0


@both
@pytest.mark.parametrize("lost", ["workers", "scheduler", "client"])
def test_the_solve_goes_on_after_a_loss(source, lost):
    with cluster_of(1) as (cluster, client):
        actions = {
            "workers": lambda: cluster.scale(0),
            "scheduler": lambda: cluster.sync(cluster.scheduler.close),
            "client": client.close,
        }
        callback, done = once(actions[lost])
        assert_as_without_cluster(source, client=client, callback=callback)
        assert done


def test_a_lost_client_leaves_nothing_on_the_workers():
    with cluster_of(1) as (cluster, client):
        worker, held = cluster.workers[0], []

        def blocks_there():
            gc.collect()
            return [name for name in shard._SOLVES if name.endswith(worker.address)]

        callback, _ = once(lambda: (held.extend(blocks_there()), client.close()))
        solve("lagrangian", client=client, callback=callback)
        for _ in range(50):
            if not (worker.data or blocks_there()):  # a task may still be running
                break
            time.sleep(0.1)
        assert held and not blocks_there() and not worker.data


@both
def test_a_worker_of_another_version_is_refused_by_name(source, monkeypatch):
    with cluster_of(1) as (cluster, client):
        monkeypatch.setattr(pyomo_bundle, "__version__", "0.0.7")
        message = f"{cluster.workers[0].address} has pyomo-bundle 0.0.7"
        with pytest.raises(ValueError, match=message):
            solve(source, client=client)


def test_a_worker_never_answers_from_the_shards_of_an_earlier_cut(monkeypatch):
    compiled = compile_model(lot_sizing.build(lot_sizing.generate(40, 4)))
    blocks = split(compiled.problem, next(find_partitions(compiled)))
    here, random = BlockSolvers(blocks, Settings(), Hints()), np.random.default_rng(0)

    def call(census_seconds):
        monkeypatch.setattr(link, "CENSUS_SECONDS", census_seconds)
        cost = blocks.inner.cost * random.uniform(1, 2, blocks.inner.num_columns)
        for solvers in here, there:
            solvers.solve(cost, 0.0, Budget())
        assert there.bound == pytest.approx(here.bound)

    async def join():
        return await Worker(cluster.scheduler_address, nthreads=6, dashboard=False)

    with cluster_of(1) as (cluster, client):
        there = BlockSolvers(blocks, Settings(client=client), Hints())
        call(0.0)
        large = client.sync(join)
        call(0.0)
        client.sync(large.close)
        call(60.0)
