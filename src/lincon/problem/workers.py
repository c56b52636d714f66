"""Evaluate several points at once."""

import numbers
import os
import pickle
from collections.abc import Callable, Iterable
from typing import Any


class Workers:
    """A map function made from the `workers` option: a number, a map-like callable or an Executor.

    A number starts processes on first use, or threads if the function cannot be pickled. -1 means one
    for each core.
    """

    def __init__(self, workers: Any) -> None:
        self._count = 1
        self._map: Callable[..., Iterable[Any]] | None = None
        self._pool: Any = None
        if hasattr(workers, "map") or callable(workers):
            self._map = getattr(workers, "map", workers)
        elif isinstance(workers, numbers.Integral) and (int(workers) > 0 or workers == -1):
            self._count = int(workers) if workers != -1 else os.cpu_count() or 1
        elif workers is not None:
            raise ValueError(
                f"workers is {workers!r}. Use a positive integer, -1, a map-like callable or an Executor."
            )

    @property
    def parallel(self) -> bool:
        """Whether anything but a plain loop was asked for."""
        return self._map is not None or self._count > 1

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        """Return the function's results, in order."""
        if self._map is None:
            self._pool = _start_pool(function, self._count)
            self._map = self._pool.map
        return list(self._map(function, items))

    def close(self) -> None:
        """Stop any workers that were started here."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = self._map = None


def _start_pool(function: Callable[[Any], Any], count: int) -> Any:
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return ThreadPoolExecutor(count)
    return ProcessPoolExecutor(count)
