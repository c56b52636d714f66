"""Bound the work of one iteration, so that every run ends."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from lincon.problem.halts import Spinning
from lincon.problem.objective import Objective


class Requests:
    """Counts what a method asks of the problem between two iterates.

    Budgets count iterations and evaluations. A loop over remembered values spends neither, and one that never
    reports an iterate spends no iterations. Both limits here are far above what any sound iteration needs.
    """

    def __init__(self, objective: Objective, n: int) -> None:
        self._objective = objective
        self._n = n
        self._most = self._most_idle = math.inf
        self.reset()

    def reset(self) -> None:
        """Begin an iteration."""
        self._count = 0
        self._evaluated_at = 0
        self._nfev = self._objective.nfev

    @contextmanager
    def limited(self) -> Iterator[None]:
        """Apply the limits while a method runs."""
        self.reset()
        self._most_idle = 5000 + 50 * self._n
        self._most = 50_000 + 200 * min(self._n, 1000) ** 2
        try:
            yield
        finally:
            self._most = self._most_idle = math.inf

    def note(self) -> None:
        """Count a request, and halt the method if it has made too many."""
        self._count += 1
        if self._objective.nfev != self._nfev:
            self._evaluated_at = self._count
            self._nfev = self._objective.nfev
        if self._count > self._most or self._count - self._evaluated_at > self._most_idle:
            raise Spinning
