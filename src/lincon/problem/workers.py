"""Evaluate several points at once."""

import numbers
import operator
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

from lincon.problem.halts import Halt


class Workers(ExitStack):
    """A map function made from the `workers` option: a number, a map, an Executor or a Dask client.

    A number starts processes on first use, or threads if the function cannot be pickled. `close` stops them.

    Attributes:
        parallel: Whether anything but a plain loop was asked for.
    """

    def __init__(self, workers: Any) -> None:
        super().__init__()
        given = getattr(adapt_dask(workers), "map", workers)
        self._map: Any = given if callable(given) else None
        self._count = 1 if workers is None or callable(given) else read_count(workers)
        if not self._count:
            raise ValueError(
                f"workers is {workers!r}. Use a positive integer, -1, a map-like callable, an Executor or a "
                "Dask client."
            )
        self.parallel = callable(given) or self._count > 1
        self.callback(setattr, self, "_map", map)  # once closed, it is a plain loop

    def map(self, function: Callable[..., Any], items: list[Any]) -> list[Any]:
        """Return the function's results, in order. `start` comes first."""
        return list(self._map(function, items)) if items else []

    def start(self, function: Callable[..., Any], item: Any, count: Callable[..., Any]) -> None:
        """Start the workers, unless they run. Processes are tried on the item: `count` hears of each call."""
        if self._map is None:
            self._map = (
                self._processes(function, item, count)
                if _survives_pickling(function)
                else self.enter_context(ThreadPoolExecutor(self._count)).map
            )

    def _processes(
        self, function: Callable[..., Any], item: Any, count: Callable[..., Any]
    ) -> Callable[..., Iterable[Any]]:
        """Return their map, or else a plain loop: a function that pickles need not be safe in threads."""
        from lincon.problem import processes  # most runs never pay for importing multiprocessing

        try:
            pool = self.enter_context(processes.Pool(self._count))
            list(pool.map(partial(operator.is_, function), [None]))  # the function arrives, and is not called
            count(item)
            elsewhere = pool.submit(function, item).result()
        except Halt:
            raise
        except Exception as error:  # a daemon, a system without semaphores, a module that is not found, ...
            cause = repr(error)
        else:
            # Values of two different functions in one difference would make a gradient of nonsense.
            if not processes.disagrees(lambda: (count(item), function(item))[1], elsewhere):
                return pool.map  # type: ignore[no-any-return]
            cause = f"fun {processes.DISAGREEMENT} If it is safe in threads, pass a ThreadPoolExecutor."
        self.close()
        processes.warn_of_serial_work(cause)
        return map


def read_count(workers: Any) -> int:
    """Return the number of workers that a positive integer or -1 asks for; 0 for anything else."""
    count = int(workers) if isinstance(workers, numbers.Integral) else 0
    if count != -1:
        return max(count, 0)
    import loky

    return int(loky.cpu_count())  # within this process's affinity, and its container's quota


def adapt_dask(workers: Any) -> Any:
    """Return a Dask client as an Executor, without importing Dask, and anything else as it is."""
    # Dask would otherwise hash the arguments, and merge tasks that it takes to be equal.
    return workers.get_executor(pure=False) if hasattr(workers, "get_executor") else workers


def _survives_pickling(function: Callable[..., Any]) -> bool:
    try:
        return callable(pickle.loads(pickle.dumps(function)))
    except Exception:  # locks, pointers and connections each refuse with an error of their own
        return False
