"""The queue of jobs, with functions that have nothing to do with solving."""

import multiprocessing
import os
import time
from concurrent import futures

import pytest

from pyomo_mal.running.jobs import JobQueue, Kit, Pool


def add(tool, number, deadline):
    tool.append(number)
    return tool[0] + number


def sleep(tool, seconds, deadline):
    time.sleep(seconds)
    return seconds


def die_on_a_worker(tool, number, deadline):
    if multiprocessing.parent_process() is not None and os.getpid() != tool[0]:
        os._exit(1)
    return -number


@pytest.fixture(params=[0, 2])
def pool(request):
    with futures.ThreadPoolExecutor(2) as executor:
        yield Pool(executor, 2) if request.param else None


def test_jobs_may_be_added_while_results_are_taken(pool):
    kit, results = Kit(list, [100]), {}
    with JobQueue(pool) as queue:
        queue.submit("a", add, kit, 1)
        for tag, result in queue:
            results[tag] = result
            if len(tag) < 3:
                queue.submit(tag + "a", add, kit, len(tag) + 1)
        assert not len(queue)
    assert results == {"a": 101, "aa": 102, "aaa": 103}


@pytest.mark.parametrize(("in_order", "expected"), [(False, ["quick", "slow"]), (True, ["slow", "quick"])])
def test_results_come_as_they_arrive_or_in_order(in_order, expected):
    with futures.ThreadPoolExecutor(2) as executor, JobQueue(Pool(executor, 2), in_order=in_order) as queue:
        queue.submit("slow", sleep, Kit(list), 0.5)
        queue.submit("quick", sleep, Kit(list), 0.0)
        assert [tag for tag, _ in queue] == expected


def test_a_tool_is_built_once_and_a_new_worker_asks_for_the_parcel():
    built = []
    kit = Kit(lambda start: built.append(start) or [start], 5)
    for _ in range(2):
        with futures.ThreadPoolExecutor(1) as executor, JobQueue(Pool(executor, 1), in_order=True) as queue:
            for number in range(4):
                queue.submit(number, add, kit, number)
            assert list(queue) == [(0, 5), (1, 6), (2, 7), (3, 8)]
    assert built == [5, 5]


def test_jobs_of_lost_workers_run_here():
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        pool, kit = Pool(executor, 2), Kit(list, [os.getpid()])
        with JobQueue(pool, in_order=True) as queue:
            for number in range(7):
                queue.submit(number, die_on_a_worker, kit, number)
            assert list(queue) == [(number, -number) for number in range(7)]
    assert pool.lost


def test_nothing_starts_after_the_deadline(pool):
    with JobQueue(pool, time.monotonic() - 1) as queue:
        queue.submit(0, add, Kit(list), 0)
        assert list(queue) == [] and len(queue) == 1


def test_an_error_in_a_job_reaches_the_caller(pool):
    with JobQueue(pool) as queue, pytest.raises(TypeError):
        queue.submit(0, add, Kit(list, [1]), "text")
        next(queue)
