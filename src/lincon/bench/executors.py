"""Run independent tasks in this process, in new ones, on an Executor, or on Dask."""

import functools
import os
import sys
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from lincon.problem.workers import adapt_dask, read_count

T = TypeVar("T")

_REMEDY = (
    "This came from a task on the executor. Work for a ProcessPoolExecutor must pickle: define functions at "
    "the top of a module, or pass a number of processes, or use threads or Dask. Without an executor it runs "
    "in this process."
)


def as_executor(executor: Any) -> Executor | int | None:
    """Accept None, a number of processes, an Executor or a Dask client."""
    executor = adapt_dask(executor)
    if executor is None or isinstance(executor, Executor):
        return executor
    if not (count := read_count(executor)):
        raise TypeError(
            "executor must be a number of processes (-1 for all cores), a concurrent.futures.Executor such "
            f"as ProcessPoolExecutor(4), or a distributed.Client, not {executor!r}."
        )
    return count if count > 1 else None


@contextmanager
def started(executor: Executor | int | None, probes: Mapping[str, Callable[[], Any]]) -> Iterator[Any]:
    """Turn a number into a pool for as long as this lasts. The caller's own executor stays open.

    Where no process can start, it yields None.

    Args:
        executor: What `as_executor` returned.
        probes: For each function, by name, a task that evaluates it. New processes must get the same values.
    """
    if not isinstance(executor, int):
        yield executor
        return
    with ExitStack() as stack:
        if (pool := _start(executor, stack)) is not None:
            _require_agreement(pool, probes)
        yield pool


def _start(count: int, stack: ExitStack) -> Executor | None:
    """Return a pool that closes with the stack; or None, with a warning, if no process can start."""
    from lincon.problem import processes

    _send_files_by_value()
    try:
        pool: Executor = stack.enter_context(processes.Pool(count))
        pool.submit(int).result()
    except Exception as error:  # a daemon, a system without semaphores, a limit on processes, ...
        processes.warn_of_serial_work(repr(error))
        return None
    return pool


def _require_agreement(pool: Executor, probes: Mapping[str, Callable[[], Any]]) -> None:
    from lincon.problem import processes

    names = list(probes)
    tasks = list(probes.values())
    for position, value in completed(tasks, pool):
        if processes.disagrees(tasks[position], value):
            raise ValueError(f"{names[position]} {processes.DISAGREEMENT} Or leave out the executor.")


def _send_files_by_value() -> None:
    """A file such as `my-search.py` runs under a made-up name, by which no other process can import it."""
    import cloudpickle

    for name, module in list(sys.modules.items()):
        if name.startswith("_lincon_file_"):
            cloudpickle.register_pickle_by_value(module)


def completed(tasks: Sequence[Callable[[], T]], executor: Executor | None) -> Generator[tuple[int, T]]:
    """Yield the position and the result of each task as it ends.

    On an executor, a failure is raised after the other results, so that finished work is never lost.
    Closing the iterator cancels the tasks that have not started. The executor stays open.
    """
    if executor is None:
        for position, task in enumerate(tasks):
            yield position, task()
        return
    positions = {}
    try:
        for position, task in enumerate(tasks):
            positions[executor.submit(_call, task, os.getpid())] = position
        for future in as_completed(positions):
            if future.exception() is None:
                yield positions[future], future.result()
        for future in positions:
            if (error := future.exception()) is not None:
                error.add_note(_REMEDY)
                raise error
    finally:
        for future in positions:
            future.cancel()


def _call(task: Callable[[], T], owner: int) -> T:
    """Keep the task an argument, since Dask names a task after its function, at the cost of a repr."""
    _watch(owner, os.getpid())
    return task()


@functools.cache
def _watch(owner: int, worker: int) -> None:
    """Act once in each worker. A forked one inherits the cache, so its own number is part of the key."""
    from lincon.problem.processes import end_with

    end_with(owner)
