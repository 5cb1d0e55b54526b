"""A task that has functions called on the cluster."""

import threading
import time
import uuid

import numpy as np
import pytest
from distributed import get_worker
from twinrun.core.interrupts import check_interrupt
from twinrun.service.jobs.cluster import Cluster
from twinrun.worker import control
from twinrun.worker.attempts import attempt
from twinrun.worker.subtasks import Subtask, results_of

meeting = threading.Barrier(3, timeout=30)
begun, ended = threading.Event(), threading.Event()


def cluster_of(threads):
    cluster = Cluster(None, threads, processes=False)
    while not cluster.threads:
        cluster.look()
        time.sleep(0.05)
    yield cluster
    cluster.close()


@pytest.fixture(scope="module")
def one_thread():
    yield from cluster_of(1)


@pytest.fixture(scope="module")
def three_threads():
    yield from cluster_of(3)


def side_by_side(function, arguments):
    return results_of(Subtask(function, each) for each in arguments)


def drive(job, function, arguments):
    with attempt(job):
        return list(side_by_side(function, arguments))


def driven(cluster, function, arguments):
    job = uuid.uuid4().hex
    return cluster.client.submit(drive, job, function, arguments, resources={control.SHORT: 1}).result(60)


def scaled(values, factor):
    return values * factor, get_worker().get_current_task()


def meet():
    return meeting.wait()


def fail_or_wait(fails):
    if fails:
        begun.wait(30)
        raise ValueError("no good")
    begun.set()
    try:
        while True:
            check_interrupt()
            time.sleep(0.01)
    finally:
        ended.set()


def test_one_thread_is_enough_and_results_come_in_order(one_thread):
    results = driven(one_thread, scaled, [(np.arange(3.0), n) for n in range(20)])
    np.testing.assert_array_equal([values for values, _ in results], np.outer(range(20), range(3)))
    assert len({task for _, task in results}) == 20


def test_every_thread_takes_a_subtask_while_their_task_waits(three_threads):
    assert sorted(driven(three_threads, meet, [()] * 3)) == [0, 1, 2]


def test_an_error_is_raised_at_once_and_ends_the_others(three_threads):
    with pytest.raises(ValueError, match="no good"):
        driven(three_threads, fail_or_wait, [(False,), (True,)])
    assert ended.wait(30)


def test_outside_a_task_the_calls_are_made_in_place():
    assert list(side_by_side(pow, [(2, 3), (3, 2)])) == [8, 9]
