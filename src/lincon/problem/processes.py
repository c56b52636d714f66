"""Worker processes that compute what this one would, and that end with it."""

import functools
import math
import multiprocessing
import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import loky
import numpy as np

_ROUNDING = 1e-12
"""Another process may sum in another order, as a BLAS with other threads does."""

_POLL_SECONDS = 0.2

DISAGREEMENT = (
    "gives another value in a new process, which sees imported modules as they are on import, without later "
    "changes to their globals or settings. Pass such state in `args`, the main script's globals or the "
    "environment."
)


class Pool(loky.ProcessPoolExecutor):  # type: ignore[misc]
    """New interpreters. They get the main script's functions with their current globals.

    A forked copy would inherit locks but not the threads that hold them, and hang in a thread pool or JAX.
    """

    def __init__(self, count: int) -> None:
        super().__init__(count, initializer=end_with, initargs=(os.getpid(),))
        self.count = count

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Any:
        """Return the results in order. The function, which may hold much data, goes once to each process."""
        return super().map(
            functools.partial(_call, cloudpickle.dumps(function)),
            items,
            chunksize=math.ceil(len(items) / self.count),
        )

    def shutdown(self, wait: bool = True) -> None:
        """End the processes: at once during an exception, when nobody is left to take their results."""
        super().shutdown(wait, kill_workers=sys.exception() is not None)


def _call(function: bytes, item: Any) -> Any:
    return _load(function)(item)


_load = functools.lru_cache(1)(pickle.loads)
"""A function that has not changed keeps what it has cached or compiled in its worker."""


def warn_of_serial_work(cause: object) -> None:
    """Say why no other process takes part."""
    warnings.warn(
        f"The work goes on in this process alone, since new ones cannot do it: {cause}",
        RuntimeWarning,
        stacklevel=2,
    )


def end_with(owner: int) -> None:
    """If this is a child of the process `owner`, exit when that does: a killed one cannot stop its pool."""
    parent = multiprocessing.parent_process()
    if parent is not None and parent.pid == owner:
        threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: multiprocessing.process.BaseProcess) -> None:
    # Forked siblings hold the parent's sentinel open, and loky passes none except on Windows.
    if os.name == "posix" and (os.getppid() == parent.pid or parent.sentinel is None):
        while os.getppid() == parent.pid:
            time.sleep(_POLL_SECONDS)
    else:
        parent.join()
    os._exit(1)


def disagrees(task: Callable[[], Any], elsewhere: Any) -> bool:
    """Tell whether a task has a value here that differs from the one elsewhere, and not by being random."""
    here = task()
    return not _same(here, elsewhere) and _same(here, task())


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple | list) and isinstance(second, tuple | list):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.allclose(np.asarray(first, float), np.asarray(second, float), _ROUNDING, 0.0, equal_nan=True)
