"""HiGHS in a child process."""

import time

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_bundle.blocks.highs import job
from pyomo_bundle.control.budget import Budget, wall_clock
from pyomo_bundle.structure.problem import Problem


def test_one_process_takes_job_after_job(monkeypatch):
    started, start = [], job.ChildProcess
    monkeypatch.setattr(job, "ChildProcess", lambda name: started.append(name) or start(name))
    random, ones = np.random.default_rng(0), np.ones(6)
    try:
        for threads in 1, 2, 1:
            cost, matrix = -random.random(6), random.random((6, 6))
            sides = -np.inf * ones, ones
            lp = Problem(cost, 0.0, sparse.csr_array(matrix), *sides, 0 * ones, ones, ones < 0)
            with job.HighsJob(lp, {"threads": threads}, Budget(60), None, beside=True) as running:
                while (message := running.poll())[0] != "answer":
                    pass
                running.offer(ones)  # too late, so the next job must not take it for its request
            assert message[1].bound == pytest.approx(linprog(cost, matrix, ones, bounds=(0, 1)).fun)
    finally:
        job.end_spare_processes()
    assert len(started) == 1


class TalkativeProcess:
    """Like HiGHS in its tree, which has a better bound every few milliseconds."""

    def __init__(self, _):
        self.left = 2000

    def send(self, message):
        pass

    def receive(self):
        time.sleep(0.002)
        if not self.left:
            raise EOFError
        self.left -= 1
        return "bound", -self.left

    def close(self):
        self.left = 0


def test_a_stream_of_bounds_does_not_keep_a_cancelled_job_alive(monkeypatch):
    job.end_spare_processes()
    monkeypatch.setattr(job, "ChildProcess", TalkativeProcess)
    one, budget = np.ones(1), Budget()
    mip = Problem(one, 0.0, sparse.csr_array([one]), one, one, 0 * one, one, one > 0)
    with job.HighsJob(mip, {}, budget, None, beside=True) as running:
        budget.cancel()
        while (kind := running.poll()[0]) == "bound":
            pass
    assert kind == "nothing"


def test_a_process_is_told_a_deadline_that_its_slow_start_cannot_move(monkeypatch):
    job.end_spare_processes()
    sent = []
    monkeypatch.setattr(job, "ChildProcess", TalkativeProcess)
    monkeypatch.setattr(TalkativeProcess, "send", lambda self, message: sent.append(message))
    one, before = np.ones(1), wall_clock()
    mip = Problem(one, 0.0, sparse.csr_array([one]), one, one, 0 * one, one, one > 0)
    with job.HighsJob(mip, {}, Budget(1000), None, beside=True, margin=100):
        assert before + 800 < sent[0][1][1] <= wall_clock() + 900
