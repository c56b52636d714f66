"""Accept a step that lowers either the barrier function or the violation of the nonlinear constraints.

Source: Wächter and Biegler, Mathematical Programming 106 (2006), section 2.3.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from lincon.strategies import Line

MARGIN = 1e-5
"""The share of the violation by which a trial must beat an entry, in one measure or the other."""

ARMIJO = 1e-8
"""The share of the linear prediction that a step for the barrier function alone must gain."""

MOST_GROWTH = 1e4
"""No trial has a violation of this many times the first, or 1 if that is more."""

NEARLY_FEASIBLE = 1e-4
"""Below this share of the same, a step that promises enough must lower the barrier function."""

SHORTEST_STEP = 1e-9
"""A search gives up below this share of a step."""


class Entry(NamedTuple):
    """The two measures of a point."""

    violation: float
    value: float


class Filter:
    """The points that no later one may be worse than in both measures."""

    def __init__(self, first_violation: float) -> None:
        self._usual_violation = max(first_violation, 1.0)
        self._entries: list[Entry] = []

    def clear(self) -> None:
        """Forget the points, since the barrier function has changed."""
        self._entries.clear()

    def add(self, entry: Entry) -> None:
        """Bar the return to a point."""
        self._entries.append(Entry((1.0 - MARGIN) * entry.violation, entry.value - MARGIN * entry.violation))

    def admits(self, trial: Entry) -> bool:
        """Tell whether a trial is better than each point in one of the measures."""
        if not (trial.violation < MOST_GROWTH * self._usual_violation and trial.value < math.inf):
            return False
        return all(trial.violation < entry.violation or trial.value < entry.value for entry in self._entries)

    def search(
        self,
        measure: Callable[[float], Entry],
        slope: float,
        longest: float,
        noise: float,
        search_line: Callable[[Line], float],
    ) -> float:
        """Return an acceptable step, or 0. The line search is asked only if the longest one is not.

        Args:
            measure: Returns the measures after a step.
            slope: That of the barrier function. The violation falls to 0 at the step 1, to first order.
            longest: The first step to try.
            noise: The error of the barrier function.
            search_line: Runs the line search.
        """
        origin = measure(0.0)
        is_nearly_feasible = origin.violation <= NEARLY_FEASIBLE * self._usual_violation
        seeks_value = is_nearly_feasible and -longest * slope > origin.violation**1.1

        @cache
        def progress(t: float) -> float:
            """Return a merit, which is below 0 where the step is acceptable."""
            trial = measure(t)
            if not self.admits(trial):
                return math.inf
            rise = trial.value - origin.value - noise
            if seeks_value:
                return rise - ARMIJO * t * slope
            return MARGIN * t * origin.violation + min(trial.violation - origin.violation, rise)

        t = longest
        if not progress(t) <= 0.0:
            first_slope = slope if seeks_value else -origin.violation
            t = search_line(_line(progress, first_slope, longest / 2.0)) if first_slope < 0.0 else 0.0
        if t and not progress(t) < math.inf:
            return 0.0
        if t and not seeks_value:
            self.add(origin)
        return t


def _line(merit: Callable[[float], float], slope: float, longest: float) -> Line:
    """Return a merit that is 0 at 0. It has kinks, so its later slopes are those of a parabola."""
    return Line(
        merit,
        lambda t: 2.0 * merit(t) / t - slope,
        f0=0.0,
        slope0=slope,
        upper=longest,
        initial=longest,
        resolution=SHORTEST_STEP * longest,
        cheap_slopes=False,
    )
