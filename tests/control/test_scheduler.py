"""How the scheduler shares out counted work."""

import pytest
from plugin_models import assignment

from pyomo_bundle.control.budget import Budget
from pyomo_bundle.control.context import Context, Hints
from pyomo_bundle.control.ledger import Ledger
from pyomo_bundle.control.observers import Observers
from pyomo_bundle.control.progress import Progress
from pyomo_bundle.control.scheduler import Effort, Scheduler, Worker
from pyomo_bundle.control.settings import Settings
from pyomo_bundle.plugin.reading.compile import compile_model
from pyomo_bundle.structure.rewrites.conditioning import Conditioned


class Counting(Worker):
    phase = "counting"

    def __init__(self, seconds, promise=0.0, act=lambda: None):
        self.seconds, self.steps, self._promise, self._act = seconds, 0, promise, act

    def effort(self):
        return Effort(1.0)

    def applies(self):
        return True

    def promise(self):
        return self._promise

    def step(self, budget):
        self.steps += 1
        self._act()
        budget.charge(self.seconds)


def run(*workers, steps=300):
    budget, failures = Budget(deterministic=True), []
    conditioned = Conditioned.of(compile_model(assignment()).problem)
    ledger = Ledger(conditioned, Settings(), budget, Observers())
    scheduler = Scheduler(
        Context(ledger, budget, Settings(), Hints()), lambda _, failure: failures.append(failure)
    )
    scheduler.add(*workers)
    for _ in range(steps):
        scheduler.step()
    return failures


def test_workers_without_gains_get_equal_time_whatever_their_steps_take():
    run(quick := Counting(0.1), slow := Counting(0.9))
    assert quick.steps * 0.1 == pytest.approx(slow.steps * 0.9, rel=0.1)


def test_a_worker_on_course_gets_most_of_the_time_but_not_all():
    run(promising := Counting(0.5, promise=1.0), other := Counting(0.5))
    assert promising.steps > 10 * other.steps > 0


def test_a_worker_with_nothing_to_do_does_not_spin():
    run(idle := Counting(0.0), busy := Counting(1.0))
    assert idle.steps < 1.2 * busy.steps


def test_a_worker_that_fails_is_retired_and_reported():
    failures = run(failing := Counting(0.1, act=lambda: 1 / 0), Counting(0.1), steps=10)
    assert (failing.steps, [type(each) for each in failures]) == (1, [ZeroDivisionError])


def test_a_forecast_goes_by_the_later_half_of_the_time():
    progress = Progress()
    for moment, value in enumerate([0, 90, 100, 101, 102]):
        progress.record(moment, value)
    assert progress.rise(4, 10) == pytest.approx(10)
