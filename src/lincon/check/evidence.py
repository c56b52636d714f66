"""What a run has seen, as the check may use it."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from lincon.check.tolerance import SHARE, worth_of
from lincon.linalg.arrays import Array
from lincon.linalg.matrices import scaled_columns
from lincon.problem.evaluation.point import Point
from lincon.problem.evaluation.scaled import ScaledProblem

KEPT = 60
"""How many iterates are kept."""

KEPT_IF_LARGE = 6
"""The same for a large problem, where no number would span much of the space."""

STORED = 4_000_000
"""The most entries of x that those may hold together."""

ALLOWANCE = 200
"""The checks of a run may try as many points as its methods did, and this many more for each variable."""


class CheckSpent(Exception):
    """The checks have used up their budget."""


class Visit(NamedTuple):
    """An iterate, in the variables `x / scale`."""

    scale: Array
    x: Array
    value: float
    gradient: Array | None
    error: float
    residuals: Array | None
    jacobian: Any

    def rescaled(self, scale: Array) -> "Visit":
        """Return the same in other units."""
        if scale is self.scale:
            return self
        ratio = self.scale / scale
        gradient = None if self.gradient is None else self.gradient / ratio
        jacobian = None if self.jacobian is None else scaled_columns(self.jacobian, 1.0 / ratio)
        return self._replace(scale=scale, x=self.x * ratio, gradient=gradient, jacobian=jacobian)


class Evidence:
    """The iterates of a run, through all its restarts and methods.

    Attributes:
        visits: The last iterates, with their derivatives.
        slopes: The last KKT residuals, in the user's variables. A descent would have slid off a saddle along
            these, so only a thorough check seeks negative curvature in their span.
        earlier_drop: The drop of the run that this one was warm started from.
        checks: How many checks have been made.
        saddle: Whether one has found a saddle, which makes another likely.
        promised: The gain of a fit's last step that was too small for values to show.
    """

    def __init__(self, slopes: Iterable[Array] = (), earlier_drop: float = 0.0) -> None:
        self.visits: deque[Visit] = deque(maxlen=KEPT)
        self.slopes: deque[Array] = deque(slopes, maxlen=KEPT)
        self.earlier_drop = earlier_drop
        self.checks = 0
        self.saddle = False
        self.promised = math.inf
        self._first: list[Visit] = []
        self._lowest = math.inf
        self._highest = -math.inf
        self._calls = 0  # of the objective, in all checks
        self._points = 0  # that they have tried
        self._budget = 0  # of such points

    @contextmanager
    def checking(self, problem: ScaledProblem) -> Iterator[None]:
        """Count the calls that are made meanwhile as a check's, and set its budget by the methods'."""
        before = problem.objective.nfev
        self._budget = before - self._calls + ALLOWANCE * (problem.scale.size + 2)
        try:
            yield
        finally:
            self._calls += problem.objective.nfev - before
            self.checks += 1

    def charge(self) -> None:
        """Count a point that the check tries, and stop the check if that is one too many."""
        self._points += 1
        if self._points > self._budget:
            raise CheckSpent

    def note_saddle(self) -> None:
        """Note that a check has found a saddle."""
        self.saddle = True

    def note_slopes(self, slopes: list[Array]) -> None:
        """Keep slopes that the run has met, in the user's variables."""
        self.slopes.extend(slopes)

    def note_promise(self, gain: float) -> None:
        """Keep the gain of a fit's step that is too small for values to show."""
        self.promised = gain

    def record(self, point: Point, sparse_run: bool) -> None:
        """Keep an iterate, and in a `sparse_run`, which has no dense factors, only a few."""
        gradient = None if point.known_gradient is None or point.is_guessed else point.gradient
        constraints = point.known_residuals, point.known_jacobian
        self.visits.append(
            Visit(point.problem.scale, point.x, point.value, gradient, point.error, *constraints)
        )
        self._first = self._first or [self.visits[0]]
        self._lowest = min(self._lowest, point.value)
        self._highest = max(self._highest, point.value)
        if sparse_run:
            self._thin(min(max(STORED // point.x.size, 3), KEPT_IF_LARGE))

    def _thin(self, kept: int) -> None:
        """Keep this many iterates, spread evenly in `log |f − f_last|`, and a third as many slopes.

        The most recent ones would all be too near the last. So the iterate goes whose two neighbours are
        closest in that measure. The oldest and the last always stay.
        """
        while len(self.slopes) > kept // 3:
            self.slopes.popleft()
        while len(self.visits) > kept:
            last = self.visits[-1].value
            least = max(SHARE * worth_of(last, self.drop(last)), math.ulp(0.0))
            heights = np.log([abs(visit.value - last) + least for visit in self.visits])
            del self.visits[1 + int(np.abs(heights[2:] - heights[:-2]).argmin())]

    @property
    def start(self) -> Array:
        """The first iterate, in the user's variables."""
        return self._first[0].x * self._first[0].scale

    def drop(self, value: float) -> float:
        """Return how far the run has come down to this value. From outside the constraints it may climb."""
        return max(self._highest - value, value - self._lowest, self.earlier_drop)

    def travel(self, x: Array, scale: Array) -> Array:
        """Return the furthest that each variable has been from x, in these units."""
        visits = (*self._first, *self.visits)
        furthest: Array = np.max([np.abs(visit.x * (visit.scale / scale) - x) for visit in visits], axis=0)
        return furthest
