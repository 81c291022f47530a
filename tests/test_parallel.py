import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from crmodels import ModelError
from crmodels.parallel import TASKS_PER_WORKER, run_tasks


def run(function, tasks, executor):
    return run_tasks(function, tasks, executor=executor, progressbar=False)


@pytest.fixture(scope="module", params=["here", "threads", "processes"])
def executor(request):
    if request.param == "here":
        yield None
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


def test_each_closure_runs_once_on_each_task(executor):
    for factor in 2, 3:
        results = sorted(run(lambda x, factor=factor: factor * x, range(5, 30), executor))
        assert results == [(i, factor * (i + 5)) for i in range(25)]
    assert list(run(abs, [], executor)) == []


def test_a_failure_is_raised_and_the_rest_are_not_taken(executor):
    tasks = iter(range(100_000))
    with pytest.raises(ZeroDivisionError):
        list(run(lambda x: 1 / 0, tasks, executor))
    assert next(tasks) <= 2 * TASKS_PER_WORKER
    assert dict(run(abs, [-1], executor)) == {0: 1}


def test_tasks_are_taken_only_as_results_are_used(executor):
    taken = []
    tasks = (taken.append(x) or x for x in range(50))
    for used, _ in enumerate(run(abs, tasks, executor)):
        assert len(taken) - used <= 2 * TASKS_PER_WORKER
    assert len(taken) == 50


def test_closing_cancels_the_tasks_that_wait():
    class Holding(ThreadPoolExecutor):
        """Keeps its one worker busy after the first task."""

        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            super().submit(release.wait)
            return futures[-1]

    futures, release = [], threading.Event()
    with Holding(1) as pool:
        results = run(abs, range(10), pool)
        next(results)
        results.close()
        release.set()
    assert [future.cancelled() for future in futures] == [False, True]


def test_the_bar_counts_tasks_on_standard_error(capsys):
    assert len(list(run_tasks(abs, range(7), description="Counting"))) == 7
    shown = capsys.readouterr()
    assert "Counting" in shown.err and "7/7" in shown.err and not shown.out


def test_a_number_is_not_an_executor():
    with pytest.raises(ModelError, match="executor must be.*ProcessPoolExecutor"):
        run(abs, [1], 4)
