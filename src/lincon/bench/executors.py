"""Run independent tasks in this process, on an Executor, or on Dask."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any, TypeVar

T = TypeVar("T")

_REMEDY = (
    "This came from a task on the executor. Work for other processes must pickle: define functions at the "
    "top of a module, or use threads or Dask. Without an executor it runs in this process."
)


def as_executor(executor: Any) -> Executor | None:
    """Accept None, an Executor or a Dask client, without importing Dask."""
    if executor is None or isinstance(executor, Executor):
        return executor
    if hasattr(executor, "get_executor"):
        # Dask would otherwise hash the arguments, and merge tasks that it takes to be equal.
        adapted: Executor = executor.get_executor(pure=False)
        return adapted
    raise TypeError(
        f"executor must be a concurrent.futures.Executor or a distributed.Client, not {executor!r}. "
        "For four processes, pass ProcessPoolExecutor(4)."
    )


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
            positions[executor.submit(_call, task)] = position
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


def _call(task: Callable[[], T]) -> T:
    """Keep the task an argument, since Dask names a task after its function, at the cost of a repr."""
    return task()
