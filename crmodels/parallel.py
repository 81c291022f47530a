"""Run independent tasks in this process, on a `concurrent.futures` executor or on Dask."""

import os
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Sized
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from itertools import islice
from typing import Any

import cloudpickle
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from crmodels.errors import ModelError

TASKS_PER_WORKER = 2
"""One runs while the next travels."""

Results = Generator[tuple[int, Any], None, None]

_worker = threading.local()
_loading = threading.Lock()


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Iterable[Any],
    *,
    executor: Any = None,
    progressbar: bool = True,
    description: str = "Working",
) -> Results:
    """Yield `(index, function(task))` for each task, in the order in which they finish.

    Only a few tasks a worker are taken from `tasks` at a time. When one fails, or the iterator is
    closed, those that have not started are cancelled; the failure is raised as it is.

    Parameters
    ----------
    function : callable
        Of one task. It may be a closure. Each worker thread or process gets a copy of its own,
        so it need not be thread-safe, and must take any seed from its task.
    tasks : iterable
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It is left running. By default the tasks run here, one after another.
    progressbar : bool
    description : str
        The progress bar's label.

    Examples
    --------
    >>> dict(run_tasks(lambda x: x * x, [3, 4], progressbar=False))
    {0: 9, 1: 16}
    """
    if executor is None:
        results: Results = ((index, function(task)) for index, task in enumerate(tasks))
    else:
        results = _submitted(function, tasks, *_as_executor(executor))
    if not progressbar:
        return results
    return _with_bar(results, description, len(tasks) if isinstance(tasks, Sized) else None)


def _as_executor(executor: Any) -> tuple[Executor, int]:
    """An executor, and how many tasks it can run at once."""
    cores = os.cpu_count() or 1
    if isinstance(executor, Executor):
        return executor, getattr(executor, "_max_workers", cores)
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
        # An adaptive cluster has no workers until it has tasks.
        return executor.get_executor(pure=False), sum(executor.nthreads().values()) or cores
    raise ModelError(
        "executor must be a concurrent.futures executor or a Dask Client, not "
        f"{executor!r}. For four processes, pass ProcessPoolExecutor(4)."
    )


def _submitted(function: Callable, tasks: Iterable, executor: Executor, workers: int) -> Results:
    token, shipped, waiting = uuid.uuid4().hex, cloudpickle.dumps(function), enumerate(tasks)
    running: dict[Future, int] = {}
    try:
        while True:
            for index, task in islice(waiting, TASKS_PER_WORKER * workers - len(running)):
                running[executor.submit(_call, token, shipped, cloudpickle.dumps(task))] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _call(token: str, shipped: bytes, task: bytes) -> Any:
    """Run a task on a worker, which unpacks the function once and keeps the latest."""
    # Unpacking can import and compile, which PyTensor cannot do in two threads at once.
    with _loading:
        if getattr(_worker, "token", None) != token:
            _worker.function, _worker.token = cloudpickle.loads(shipped), token
        argument = cloudpickle.loads(task)
    return _worker.function(argument)


def _with_bar(results: Results, description: str, total: int | None) -> Results:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
    with closing(results), bar:
        row = bar.add_task(description, total=total)
        for result in results:
            bar.advance(row)
            yield result
